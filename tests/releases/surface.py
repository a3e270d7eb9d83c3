"""Lists what programs can rely on, one fact a line: routes, fields, flags, variables and the library.

    python tests/releases/surface.py | gzip -n > tests/releases/VERSION/surface.txt.gz

It describes whichever `app` can be imported. A fact is `SUBJECT: CLAIM`, and a subject is `PARENT > NAME`.
"""

import dataclasses
import importlib.util
import inspect
import json
from functools import cached_property
from typing import Literal, get_args, get_origin

import typer
from pydantic import BaseModel

from app.api.application import create_app
from app.cli import cli
from app.settings import Settings

REQUIRED = "must be given"

#: Of each, the names in its `__all__` and the functions and classes that it defines without an underscore.
LIBRARY = [
    *("app.planning", "app.examples", "app.estimation", "app.domain.validation"),
    *("app.formats.grids", "app.formats.tables", "app.formats.exports", "app.formats.settings"),
    *("app.domain.scenario", "app.domain.grid", "app.domain.forecast", "app.domain.request", "app.domain.history"),
    *("app.domain.station", "app.domain.plan", "app.domain.summary", "app.domain.errors"),
]


def _schema(subject, schema, named, *, is_input, within=()):
    if reference := schema.get("$ref"):
        if reference not in within:
            target = named[reference.rpartition("/")[2]]
            yield from _schema(subject, target, named, is_input=is_input, within=(*within, reference))
        return
    for choice in (*schema.get("anyOf", []), *schema.get("oneOf", []), *schema.get("allOf", [])):
        yield from _schema(subject, choice, named, is_input=is_input, within=within)
    if "type" in schema:
        yield subject, f"may be {schema['type']}"
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield subject, f"may be {json.dumps(value)}"
    if is_input and schema.get("default") is not None:
        yield subject, f"is by default {json.dumps(schema['default'])}" if schema["default"] != {} else "has a default"
    if isinstance(schema.get("items"), dict):
        yield from _schema(f"{subject} > []", schema["items"], named, is_input=is_input, within=within)
    for name, field in schema.get("properties", {}).items():
        yield f"{subject} > {name}", "exists"
        if name in schema.get("required", []):
            yield f"{subject} > {name}", REQUIRED if is_input else "is always there"
        yield from _schema(f"{subject} > {name}", field, named, is_input=is_input, within=within)


def _routes():
    spec = json.loads(json.dumps(create_app().openapi()))
    named = spec["components"]["schemas"]
    for path, operations in spec["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield route, f"is named {operation['operationId']}"
            for need in operation.get("security", []):
                yield from ((route, f"is open to {role}") for role in need.get("ApiKey", []))
            for parameter in operation.get("parameters", []):
                subject = f"{route} > {parameter['in']} {parameter['name']}"
                yield subject, REQUIRED if parameter["required"] else "exists"
                yield from _schema(subject, parameter["schema"], named, is_input=True)
            answers = {f"answer {code}": each for code, each in operation["responses"].items() if code < "400"}
            for name, part in {"body": operation.get("requestBody", {}), **answers}.items():
                for media_type, content in part.get("content", {}).items():
                    subject = f"{route} > {name} {media_type}"
                    yield subject, "exists"
                    yield from _schema(subject, content.get("schema", {}), named, is_input=name == "body")
    yield from _schema("a problem", named["Problem"], named, is_input=False)


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _commands(subject, command):
    yield subject, "exists"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        flags = [*parameter.opts, *parameter.secondary_opts]
        for name in [f"argument {arguments.index(parameter)}"] if parameter in arguments else flags:
            own = f"{subject} > {name}"
            yield own, REQUIRED if parameter.required else "exists"
            yield from ((own, f"may be {choice}") for choice in _choices(parameter.type_descriptor.annotation))
            if isinstance(parameter.default, str | int | float):
                yield own, f"is by default {parameter.default}"
            if parameter.envvar:
                yield own, f"is read from {parameter.envvar}"
    for name, child in getattr(command, "commands", {}).items():
        yield from _commands(f"{subject} > {name}", child)


def _variables():
    yield "the environment", "exists"
    for name, field in Settings.model_fields.items():
        yield f"the environment > PEV_{name.upper()}", REQUIRED if field.is_required() else "exists"


def _call(subject, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        own = f"{subject} > ({parameter.name})"
        is_many = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        yield own, REQUIRED if parameter.default is parameter.empty and not is_many else "exists"
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield own, f"is in place {place}"
        if isinstance(parameter.default, str | int | float):
            yield own, f"is by default {parameter.default!r}"


def _class(subject, kind):
    if issubclass(kind, BaseModel) or dataclasses.is_dataclass(kind) or "__init__" in vars(kind):
        yield from _call(subject, kind)
    for base in kind.__mro__[:-1]:
        if not base.__module__.startswith("app."):
            yield subject, f"is a {base.__name__}"
            continue
        for name in (name for name in vars(base) if not name.startswith(("_", "model_"))):
            member = inspect.getattr_static(kind, name)
            if isinstance(member, property | cached_property):
                yield f"{subject} > {name}", "exists"
            elif inspect.isroutine(getattr(kind, name)) and not inspect.ismemberdescriptor(member):
                yield f"{subject} > {name}", "exists"
                yield from _call(f"{subject} > {name}", getattr(kind, name))


def _library():
    for module in map(importlib.import_module, filter(importlib.util.find_spec, LIBRARY)):
        defined = [
            name for name, value in vars(module).items() if callable(value) and inspect.getmodule(value) is module
        ]
        for name in {*getattr(module, "__all__", []), *(name for name in defined if not name.startswith("_"))}:
            subject, value = f"{module.__name__} > {name}", getattr(module, name)
            yield subject, "exists"
            if inspect.isclass(value):
                yield from _class(subject, value)
            elif inspect.isfunction(value):
                yield from _call(subject, value)


def surface():
    """Pairs of a subject and a claim. Whatever must be given also exists."""
    facts = {*_routes(), *_commands("pev-dispatch", typer.main.get_command(cli)), *_variables(), *_library()}
    return facts | {(subject, "exists") for subject, claim in facts if claim == REQUIRED}


def breaches(released, present):
    """What a program written against the release would miss, or newly have to give."""
    known = {subject for subject, _ in released}
    lost = [f"{subject}: no longer {claim}" for subject, claim in released - present if claim != REQUIRED]
    demanded = [
        f"{subject}: now {claim}"
        for subject, claim in present - released
        if claim == REQUIRED and subject.rpartition(" > ")[0] in known
    ]
    return sorted(lost + demanded)


if __name__ == "__main__":
    print("\n".join(f"{subject}: {claim}" for subject, claim in sorted(surface())))

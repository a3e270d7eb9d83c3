"""Completes the OpenAPI document: bodies that routes parse themselves, problems, and roles."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api.problems import MEDIA_TYPE, Problem
from app.api.spec.examples import RESPONSES

_REFERENCE = "#/components/schemas/{model}"
_PROBLEMS = {
    400: "The body is cut short, or is not valid gzip.",
    401: "A valid API key is needed.",
    403: "The key's role or grids do not allow it, or the call came from another site.",
    404: "There is no such thing.",
    408: "The body stopped coming.",
    409: "It cannot be done in the present state.",
    410: "It is no longer kept: the items after a cursor, or all that a thinned job held.",
    413: "The body is over the limit.",
    415: "The Content-Encoding is not gzip.",
    422: "The input has faults, which `errors` lists.",
    429: "The service is at a limit. Try again after `Retry-After`.",
    503: "A part of the service is away. Try again after `Retry-After`.",
}
_named_models: dict[str, type[BaseModel]] = {}


def schema_of(model: type[BaseModel]) -> dict[str, str]:
    """A reference to a model that FastAPI does not see in the route's signature."""
    _named_models[model.__name__] = model
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def json_body(model: type[BaseModel], example: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """For `openapi_extra` of a route that takes a `Body` and parses it as this model."""
    content = {"schema": schema_of(model), **({"example": example} if example else {})}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def complete_spec(app: FastAPI) -> None:
    """The document is made when it is first asked for, as that would take a fifth of the start-up."""
    generate = app.openapi
    app.openapi = cache(lambda: _completed(generate()))  # type: ignore[method-assign]


def _completed(spec: dict[str, Any]) -> dict[str, Any]:
    for path, operations in spec["paths"].items():
        for operation in operations.values():
            _describe_problems(path, operation)
            for status, example in RESPONSES.get(operation["operationId"], {}).items():
                [content] = operation["responses"][status]["content"].values()
                content["example"] = example
            if scopes := [role for need in operation.get("security", []) for role in need.get("ApiKey", [])]:
                operation["security"] = [{"ApiKey": [role]} for role in dict.fromkeys(scopes)]  # any one, not all
    models = [(model, "validation") for model in _named_models.values()]
    schemas = models_json_schema(models, ref_template=_REFERENCE)[1]["$defs"] | spec["components"]["schemas"]  # type: ignore[arg-type]
    unused = ("HTTPValidationError", "ValidationError")
    spec["components"]["schemas"] = {name: schemas[name] for name in sorted(schemas) if name not in unused}
    return spec


def _describe_problems(path: str, operation: dict[str, Any]) -> None:
    responses = operation["responses"]
    statuses = {
        int(status) for status, response in responses.items() if int(status) >= 400 and "content" not in response
    }
    statuses |= {403}
    if "security" in operation:
        statuses |= {401, 422, 503}
    if "{" in path:
        statuses |= {404}
    if "requestBody" in operation:
        statuses |= {400, 408, 413, 415, 429}
    for status in statuses:
        content = {MEDIA_TYPE: {"schema": schema_of(Problem)}}
        responses[str(status)] = {"description": _PROBLEMS[status], "content": content}
    operation["responses"] = dict(sorted(responses.items()))

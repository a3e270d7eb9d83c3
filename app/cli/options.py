"""Makes a command's options from a settings model, so that they match the API's query parameters."""

import functools
import inspect
import re
from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any

import typer
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from app.domain.wording import shown
from app.settings import SetupError

Command = Callable[..., None]


def with_settings(command: Command) -> Command:
    """Replace each parameter that is typed as a model by one option for each of the model's fields."""
    signature = inspect.signature(command)
    models: dict[str, type[BaseModel]] = {
        name: parameter.annotation
        for name, parameter in signature.parameters.items()
        if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, BaseModel)
    }

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, model in models.items():
            given[name] = _build(model, {field: given.pop(field) for field in model.model_fields})
        command(**given)

    parameters = [parameter for name, parameter in signature.parameters.items() if name not in models]
    parameters += [
        _option(name, field, model) for model in models.values() for name, field in model.model_fields.items()
    ]
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _option(name: str, field: FieldInfo, model: type[BaseModel]) -> inspect.Parameter:
    """Numbers and times are taken as text, for the model to read and check."""
    kind: Any = field.annotation
    if kind is bool:
        option = typer.Option(flag(name), help=field.description, rich_help_panel=_panel(model))
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Annotated[bool, option]
        )
    if field.default == []:
        kind = list[str] | None
    elif "Literal" not in repr(kind) and "Path" not in repr(kind):
        kind = str | None
    metavar = "TIME" if field.annotation == datetime | None else "A=B" if "=" in (field.description or "") else None
    if re.search(r"\b(int|float)\b", repr(field.annotation)):
        metavar = "NUMBER"
    panel = _panel(model)
    option = typer.Option(flag(name), help=with_flags(field.description or ""), metavar=metavar, rich_help_panel=panel)
    default = None if field.default in (None, []) else str(field.default)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


def _panel(model: type[BaseModel]) -> str:
    return (model.__doc__ or "").splitlines()[0].rstrip(".")


def _build(model: type[BaseModel], values: dict[str, Any]) -> BaseModel:
    try:
        return model(**{name: value for name, value in values.items() if value is not None})
    except ValidationError as error:
        lines = []
        for fault in error.errors():
            name = str(fault["loc"][0])
            wanted = model.model_fields[name].description if isinstance(values[name], list) else f"{fault['msg']}."
            lines.append(f"{flag(name)} cannot be {shown(fault['input'])}. {wanted}")
        raise SetupError("\n".join(lines)) from None


def flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def with_flags(message: str) -> str:
    """A message that names settings, such as `time_zone`, as one that names options."""
    return re.sub(r"`([a-z_]+)`", lambda setting: flag(setting[1]), message)

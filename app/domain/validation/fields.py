"""Read a model field by field where it does not validate as a whole.

The result keeps every sound field and lacks the faulty ones, so the rules between fields can still run on it.
Following the input's own shape through a union also gives one fault where pydantic gives one for each member.
"""

from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, GetPydanticSchema, TypeAdapter, ValidationError

from app.domain.fail_fast import fail_fast_schema
from app.domain.validation.messages import describe_error, describe_unknown_field, field_name
from app.domain.validation.report import Report
from app.domain.wording import shown

M = TypeVar("M", bound=BaseModel)
Reader = Callable[[Any, Report], Any]

_UNREADABLE = object()
_FINITE = ConfigDict(allow_inf_nan=False)
_FAIL_FAST = GetPydanticSchema(fail_fast_schema)


def read_model(model: type[M], data: object, report: Report) -> M:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        refusal = error
    document = blank(model)
    if not isinstance(data, dict):
        report.add("wrong_type", f"{field_name(report.path)} must be an object; got {shown(data)}.")
        return document
    faults_before = report.counts.total()
    # Faults are named after the element, so its names go in before any field is judged.
    vars(document).update({key: value for key, value in data.items() if isinstance(value, str)})
    here = report.at(element=document)
    values = _read_fields(model, data, here)
    if report.counts.total() == faults_before:  # refused by a validator of the model's own
        for detail in refusal.errors():
            here.add(*describe_error(detail, here.path + detail["loc"]), *detail["loc"])
    vars(document).clear()
    vars(document).update(values)
    document.model_fields_set.update(values.keys() & data.keys())
    return document


def blank(model: type[M]) -> M:
    """A model of which nothing could be read."""
    document = model.model_construct()
    vars(document).clear()
    return document


def _read_fields(model: type[BaseModel], data: dict[Any, Any], report: Report) -> dict[str, Any]:
    readers, values = _field_readers(model), {}
    for name, info in model.model_fields.items():
        if name in data:
            if (value := readers[name](data[name], report.at(name))) is not _UNREADABLE:
                values[name] = value
        elif info.is_required():
            report.add("missing_field", f"{name} is missing.", name)
        else:
            values[name] = info.get_default(call_default_factory=True)
    if model.model_config.get("extra") == "forbid":
        for key in data:
            if key not in readers:
                report.add("unknown_field", describe_unknown_field(str(key), tuple(readers)), str(key))
    return values


@cache
def _field_readers(model: type[BaseModel]) -> dict[str, Reader]:
    return {name: _reader(info.rebuild_annotation()) for name, info in model.model_fields.items()}


def _bare(annotation: Any) -> Any:
    return get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation


def _is_model(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _reader(annotation: Any) -> Reader:
    bare = _bare(annotation)
    if _is_model(bare):
        return lambda data, report: read_model(bare, data, report)
    adapter: TypeAdapter[Any] = TypeAdapter(Annotated[annotation, _FAIL_FAST], config=_FINITE)
    read_parts = _parts_reader(bare)

    def read(data: Any, report: Report) -> Any:
        try:
            return adapter.validate_python(data)
        except ValidationError as error:
            refusal = error
        faults_before = report.counts.total()
        value = read_parts(data, report)
        if report.counts.total() > faults_before:
            return value
        report.add(*describe_error(refusal.errors()[0], report.path))
        # A number given for an id is a fault, but what refers to it need not be one too.
        return str(data) if bare is str and type(data) is int else _UNREADABLE

    return read


def _parts_reader(annotation: Any) -> Reader:
    """Looks for the faults inside a union, list or mapping; finds none in anything else."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return _union_reader([member for member in arguments if member is not NoneType])
    if origin is list:
        return _list_reader(_reader(arguments[0]))
    if origin is dict:
        return _mapping_reader(_reader(arguments[0]), _reader(arguments[1]))
    return lambda data, report: _UNREADABLE


def _union_reader(members: list[Any]) -> Reader:
    readers: dict[bool, Reader] = {}
    for member in members:
        readers.setdefault(get_origin(_bare(member)) is list, _reader(member))
    first = next(iter(readers.values()))
    return lambda data, report: readers.get(isinstance(data, list), first)(data, report)


def _list_reader(read_item: Reader) -> Reader:
    def read(data: Any, report: Report) -> Any:
        if not isinstance(data, list):
            return _UNREADABLE
        return [read_item(item, report.at(index)) for index, item in enumerate(data)]

    return read


def _mapping_reader(read_key: Reader, read_value: Reader) -> Reader:
    def read(data: Any, report: Report) -> Any:
        if not isinstance(data, dict):
            return _UNREADABLE
        for key in data:
            read_key(key, report.at(str(key)))
        return {str(key): read_value(value, report.at(str(key))) for key, value in data.items()}

    return read

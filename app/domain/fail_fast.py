"""Makes pydantic give up on a list at its first faulty entry.

Otherwise a million faulty entries become a million errors in memory, before `validation` can stop its report.
"""

from typing import Any

from pydantic import GetCoreSchemaHandler
from pydantic_core import CoreSchema

_HOLD_SCHEMAS = ("schema", "items_schema", "values_schema", "choices", "steps")


def fail_fast_schema(source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
    """For `__get_pydantic_core_schema__`."""
    schema = handler(source)
    _mark(schema)
    return schema


def _mark(schema: Any) -> None:
    if isinstance(schema, list | tuple):
        for part in schema:
            _mark(part)
    elif isinstance(schema, dict):
        if schema.get("type") in ("list", "dict"):
            schema["fail_fast"] = True
        if schema.get("type") == "model-fields":
            _mark(list(schema["fields"].values()))
        _mark([schema[key] for key in _HOLD_SCHEMAS if key in schema])

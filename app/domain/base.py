"""The base class and field types that every input document shares. None of them converts between JSON types."""

import re
from datetime import datetime, timedelta, timezone
from numbers import Integral
from typing import Annotated, Literal

from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, Strict
from pydantic_core import PydanticCustomError, PydanticKnownError

from app.domain.fail_fast import fail_fast_schema

FIRST_YEAR, LAST_YEAR = 1970, 2199
MINUTES_A_YEAR = 366 * 24 * 60
SMALLEST_POSITIVE = 1e-6
"""Quantities that are divided by stay above this, so that no quotient overflows."""

_LARGEST_OFFSET = timedelta(hours=15)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Model(BaseModel):
    """An immutable document that refuses unknown fields and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)
    __get_pydantic_core_schema__ = staticmethod(fail_fast_schema)


def _written_time(value: object) -> object:
    """Refuse numbers and digit strings, which would be read as seconds or milliseconds since 1970."""
    if isinstance(value, str) and _DATE.match(value):
        return value
    if not isinstance(value, datetime):
        raise PydanticKnownError("datetime_type")
    # Python subtracts two times of one named zone by the wall clock, which is wrong across a clock change.
    offset = value.utcoffset()
    return value if offset is None else value.replace(tzinfo=timezone(offset), fold=0)


def _plausible_time(value: datetime) -> datetime:
    if not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise PydanticCustomError("out_of_range", f"must lie in the years {FIRST_YEAR} to {LAST_YEAR}")
    if abs(value.utcoffset() or timedelta()) > _LARGEST_OFFSET:
        raise PydanticCustomError("out_of_range", "must have a UTC offset of at most 15 hours")
    return value


def _whole_number(value: object) -> object:
    """JSON does not tell 30.0 from 30."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    return int(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


WholeNumber = BeforeValidator(_whole_number)
"""Goes last in `Annotated[int, Field(strict=True, ...), WholeNumber]`."""

Real = Annotated[float, Strict()]
Flag = Annotated[bool, Strict()]
Text = Annotated[str, Field(strict=True, max_length=200, pattern=r"^[^\x00]*$")]  # Postgres cannot store NUL
Id = Annotated[Text, Field(min_length=1)]
Time = Annotated[AwareDatetime, BeforeValidator(_written_time), AfterValidator(_plausible_time)]
Number = Annotated[Real, Field(ge=-1e9, le=1e9)]
Positive = Annotated[Real, Field(ge=SMALLEST_POSITIVE, le=1e9)]
NonNegative = Annotated[Real, Field(ge=0, le=1e9)]
Fraction = Annotated[Real, Field(ge=0, le=1)]
PerUnit = Annotated[Real, Field(ge=0, le=2)]
VehicleAmount = Annotated[Real, Field(ge=SMALLEST_POSITIVE, le=1e5)]
"""One vehicle's kW or kWh."""
Amperes = Annotated[Real, Field(ge=0.01, le=1e4)]
Phase = Literal["a", "b", "c"]
Wiring = Literal[
    "abc", "bca", "cab", "acb", "bac", "cba", "ab", "bc", "ca", "ba", "cb", "ac", "a", "b", "c",
    "a-b", "b-c", "c-a", "b-a", "c-b", "a-c",
]  # fmt: skip
"""Phases that are each drawn on against the neutral, in order; or with a hyphen, two that are drawn on in between."""

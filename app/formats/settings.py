"""How to read a table and what to export. These are the API's query parameters and the command line's options."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from app.domain.base import Id, Model, Time

Pair = Annotated[str, Field(pattern=r"^[a-z_]+=.+$", max_length=300)]
DateOrder = Literal["day_first", "month_first", "year_first"]
DecimalMark = Literal["point", "comma"]
OcppVersion = Literal["1.6", "2.0.1"]

MAX_TRANSACTION_ID_LENGTH = 36


class TableSettings(Model):
    """How to read a table."""

    time_zone: str | None = None
    """The IANA zone of times that have no offset, such as Europe/Berlin. Default: the grid's."""
    date_order: DateOrder | None = None
    """How to read 01/02/2026, where no date in the file settles it."""
    repeated_hour: Literal["first", "second"] | None = None
    """Which of the two is meant by a local time in the hour that repeats when clocks go back."""
    decimal: DecimalMark | None = None
    """The decimal mark, where no number in the file settles it."""
    encoding: str | None = None
    """The code page of a text file that is not Unicode, such as cp1250."""
    sheet: str | None = None
    """The sheet of a workbook. Default: the one that has the columns."""
    column: list[Pair] = []
    """FIELD=HEADER: read a field from the column with this header. May be repeated."""
    unit: list[Pair] = []
    """FIELD=UNIT: the unit of a column whose header does not say. May be repeated."""
    default: list[Pair] = []
    """FIELD=VALUE: the value where a cell is empty or there is no such column. May be repeated."""
    where: list[Annotated[str, Field(pattern=r"^[^=]+=.+$", max_length=300)]] = []
    """HEADER=VALUE: read only the rows with this value, such as PriceArea=DK1. May be repeated."""


class PriceSettings(TableSettings):
    """How to read a table of prices."""

    time_marks: Literal["start", "end"] | None = None
    """Which end of its interval a row's time marks. Default: the start, unless the header says "end"."""
    period_minutes: Annotated[int, Field(ge=1, le=720)] | None = None
    """The length of a day's numbered periods, where the table does not show it."""


class ForecastSettings(PriceSettings):
    """How to read a forecast table, and the horizon to take from it."""

    start: datetime | None = None
    """The start of the first slot; with no offset, in the table's time zone. Default: where the table starts."""
    slot_minutes: Annotated[int, Field(ge=1, le=1440)] | None = None
    """The length of a slot. Default: the table's own step."""
    slots: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """How many slots. Default: as many as the table fills."""


class RoadSettings(TableSettings):
    """How to read roads, or a matrix of drives."""

    stations: list[Annotated[str, Field(min_length=1)]] = []
    """The ids of a router's points, in the order asked for: repeated, or once with commas between them."""
    within_km: Annotated[float, Field(gt=0)] | None = None
    """Leave out a matrix's longer drives."""


class GridSettings(TableSettings):
    """How to read a grid from tables."""

    pcc: list[Id] = []
    """The bus that feeds the grid, where the tables do not mark it. May be repeated."""


class OcppSettings(Model):
    """Which profiles to make, and what the chargers can take."""

    version: OcppVersion = "1.6"
    """Of OCPP."""
    scope: Literal["all", "stations", "vehicles"] = "all"
    """Whose profiles."""
    station: Id | None = None
    """Only this station and its vehicles."""
    vehicle: Id | None = None
    """Only this vehicle."""
    connector_id: Annotated[int, Field(ge=1, lt=2**31)] | None = None
    """With `vehicle`: the connector (1.6) or EVSE (2.0.1) that it is plugged into."""
    transaction_id: Annotated[str, Field(min_length=1, max_length=MAX_TRANSACTION_ID_LENGTH)] | None = None
    """With `vehicle`: its transaction; a whole number in 1.6."""
    rate_unit: Literal["W", "A"] = "W"
    """Limits in watts or in amperes a phase."""
    phase_volts: Annotated[float, Field(ge=100, le=1000)] = 230.0
    """With amperes, at a station without `charger_a`: the voltage from phase to neutral."""
    phases: Annotated[int, Field(ge=1, le=3)] = 3
    """With amperes, at a station without `charger_a`: how many phases the vehicles draw on."""
    max_periods: Annotated[int, Field(ge=2, le=1024)] = 1024
    """The most periods in one profile. A longer schedule is split into stacked profiles, which loses nothing."""
    max_profiles: Annotated[int, Field(ge=1)] | None = None
    """The most profiles for one schedule. Beyond it periods are merged at their lowest limit, which loses energy."""
    at: Time | None = None
    """A rolling window: one short profile each, which follows the plan from this time and ends in a limit of 0."""
    window_periods: Annotated[int, Field(ge=2, le=1024)] = 8
    """With `at`: the most periods in a window."""

    @property
    def watts_per_level(self) -> float:
        """Limits are whole watts or tenths of an ampere."""
        return 1.0 if self.rate_unit == "W" else 0.1 * self.phase_volts * self.phases


class OpenAdrSettings(Model):
    """Which events to make."""

    version: Literal["3.0", "3.1"] = "3.1"
    """Of OpenADR."""
    program_id: Annotated[str, Field(pattern=r"^[a-zA-Z0-9_-]+$", max_length=128)] = "pev-dispatch"
    """The id that the VTN gave the program."""
    station: Id | None = None
    """Only this station."""


def by_field(pairs: list[str]) -> dict[str, str]:
    return {name: value.strip() for name, _, value in (pair.partition("=") for pair in pairs)}


def naming_table(message: str, table: str) -> str:
    """A message that advises a setting, for where several tables are read at once."""
    for setting in ("column", "unit", "default", "where"):
        message = message.replace(f"`{setting}` to ", f"`{setting}` to {table}.")
    return message

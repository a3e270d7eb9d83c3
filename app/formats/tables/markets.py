"""What the exports of markets and system operators leave unsaid. Each is known by its headers."""

import re
from dataclasses import dataclass
from typing import Literal

from app.formats.settings import DateOrder
from app.formats.tables.units import key


@dataclass(frozen=True, slots=True)
class Market:
    """Headers are patterns in lower case, without punctuation."""

    name: str
    headers: tuple[str, ...]
    """All of these are there."""
    price: str | None = None
    """The header of the price, where it does not say so or has rivals."""
    has_only_prices: bool = True
    """Whether a column that is headed by an area or by `value` is a price."""
    price_unit: str = "MWh"
    rows: tuple[str, str] | None = None
    """The header and value of the rows with the price itself, where others have its parts or another auction's."""
    usual_zone: str | None = None
    """Of its times, where neither a setting nor the grid names one."""
    own_zone: str | None = None
    """Of its times, wherever the grid is."""
    marks_ends: Literal["always", "within the hour"] | None = None
    """Whether a time is its interval's end. It may be so only of real-time prices, whose steps are under an hour."""
    date_order: DateOrder | None = None


_COUPLED_AUCTION = ("Sequence", "Sequence 1")
_MARKETS = (
    Market(
        "AEMO",
        ("settlementdate", "rrp|scheduleddemandmw"),
        price="rrp|spotprice.*",
        own_zone="Etc/GMT-10",
        marks_ends="always",
        date_order="day_first",
    ),
    Market("CAISO", ("intervalstarttimegmt", "lmptype"), price="mw|value|prc|lmpprc", rows=("LMP_TYPE", "LMP")),
    Market(
        "Elexon",
        ("settlementdate", "settlementperiod"),
        price="systembuyprice",
        has_only_prices=False,
        usual_zone="Europe/London",
        date_order="day_first",
    ),
    Market("Energinet", ("(hour|time)utc", "pricearea"), has_only_prices=False),
    Market("ENTSO-E", ("mtu.*",), has_only_prices=False, rows=_COUPLED_AUCTION, date_order="day_first"),
    Market("ENTSO-E", ("area", "sequence", "price"), rows=_COUPLED_AUCTION),
    Market("EPEX", ("deliveryday", "hour|period15min", "value.*"), usual_zone="Europe/Berlin", date_order="day_first"),
    Market("ERCOT", ("deliverydate", "settlementpointprice"), own_zone="America/Chicago", date_order="month_first"),
    Market("ESIOS", ("geoid", "geoname", "value", "datetime"), has_only_prices=False),
    Market("IESO", ("date", "hour", "hoep"), price="hoep", own_zone="Etc/GMT+5"),
    Market(
        "ISO New England",
        ("hourending", "locationalmarginalprice"),
        price="locationalmarginalprice",
        own_zone="America/New_York",
        date_order="month_first",
    ),
    Market("Nord Pool", ("hours", "sys"), usual_zone="Europe/Oslo", date_order="day_first"),
    Market("Nord Pool", ("deliverystart(cet|utc)?", "deliveryend(cet|utc)?"), date_order="day_first"),
    Market(
        "NYISO",
        ("timestamp", "ptid", "lbmp.*"),
        price="lbmp.*",
        own_zone="America/New_York",
        marks_ends="within the hour",
        date_order="month_first",
    ),
    Market("Octopus", ("validfrom", "valueincvat"), price="valueincvat", price_unit="kWh"),
    Market("OMIE", ("preciomarginal.*",), price="preciomarginal.*", own_zone="Europe/Madrid", date_order="day_first"),
    Market("PJM", ("datetimebeginningutc", "totallmp(da|rt)"), price="totallmp(da|rt)", date_order="month_first"),
    Market("RTE", ("startdate", "enddate", "value", "price"), price="price"),
    Market("Tibber", ("startsat", "total"), price="total", price_unit="kWh"),
    Market(
        "SMARD",
        ("datumvon|startdate|anfang", ".*(auflösung|resolution).*"),
        usual_zone="Europe/Berlin",
        has_only_prices=False,
    ),
)


def market_of(headers: list[str]) -> Market | None:
    keys = [key(header) for header in headers[:100]]
    known = (one for one in _MARKETS if all(any(re.fullmatch(wanted, name) for name in keys) for wanted in one.headers))
    return next(known, None)

"""The units that tables come in, and their factors to the units of the API."""

import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Unit:
    factor: float
    measure: str = ""
    """In a forecast, where one column may hold any of them: `p`, `q` or `factor`."""
    per_step: bool = False
    """An energy that stands for the mean power over its row's interval."""


@dataclass(frozen=True, slots=True, eq=False)
class Quantity:
    """What a numeric column holds. `units` are keyed by `key`."""

    symbol: str
    """The unit of the API."""
    units: dict[str, Unit]


def words(text: str) -> list[str]:
    """A header's or unit's words, whatever its letter case, spacing and brackets."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("%", " percent ").replace("/", " per ")
    return re.findall(r"[^\W_]+", text)


def key(text: str) -> str:
    return "".join(words(text))


def _scaled(base: str, measure: str, per_step: bool = False) -> dict[str, Unit]:
    return {prefix + base: Unit(factor, measure, per_step) for prefix, factor in (("", 1e-3), ("k", 1.0), ("m", 1e3))}


def _named(factors: dict[str, float], measure: str = "") -> dict[str, Unit]:
    return {name: Unit(factor, measure) for names, factor in factors.items() for name in names.split()}


_MILE_KM = 1.609344
_FOOT_KM = 0.0003048

POWER = Quantity("kW", _scaled("w", "p"))
REACTIVE_POWER = Quantity("kvar", _scaled("var", "q"))
ENERGY = Quantity("kWh", _scaled("wh", ""))
DISTANCE = Quantity(
    "km", _named({"km": 1, "m metres meters": 1e-3, "mi miles": _MILE_KM, "ft feet": _FOOT_KM, "kft": 1e3 * _FOOT_KM})
)
DURATION = Quantity("min", _named({"min mins minutes": 1, "h hr hrs hours": 60, "s sec seconds": 1 / 60}))
SHARE = Quantity("fraction", _named({"fraction pu": 1, "percent pct": 0.01}))
COUNT = Quantity("", {})
CONSUMPTION = Quantity(
    "kWh/km",
    _named({"kwhperkm": 1, "whperkm": 1e-3, "kwhper100km": 0.01, "kwhpermi": 1 / _MILE_KM, "whpermi": 1e-3 / _MILE_KM}),
)
PRICE = Quantity("per kWh", _named({"perkwh kwh": 1, "permwh mwh permwhr mwhr": 1e-3}))
APPARENT_POWER = Quantity("kVA", _scaled("va", ""))
CURRENT = Quantity("A", _named({"a amp amps amperes": 1, "ka": 1e3}))
VOLTAGE = Quantity("kV", _named({"kv": 1, "v": 1e-3}))
IMPEDANCE = Quantity(
    "ohm",
    _named({"ohm ohms ω": 1, "mohm mω": 1e-3})
    | _named({"ohmperkm ohmsperkm ωperkm ohmkm mohmperm mωperm": 1, "ohmperm ωperm": 1e3}, "per_km")
    | _named({"ohmpermi ohmpermile ωpermi": 1 / _MILE_KM, "mohmperkm mωperkm": 1e-3}, "per_km")
    | _named({"ohmperkft ohmsperkft ωperkft": 1e-3 / _FOOT_KM, "ohmspermile ωpermile": 1 / _MILE_KM}, "per_km")
    | _named({"pu perunit": 1}, "per_unit"),
)
SUSCEPTANCE = Quantity(
    "uS", _named({"us μs": 1}) | _named({"usperkm μsperkm": 1}, "per_km") | _named({"pu perunit": 1}, "per_unit")
)
DEGREES = Quantity("degrees", _named({"deg degrees wgs84": 1}))
PRICE_OF_POWER = Quantity("per kW", _named({"perkw": 1, "permw": 1e-3}))
SHARE_AS_FRACTION = Quantity("", _named({"pu": 1, "percent": 0.01}))
PERCENT = Quantity("percent", _named({"percent pct": 1, "pu": 100}))
REACTIVE_SERIES = Quantity("kvar", REACTIVE_POWER.units | _scaled("varh", "q", per_step=True))
ACTIVE_SERIES = Quantity("kW", POWER.units | _scaled("wh", "p", per_step=True))
ANY_SERIES = Quantity(
    "kW", ACTIVE_SERIES.units | REACTIVE_SERIES.units | _named({"factor pu": 1, "percent": 0.01}, "factor")
)

KNOWN_UNITS = frozenset(
    name
    for quantity in (ANY_SERIES, DISTANCE, DURATION, SHARE, CONSUMPTION, PRICE, IMPEDANCE, APPARENT_POWER)
    for name in quantity.units
) | {"kv"}

_BRACKETED = re.compile(r"[(\[（]([^()\[\]]{1,14})[)\]）]")
_BARE_UNIT = re.compile(r"(?<![^\W_])(?<!/)(?<!/ )(?<!per[ _])[kM](?:Wh?|varh?)(?![^\W_]|\s?/|[ _]per)", re.IGNORECASE)


def trailing_unit(header: str, quantity: Quantity) -> Unit | None:
    """The unit that a header ends in, as in `El_kWh` and `Energy (Wh)`."""
    parts = words(header)
    endings = ("".join(parts[first:]) for first in range(len(parts)))
    return next((quantity.units[ending] for ending in endings if ending in quantity.units), None)


def inner_unit(header: str, quantity: Quantity) -> tuple[str, Unit, str] | None:
    """A unit anywhere, as in `Load [MW] - North` and `load_kw_mean`, between the text before and after it."""
    for found in (*_BRACKETED.finditer(header), *_BARE_UNIT.finditer(header)):
        if unit := quantity.units.get(key(found[0])):
            return header[: found.start()].strip(" _.:,-(["), unit, header[found.end() :].strip(" _.:,-]")
    return None

"""Tables of a grid's lines and transformers."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Annotated

from pydantic import Field as Limits

from app.domain.errors import refusal
from app.domain.grid import Line, Transformer
from app.domain.wording import shown
from app.formats.tables import units
from app.formats.tables.columns import Columns
from app.formats.tables.fields import Field, Layout
from app.formats.tables.ids import KnownIds
from app.formats.tables.network import NOMINAL_LOAD, wiring
from app.formats.tables.records import Values, documents, lenient_values, model_values, reject_repeats, resolve_ids
from app.formats.tables.units import Quantity, key

_IN_PARALLEL = {"r_ohm": -1, "x_ohm": -1, "r0_ohm": -1, "x0_ohm": -1, "b_us": 1, "b0_us": 1, "max_current_a": 1}
"""The power of the number of like lines by which each field changes."""
_NODE = "(bus|node)?(id|no)?"
_IN_SERVICE = (
    Field("in_service", "flag", "status|state|closed|active|enabled"),
    Field("open", "flag", "normallyopen|outofservice"),
)
LINES = Layout(
    "lines",
    (
        Field("id", "text", "(line|branch|cable)(id|no|number)? (line|branch|cable)?name"),
        Field(
            "from_bus", "text", f"(from|sending(end)?|start){_NODE}|(bus|node)(1|a|from)|fbus|source|von", required=True
        ),
        Field("to_bus", "text", f"(to|receiving(end)?|end){_NODE}|(bus|node)(2|b|to)|tbus|target|nach", required=True),
        Field("r_ohm", units.IMPEDANCE, "r1?|resistance", required=True),
        Field("x_ohm", units.IMPEDANCE, "x1?|reactance", required=True),
        Field("b_us", units.SUSCEPTANCE, "b1?|susceptance"),
        Field("r0_ohm", units.IMPEDANCE, "r0"),
        Field("x0_ohm", units.IMPEDANCE, "x0"),
        Field("b0_us", units.SUSCEPTANCE, "b0"),
        Field("length_km", units.DISTANCE, "length|len|l|länge"),
        Field("base_mva", units.COUNT, "sbase(mva)?|mvabase"),
        Field("parallel", units.COUNT, "numparallel", lenient=True),
        Field("max_current_a", units.CURRENT, "(max(imum)?|rated)?current|imax|maxi|ampacity|rating|normamps"),
        Field("max_kva", units.APPARENT_POWER, "(thermal)?(rating|limit|capacity)|ratea?|snom|smax", lenient=True),
        Field("phases", "text", "phasing|phase", lenient=True),
        *_IN_SERVICE,
        Field("p_kw", units.POWER, "p|pl|load"),
        *(field for field in NOMINAL_LOAD if field.name != "s_kva"),
    ),
)
TRANSFORMERS = Layout(
    "transformers",
    (
        Field("id", "text", "(transformer|trafo)(id|no|number)? (transformer|trafo)?name"),
        Field("hv_bus", "text", f"(hv|high|primary|from){_NODE}|bus1", required=True),
        Field("lv_bus", "text", f"(lv|low|secondary|to){_NODE}|bus2", required=True),
        Field("rating_kva", units.APPARENT_POWER, "(rating|sn?|sr|rated(power)?|power)?", required=True),
        Field("vk_percent", units.PERCENT, "[uv]k|z|impedance", required=True),
        Field("vkr_percent", units.PERCENT, "[uv]k?r|r|resistance", required=True),
        Field("tap_ratio", units.COUNT, "ratio"),
        Field("vector_group", "text", "schaltgruppe"),
        Field("vk0_percent", units.PERCENT, "[uv]k0"),
        Field("vkr0_percent", units.PERCENT, "[uv]kr0"),
        *_IN_SERVICE,
    ),
)


def lines_in(columns: Columns, kv_of: Callable[[str], float]) -> list[Line]:
    """Impedances are a whole line's, or per length or per unit where their unit says so."""
    measures = {
        name: _measure(columns, name, field.kind) for name, field in columns.fields.items() if columns.has(name)
    }
    values = _joined(columns, model_values(columns, Line, phases=wiring), "from_bus", "to_bus")
    for name in (name for name, measure in measures.items() if measure == "per_km"):
        _scale(values, name, _needed(columns, values, name, "length_km"))
    kvs = [bus and kv_of(bus) for bus in values["to_bus"]]
    for name, measure in measures.items():
        if measure == "per_unit":
            bases = zip(kvs, _needed(columns, values, name, "base_mva"), strict=True)
            ohms = [kv**2 / mva if kv and mva else None for kv, mva in bases]
            is_shunt = columns.fields[name].kind is units.SUSCEPTANCE
            _scale(values, name, [one and 1e6 / one for one in ohms] if is_shunt else ohms)
    _add_ratings(columns, values, kvs)
    if (counts := lenient_values(columns, "parallel", Annotated[float, Limits(ge=1, multiple_of=1)])) is not None:
        for name in values.keys() & _IN_PARALLEL.keys():
            _scale(values, name, [(count or 1) ** _IN_PARALLEL[name] for count in counts])
    return [line for _, line in documents(columns, values, Line)]


def _measure(columns: Columns, name: str, kind: object) -> str:
    """Never assumed: ohms per km, or per-unit values, read as ohms would make a weak line look strong."""
    if not isinstance(kind, Quantity) or kind not in (units.IMPEDANCE, units.SUSCEPTANCE, units.DISTANCE):
        return ""
    unit = columns.unit(name, kind) if name in columns.table.columns else units.Unit(1)
    if unit is None:
        choices = "km or m" if kind is units.DISTANCE else f"{kind.symbol}, {kind.symbol}/km or pu"
        raise refusal(
            "missing_unit", f"Column {shown(columns.header(name))} has no unit; set `unit` to {name}={choices}"
        )
    return unit.measure


def _needed(columns: Columns, values: Values, name: str, other: str) -> list[float | None]:
    """The length or the base that a column is relative to."""
    is_length = other == "length_km"
    if other not in values:
        problem = "per length, and no column was found for length_km" if is_length else "per unit, and has no base"
        cure = "`column` to length_km=HEADER" if is_length else "`default` to base_mva=MVA"
        raise refusal("missing_column", f"Column {shown(columns.header(name))} is {problem}. Set {cure}")
    for position, (each, scale) in enumerate(zip(values[name], values[other], strict=True)):
        if each is not None and position not in columns.faults and (scale is None or (scale <= 0 and not is_length)):
            problem = "the length is empty" if is_length else "the base is empty or not above 0"
            columns.reject(position, f"missing_{other}", problem, columns.header(other))
    return values[other]


def _scale(values: Values, name: str, factors: list[float | None]) -> None:
    pairs = zip(values[name], factors, strict=True)
    values[name] = [
        None if each is None or factor is None else float(f"{each * factor:.12g}") for each, factor in pairs
    ]


def _add_ratings(columns: Columns, values: Values, kvs: list[float | None]) -> None:
    """A rating in kVA is a current at nominal voltage, and one of 0 is none, as in MATPOWER."""
    header = columns.header("max_current_a")
    if key(header) == "rating" and columns.unit("max_current_a", units.CURRENT) is None:
        columns.warnings.append(f"Column {shown(header)} has no unit and was read as A; in kVA or MVA, it is max_kva")
    if "max_kva" in columns.table.columns and columns.unit("max_kva", units.APPARENT_POWER) is None:
        columns.leave_out("max_kva", "it has no unit; set `unit` to max_kva=kVA or MVA")
    for position, kva in enumerate(lenient_values(columns, "max_kva", Annotated[float, Limits(ge=0)]) or []):
        amperes = values.setdefault("max_current_a", columns.blank())
        if kva and (kv := kvs[position]) and amperes[position] is None:
            amperes[position] = round(kva / math.sqrt(3) / kv, 3)


def transformers_in(columns: Columns) -> list[Transformer]:
    values = _joined(columns, model_values(columns, Transformer), "hv_bus", "lv_bus")
    return [transformer for _, transformer in documents(columns, values, Transformer)]


def _joined(columns: Columns, values: Values, *ends: str) -> Values:
    """With the buses' own ids at each end, and an id made from those where the table has none."""
    if columns.grid:
        buses = KnownIds("bus", columns.grid)
        values |= {end: resolve_ids(columns, buses, values[end], end) for end in ends}
    seen: Counter[str] = Counter()
    ids = values.setdefault("id", columns.blank())
    for position, pair in enumerate(zip(*(values[end] for end in ends), strict=True)):
        if ids[position] is None:
            seen[name := "-".join(str(bus)[:95] for bus in pair)] += 1
            ids[position] = name if seen[name] == 1 else f"{name}-{seen[name]}"
    reject_repeats(columns, ids)
    if "open" in values:
        given = values.get("in_service", columns.blank())
        values["in_service"] = [
            False if is_open else serves for is_open, serves in zip(values["open"], given, strict=True)
        ]
    return values

"""Tables of a grid's lines and transformers."""

from collections import Counter

from app.domain.errors import refusal
from app.domain.grid import Line, Transformer
from app.domain.wording import shown
from app.formats.tables import units
from app.formats.tables.columns import Columns
from app.formats.tables.fields import Field, Layout
from app.formats.tables.ids import KnownIds
from app.formats.tables.network import NOMINAL_LOAD, wiring
from app.formats.tables.records import Values, documents, model_values, reject_repeats, resolve_ids
from app.formats.tables.units import Quantity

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
        Field("length_km", units.DISTANCE, "length|len|länge"),
        Field("max_current_a", units.CURRENT, "(max(imum)?|rated)?current|imax|maxi|ampacity|rating|normamps"),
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


def lines_in(columns: Columns) -> list[Line]:
    """Impedances are a whole line's, or per length where their unit says so."""
    per_km = [
        name for name, field in columns.fields.items() if columns.has(name) and _is_per_km(columns, name, field.kind)
    ]
    values = model_values(columns, Line, phases=wiring)
    for name in per_km:
        if "length_km" not in values:
            message = f"Column {shown(columns.header(name))} is per length, and no column was found for length_km"
            raise refusal("missing_column", f"{message}. Set `column` to length_km=HEADER")
        for position, (each, km) in enumerate(zip(values[name], values["length_km"], strict=True)):
            if each is not None and km is None:
                columns.reject(position, "missing_length_km", "the length is empty", columns.header("length_km"))
            values[name][position] = None if each is None or km is None else float(f"{each * km:.12g}")
    return [line for _, line in documents(columns, _joined(columns, values, "from_bus", "to_bus"), Line)]


def _is_per_km(columns: Columns, name: str, kind: object) -> bool:
    """Never assumed: ohms per km, or per-unit values, read as ohms would make a weak line look strong."""
    if not isinstance(kind, Quantity) or kind not in (units.IMPEDANCE, units.SUSCEPTANCE, units.DISTANCE):
        return False
    unit = columns.unit(name, kind) if name in columns.table.columns else units.Unit(1)
    if unit is None:
        choices = "km or m" if kind is units.DISTANCE else f"{kind.symbol} or {kind.symbol}/km"
        raise refusal(
            "missing_unit", f"Column {shown(columns.header(name))} has no unit; set `unit` to {name}={choices}"
        )
    return unit.measure == "per_km"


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

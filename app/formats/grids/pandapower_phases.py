"""What only pandapower's asymmetric power flow reads: zero-sequence data, vector groups and loads by phase."""

import math
import re
from collections.abc import Sequence

from app.domain.phases import legs_of
from app.domain.wording import quoted
from app.formats.grids.circuit import Branch, Demand, Node
from app.formats.grids.rows import ElementError, Row
from app.formats.grids.windings import short_circuit_impedance, star_legs, star_windings

_VOLTAGE_FACTOR = 1.1  # IEC 60909's c, with which pandapower turns a short-circuit power into an impedance
_ZIGZAG_FACTOR = 2 / math.sqrt(3)
_WINDING = re.compile(r"(yn|zn|d|y|z) ?(\d{0,2})", re.IGNORECASE | re.ASCII)


def source_zero_sequence(row: Row) -> complex | None:
    if not all(map(row.given, ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"))):
        return None
    x = _VOLTAGE_FACTOR / row.positive("s_sc_max_mva") / math.hypot(row.number("rx_max"), 1)
    return complex(row.number("r0x0_max"), 1) * row.number("x0x_max") * x


def has_zero_sequence(line: Row) -> bool:
    """pandapower fills the columns with 0 where a line has none."""
    return any(line.given(column) and line.cells[column] for column in ("r0_ohm_per_km", "x0_ohm_per_km"))


def set_line_zero_sequence(line: Branch, row: Row, hertz: float) -> None:
    km, parallel, ohms = row.number("length_km"), row.positive("parallel", 1.0), line.start.kv**2
    line.z0 = complex(row.number("r0_ohm_per_km"), row.number("x0_ohm_per_km")) * km / parallel / ohms
    if row.given("c0_nf_per_km"):
        line.y0 = 2j * math.pi * hertz * row.number("c0_nf_per_km") * 1e-9 * km * parallel * ohms


def wiring(row: Row) -> str:
    return "a-b-c" if row.text("type") == "delta" else "abc"


def demands_by_phase(row: Row, node: Node, mva: Sequence[complex]) -> list[Demand]:
    """In a delta, the power of phase a is that between a and b."""
    if len(set(mva)) == 1:
        return [Demand(row.label, node, sum(mva), wiring(row))]
    return [Demand(row.label, node, part, leg) for part, leg in zip(mva, legs_of(wiring(row)), strict=True) if part]


def _vector_group(row: Row, count: int) -> list[tuple[str, int | None]]:
    """Each winding with its clock number, if the name has one. Empty if there is no name."""
    name = (row.text("vector_group") or "").strip()
    if name.lower() in ("", "nan", "none"):
        return []
    if len(found := _WINDING.findall(name)) != count or _WINDING.sub("", name):
        raise ElementError(f"there is no vector group {quoted(name)} of {count} windings", "unknown_vector_group")
    return [(winding.lower(), int(clock) if clock else None) for winding, clock in found]


def set_windings(branch: Branch, row: Row, pu_a_percent: float, *, magnetised: bool) -> None:
    """`magnetised` is pandapower's T model, which has a magnetising path in the middle of the zero sequence."""
    if not (group := _vector_group(row, 2)):
        return
    (high, _), (low, clock) = group
    branch.windings = high, low
    if clock is not None and not row.number("shift_degree", 0.0):
        branch.shift_degrees += 30 * clock
    if not row.given("vk0_percent") or "n" not in high + low:
        return
    vk0, vkr0 = (row.number(f"{name}0_percent", 0.0) or row.number(f"{name}_percent") for name in ("vk", "vkr"))
    leakage = short_circuit_impedance(vk0, vkr0) * pu_a_percent
    earthed = branch.start if high.endswith("n") else branch.end
    branch.z0 = z0 = leakage + 3 * complex(row.number("rn_ohm", 0.0), row.number("xn_ohm", 0.0)) / earthed.kv**2
    if not (row.given("mag0_percent") and row.number("mag0_percent")) or high.startswith("z"):
        return
    angle = complex(row.number("mag0_rx", 0.0), 1)
    core = abs(leakage) * row.number("mag0_percent") / 100 * angle / abs(angle)
    high_part = row.number("si0_hv_partial", 0.5) * z0
    low_part = z0 - high_part
    product = high_part * low_part + z0 * core
    across, at_high, at_low = core / product, low_part / product, high_part / product  # the T as a pi, in siemens
    match high, low:
        case "d", "yn" if magnetised:
            branch.z0 = 1 / (across + at_low)
        case "yn", "d" if magnetised:
            branch.z0 = 1 / (across + at_high)
        case "y", "yn":
            branch.z0 = low_part + core
        case "yn", "yn":
            branch.z0 = 1 / across
            branch.start.zero_shunt += at_high / branch.ratio**2 * branch.closed
            branch.end.zero_shunt += at_low * branch.closed
        case "y", "zn":
            branch.z0 = 1 / (across * at_high / (across + at_high) + at_low) / _ZIGZAG_FACTOR


def set_three_windings(legs: Sequence[Branch], row: Row, pu_a_percent: Sequence[float]) -> None:
    """The first leg runs to the star point and the others from it. `pu_a_percent` is on each leg's own rating."""
    if not (group := _vector_group(row, 3)):
        return
    shifts = [0.0, row.number("shift_mv_degree", 0.0), row.number("shift_lv_degree", 0.0)]
    lags = [shift or 30.0 * (clock or 0) for shift, (_, clock) in zip(shifts, group, strict=True)]
    for leg, (windings, lag) in zip(legs, star_windings([winding for winding, _ in group], lags), strict=True):
        leg.windings, leg.shift_degrees = (windings[::-1], -lag) if leg is legs[0] else (windings, lag)
    pairs = ("hv", "lv", "mv")  # pandapower's names for windings 1-2, 1-3 and 2-3
    zero = "0" * all(row.given(f"vk0_{pair}_percent") for pair in pairs)
    between = [
        short_circuit_impedance(row.number(f"vk{zero}_{pair}_percent"), row.number(f"vkr{zero}_{pair}_percent", 0.0))
        for pair in pairs
    ]
    percents = star_legs(between, [row.positive(f"sn_{side}_mva") for side in ("hv", "mv", "lv")])
    for leg, percent, scale in zip(legs, percents, pu_a_percent, strict=True):
        leg.z0 = percent * scale

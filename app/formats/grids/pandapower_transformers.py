"""pandapower's two- and three-winding transformers, with their tap changers."""

import cmath
import math

from app.formats.grids import pandapower_phases
from app.formats.grids.circuit import Branch, Circuit, Node
from app.formats.grids.pandapower_branches import Switches, usable_share
from app.formats.grids.pandapower_file import Net
from app.formats.grids.rows import ElementError, Row
from app.formats.grids.windings import (
    Winding,
    impedance_base,
    magnetising_admittance,
    short_circuit_impedance,
    star_legs,
    transformer,
)

_SIDES = ("hv", "mv", "lv")
_STAR_POINT_TAP = (
    "A tap at the star point, which is applied here; pandapower may ignore it, as it does with no tap_step_degree, "
    "and its voltages then differ"
)


class Transformers:
    def __init__(self, net: Net, circuit: Circuit, switches: Switches) -> None:
        self._net, self._circuit, self._switches = net, circuit, switches

    def add_two_winding(self, row: Row) -> None:
        taps = self._taps(row)
        high, low = (self._winding(row, side, taps[side]) for side in ("hv", "lv"))
        mva = row.positive("sn_mva")
        z, y = self._impedance(row, ""), _magnetising(row, mva)
        mva *= row.positive("parallel", 1.0)
        branch = transformer(row.id, row.label, high, low, mva, z, y)
        branch.shift_degrees = row.number("shift_degree", 0.0) + math.degrees(cmath.phase(taps["hv"] / taps["lv"]))
        if self._circuit.keep_phases:
            magnetised = self._net.settings.text("trafo_model") != "pi"
            pandapower_phases.set_windings(branch, row, impedance_base(low, mva) / 100, magnetised=magnetised)
        self._add(row, branch)

    def add_three_winding(self, row: Row) -> None:
        """Three two-winding transformers around a new bus at the star point."""
        taps, name = self._taps(row), f"trafo3w-{row.id}"
        mva = [row.positive(f"sn_{side}_mva") for side in _SIDES]
        legs = star_legs([self._impedance(row, pair) for pair in ("_hv", "_lv", "_mv")], mva)
        star = self._circuit.add_node(Node(f"{name}-star", self._circuit.node(row, "hv_bus").kv))
        star_kv, at_star = row.positive("vn_hv_kv"), row.flag("tap_at_star_point", False)
        if at_star and any(tap != 1 for tap in taps.values()):
            self._circuit.warn(_STAR_POINT_TAP, row.label)
        pu_a_percent = []
        for side, leg_mva, z in zip(_SIDES, mva, legs, strict=True):
            outer = self._winding(row, side, 1 if at_star else taps[side])
            inner = Winding(star, star_kv, star_kv / abs(taps[side]) if at_star else star_kv)
            start, end = (outer, inner) if side == "hv" else (inner, outer)
            y = _magnetising(row, leg_mva) if side == (row.text("loss_side") or "hv") else 0j
            self._add(row, transformer(f"{name}-{side}", f"{row.label} ({side})", start, end, leg_mva, z, y))
            pu_a_percent.append(impedance_base(end, leg_mva) / 100)
        if self._circuit.keep_phases:
            pandapower_phases.set_three_windings(self._circuit.branches[-3:], row, pu_a_percent)

    def _add(self, row: Row, branch: Branch) -> None:
        """pandapower magnetises a transformer in the middle of its impedance; turn that T into a pi."""
        y = branch.y_start + branch.y_end
        first = complex(
            branch.z.real * row.number("leakage_resistance_ratio_hv", 0.5),
            branch.z.imag * row.number("leakage_reactance_ratio_hv", 0.5),
        )
        if y and branch.z and self._net.settings.text("trafo_model") != "pi":
            second = branch.z - first
            branch.z += first * second * y
            branch.y_start, branch.y_end = y * second / branch.z, y * first / branch.z
        branch.max_current *= usable_share(row)
        self._circuit.branches.append(branch)

    def _winding(self, row: Row, side: str, tap: complex) -> Winding:
        node, kv = self._circuit.node(row, f"{side}_bus"), row.positive(f"vn_{side}_kv")
        return Winding(node, kv, kv * abs(tap), self._switches.closed(row, node))

    def _impedance(self, row: Row, pair: str) -> complex:
        values = self._tabulated(row) or row
        vk, vkr = values.number(f"vk{pair}_percent"), values.number(f"vkr{pair}_percent")
        if abs(vkr) > abs(vk):
            raise ElementError(f"vkr{pair}_percent ({vkr:g}) is above vk{pair}_percent ({vk:g})")
        return short_circuit_impedance(vk / 100, vkr / 100)

    def _tabulated(self, row: Row) -> Row | None:
        return self._net.characteristic("trafo", row, "tap_pos") if row.flag("tap_dependency_table", False) else None

    def _taps(self, row: Row) -> dict[str, complex]:
        """The factor on each winding's voltage."""
        if row.flag("tap_dependent_impedance", False):
            self._circuit.warn("Impedance depends on the tap by a spline, and is imported as rated", row.label)
        factors = dict.fromkeys(_SIDES, 1 + 0j)
        for tap in ("tap", "tap2"):
            if (side := row.text(f"{tap}_side")) not in factors:
                continue
            if tap == "tap" and (step := self._tabulated(row)):
                factors[side] *= cmath.rect(step.positive("voltage_ratio"), math.radians(step.number("angle_deg", 0.0)))
            elif row.given(f"{tap}_pos"):
                factors[side] *= self._stepped(row, tap)
        return factors

    def _stepped(self, row: Row, tap: str) -> complex:
        position = row.number(f"{tap}_pos")
        steps = position - row.number(f"{tap}_neutral", position)
        change = steps * row.number(f"{tap}_step_percent", 0.0) / 100
        angle = math.radians(row.number(f"{tap}_step_degree", 0.0))
        if f"{tap}_changer_type" in row.cells:
            kind = row.text(f"{tap}_changer_type")
        else:  # before format 3.0
            kind = "Ideal" if row.flag(f"{tap}_phase_shifter", False) else "Ratio"
        if kind == "Ideal":
            return cmath.rect(1, steps * angle or 2 * math.asin(max(-1, min(change / 2, 1))))
        if kind in ("Ratio", "Symmetrical"):
            return 1 + cmath.rect(change, angle)
        if change:
            self._circuit.warn("No tap_changer_type, so the tap position is ignored, as in pandapower", row.label)
        return 1


def _magnetising(row: Row, mva: float) -> complex:
    return magnetising_admittance(row.number("i0_percent", 0.0) / 100, row.number("pfe_kw", 0.0) / 1e3 / mva)

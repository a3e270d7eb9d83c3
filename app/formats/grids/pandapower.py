"""pandapower's elements, as its power flow models them."""

import math
from collections.abc import Callable
from contextlib import suppress

from app.domain.errors import InvalidInputError
from app.formats.grids import pandapower_phases
from app.formats.grids.circuit import (
    CONTROLLERS,
    OUT_OF_SERVICE,
    UNBALANCED,
    VOLTAGE_CONTROLLED,
    VOLTAGE_DEPENDENT,
    Branch,
    Circuit,
    Demand,
    Node,
    Source,
    current_pu,
    unsupported,
)
from app.formats.grids.coordinates import place_buses
from app.formats.grids.pandapower_branches import Switches, usable_share
from app.formats.grids.pandapower_file import Net
from app.formats.grids.pandapower_transformers import Transformers
from app.formats.grids.rows import ElementError, Row

_UNSUPPORTED = ("svc", "ssc", "tcsc", "dcline", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
_IGNORED_OPTIONS = ("consider_line_temperature", "tdpf", "enforce_p_lims", "enforce_q_lims")
_VOLTAGE_SHARES = [f"const_{kind}{part}_percent" for kind in "zi" for part in ("", "_p", "_q")]
_SWITCH_RX_RATIO = 2.0  # pandapower's default
_SWITCH_IMPEDANCE_ANGLE = complex(_SWITCH_RX_RATIO, 1) / math.hypot(_SWITCH_RX_RATIO, 1)
_NOT_APPLIED = "Power-flow options saved in the file, and not applied"


def read(net: Net, keep_phases: bool = False) -> Circuit:
    return _Reader(net, Circuit(keep_phases)).read()


def _power(row: Row, p_column: str = "p_mw", q_column: str = "q_mvar") -> complex:
    return complex(row.number(p_column), row.number(q_column, 0.0)) * row.number("scaling", 1.0)


class _Reader:
    def __init__(self, net: Net, circuit: Circuit) -> None:
        self.net = net
        self.circuit = circuit
        self.switches = Switches()
        self.hertz = 50.0

    def read(self) -> Circuit:
        circuit, net = self.circuit, self.net
        circuit.read([net.settings], self._settings)
        circuit.read(net.rows("bus"), self._bus)
        circuit.raise_faults()  # or every element at a faulty bus would be one more fault
        circuit.read(net.rows("switch"), self._switch)
        circuit.read(net.rows("line"), self._line)
        transformers = Transformers(net, circuit, self.switches)
        elements: dict[str, Callable[[Row], None]] = {
            "ext_grid": self._source,
            "trafo": transformers.add_two_winding,
            "trafo3w": transformers.add_three_winding,
            "impedance": self._impedance,
            "load": self._load,
            "sgen": lambda row: self._draw(row, -_power(row)),
            "storage": lambda row: self._draw(row, _power(row)),
            "gen": self._generator,
            "motor": self._motor,
            "asymmetric_load": lambda row: self._unbalanced(row, 1),
            "asymmetric_sgen": lambda row: self._unbalanced(row, -1),
            "shunt": self._shunt,
            "ward": self._ward,
            "xward": self._ward,
            "controller": lambda row: circuit.warn(CONTROLLERS, row.label),
            **dict.fromkeys(_UNSUPPORTED, unsupported),
        }
        for table, add in elements.items():
            circuit.read_in_service(net.rows(table), lambda row: row.flag("in_service", True), add)
        for table in net.table_names:
            if table not in (*elements, "bus", "line", "switch") and not table.lstrip("_").startswith(
                ("res_", "empty_")
            ):
                self._other_table(table)
        place_buses(circuit, net.bus_points())
        return circuit

    def _other_table(self, table: str) -> None:
        """Costs, measurements, geodata and profiles have no `in_service`; elements do."""
        with suppress(InvalidInputError):  # a user's own table may have any layout
            for row in self.net.rows(table):
                if row.cells.get("in_service"):
                    self.circuit.warn("Of a kind that is not known, and left out", row.label)

    def _settings(self, row: Row) -> None:
        self.hertz = row.positive("f_hz", self.hertz)
        if row.cells.get("switch_rx_ratio") not in (None, _SWITCH_RX_RATIO):
            self.circuit.warn(_NOT_APPLIED, f"switch_rx_ratio (switches have an R/X of {_SWITCH_RX_RATIO:g})")
        for option in _IGNORED_OPTIONS:
            if row.cells.get(option):
                self.circuit.warn(_NOT_APPLIED, option)

    def _bus(self, row: Row) -> None:
        low, high = row.number("min_vm_pu", 0.0), min(row.limit("max_vm_pu"), 2.0)  # 0 and 2 stand for no limit
        node = Node(row.id, row.positive("vn_kv"), row.text("name"), low or None, high if high < 2 else None)
        node.in_service = row.flag("in_service", True)
        self.circuit.add_node(node)

    def _switch(self, row: Row) -> None:
        bus = self.circuit.node(row, "bus")
        if row.text("et") != "b":
            self.switches.add(row, bus)
            return
        closed = row.flag("closed", True)
        self.circuit.branches.append(
            Branch(
                f"switch-{row.id}",
                row.label,
                bus,
                self.circuit.node(row, "element"),
                row.number("z_ohm", 0.0) * _SWITCH_IMPEDANCE_ANGLE / bus.kv**2,
                max_current=current_pu(row.limit("in_ka") * 1e3, bus),
                needs_no_rating=True,
                start_closed=closed,
                end_closed=closed,
            )
        )

    def _line(self, row: Row) -> None:
        """One that is out of service stays in the grid as such, so that the user can close it."""
        in_service = row.flag("in_service", True)
        try:
            line = self._line_section(row)
        except ElementError:
            if in_service:
                raise
            self.circuit.warn(OUT_OF_SERVICE, row.label)
            return
        line.start_closed = in_service and self.switches.closed(row, line.start)
        line.end_closed = in_service and self.switches.closed(row, line.end)
        self.circuit.branches.append(line)

    def _line_section(self, row: Row) -> Branch:
        start, end = self.circuit.line_ends(row, "from_bus", "to_bus")
        km, parallel, ohms = row.number("length_km"), row.positive("parallel", 1.0), start.kv**2
        z = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * km / parallel / ohms
        siemens_per_km = complex(
            row.number("g_us_per_km", 0.0) * 1e-6, 2 * math.pi * self.hertz * row.number("c_nf_per_km", 0.0) * 1e-9
        )
        half = siemens_per_km * km * parallel * ohms / 2
        amperes = row.limit("max_i_ka") * 1e3 * parallel * usable_share(row)
        line = Branch(row.id, row.label, start, end, z, half, half, max_current=current_pu(amperes, start), km=km)
        if pandapower_phases.has_zero_sequence(row):
            if self.circuit.keep_phases:
                pandapower_phases.set_line_zero_sequence(line, row, self.hertz)
            else:
                self.circuit.left_out("zero-sequence impedances")
        return line

    def _impedance(self, row: Row) -> None:
        def pair(real: str, imaginary: str, default: float | None = None) -> complex:
            return complex(row.number(f"{real}_pu", default), row.number(f"{imaginary}_pu", default))

        if pair("rft", "xft") != pair("rtf", "xtf"):
            raise ElementError("its impedance differs by direction, which no line's does", "unsupported_element")
        mva = row.positive("sn_mva")
        start, end = self.circuit.node(row, "from_bus"), self.circuit.node(row, "to_bus")
        y_start, y_end = pair("gf", "bf", 0.0) * mva, pair("gt", "bt", 0.0) * mva
        z = pair("rft", "xft") / mva
        self.circuit.branches.append(Branch(f"impedance-{row.id}", row.label, start, end, z, y_start, y_end))

    def _source(self, row: Row) -> None:
        z0 = pandapower_phases.source_zero_sequence(row) if self.circuit.keep_phases else None
        self.circuit.sources.append(Source(row.label, self.circuit.node(row, "bus"), row.positive("vm_pu", 1.0), z0=z0))

    def _draw(self, row: Row, mva: complex) -> None:
        wiring = pandapower_phases.wiring(row) if self.circuit.keep_phases else "abc"
        phases = None if wiring == "abc" else wiring
        self.circuit.demands.append(Demand(row.label, self.circuit.node(row, "bus"), mva, phases))

    def _load(self, row: Row) -> None:
        self._draw(row, _power(row))
        if any(row.cells.get(column) and row.given(column) for column in _VOLTAGE_SHARES):
            self.circuit.warn(VOLTAGE_DEPENDENT, row.label)

    def _generator(self, row: Row) -> None:
        if row.flag("slack", False):
            self._source(row)
        else:
            self._draw(row, -_power(row))
            self.circuit.warn(VOLTAGE_CONTROLLED, row.label)

    def _motor(self, row: Row) -> None:
        mw = row.number("pn_mech_mw") * row.number("loading_percent", 100.0) / row.positive("efficiency_percent", 100.0)
        tan_phi = math.tan(math.acos(min(row.positive("cos_phi"), 1.0)))
        self._draw(row, complex(mw, abs(mw) * tan_phi) * row.number("scaling", 1.0))

    def _unbalanced(self, row: Row, sign: int) -> None:
        mva = [sign * _power(row, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"]
        if self.circuit.keep_phases:
            self.circuit.demands += pandapower_phases.demands_by_phase(row, self.circuit.node(row, "bus"), mva)
        else:
            self._draw(row, sum(mva))
            self.circuit.warn(UNBALANCED, row.label)
            self.circuit.left_out("asymmetric loads")

    def _shunt(self, row: Row) -> None:
        node = self.circuit.node(row, "bus")
        if row.flag("step_dependency_table", False):
            drawn = _power(self.net.characteristic("shunt", row, "step"))
        else:
            drawn = _power(row) * row.number("step", 1.0)
        node.shunt += drawn.conjugate() * (node.kv / row.positive("vn_kv", node.kv)) ** 2

    def _ward(self, row: Row) -> None:
        self._draw(row, _power(row, "ps_mw", "qs_mvar"))
        self.circuit.node(row, "bus").shunt += _power(row, "pz_mw", "qz_mvar").conjugate()
        if row.table == "xward":
            self.circuit.warn(VOLTAGE_CONTROLLED, row.label)

"""power-grid-model's input JSON, as its power flow models it."""

import math
from collections.abc import Callable
from typing import Any

from app.domain.errors import refusal
from app.domain.wording import quoted, shown
from app.formats.grids import power_grid_model_phases as by_phase
from app.formats.grids.circuit import (
    CONTROLLERS,
    UNBALANCED,
    VOLTAGE_CONTROLLED,
    VOLTAGE_DEPENDENT,
    Branch,
    Circuit,
    Node,
    Source,
    current_pu,
    sequences,
    unsupported,
)
from app.formats.grids.rows import ElementError, Row
from app.formats.grids.windings import Winding, magnetising_admittance, short_circuit_impedance, star_legs, transformer

_HERTZ = 50.0  # the library's default; its files do not say
_DEFAULT_SK_VA, _DEFAULT_RX_RATIO = 1e10, 0.1
_STIFF_SK_VA = 1e14  # from here on, 100 MVA moves the source's voltage by under 1e-6 p.u.
_DEGREES_AN_HOUR = 30
_NO_FREQUENCY = "The file has no frequency, so capacitance is taken at 50 Hz"


def recognises(document: dict[str, Any]) -> bool:
    """Before version 1.0 of the format the components were at the top level."""
    return {"type", "data", "version"} <= document.keys() or isinstance(document.get("node"), list)


def read(document: dict[str, Any], keep_phases: bool = False) -> Circuit:
    tables = _tables(document)
    reader = _Reader(Circuit(keep_phases))
    circuit = reader.circuit
    circuit.read(tables.pop("node", []), reader.node)
    circuit.raise_faults()  # or every component at a faulty node would be one more fault
    for table, rows in sorted(tables.items()):
        if not table.endswith("_sensor") and table != "fault":  # these do not enter a power flow
            circuit.read_in_service(rows, _is_connected, reader.components.get(table, unsupported))
    return circuit


def _is_connected(row: Row) -> bool:
    """An open line stays in the grid as such, so that the user can close it."""
    if row.table in ("line", "asym_line", "link"):
        return True
    statuses = ("status", "from_status", "to_status", "status_1", "status_2", "status_3")
    return any([row.flag(column) for column in statuses if row.given(column)] or [True])


def _tables(document: dict[str, Any]) -> dict[str, list[Row]]:
    if document.get("type", "input") != "input" or document.get("is_batch"):
        kind = "a batch" if document.get("is_batch") else f"of type {shown(document['type'])}"
        raise refusal(
            "invalid_file", f'The power-grid-model data set is {kind}; a single one of type "input" is needed.'
        )
    data, attributes = document.get("data", document), document.get("attributes", {})
    if not isinstance(data, dict) or not isinstance(attributes, dict):
        raise refusal("invalid_file", "data and attributes must each be an object with a list for each component.")
    return {name: _rows(name, entries, attributes.get(name, [])) for name, entries in data.items()}


def _rows(table: str, entries: Any, columns: Any) -> list[Row]:
    """In the compact form an entry is a list, in the order of `attributes`."""
    try:
        records = [entry if isinstance(entry, dict) else dict(zip(columns, entry, strict=True)) for entry in entries]
        return [Row(table, Row(table, "", cells).key("id"), cells) for cells in records]
    except (TypeError, ValueError):
        problem = "it is neither an object nor a list that matches attributes"
    except ElementError as error:
        problem = str(error)
    raise refusal("invalid_file", f"An entry of {quoted(table)} cannot be read: {problem}.")


class _Reader:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.components: dict[str, Callable[[Row], None]] = {
            "line": self._line,
            "asym_line": self._asymmetric_line,
            "link": self._link,
            "generic_branch": self._generic_branch,
            "transformer": self._two_winding,
            "three_winding_transformer": self._three_winding,
            "source": self._source,
            "shunt": self._shunt,
            **dict.fromkeys(("sym_load", "asym_load", "sym_gen", "asym_gen"), self._appliance),
            "transformer_tap_regulator": lambda row: circuit.warn(CONTROLLERS, row.label),
            "voltage_regulator": lambda row: circuit.warn(VOLTAGE_CONTROLLED, row.label),
        }

    def node(self, row: Row) -> None:
        self.circuit.add_node(Node(row.id, row.positive("u_rated") / 1e3, row.text("name") or row.text("Name")))

    def _branch(self, row: Row, ohms: complex, siemens: complex) -> Branch:
        start, end = self.circuit.node(row, "from_node"), self.circuit.node(row, "to_node")
        half = siemens * end.kv**2 / 2
        branch = Branch(row.id, row.label, start, end, ohms / end.kv**2, half, half)
        branch.start_closed, branch.end_closed = row.flag("from_status"), row.flag("to_status")
        self.circuit.branches.append(branch)
        return branch

    def _line(self, row: Row) -> None:
        start, _ = self.circuit.line_ends(row, "from_node", "to_node")
        siemens = 2 * math.pi * _HERTZ * row.number("c1", 0.0) * complex(row.number("tan1", 0.0), 1)
        line = self._branch(row, complex(row.number("r1"), row.number("x1")), siemens)
        line.max_current = current_pu(row.limit("i_n"), start)
        if siemens:
            self.circuit.warn(_NO_FREQUENCY, row.label)
        if row.given("r0") and row.given("x0"):
            if self.circuit.keep_phases:
                by_phase.set_line_zero_sequence(line, row, _HERTZ)
            else:
                self.circuit.left_out("zero-sequence impedances")

    def _asymmetric_line(self, row: Row) -> None:
        start, _ = self.circuit.line_ends(row, "from_node", "to_node")
        ohms, siemens = by_phase.line_matrices(row, _HERTZ)
        line = self._branch(row, by_phase.balanced_impedance(ohms), sequences(siemens)[0])
        line.max_current = current_pu(row.limit("i_n"), start)
        if line.y_start:
            self.circuit.warn(_NO_FREQUENCY, row.label)
        if self.circuit.keep_phases:
            line.conductors = by_phase.conductors(ohms, siemens, start)
        else:
            self.circuit.left_out("impedances by phase")

    def _link(self, row: Row) -> None:
        self._branch(row, 0j, 0j).needs_no_rating = True

    def _generic_branch(self, row: Row) -> None:
        siemens = complex(row.number("g1", 0.0), row.number("b1", 0.0))
        branch = self._branch(row, complex(row.number("r1"), row.number("x1")), siemens)
        branch.ratio, branch.shift_degrees = row.positive("k", 1.0), math.degrees(row.number("theta", 0.0))
        branch.max_current = row.limit("sn") / 1e6

    def _winding(self, row: Row, side: int, node_column: str, status_column: str) -> Winding:
        volts = row.positive(f"u{side + 1}")
        tapped = volts + _tap_volts(row) if row.number("tap_side", 0.0) == side else volts
        return Winding(self.circuit.node(row, node_column), volts / 1e3, tapped / 1e3, row.flag(status_column))

    def _two_winding(self, row: Row) -> None:
        start, end = self._winding(row, 0, "from_node", "from_status"), self._winding(row, 1, "to_node", "to_status")
        va = row.positive("sn")
        z = short_circuit_impedance(_at_tap(row, "uk"), _at_tap(row, "pk") / va)
        branch = transformer(row.id, row.label, start, end, va / 1e6, z, _magnetising(row, va))
        branch.shift_degrees = row.number("clock", 0.0) * _DEGREES_AN_HOUR
        if self.circuit.keep_phases:
            by_phase.set_two_windings(branch, row)
        self.circuit.branches.append(branch)

    def _three_winding(self, row: Row) -> None:
        """Three two-winding transformers around a new bus at the star point."""
        windings = [self._winding(row, side, f"node_{side + 1}", f"status_{side + 1}") for side in range(3)]
        va = [row.positive(f"sn_{side}") for side in "123"]
        pairs = {"12": min(va[0], va[1]), "13": min(va[0], va[2]), "23": min(va[1], va[2])}
        magnitudes = star_legs([_at_tap(row, f"uk_{pair}") for pair in pairs], va)
        resistances = star_legs([_at_tap(row, f"pk_{pair}") / rating for pair, rating in pairs.items()], va)
        star = self.circuit.add_node(Node(f"{row.id}-star", windings[0].node.kv))
        inner = windings[0]._replace(node=star, rated_kv=windings[0].tapped_kv, closed=True)
        for side, outer in enumerate(windings):
            z = short_circuit_impedance(magnitudes[side], resistances[side])
            y = _magnetising(row, va[0]) if side == 0 else 0j
            name, label = f"{row.id}-{side + 1}", f"{row.label} (side {side + 1})"
            self.circuit.branches.append(transformer(name, label, outer, inner, va[side] / 1e6, z, y))
        if self.circuit.keep_phases:
            by_phase.set_three_windings(self.circuit.branches[-3:], row)

    def _source(self, row: Row) -> None:
        """A PCC holds its voltage whatever is drawn, so a source's impedance becomes a line from a new bus."""
        node = self.circuit.node(row, "node")
        if (sk := row.limit("sk") if row.given("sk") else _DEFAULT_SK_VA) < _STIFF_SK_VA:
            angle = complex(row.number("rx_ratio", _DEFAULT_RX_RATIO), 1)
            behind = self.circuit.add_node(Node(f"source-{row.id}", node.kv))
            z = 1e6 / sk * angle / abs(angle)
            z0 = z * row.positive("z01_ratio", 1.0) if self.circuit.keep_phases else None
            self.circuit.branches.append(Branch(behind.id, row.label, behind, node, z, needs_no_rating=True, z0=z0))
            node = behind
        self.circuit.sources.append(Source(row.label, node, row.positive("u_ref")))

    def _shunt(self, row: Row) -> None:
        node = self.circuit.node(row, "node")
        node.shunt += (y := complex(row.number("g1"), row.number("b1")) * node.kv**2)
        if self.circuit.keep_phases and row.given("g0") and row.given("b0"):
            node.zero_shunt += complex(row.number("g0"), row.number("b0")) * node.kv**2 - y

    def _appliance(self, row: Row) -> None:
        if not row.given("p_specified"):
            self.circuit.warn("No power in the file, and imported as 0", row.label)
        node, va_an_mva = self.circuit.node(row, "node"), -1e6 if row.table.endswith("gen") else 1e6
        if self.circuit.keep_phases:
            self.circuit.demands += by_phase.demands(row, node, va_an_mva)
            return
        va = complex(sum(row.numbers("p_specified")), sum(row.numbers("q_specified")))
        self.circuit.add_demand(row, node, va / va_an_mva)
        if row.table.startswith("asym"):
            self.circuit.warn(UNBALANCED, row.label)
            self.circuit.left_out("asymmetric loads")
        if row.number("type", 0.0):
            self.circuit.warn(VOLTAGE_DEPENDENT, row.label)


def _magnetising(row: Row, va: float) -> complex:
    return magnetising_admittance(row.number("i0", 0.0), row.number("p0", 0.0) / va)


def _tap_positions(row: Row) -> tuple[float, float, float, float]:
    """The position, held within its range, and the nominal one and those of least and most voltage."""
    nominal = row.number("tap_nom", 0.0)
    least, most = row.number("tap_min", nominal), row.number("tap_max", nominal)
    return sorted((least, row.number("tap_pos", nominal), most))[1], nominal, least, most


def _tap_volts(row: Row) -> float:
    position, nominal, least, most = _tap_positions(row)
    return (position - nominal) * (1 if most > least else -1) * row.number("tap_size", 0.0)


def _at_tap(row: Row, column: str) -> float:
    """`uk` and `pk` change linearly from the nominal position to either end of the range."""
    position, nominal, least, most = _tap_positions(row)
    value = row.number(column)
    end, suffix = (most, "max") if (position - nominal) * (most - nominal) > 0 else (least, "min")
    if end == nominal:
        return value
    return value + (row.number(f"{column}_{suffix}", value) - value) * (position - nominal) / (end - nominal)

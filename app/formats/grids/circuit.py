"""What every format is read into: any network of pi sections, in per-unit on 1 MVA, so that power is in MW."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

from app.domain.forecast import LoadModel
from app.domain.places import Position
from app.domain.validation.report import Report
from app.domain.wording import quoted
from app.formats.grids.rows import ElementError, Row

OUT_OF_SERVICE = "Out of service, and left out"
UNSUPPLIED = "Cut off from every source, and left out"
UNBALANCED = "Unbalanced, and imported as the sum of three equal phases; the worst phase will be worse than planned"
VOLTAGE_DEPENDENT = "Voltage-dependent, and imported as constant power at nominal voltage"
VOLTAGE_CONTROLLED = (
    "Voltage-controlled generators, imported as fixed power without the control; voltages will differ from the source"
)
CONTROLLERS = "Controllers, which are not run; taps and setpoints stay as saved"
PHASES_LEFT_OUT = "Data by phase, left out so that the grid is balanced; set `keep_phases` to import it"

Matrix = list[list[complex]]
R = TypeVar("R", bound=Row)


class Conductors(NamedTuple):
    """A line phase by phase, with a row and a column for each."""

    phases: str
    z: Matrix
    y: Matrix
    """Its whole charging."""


@dataclass(slots=True)
class Node:
    id: str
    kv: float
    name: str | None = None
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    shunt: complex = 0j
    """Admittance to ground; it draws its conjugate at 1 p.u."""
    in_service: bool = True
    position: Position | None = None
    zero_shunt: complex = 0j
    """What adds to `shunt` in the zero sequence alone."""
    shunts: dict[str, complex] = field(default_factory=dict)
    """Further admittances by wiring, each over all its phases."""

    def add_shunt(self, wiring: str, admittance: complex) -> None:
        self.shunts[wiring] = self.shunts.get(wiring, 0j) + admittance


@dataclass(slots=True)
class Branch:
    """From `start`: an ideal ratio, `y_start` to ground, `z` in series, `y_end` to ground."""

    id: str
    label: str
    """How the file's user knows it."""
    start: Node
    end: Node
    z: complex
    y_start: complex = 0j
    y_end: complex = 0j
    ratio: float = 1.0
    shift_degrees: float = 0.0
    """On a tree it changes no magnitude, but it tells whether two branches can run in parallel."""
    max_current: float = math.inf
    """At `end`."""
    is_transformer: bool = False
    needs_no_rating: bool = False
    """A switch, or the impedance of a source."""
    start_closed: bool = True
    end_closed: bool = True
    km: float | None = None
    z0: complex | None = None
    """`z` in the zero sequence. This and the following are set only where phases are kept."""
    y0: complex | None = None
    """A line's whole charging in the zero sequence."""
    conductors: Conductors | None = None
    windings: tuple[str, str] | None = None
    """A three-phase transformer's at `start` and `end`: `d`, `y`, `yn`, `z` or `zn`."""
    units: tuple[str, str] | None = None
    """The wiring of single-phase transformers at `start` and `end`."""

    @property
    def closed(self) -> bool:
        return self.start_closed and self.end_closed

    @property
    def is_line(self) -> bool:
        return not self.is_transformer and self.ratio == 1 and math.isclose(self.start.kv, self.end.kv, rel_tol=1e-7)

    def reversed(self) -> "Branch":
        """The same two-port, with everything referred through the ratio to its other side."""
        square = self.ratio**2
        return replace(
            self,
            start=self.end,
            end=self.start,
            z=self.z * square,
            y_start=self.y_end / square,
            y_end=self.y_start / square,
            ratio=1 / self.ratio,
            shift_degrees=-self.shift_degrees,
            max_current=self.max_current / self.ratio,
            start_closed=self.end_closed,
            end_closed=self.start_closed,
            z0=self.z0 and self.z0 * square,
            windings=self.windings and self.windings[::-1],
            units=self.units and self.units[::-1],
        )


@dataclass(frozen=True, slots=True)
class Source:
    label: str
    node: Node
    voltage_pu: float
    z: complex = 0j
    z0: complex | None = None


@dataclass(frozen=True, slots=True)
class Demand:
    label: str
    node: Node
    mva: complex
    """Negative generates."""
    phases: str | None = None
    model: LoadModel = "constant_power"


@dataclass
class Circuit:
    keep_phases: bool = False
    nodes: dict[str, Node] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """For each warning, the elements that it is about."""
    report: Report = field(default_factory=Report)

    def read(self, rows: Iterable[R], add: Callable[[R], object]) -> None:
        """Add each row, and collect a fault for each that cannot be added."""
        for row in rows:
            try:
                add(row)
            except ElementError as error:
                self.report.add(error.code, f"{row.label}: {error}.")
            except ArithmeticError:
                self.report.add("out_of_range", f"{row.label}: its values are too large or too small to compute with.")

    def read_in_service(
        self, rows: Iterable[Row], in_service: Callable[[Row], bool], add: Callable[[Row], object]
    ) -> None:
        self.read(rows, lambda row: add(row) if in_service(row) else self.warn(OUT_OF_SERVICE, row.label))

    def raise_faults(self) -> None:
        self.report.raise_faults()

    def warn(self, text: str, label: str) -> None:
        self.notes[text].append(label)

    def add_node(self, node: Node) -> Node:
        if self.nodes.setdefault(node.id, node) is not node:
            raise ElementError("an earlier bus has the same id", "duplicate_id")
        return node

    def node(self, row: Row, column: str) -> Node:
        """The node that a cell refers to."""
        if (name := row.key(column)) not in self.nodes:
            raise ElementError(f"{column} is {quoted(name)}, but there is no such bus", "unknown_bus")
        return self.nodes[name]

    def line_ends(self, row: Row, start_column: str, end_column: str) -> tuple[Node, Node]:
        start, end = self.node(row, start_column), self.node(row, end_column)
        if not math.isclose(start.kv, end.kv, rel_tol=1e-7):
            raise ElementError(
                f"it joins bus {start.id} at {start.kv:g} kV to bus {end.id} at {end.kv:g} kV", "voltage_mismatch"
            )
        return start, end

    def add_demand(self, row: Row, node: Node, mva: complex) -> None:
        self.demands.append(Demand(row.label, node, mva))

    def left_out(self, data_by_phase: str) -> None:
        if data_by_phase not in self.notes[PHASES_LEFT_OUT]:
            self.warn(PHASES_LEFT_OUT, data_by_phase)


def current_pu(amperes: float, node: Node) -> float:
    return amperes * node.kv * math.sqrt(3) / 1e3


def sequences(matrix: Matrix) -> tuple[complex, complex]:
    """The positive and zero sequence of a line with the same mean self and mutual terms."""
    size = len(matrix)
    own = sum(matrix[i][i] for i in range(size)) / size
    mutual = (sum(map(sum, matrix)) / size - own) / max(size - 1, 1)
    return own - mutual, own + 2 * mutual


def unsupported(row: Row) -> None:
    raise ElementError("the grid model has no such element. Take it out of service or remove it", "unsupported_element")

"""The OpenDSS engine: runs a script's commands, solves at nominal load, and tells what each element came to be."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from dss import DSS, DSSException

from app.domain.errors import InvalidInputError, refusal
from app.formats.grids.opendss.definitions import NEW_CIRCUIT
from app.formats.grids.opendss.elements import Element, Terminal
from app.formats.grids.opendss.script import SOLVE, Command, Script
from app.formats.grids.opendss.syntax import Names

GENERATION = ("generator", "pvsystem", "storage")

_PATIENCE = "set maxiterations=200 maxcontroliter=100 emergvminpu=0"  # a NormVminpu must lie above the last
_KEEP_MODEL = "batchedit {}..* vminpu=0.5 vmaxpu=2"  # outside these OpenDSS turns each into an impedance
_SOLVING = "Solving the model"
_CONTROLS_UNSETTLED = 485  # the engine's error number
_WHOLE_MATRIX = 2
_PROPERTIES = {
    "vsource": ("basekv", "pu", "frequency", "sequence"),
    "line": ("normamps", "linecode", "geometry", "spacing", "switch", "length", "units", "basefreq"),
    "transformer": ("xhl", "xht", "xlt", "%noloadloss", "%imag"),
    "load": (
        "kv",
        "kw",
        "kvar",
        "pf",
        "conn",
        "model",
        "status",
        "cvrwatts",
        "cvrvars",
        "zipv",
        "daily",
        "yearly",
        "duty",
    ),
    "generator": ("conn", "model"),
    "pvsystem": ("conn",),
    "storage": ("conn",),
}


def _context() -> Any:
    context = DSS.NewContext()
    context.AllowChangeDir = context.AllowDOScmd = context.AllowEditor = context.AllowForms = False
    return context


class Language:
    """The names that the engine knows. Nothing from an upload is run here."""

    def __init__(self) -> None:
        self._dss = _context()
        self._dss.Text.Command = NEW_CIRCUIT
        executive = self._dss.Executive
        self.commands = Names(executive.Command(i + 1) for i in range(executive.NumCommands))
        self.options = Names(executive.Option(i + 1) for i in range(executive.NumOptions))
        self._properties: dict[str, Names] = {}

    def properties(self, kind: str) -> Names:
        if kind not in self._properties:
            with suppress(DSSException):  # a control complains that it has nothing to control, but is made
                self._dss.Text.Command = f"new {kind}.sample"
            self._dss.SetActiveClass(kind)
            self._dss.ActiveClass.Name = "sample"
            self._properties[kind] = Names(self._dss.ActiveCircuit.ActiveDSSElement.AllPropertyNames)
        return self._properties[kind]


class Engine:
    def __init__(self, warn: Callable[[str, str], None], at: Callable[[str], None]) -> None:
        """`at` is told what the engine is about to work on, as a bad value can crash it."""
        self._dss, self._warn, self._at = _context(), warn, at
        self._circuit = self._dss.ActiveCircuit

    def run(self, script: Script) -> None:
        for command in script.commands:
            self._do(command)
            if command.text == NEW_CIRCUIT:
                self._do(command._replace(text=_PATIENCE))
        for kind in GENERATION:
            self._do(Command(_SOLVING, _KEEP_MODEL.format(kind)))
        if not self._solves("tolerance=1e-7"):
            self._warn("OpenDSS does not settle at nominal load, so taps are as it left them", "the circuit")
        volts = np.asarray(self._circuit.AllBusVmag)
        if not volts.any():
            raise refusal("zero_solution", f"The model solves to 0 V at every bus: {self._why_dead(script)}.")

    def carries_its_load(self) -> bool:
        """Whether it still solves with each load kept at its model. What elements draw is then no longer to be read."""
        self._do(Command(_SOLVING, _KEEP_MODEL.format("load")))
        return self._solves("controlmode=off tolerance=1e-4")

    def _solves(self, options: str) -> bool:
        return self._do(Command(_SOLVING, f"{SOLVE} {options}")) and bool(self._circuit.Solution.Converged)

    def _do(self, command: Command) -> bool:
        self._at(command.place)
        try:
            self._dss.Text.Command = command.text
        except DSSException as error:
            if error.args[0] != _CONTROLS_UNSETTLED:
                raise _engine_refusal(command.place, error) from None
            return False
        return True

    def _why_dead(self, script: Script) -> str:
        advice = "Put Set DefaultBaseFrequency before New Circuit"
        for source in self.elements("vsource"):
            if isinstance(hertz := source.cells["frequency"], float) and hertz != self.hertz:
                late = f" ({script.late_frequency} sets the frequency too late)" if script.late_frequency else ""
                return f"its source runs at {hertz:g} Hz and it is solved at {self.hertz:g} Hz{late}. {advice}"
        return "it has no source in service with a voltage"

    @property
    def hertz(self) -> float:
        return float(self._circuit.Solution.Frequency)

    def option(self, name: str) -> float:
        self._dss.Text.Command = f"get {name}"
        return float(self._dss.Text.Result)

    def base_kv(self) -> dict[str, float]:
        """Between lines, by bus; 0 where the script sets none."""
        return {bus.Name: bus.kVBase * 3**0.5 for bus in self._circuit.Buses}

    def names(self, kind: str, *, enabled: bool = True) -> list[str]:
        return [name for name in self._activate_each(kind) if self._circuit.ActiveCktElement.Enabled == enabled]

    def elements(self, kind: str) -> list[Element]:
        """Those that are enabled."""
        return [self._element(kind, name) for name in self._activate_each(kind) if self._active.Enabled]

    def lines(self) -> list[Element]:
        """All, each with the admittance that it has when closed. This ends the solution, so it comes last."""
        lines = {line.id: line for line in self.elements("line")}
        shut = {name for name, line in lines.items() if any(any(end.open) for end in line.terminals)}
        disabled = set(self.names("line", enabled=False))
        if not shut and not disabled:
            return list(lines.values())
        for name in self._activate_each("line"):
            if name in shut or name in disabled:
                self._active.Enabled = True
                self._active.Close(1, 0)
                self._active.Close(2, 0)
        with suppress(DSSException):  # a disabled line may be incomplete
            self._circuit.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        for name in self._activate_each("line"):
            with suppress(DSSException, ValueError):
                if name in shut:
                    lines[name].admittance[:] = self._element("line", name).admittance
                elif name in disabled:
                    lines[name] = line = self._element("line", name)
                    for end in line.terminals:
                        end.open[:] = [True] * len(end.open)
        return list(lines.values())

    @property
    def _active(self) -> Any:
        return self._circuit.ActiveCktElement

    def _activate_each(self, kind: str) -> Iterator[str]:
        self._dss.SetActiveClass(kind)
        for name in self._dss.ActiveClass.AllNames if self._dss.ActiveClass.Count else ():
            self._circuit.SetActiveElement(f"{kind}.{name}")
            yield name

    def _element(self, kind: str, name: str) -> Element:
        self._at(f"Reading {kind} {name}")
        active = self._active
        size, nodes = active.NumConductors, active.NodeOrder.tolist()
        terminals = [
            Terminal(
                bus.partition(".")[0].strip(),
                nodes[i * size : (i + 1) * size],
                [active.IsOpen(i + 1, k + 1) for k in range(size)] if active.IsOpen(i + 1, 0) else [False] * size,
            )
            for i, bus in enumerate(active.BusNames)
        ]
        cells = {column: _cell(column, active.Properties(column).Val) for column in _PROPERTIES.get(kind, ())}
        admittance = np.asarray(active.Yprim, float).view(complex).reshape(len(nodes), len(nodes)).T.copy()
        if kind == "transformer":
            cells |= self._windings(name)
        elif kind in GENERATION:
            cells["kw"], cells["kvar"] = np.reshape(active.Powers, (-1, 2)).sum(axis=0).tolist()
        return Element(kind, name, cells, active.NumPhases, terminals, admittance)

    def _windings(self, name: str) -> dict[str, object]:
        """Such as `kv1` and `kv2`."""
        transformer, cells = self._circuit.Transformers, {}
        transformer.Name = name
        for number in range(1, transformer.NumWindings + 1):
            transformer.Wdg = number
            for column in ("kV", "kVA", "Tap", "R", "Rneut", "Xneut", "IsDelta"):
                cells[f"{column.lower()}{number}"] = getattr(transformer, "kva" if column == "kVA" else column)
        return cells


def _cell(column: str, value: str) -> object:
    if column not in ("linecode", "geometry", "spacing", "daily", "yearly", "duty"):  # names, which may be digits
        with suppress(ValueError):
            return float(value)
    return value.lower()


def _engine_refusal(place: str, error: DSSException) -> InvalidInputError:
    message = str(error.args[1])
    if "Error Description:" in message and "ProcessCommand" in message:  # the rest repeats the command
        message = message.partition("Error Description:")[2].partition("Probable Cause:")[0]
    return refusal("invalid_element", f"{place}: OpenDSS says: {' '.join(message.split())[:500]}")

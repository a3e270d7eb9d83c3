"""An upload as a circuit. Call it only in a child process: the engine crashes on some faulty models."""

from collections.abc import Callable
from functools import partial

from app.formats.grids.circuit import OUT_OF_SERVICE, Circuit, unsupported
from app.formats.grids.coordinates import place_buses
from app.formats.grids.opendss import appliances, buses
from app.formats.grids.opendss.elements import EARTH, Element
from app.formats.grids.opendss.engine import GENERATION, Engine, Language
from app.formats.grids.opendss.lines import add_line, add_source
from app.formats.grids.opendss.script import Script, read_script
from app.formats.grids.opendss.transformers import add_transformer
from app.formats.grids.opendss.upload import Upload
from app.formats.grids.rows import Row

_TOO_MUCH_LOAD = (
    "Perhaps more load than the grid can carry: OpenDSS finds no solution with loads kept at their model, as plans "
    "keep them. By itself it turns a load into an impedance below its Vminpu"
)
_CONTROLS = ("regcontrol", "capcontrol", "invcontrol", "expcontrol")
_UNSUPPORTED = (
    *("autotrans", "isource", "fault", "indmach012", "upfc", "vsconverter", "vccs"),
    *("gicline", "gictransformer", "gicsource"),
)


class Reader:
    """Reads the scripts as it is made, and runs them in `solve`."""

    def __init__(self, raw: bytes, master: str | None, at: Callable[[str], None]) -> None:
        self._circuit = Circuit(keep_phases=True)
        self._upload = Upload(raw)
        chosen, *others = self._upload.masters(master)
        for other in others:
            self._warn(f"The master file is {chosen}; set `master` to read another", other)
        self._script: Script = read_script(self._upload, chosen, Language(), self._warn)
        self._engine = Engine(self._warn, at)

    def _warn(self, text: str, label: str) -> None:
        if label not in self._circuit.notes[text][:100]:  # a command may come many times
            self._circuit.warn(text, label)

    def solve(self) -> Circuit:
        circuit, engine = self._circuit, self._engine
        engine.run(self._script)
        self._note_what_is_not_read()
        base_kv, multiplier = engine.base_kv(), engine.option("loadmult")
        sources, transformers, loads = map(engine.elements, ("vsource", "transformer", "load"))
        generation = [element for kind in GENERATION for element in engine.elements(kind)]
        passive = engine.elements("capacitor") + engine.elements("reactor")
        if not engine.carries_its_load():
            circuit.warn(_TOO_MUCH_LOAD, "the circuit")
        lines = engine.lines() + [element for element in passive if _is_in_series(element)]
        shunts = [element for element in passive if not _is_in_series(element)]
        earthing = {at: each.admittance[0, 0] for each in shunts if (at := appliances.earthed_neutral(each))}

        buses.add_buses(circuit, base_kv, sources, lines, transformers)
        live = buses.live_phases(sources, lines, transformers)
        circuit.read(sources, partial(add_source, circuit))
        circuit.read(transformers, partial(add_transformer, circuit, live=live, earthing=earthing))
        circuit.read(lines, partial(add_line, circuit, live=live, given=self._script.given))
        circuit.read(loads, partial(appliances.add_load, circuit, live=live, multiplier=multiplier))
        circuit.read(generation, partial(appliances.add_generation, circuit, live=live))
        shunts = [element for element in shunts if not appliances.earthed_neutral(element)]
        circuit.read(shunts, partial(appliances.add_shunt, circuit, live=live))

        self._note_what_may_surprise(loads, lines, multiplier)
        self._set_voltage_limits()
        for bus in circuit.nodes if self._script.has_points else ():
            if bus in base_kv and bus not in self._script.points:
                circuit.warn("Buses for which the file of coordinates has no row of a name and two numbers", bus)
        place_buses(circuit, self._script.points, in_degrees=self._script.points_in_degrees)
        return circuit

    def _note_what_is_not_read(self) -> None:
        circuit, engine = self._circuit, self._engine
        circuit.read([Row(kind, name, {}) for kind in _UNSUPPORTED for name in engine.names(kind)], unsupported)
        for kind in ("vsource", "transformer", "capacitor", "reactor", "load", *GENERATION):
            for name in engine.names(kind, enabled=False):
                circuit.warn(OUT_OF_SERVICE, f"{kind} {name}")
        for kind in _CONTROLS:
            for name in engine.names(kind):
                circuit.warn("Controls, which stay where OpenDSS leaves them at nominal load", f"{kind} {name}")

    def _note_what_may_surprise(self, loads: list[Element], lines: list[Element], multiplier: float) -> None:
        circuit, hertz = self._circuit, self._engine.hertz
        if multiplier != 1:
            circuit.warn("Loads are scaled as the script scales them", f"LoadMult={multiplier:g}")
        for load in loads:
            if any(load.text(shape) for shape in ("daily", "yearly", "duty")):
                circuit.warn("Loads with a shape in time, imported at their nominal power", load.label)
        for line in lines:
            if isinstance(given := line.cells.get("basefreq"), float) and given != hertz:
                circuit.warn(
                    f"Lines given at {given:g} Hz, and converted to the {hertz:g} Hz that OpenDSS solves at. "
                    f"If the grid runs at {given:g} Hz, put Set DefaultBaseFrequency={given:g} before New Circuit",
                    line.label,
                )
        if code_page := self._upload.guessed_encoding:
            for bus in (bus for bus in circuit.nodes if not bus.isascii()):
                circuit.warn(f"Names read as {code_page}; if they are wrong, save the files as UTF-8", f"bus {bus}")

    def _set_voltage_limits(self) -> None:
        for option, limit in (("normvminpu", "v_min_pu"), ("normvmaxpu", "v_max_pu")):
            if option in self._script.options:
                value = self._engine.option(option)
                for node in self._circuit.nodes.values():
                    setattr(node, limit, value)


def _is_in_series(element: Element) -> bool:
    first, last = element.terminals[0], element.terminals[-1]
    return first.bus != last.bus and set(last.nodes) != {EARTH}

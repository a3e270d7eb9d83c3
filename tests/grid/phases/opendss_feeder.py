"""A feeder written twice, as a document and for OpenDSS, so that no importer stands between the two."""

import numpy as np
import pytest
from dss import DSS

from tests.grid.phases.solved import Model
from tests.support.feeders import at

KV = 12.47
R = [[0.46], [0.16, 0.47], [0.15, 0.16, 0.45]]
X = [[1.08], [0.50, 1.05], [0.38, 0.42, 1.07]]
B = [[56.0], [-18.0, 60.0], [-7.0, -11.0, 54.0]]
MODELS = {"constant_power": 1, "constant_impedance": 2, "constant_current": 5}


def nodes(wiring):
    return "".join(f".{'abc'.index(phase) + 1}" for phase in wiring.replace("-", ""))


def triangle(rows, factor=1.0):
    return "[" + " | ".join(" ".join(str(entry * factor) for entry in row) for row in rows) + "]"


class Feeder:
    """A weak source, and one line to the bus `head` with uneven loads on it."""

    def __init__(self):
        self.kv = {"source": KV}
        self.grid = {"lines": [], "transformers": []}
        self.grid["pcc"] = {"bus": "source", "voltage_pu": 1.03, "r_ohm": 0.2, "x_ohm": 1, "r0_ohm": 0.9, "x0_ohm": 2}
        self.loads, self.shunts, self.floating = [], {}, set()
        self.script = [f"new circuit.test bus1=source basekv={KV} pu=1.03 r1=0.2 x1=1 r0=0.9 x0=2"]
        self.line("source", "head", "bca")
        self.load("head", "a", 700)
        self.load("head", "b-c", 300)

    def line(self, one, other, phases, charged=True):
        name, self.kv[other] = f"{one}_{other}_{len(self.grid['lines'])}", self.kv[one]
        r, x, b = (rows[: len(phases)] for rows in (R, X, B))
        self.grid["lines"].append(
            {"id": name, "from_bus": one, "to_bus": other, "phases": phases, "r_ohm": 0, "x_ohm": 0}
            | {"r_matrix_ohm": r, "x_matrix_ohm": x, "b_matrix_us": b if charged else None, "max_current_a": 100}
        )
        self.script.append(
            f"new line.{name} phases={len(phases)} bus1={one}{nodes(phases)} bus2={other}{nodes(phases)} length=1 "
            f"rmatrix={triangle(r)} xmatrix={triangle(x)} cmatrix={triangle(b, charged * 1e3 / (120 * np.pi))}"
        )

    def terminals(self, bus, wiring):
        count = {"abc": 3, "a-b-c": 3}.get(wiring, 1)
        kv = self.kv[bus] / (1 if len(wiring) > 1 else 3**0.5)
        return count, f"{bus}{nodes(wiring)} kv={kv} conn={'delta' if '-' in wiring else 'wye'}"

    def load(self, bus, wiring, kw, model="constant_power"):
        self.loads.append({"bus": bus, "phases": wiring, "p_kw": kw, "q_kvar": kw / 3, "model": model})
        count, terminals = self.terminals(bus, wiring)
        self.script.append(
            f"new load.{len(self.loads)} phases={count} bus1={terminals} kw={kw} kvar={kw / 3} "
            f"model={MODELS[model]} vminpu=0.5 vmaxpu=1.5"
        )

    def capacitor(self, bus, wiring, kvar):
        self.shunts.setdefault(bus, []).append({"phases": wiring, "kvar": -kvar})
        count, terminals = self.terminals(bus, wiring)
        self.script.append(f"new capacitor.{len(self.script)} phases={count} bus1={terminals} kvar={kvar}")

    def transformer(self, high, low, wirings, more="", tap=1.0, **fields):
        name = f"t{len(self.grid['transformers'])}"
        self.grid["transformers"].append(
            {"id": name, "hv_bus": high, "lv_bus": low, "rating_kva": 2000, "vk_percent": 5, "vkr_percent": 3}
            | {"tap_ratio": tap, **fields}
        )
        (count, high_side), (_, low_side) = map(self.terminals, (high, low), wirings)
        self.script.append(
            f"new transformer.{name} phases={count} xhl=4 ppm=0.1 wdg=1 bus={high_side} kva=2000 %r=1.5 tap={tap} "
            f"wdg=2 bus={low_side} kva=2000 %r=1.5 {more}"
        )

    def document(self):
        buses = [{"id": name, "kv": kv, "shunts": self.shunts.get(name, [])} for name, kv in self.kv.items()]
        forecast = {"start": at(0), "slot_minutes": 60, "slots": 1, "loads": self.loads}
        return {"grid": self.grid | {"buses": buses}, "forecast": forecast}

    def assert_agrees(self):
        ours = Model(self.document()).base_values()
        engine = DSS.NewContext()
        for command in ["set defaultbasefrequency=60", *self.script, "set tolerance=1e-8 maxiterations=200", "solve"]:
            engine.Text.Command = command
        circuit = engine.ActiveCircuit
        assert circuit.Solution.Converged
        volts = dict(zip(circuit.AllNodeNames, np.array(circuit.AllBusVolts).view(complex), strict=True))
        for (kind, element, phase), value in ours.items():
            if kind == "max_voltage":
                star = np.mean([volts[element + nodes(p)] for p in "abc"]) if element in self.floating else 0
                theirs = abs(volts[element + nodes(phase)] - star) / (self.kv[element] * 1e3 / 3**0.5)
                assert value == pytest.approx(theirs, abs=1e-6), (element, phase, value - theirs)
            elif kind == "line_current":
                circuit.SetActiveElement(f"line.{element}")
                line = circuit.ActiveCktElement
                amperes = np.array(line.CurrentsMagAng[::2])[np.array(line.NodeOrder) == "abc".index(phase) + 1]
                assert value == pytest.approx(amperes.max(), abs=1e-3), (element, phase)  # of a rating of 100 A
        return ours

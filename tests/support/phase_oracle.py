"""A scenario document's grid in power-grid-model, the power flow that plans with phases are checked with.

It takes lines by their sequence data, three-phase transformers, and every kind of load. A lateral must have no
charging and no line in parallel.
"""

import math
import re

import numpy as np
from power_grid_model import BranchSide, LoadGenType, PowerGridModel, WindingType, initialize_array

_WINDINGS = {"y": "wye", "yn": "wye_n", "d": "delta", "z": "zigzag", "zn": "zigzag_n"}
_MODELS = {"constant_power": 0, "constant_current": 1, "constant_impedance": 2}  # the power of |v| in what is drawn
_TYPES = [LoadGenType.const_power, LoadGenType.const_current, LoadGenType.const_impedance]
_NEGATIVE = np.exp(2j * np.pi / 3 * np.array([0, 2, 1]))


def legs(wiring, phases=3):
    """What a vehicle with so many phases draws on: `["b", "c"]` for two on `bca`, and `["a-b"]` for any on `a-b`."""
    if "-" in wiring:
        return ["a-b", "b-c", "c-a"] if wiring == "a-b-c" else [wiring]
    return list(wiring[:phases])


class PhaseOracle:
    """Values and limits are keyed by (kind, element, phase), with a phase of None for `pcc_power` and
    `voltage_unbalance`. They are in p.u., percent or kVA. A branch's loading is that of its worse end."""

    def __init__(self, document):
        self.grid, self.forecast = grid, _ = document["grid"], document["forecast"]
        self.buses = {bus["id"]: bus for bus in grid["buses"]}
        self.node = {name: n for n, name in enumerate(self.buses)}
        self.pccs = grid["pcc"] if isinstance(grid["pcc"], list) else [grid["pcc"]]
        self.lines = [line for line in grid.get("lines", []) if line.get("in_service", True)]
        self.transformers = [t for t in grid.get("transformers", []) if t.get("in_service", True)]
        self.station_bus = {station["id"]: station["bus"] for station in grid.get("stations", [])}
        self.phases = self._trace_phases()
        self._count = 0
        tables = {
            "node": self._table("node", [{"u_rated": bus["kv"] * 1e3} for bus in self.buses.values()]),
            "line": self._table("line", [self._line(line) for line in self.lines]),
            "transformer": self._table("transformer", [self._transformer(t) for t in self.transformers]),
            "source": self._table("source", [self._source(pcc) for pcc in self.pccs]),
            "asym_load": self._table("asym_load", [{"node": n, "type": t} for t in _TYPES for n in self.node.values()]),
        }
        self._load_ids = tables["asym_load"]["id"]
        self._model = PowerGridModel({kind: table for kind, table in tables.items() if len(table)})

    def volts(self, bus, leg):
        """A leg's nominal voltage."""
        return self.buses[bus]["kv"] * 1e3 / (1 if "-" in leg else math.sqrt(3))

    def measure(self, slot, amperes=None, kw=None):
        """With charging on top, by (station, leg) such as ("S1", "b") or ("S1", "a-b"): `amperes` whatever the
        voltage, and `kw` likewise."""
        drawn = list(self._base_load(slot))
        for (station, leg), current in (amperes or {}).items():
            drawn.append((bus := self.station_bus[station], leg, 1, current * self.volts(bus, leg)))
        drawn += [(self.station_bus[station], leg, 0, power * 1e3) for (station, leg), power in (kw or {}).items()]
        out = self._solve(drawn)
        values, voltage = {}, _phasors(out)
        for name, n in self.node.items():
            for phase in self.phases[name]:
                values["min_voltage", name, phase] = abs(voltage[n, "abc".index(phase)])
                values["max_voltage", name, phase] = abs(voltage[n, "abc".index(phase)])
            if self.phases[name] == "abc":
                ratio = (voltage[n] @ _NEGATIVE) / (voltage[n] @ _NEGATIVE.conj())
                values["voltage_unbalance", name, None] = 100 * abs(ratio)
        for line, ends in zip(self.lines, out.get("line", ()), strict=True):
            percent = 100 * np.maximum(ends["i_from"], ends["i_to"]) / (line.get("max_current_a") or math.inf)
            for phase in self._line_phases(line):
                values["line_current", line["id"], phase] = percent["abc".index(phase)]
        for t, sides in zip(self.transformers, out.get("transformer", ()), strict=True):
            high_kv = self.buses[t["hv_bus"]]["kv"] * max(t.get("tap_ratio", 1), 1)
            kva = math.sqrt(3) * np.maximum(sides["i_from"] * high_kv, sides["i_to"] * self.buses[t["lv_bus"]]["kv"])
            values |= {("transformer_current", t["id"], p): 100 * kva[n] / t["rating_kva"] for n, p in enumerate("abc")}
        for pcc, source in zip(self.pccs, out["source"], strict=True):
            values["pcc_power", pcc["bus"], None] = math.hypot(source["p"].sum(), source["q"].sum()) / 1e3
        return values

    def limit(self, kind, element, phase=None):
        """As the document gives it; infinite if it gives none."""
        if kind.endswith("current"):
            return 100.0
        if kind == "pcc_power":
            return next(pcc.get("max_kva") or math.inf for pcc in self.pccs if pcc["bus"] == element)
        field, default = {
            "min_voltage": ("v_min_pu", 0.95),
            "max_voltage": ("v_max_pu", 1.05),
            "voltage_unbalance": ("max_unbalance_percent", math.inf),
        }[kind]
        return self.buses[element].get(field, self.grid.get(field, default))

    def excess(self, values):
        """By how much each value is past its limit, in its own unit; negative where it holds."""
        return {
            key: (value - self.limit(*key)) * (-1 if key[0] == "min_voltage" else 1) for key, value in values.items()
        }

    def _solve(self, drawn):
        """power-grid-model has no loads between phases. Each becomes the two powers against the neutral that its
        current amounts to, until those no longer change."""
        fixed = np.zeros((3, len(self.node), 3), complex)
        for bus, leg, model, va in drawn:
            if "-" not in leg:
                fixed[model, self.node[bus], "abc".index(leg)] += va
        update, between = initialize_array("update", "asym_load", len(self._load_ids)), np.zeros_like(fixed)
        for _ in range(100):
            total = (fixed + between).reshape(-1, 3)
            update["id"], update["p_specified"], update["q_specified"] = self._load_ids, total.real, total.imag
            self._model.update(update_data={"asym_load": update})
            out = self._model.calculate_power_flow(symmetric=False, error_tolerance=1e-9, max_iterations=100)
            before, between, voltage = between, np.zeros_like(fixed), _phasors(out)
            for bus, leg, model, va in drawn:
                if "-" in leg:
                    ends = ["abc".index(phase) for phase in leg[::2]]
                    one, other = voltage[self.node[bus], ends]
                    conjugate_current = va * (abs(one - other) / math.sqrt(3)) ** model / (one - other)
                    between[0, self.node[bus], ends] += conjugate_current * np.array([one, -other])
            if np.abs(between - before).max() < 1e-4:
                return out
        raise ArithmeticError("The loads between phases do not settle.")

    def _base_load(self, slot):
        """(bus, leg, model, VA) for each leg of each load and shunt."""
        parts = []
        for load in self.forecast.get("loads", []):
            factor = self.forecast["profiles"][load["profile"]][slot] if load.get("profile") else 1.0
            p, q = (x[slot] if isinstance(x, list) else x for x in (load["p_kw"], load.get("q_kvar", 0)))
            model = _MODELS[load.get("model", "constant_power")]
            parts.append((load["bus"], load.get("phases"), model, factor * complex(p, q)))
        for name, bus in self.buses.items():
            for shunt in [{"kw": bus.get("shunt_kw", 0), "kvar": bus.get("shunt_kvar", 0)}, *bus.get("shunts", [])]:
                parts.append((name, shunt.get("phases"), 2, complex(shunt.get("kw", 0), shunt.get("kvar", 0))))
        for bus, wiring, model, kva in parts:
            on = legs(wiring or self.phases[bus])
            yield from ((bus, leg, model, 1e3 * kva / len(on)) for leg in on if kva)

    def _trace_phases(self):
        phases = {pcc["bus"]: "abc" for pcc in self.pccs}
        links = [(line["from_bus"], line["to_bus"], line.get("phases")) for line in self.lines]
        links += [(t["hv_bus"], t["lv_bus"], "abc") for t in self.transformers]
        while len(phases) < len(self.buses):
            for one, other, carried in links:
                if (one in phases) != (other in phases):
                    near, far = (one, other) if one in phases else (other, one)
                    phases[far] = "".join(sorted(carried or phases[near]))
        return phases

    def _line_phases(self, line):
        return min(self.phases[line["from_bus"]], self.phases[line["to_bus"]], key=len)

    def _table(self, kind, rows):
        table = initialize_array("input", kind, len(rows))
        defaults = dict.fromkeys(("status", "from_status", "to_status"), 1) | {"p_specified": 0, "q_specified": 0}
        for field in defaults.keys() & set(table.dtype.names):
            table[field] = defaults[field]
        for n, row in enumerate(rows):
            for field, value in (row | {"id": self._count + n}).items():
                table[field][n] = value
        self._count += len(rows)
        return table

    def _line(self, line):
        """A lateral is a three-phase line whose other phases carry nothing."""
        least = 1e-6 * self.buses[line["to_bus"]]["kv"] ** 2  # power-grid-model cannot take a line of no impedance
        r, x, farad = line["r_ohm"], line["x_ohm"], 1e-6 / (100 * math.pi)
        return {
            "from_node": self.node[line["from_bus"]], "to_node": self.node[line["to_bus"]],
            "r1": r, "x1": x or least, "r0": line.get("r0_ohm", 4 * r), "x0": line.get("x0_ohm", 4 * x) or least,
            "c1": line.get("b_us", 0) * farad, "c0": line.get("b0_us", line.get("b_us", 0)) * farad,
            "tan1": 0, "tan0": 0, "i_n": 1,
        }  # fmt: skip

    def _transformer(self, t):
        high, low, clock = re.fullmatch(r"([A-Z]+)([a-z]+)(\d+)", t.get("vector_group", "Dyn11")).groups()
        va, high_volts = t["rating_kva"] * 1e3, self.buses[t["hv_bus"]]["kv"] * 1e3
        return {
            "from_node": self.node[t["hv_bus"]], "to_node": self.node[t["lv_bus"]], "sn": va,
            "u1": high_volts * t.get("tap_ratio", 1), "u2": self.buses[t["lv_bus"]]["kv"] * 1e3,
            "uk": t["vk_percent"] / 100, "pk": t["vkr_percent"] / 100 * va, "i0": 0, "p0": 0, "clock": int(clock),
            "winding_from": WindingType[_WINDINGS[high.lower()]], "winding_to": WindingType[_WINDINGS[low]],
            "tap_side": BranchSide.from_side, "tap_pos": 0, "tap_min": 0, "tap_max": 0, "tap_size": 0,
        }  # fmt: skip

    def _source(self, pcc):
        """An impedance must be given with a reactance, and with the same angle in the zero sequence."""
        source = {"node": self.node[pcc["bus"]], "u_ref": pcc.get("voltage_pu", 1.0), "sk": 1e15}
        if x := pcc.get("x_ohm"):
            r, volts = pcc.get("r_ohm", 0), self.buses[pcc["bus"]]["kv"] * 1e3
            source |= {"sk": volts**2 / math.hypot(r, x), "rx_ratio": r / x, "z01_ratio": pcc.get("x0_ohm", x) / x}
        return source


def _phasors(out):
    return out["node"]["u_pu"] * np.exp(1j * out["node"]["u_angle"])

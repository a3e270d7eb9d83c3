"""A scenario document's grid in pandapower, the power flow that plans are checked with."""

import math
import pickle
from collections import defaultdict
from functools import cache

import numpy as np
import pandapower as pp


@cache
def _empty_network():
    """Making one takes longer than many power flows."""
    return pickle.dumps(pp.create_empty_network(f_hz=50))


class Oracle:
    def __init__(self, document):
        self.grid = grid = document["grid"]
        self.forecast = document["forecast"]
        self.net = net = pickle.loads(_empty_network())
        self.bus = {bus["id"]: n for n, bus in enumerate(grid["buses"])}
        self.pccs = grid["pcc"] if isinstance(grid["pcc"], list) else [grid["pcc"]]
        self.lines = [line for line in grid.get("lines", []) if line.get("in_service", True)]
        self.transformers = [t for t in grid.get("transformers", []) if t.get("in_service", True)]
        kv = {bus["id"]: bus["kv"] for bus in grid["buses"]}
        pp.create_buses(net, len(kv), vn_kv=list(kv.values()))
        pp.create_loads(net, list(self.bus.values()), p_mw=0.0, q_mvar=0.0)
        for pcc in self.pccs:
            pp.create_ext_grid(net, self.bus[pcc["bus"]], vm_pu=pcc.get("voltage_pu", 1.0))
        for bus in grid["buses"]:
            if bus.get("shunt_kw") or bus.get("shunt_kvar"):
                pp.create_shunt(net, self.bus[bus["id"]], bus.get("shunt_kvar", 0) / 1e3, bus.get("shunt_kw", 0) / 1e3)
        if self.lines:
            pp.create_lines_from_parameters(
                net,
                [self.bus[line["from_bus"]] for line in self.lines],
                [self.bus[line["to_bus"]] for line in self.lines],
                length_km=1.0,
                r_ohm_per_km=[line["r_ohm"] for line in self.lines],
                # pandapower cannot take a line of no impedance.
                x_ohm_per_km=[line["x_ohm"] or 1e-6 * kv[line["to_bus"]] ** 2 for line in self.lines],
                c_nf_per_km=[line.get("b_us", 0) * 1e3 / (100 * math.pi) for line in self.lines],
                max_i_ka=[(line.get("max_current_a") or math.inf) / 1e3 for line in self.lines],
            )
        for t in self.transformers:
            pp.create_transformer_from_parameters(
                net, self.bus[t["hv_bus"]], self.bus[t["lv_bus"]], t["rating_kva"] / 1e3,
                kv[t["hv_bus"]] * t.get("tap_ratio", 1.0), kv[t["lv_bus"]], t["vkr_percent"], t["vk_percent"], 0, 0,
            )  # fmt: skip
        self._measured = {}
        self.base_kw, self.base_kvar = np.zeros((2, len(kv), self.forecast["slots"]))
        for load in self.forecast.get("loads", []):
            shape = np.array(self.forecast["profiles"][load["profile"]]) if load.get("profile") else 1.0
            self.base_kw[self.bus[load["bus"]]] += shape * np.array(load["p_kw"])
            self.base_kvar[self.bus[load["bus"]]] += shape * np.array(load.get("q_kvar", 0))

    def measure(self, slot, station_kw):
        """Each limit's value by (kind, element), in p.u., percent, kVA or kW, with these stations' loads on top."""
        key = slot, *station_kw
        if key not in self._measured:
            self._measured[key] = self._measure(slot, station_kw)
        return self._measured[key]

    def _measure(self, slot, station_kw):
        net, at_bus = self.net, defaultdict(float)
        load_kw = self.base_kw[:, slot].copy()
        for station, kw in zip(self.grid.get("stations", []), station_kw, strict=True):
            load_kw[self.bus[station["bus"]]] += kw
            at_bus["station_power", station["id"]] = kw
        net.load["p_mw"], net.load["q_mvar"] = load_kw / 1e3, self.base_kvar[:, slot] / 1e3
        only_loads_changed = {"bus_pq": True, "trafo": False, "gen": False} if self._measured else None
        pp.runpp(
            net, numba=False, init="flat", max_iteration=40, calculate_voltage_angles=False, recycle=only_loads_changed
        )
        values = dict(at_bus)
        for name, voltage, kw in zip(self.bus, net.res_bus.vm_pu, load_kw, strict=True):
            values["min_voltage", name] = values["max_voltage", name] = voltage
            values["bus_load", name] = kw
        for line, loading in zip(self.lines, net.res_line.loading_percent, strict=True):
            values["line_current", line["id"]] = loading
        for transformer, loading in zip(self.transformers, net.res_trafo.loading_percent, strict=True):
            values["transformer_current", transformer["id"]] = loading
        for pcc, p, q in zip(self.pccs, net.res_ext_grid.p_mw, net.res_ext_grid.q_mvar, strict=True):
            values["pcc_power", pcc["bus"]] = 1e3 * math.hypot(p, q)
        return values

"""Imported grids against power-grid-model's own power flow."""

import json
from copy import deepcopy

import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize, json_serialize

from app.domain.errors import InvalidInputError
from app.formats.grids import import_grid
from benchmarks.grid_imports import largest_difference


def between(id_, start, end, **values):
    return {"id": id_, "from_node": start, "to_node": end, "from_status": 1, "to_status": 1, **values}


def at(id_, node, p=None, q=None, **values):
    power = {} if p is None else {"type": 0, "p_specified": p, "q_specified": q}
    return {"id": id_, "node": node, "status": 1, **power, **values}


CABLE = {"r1": 0.6, "x1": 0.4, "c1": 3e-6, "tan1": 0.01, "i_n": 300}
TAPS = {"tap_side": 0, "tap_pos": 2, "tap_min": -4, "tap_max": 5, "tap_nom": 0}
TWO_WINDINGS = {"u1": 10750, "u2": 420, "sn": 630e3, "uk": 0.06, "pk": 6e3, "i0": 0.01, "p0": 900, "tap_size": 200}
TWO_WINDINGS |= {"winding_from": 2, "winding_to": 1, "clock": 5, **TAPS}
THREE_WINDINGS = {"id": 40, "node_1": 2, "node_2": 5, "node_3": 6, "status_1": 1, "status_2": 1, "status_3": 1}
THREE_WINDINGS |= {"u1": 10500, "u2": 3150, "u3": 690, "sn_1": 4e6, "sn_2": 3e6, "sn_3": 1e6, "i0": 0.01, "p0": 3e3}
THREE_WINDINGS |= {"uk_12": 0.1, "uk_13": 0.07, "uk_23": 0.03, "pk_12": 2e4, "pk_13": 9e3, "pk_23": 8e3, "tap_size": 15}
THREE_WINDINGS |= {"winding_1": 1, "winding_2": 1, "winding_3": 2, "clock_12": 0, "clock_13": 11, **TAPS}
GRID = {
    "node": [{"id": i, "u_rated": volts} for i, volts in enumerate((10500, 10500, 10500, 400, 10500, 3000, 690, 6000))],
    "source": [at(10, 0, u_ref=1.03, sk=2e8, rx_ratio=0.2)],
    "line": [between(20, 0, 1, **CABLE), between(21, 0, 2, **CABLE, to_status=0), between(22, 4, 1, **CABLE)],
    "link": [between(25, 1, 2)],
    "transformer": [between(30, 2, 3, **TWO_WINDINGS)],
    "generic_branch": [between(35, 7, 4, r1=0.2, x1=1.5, g1=1e-5, b1=-2e-4, k=1.04, theta=0.3, sn=3e6)],
    "three_winding_transformer": [THREE_WINDINGS],
    "sym_load": [at(50, 3, 4e5, 1e5), at(51, 5, 1e6, 4e5), at(52, 6, 5e5, 1e5), at(53, 7, 9e5, 3e5)],
    "sym_gen": [at(60, 4, 7e5, -1e5), at(61, 3, 1e7, 0, status=0)],
    "asym_load": [at(70, 3, [1e4, 3e4, 2e4], [0, 1e4, 0])],
    "shunt": [at(80, 4, g1=1e-4, b1=5e-3)],
}


def document(table=None, **values):
    data = deepcopy(GRID)
    if table:
        data.setdefault(table, [{}])[0].update(values)
    return {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data}


def load(data):
    return import_grid(json.dumps(data).encode())


@pytest.mark.parametrize(
    "data",
    [
        document(),
        document("source", sk=None, rx_ratio=None),
        document("source", sk=1e20),
        document("transformer", tap_side=1, tap_size=10),
        document("transformer", tap_pos=9),
        document("transformer", tap_pos=None, tap_nom=1),
        document("transformer", uk_min=0.05, uk_max=0.08, pk_min=5e3, pk_max=9e3),
        document("transformer", tap_min=5, tap_max=-4, uk_min=0.05, uk_max=0.08),
        document("transformer", tap_pos=-3, uk_min=0.05, uk_max=0.08),
        document("transformer", from_node=3, to_node=2, u1=420, u2=10750, tap_size=10),
        document("transformer", to_status=0),
        document("three_winding_transformer", tap_side=1, uk_12_max=0.12, uk_12_min=0.09),
        document("three_winding_transformer", tap_side=2, uk_13=0.03, uk_23=0.08),
        document("three_winding_transformer", status_3=0),
    ],
)
def test_voltages_agree_with_power_grid_model(data):
    nodes = PowerGridModel(json_deserialize(json.dumps(data))).calculate_power_flow()["node"]
    expected = {str(node["id"]): node["u_pu"] for node in nodes if node["energized"]}
    assert largest_difference(load(data), expected) < 1e-5  # the library gives its links a small impedance


def test_the_compact_and_the_old_form_give_the_same_grid():
    compact = json_serialize(json_deserialize(json.dumps(document())), use_compact_list=True)
    assert json.loads(compact)["attributes"]
    assert import_grid(compact.encode()) == load(GRID) == load(document())


def test_what_the_model_cannot_hold_is_named():
    data = document("sym_load", type=1)
    data["data"]["transformer_tap_regulator"] = [{"id": 90, "regulated_object": 30, "status": 1}]
    named = [warning.rpartition(": ")[2] for warning in load(data).warnings]
    assert {"sym_load 50.", "asym_load 70.", "sym_gen 61.", "transformer_tap_regulator 90."} <= set(named)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (document() | {"type": "sym_output"}, 'of type "sym_output"'),
        (document() | {"is_batch": True}, "a batch"),
        (document("dc_line", **between(95, 1, 4)), "dc_line 95: the grid model has no such element"),
        (document("line", r1="0.6"), 'line 20: r1 must be a finite number; got "0.6"'),
        (document("node", id=1), "node 1: an earlier bus has the same id"),
        (document("shunt", id=None), 'An entry of "shunt" cannot be read: id is missing'),
    ],
)
def test_refusals_name_the_cause(data, message):
    with pytest.raises(InvalidInputError) as error:
        load(data)
    assert message in str(error.value)

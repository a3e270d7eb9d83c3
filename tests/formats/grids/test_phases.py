"""Imports that keep the phases, against pandapower's and power-grid-model's own asymmetric power flows."""

import json
from copy import deepcopy

import pandapower as pp
import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize

from app.domain.errors import InvalidInputError
from app.domain.phases import grid_says_phases
from app.formats.grids import import_grid
from benchmarks.grid_imports import largest_difference, pandapower_phase_voltages
from benchmarks.opendss_imports import largest_phase_difference
from tests.formats.grids.test_pandapower import setting
from tests.formats.grids.test_power_grid_model import THREE_WINDINGS, at, between, document

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

ZERO_SEQUENCE = {"r0_ohm_per_km": 0.9, "x0_ohm_per_km": 0.35, "c0_nf_per_km": 150}


@pytest.fixture(scope="module")
def street():
    """20 kV at bus 0, a cable to bus 1, a transformer to bus 2, and a cable to houses at bus 3."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 20, 0.4, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=1.02, s_sc_max_mva=1e5, rx_max=0.1, x0x_max=900, r0x0_max=0.2)
    for start, km in ((0, 5), (2, 0.2)):
        pp.create_line_from_parameters(net, start, start + 1, km, 0.21, 0.08, 260, 0.27, **ZERO_SEQUENCE)
    windings = {"vector_group": "Dyn", "shift_degree": 150, "vk0_percent": 5, "vkr0_percent": 1.1}
    windings |= {"mag0_percent": 100, "mag0_rx": 0.1, "si0_hv_partial": 0.9}
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -1, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 1, 2, 0.25, 20, 0.41, 1.3, 4, 0, 0, **windings, **taps)
    pp.create_asymmetric_load(net, 3, 0.03, 0.008, 0, 0.006, 0.002, 0, scaling=0.9)
    pp.create_asymmetric_sgen(net, 2, p_c_mw=0.01)
    pp.create_asymmetric_load(net, 1, p_b_mw=0.3)
    pp.create_load(net, 3, 0.02, 0.004)
    return net


def from_pandapower(net, keep_phases=True):
    return import_grid(pp.to_json(net).encode(), keep_phases=keep_phases)


def second_cable(net):
    pp.create_line_from_parameters(net, 3, 2, 0.3, 0.4, 0.09, 200, 0.2, **ZERO_SEQUENCE)


PANDAPOWER = {
    "Dyn5": setting("trafo"),
    "Dyn11": setting("trafo", shift_degree=330),
    "YNyn0": setting("trafo", vector_group="YNyn", shift_degree=0, mag0_percent=3000),
    "Yzn5": setting("trafo", vector_group="Yzn"),
    "the positive sequence for 0": setting("trafo", vk0_percent=0.0, vkr0_percent=0.0),
    "transformers side by side": setting("trafo", parallel=2),
    "a delta": setting("asymmetric_load", type="delta"),
    "a balanced delta": setting("load", type="delta"),
    "parallel cables": second_cable,
}


@pytest.mark.parametrize("case", PANDAPOWER)
def test_phase_voltages_agree_with_pandapower(case, street):
    PANDAPOWER[case](net := deepcopy(street))
    assert largest_phase_difference(from_pandapower(net), pandapower_phase_voltages(net)) < 1e-5


def test_by_default_a_file_with_phases_gives_the_balanced_grid_and_says_so(street):
    imported = from_pandapower(street, keep_phases=False)
    assert not grid_says_phases(imported.grid)
    assert [set(load.model_fields_set) for load in imported.loads] == [{"bus", "p_kw", "q_kvar"}] * 4
    assert any("`keep_phases` to import it: zero-sequence impedances, asymmetric" in each for each in imported.warnings)


@pytest.mark.parametrize(
    ("name", "shift", "expected"),
    [("Dyn", 150, "Dyn5"), ("Dyn", -30, "Dyn11"), ("Dyn5", 0, "Dyn5"), ("Dyn", 0, "Dyn"), (None, 150, None)],
)
def test_the_vector_group_takes_its_clock_from_the_shift_or_its_name(name, shift, expected, street):
    setting("trafo", vector_group=name, shift_degree=shift)(net := deepcopy(street))
    assert from_pandapower(net).grid.transformers[0].vector_group == expected


def test_an_unknown_vector_group_is_refused_only_where_it_is_needed(street):
    setting("trafo", vector_group="Dxn5")(net := deepcopy(street))
    assert from_pandapower(net, keep_phases=False).grid.transformers
    with pytest.raises(InvalidInputError, match='trafo 0: there is no vector group "Dxn5"'):
        from_pandapower(net)


def test_three_windings_meet_at_an_earthed_star(street):
    net = deepcopy(street)
    middle, low = pp.create_buses(net, 2, [10, 6])
    nameplate = (20, 10, 6, 4, 3, 1, 10, 6, 9, 0.4, 0.3, 0.3, 0, 0)
    pp.create_transformer3w_from_parameters(
        net, 1, middle, low, *nameplate, shift_mv_degree=0, shift_lv_degree=150, vector_group="YNynd"
    )
    legs = from_pandapower(net).grid.transformers[1:]
    assert [leg.vector_group for leg in legs] == ["YNyn0", "YNyn0", "YNd5"]
    assert [leg.vk0_percent for leg in legs] == pytest.approx([leg.vk_percent for leg in legs])


CABLE = {"r1": 0.6, "x1": 0.4, "c1": 3e-6, "tan1": 0.01, "r0": 2.1, "x0": 1.3, "c0": 2e-6, "tan0": 0.03}
STREET = {"u1": 10750, "u2": 420, "sn": 400e3, "uk": 0.05, "pk": 4e3, "i0": 0, "p0": 0, "clock": 5}
STREET |= {"winding_from": 2, "winding_to": 1, "tap_side": 0, "tap_pos": 1, "tap_min": -2, "tap_max": 2}
STREET |= {"tap_nom": 0, "tap_size": 200}
THREE_WIRES = {"r_aa": 0.9, "r_ba": 0.2, "r_bb": 0.8, "r_ca": 0.1, "r_cb": 0.2, "r_cc": 1.0}
THREE_WIRES |= {"x_aa": 1.1, "x_ba": 0.5, "x_bb": 1.2, "x_ca": 0.4, "x_cb": 0.6, "x_cc": 1.0}
NEUTRAL = {"r_na": 0.1, "r_nb": 0.2, "r_nc": 0.1, "r_nn": 1.2, "x_na": 0.4, "x_nb": 0.5, "x_nc": 0.3, "x_nn": 1.3}
FARADS = {"c_aa": 4e-6, "c_ba": -1e-6, "c_bb": 5e-6, "c_ca": -5e-7, "c_cb": -1e-6, "c_cc": 4e-6}


def feeder(transformer=None, **tables):
    data = {
        "node": [{"id": i, "u_rated": volts} for i, volts in enumerate((10500, 10500, 10500, 400))],
        "source": [at(10, 0, u_ref=1.03, sk=1e8, rx_ratio=0.2, z01_ratio=3)],
        "line": [between(20, 0, 1, **CABLE), between(21, 1, 2, **CABLE)],
        "transformer": [between(30, 2, 3, **STREET) | (transformer or {})],
        "asym_load": [at(70, 3, [6e4, 1e4, 0], [1e4, 0, 0]), at(71, 2, [1e5, 6e5, 2e5], [0, 1e5, 0], type=1)],
        "asym_gen": [at(72, 3, [0, 0, 2e4], [0, 0, 0], type=2)],
        "sym_load": [at(50, 3, 9e4, 2e4, type=2)],
    }
    return document() | {"data": data | tables}


def overhead(**values):
    return feeder(line=[between(20, 0, 1, **CABLE)], asym_line=[between(21, 1, 2, **THREE_WIRES, **values)])


def three_windings(**values):
    data = feeder(three_winding_transformer=[THREE_WINDINGS | {"i0": 0, "p0": 0} | values])
    data["data"]["node"] += [{"id": 5, "u_rated": 3000}, {"id": 6, "u_rated": 690}]
    data["data"]["asym_load"] += [at(73, 5, [3e5, 0, 1e5], [0, 0, 0])]
    return data


POWER_GRID_MODEL = {
    "Dyn5": feeder(),
    "Dyn11, earthed through an impedance": feeder({"clock": 11, "r_grounding_to": 0.02, "x_grounding_to": 0.01}),
    "YNyn0": feeder({"winding_from": 1, "clock": 0, "r_grounding_from": 4}),
    "YNyn6": feeder({"winding_from": 1, "clock": 6}),
    "Yzn5": feeder({"winding_from": 0, "winding_to": 4}),
    "low side first": feeder(
        {"from_node": 3, "to_node": 2, "u1": 420, "u2": 10750, "winding_from": 1, "winding_to": 2, "tap_size": 9}
    ),
    "a shunt": feeder(shunt=[at(80, 2, g1=1e-4, b1=5e-3, g0=0.02, b0=-0.04)]),
    "three wires": overhead(**FARADS),
    "four wires": overhead(**NEUTRAL, c0=2e-6, c1=3e-6),
    "YNynd": three_windings(uk_23=0.05),
    "YNynd with a negative leg": three_windings(uk_13=0.03, uk_23=0.08),
    "Dynyn": three_windings(uk_23=0.05, winding_1=2, winding_3=1, clock_12=5, clock_13=5),
}


@pytest.mark.parametrize("case", POWER_GRID_MODEL)
def test_phase_voltages_agree_with_power_grid_model(case):
    text = json.dumps(POWER_GRID_MODEL[case])
    nodes = PowerGridModel(json_deserialize(text)).calculate_power_flow(symmetric=False)["node"]
    expected = {(str(node["id"]), phase): pu for node in nodes for phase, pu in zip("abc", node["u_pu"], strict=True)}
    assert largest_phase_difference(import_grid(text.encode(), keep_phases=True), expected) < 1e-6


def test_an_asymmetric_line_is_balanced_as_the_library_balances_it():
    """Its wires are alike, since version 1.12 weighs unlike mutual terms unequally in its mean."""
    data = overhead(c0=2e-6, c1=3e-6)
    data["data"]["asym_line"][0] |= {"r_bb": 0.9, "r_cc": 0.9, "r_ca": 0.2}
    data["data"]["asym_line"][0] |= {"x_bb": 1.1, "x_cc": 1.1, "x_ca": 0.5, "x_cb": 0.5}
    data["data"] |= {"asym_load": [], "asym_gen": [], "sym_load": [at(50, 2, 2e6, 5e5)]}
    nodes = PowerGridModel(json_deserialize(json.dumps(data))).calculate_power_flow()["node"]
    expected = {str(node["id"]): node["u_pu"] for node in nodes}
    assert largest_difference(import_grid(json.dumps(data).encode()), expected) < 1e-7

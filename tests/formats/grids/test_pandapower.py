"""Imported grids against pandapower's own power flow."""

import json
import sys
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from app.domain.errors import InvalidInputError
from app.formats.grids import import_grid
from app.grid.network import build_network
from app.grid.power_flow import solve_flow
from benchmarks.grid_imports import largest_difference, pandapower_voltages

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
NAMEPLATE = {
    "sn_mva": 25,
    "vn_hv_kv": 115,
    "vn_lv_kv": 21,
    "vk_percent": 12,
    "vkr_percent": 0.4,
    "pfe_kw": 30,
    "i0_percent": 0.8,
    "tap_side": "hv",
    "tap_neutral": 0,
    "tap_pos": -2,
    "tap_step_percent": 1.5,
    "tap_changer_type": "Ratio",
}


@pytest.fixture(scope="module")
def feeder():
    """110 kV at bus 0, a transformer to bus 1, and cables on to buses 2 and 3."""
    net = pp.create_empty_network(f_hz=60, sn_mva=7)
    pp.create_buses(net, 4, [110, 20, 20, 20], name=["Grid", "Busbar", "Mühle", "End"])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer_from_parameters(net, 0, 1, **NAMEPLATE)
    pp.create_lines(net, [1, 2], [2, 3], [6, 9], CABLE)
    pp.create_loads(net, [2, 3], [3, 4], [1, 1.5])
    return net


@pytest.fixture
def net(feeder):
    return deepcopy(feeder)


def load(net):
    return import_grid(pp.to_json(net).encode())


def refusal(net):
    with pytest.raises(InvalidInputError) as error:
        load(net)
    return str(error.value)


def setting(table, **values):
    def change(net):
        for column, value in values.items():
            net[table][column] = value

    return change


def open_ring(net):
    pp.create_switch(net, 3, pp.create_line(net, 1, 3, 30, CABLE), "l", closed=False)


def open_transformer(net):
    pp.create_switch(net, 0, pp.create_transformer_from_parameters(net, 0, 3, **NAMEPLATE), "t", closed=False)


def coupled_busbars(net):
    high, low, third = pp.create_buses(net, 3, [110, 20, 20])
    for one, other in ((0, high), (1, low), (low, third), (third, 1)):
        pp.create_switch(net, one, other, "b")
    pp.create_transformer_from_parameters(net, high, low, **NAMEPLATE | {"sn_mva": 16})
    pp.create_line(net, third, 1, 2, CABLE)
    pp.create_ext_grid(net, high, vm_pu=1.02)


def switch_with_impedance(net):
    pp.create_switch(net, 3, bus := pp.create_bus(net, 20), "b", z_ohm=2)
    pp.create_load(net, bus, 1, 0.2)


def second_substation(net):
    pp.create_gen(net, bus := pp.create_bus(net, 20), 0, vm_pu=1.01, slack=True)
    pp.create_switch(net, bus, 3, "b")
    net.line.loc[1, "in_service"] = False


def step_up(net):
    pp.create_transformer_from_parameters(net, bus := pp.create_bus(net, 110), 3, **NAMEPLATE)
    pp.create_load(net, bus, 2, 1)


def impedance(net):
    pp.create_impedance(net, 3, bus := pp.create_bus(net, 10), 0.01, 0.03, 5, bf_pu=0.02, gt_pu=0.01)
    pp.create_load(net, bus, 1, 0.3)


def appliances(net):
    pp.create_sgen(net, 3, 5, -1, scaling=0.4)
    pp.create_storage(net, 2, -1, 10, q_mvar=0.2, scaling=0.5)
    pp.create_motor(net, 3, 0.8, 0.8, efficiency_percent=90, loading_percent=70, scaling=0.9)
    pp.create_shunt(net, 3, -0.5, p_mw=0.01, vn_kv=21, step=3, max_step=4)
    pp.create_ward(net, 2, 0.2, 0.1, 0.4, 0.3)
    pp.create_asymmetric_load(net, 3, 0.1, 0.2, 0.4, 0.1, 0, 0.1)
    pp.create_asymmetric_sgen(net, 2, 0.3, 0, 0)
    pp.create_load(net, 3, 50, in_service=False)


def tap_table(net):
    net["trafo_characteristic_table"] = pd.DataFrame(
        {
            "id_characteristic": 0,
            "step": [-2, 0],
            "voltage_ratio": [0.96, 1],
            "angle_deg": 0.0,
            "vk_percent": [10.0, 12],
            "vkr_percent": [0.7, 0.4],
        }
    )
    setting("trafo", tap_dependency_table=True, id_characteristic_table=0)(net)


def shunt_table(net):
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-1.0, -3.0], "p_mw": 0.0}
    )
    pp.create_shunt(net, 3, -0.1, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)


def three_windings(side, at_star=False):
    def change(net):
        middle, low = pp.create_buses(net, 2, [20, 10])
        rated = (110, 21, 10.5, 63, 40, 25, 11, 6, 18, 0.3, 0.3, 0.35, 35, 0.9)  # the middle leg is capacitive
        taps = {"tap_side": side, "tap_pos": 3, "tap_neutral": 0, "tap_step_percent": 1.2, "tap_step_degree": 0}
        pp.create_transformer3w_from_parameters(
            net, 0, middle, low, *rated, **taps, tap_changer_type="Ratio", tap_at_star_point=at_star
        )
        pp.create_loads(net, [middle, low], [20, 10], [8, 5])

    return change


CHANGES = {
    "as it is": lambda net: None,
    "tap on the low side": setting("trafo", tap_side="lv"),
    "tap at an angle": setting("trafo", tap_step_degree=40.0),
    "ideal phase shifter": setting("trafo", tap_changer_type="Ideal"),
    "no tap changer type": setting("trafo", tap_changer_type=None),
    "second tap": setting(
        "trafo", tap2_side="lv", tap2_pos=1, tap2_neutral=0, tap2_step_percent=2.0, tap2_changer_type="Ratio"
    ),
    "uneven leakage": setting("trafo", leakage_reactance_ratio_hv=0.9, leakage_resistance_ratio_hv=0.2),
    "pi model": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
    "two transformers in one row": setting("trafo", parallel=2),
    "three leaky cables in one row": setting("line", parallel=3, g_us_per_km=20.0),
    "scaled loads": setting("load", scaling=0.6),
    "parallel cable the other way": lambda net: pp.create_line(net, 3, 2, 4, "94-AL1/15-ST1A 20.0"),
    "bus out of service": setting("bus", in_service=[True, True, True, False]),
    **{change.__name__: change for change in (open_ring, open_transformer, coupled_busbars, switch_with_impedance)},
    **{change.__name__: change for change in (second_substation, step_up, impedance, appliances)},
    **{change.__name__: change for change in (tap_table, shunt_table)},
    **{f"three windings, tap on {side}": three_windings(side) for side in ("hv", "mv", "lv")},
    **{f"three windings, {side} tap at the star": three_windings(side, at_star=True) for side in ("hv", "lv")},
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_voltages_agree_with_pandapower(net, change):
    change(net)
    assert largest_difference(load(net), pandapower_voltages(net)) < 1e-7


@pytest.mark.parametrize("position", [-6, 6])
def test_a_transformer_is_full_when_pandapower_says_so(net, position):
    setting("trafo", tap_pos=position, df=0.9, pfe_kw=0, i0_percent=0)(net)
    imported = load(net)
    loads = np.array([[0], [0], [3 + 1j], [4 + 1.5j]])
    flow = solve_flow(build_network(imported.grid).tree, loads.real, loads.imag)
    kva_at_nominal = 1e3 * np.hypot(flow.p[1, 0], flow.q[1, 0]) / np.sqrt(flow.w[1, 0])
    pandapower_voltages(net)
    assert 100 * kva_at_nominal / imported.grid.transformers[0].rating_kva == pytest.approx(
        net.res_trafo.loading_percent[0]
    )


def test_parallel_lines_are_full_when_the_first_of_them_is(net):
    net.line.loc[1, "max_i_ka"] = 0.3
    pp.create_line(net, 2, 3, 27, CABLE)  # three times as long, so it takes a quarter of the current
    line = load(net).grid.lines[1]
    assert (line.id, line.max_current_a) == ("1+2", pytest.approx(400))


def test_ids_names_limits_and_loads_carry_over(net):
    setting("bus", min_vm_pu=[1.02, 0.9, 0.9, 0.93], max_vm_pu=[1.02, 1.1, 1.1, 2.0])(net)
    setting("line", df=0.5, max_loading_percent=80.0, max_i_ka=0.4)(net)
    open_ring(net)
    imported = load(net)
    grid = imported.grid
    assert [(bus.id, bus.name, bus.v_min_pu, bus.v_max_pu) for bus in grid.buses] == [
        ("0", "Grid", None, None),
        ("1", "Busbar", None, None),
        ("2", "Mühle", None, None),
        ("3", "End", 0.93, None),
    ]
    assert (grid.v_min_pu, grid.v_max_pu, grid.pcc.bus, grid.pcc.voltage_pu) == (0.9, 1.1, "0", 1.02)
    assert [line.in_service for line in grid.lines] == [True, True, False]
    assert grid.lines[0].max_current_a == pytest.approx(160)
    assert [(entry.bus, entry.p_kw, entry.q_kvar) for entry in imported.loads] == [("2", 3000, 1000), ("3", 4000, 1500)]
    assert imported.warnings == []


def test_the_limit_of_one_bus_does_not_become_the_grids(net):
    net.bus["min_vm_pu"] = [np.nan, 0.99, np.nan, np.nan]
    grid = load(net).grid
    assert (grid.v_min_pu, grid.buses[1].v_min_pu) == (0.95, 0.99)


def test_a_line_of_no_length_is_ordinary(net):
    net.line.loc[1, "length_km"] = 0
    imported = load(net)
    net.line.loc[1, "length_km"] = 1e-4  # pandapower cannot solve 0
    assert largest_difference(imported, pandapower_voltages(net)) < 1e-6


def test_what_the_model_cannot_hold_is_named(net):
    pp.create_gen(net, 2, 1.5)
    pp.create_xward(net, 2, 0.1, 0, 0, 0, 1, 1, 1.0)
    pp.create_asymmetric_load(net, 3, 0.1)
    pp.create_load(net, 3, 1, const_z_p_percent=50)
    pp.create_load(net, pp.create_bus(net, 20), 1)
    pp.create_sgen(net, 2, 1, in_service=False)
    pp.control.DiscreteTapControl(net, 0, 0.98, 1.02)
    pp.set_user_pf_options(net, consider_line_temperature=True)
    net["heat_pump"] = pd.DataFrame({"bus": [2], "in_service": [True]})
    named = {warning.split()[0].rstrip(","): warning.rpartition(": ")[2] for warning in load(net).warnings}
    assert (
        named.items()
        >= {
            "Voltage-controlled": "gen 0, xward 0.",
            "Unbalanced": "asymmetric_load 0.",
            "Voltage-dependent": "load 2.",
            "Cut": "bus 4, load 3.",
            "Out": "sgen 0.",
            "Controllers": "controller 0.",
            "Power-flow": "consider_line_temperature.",
            "Of": "heat_pump 0.",
        }.items()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_line(net, 1, 3, 1, CABLE), 'Line "2": it closes a loop with "0", "1"'),
        (lambda net: pp.create_ext_grid(net, 3), 'feeds the same buses as the PCC at bus "0"'),
        (
            lambda net: pp.create_transformer_from_parameters(net, 0, 1, **NAMEPLATE | {"tap_pos": 1}),
            "trafo 0 and trafo 1 run in parallel with different ratios",
        ),
        (
            lambda net: pp.create_transformer_from_parameters(net, 0, 1, **NAMEPLATE, shift_degree=150),
            "trafo 0 and trafo 1 run in parallel with different ratios or phase shifts",
        ),
        (lambda net: pp.create_svc(net, 2, 1, -10, 1.0, 140), "svc 0: the grid model has no such element"),
        (lambda net: pp.create_impedance(net, 2, 3, 0.1, 0.1, 1, rtf_pu=0.2), "impedance 0: its impedance differs"),
        (setting("ext_grid", in_service=False), "no external grid"),
        (setting("line", length_km=[np.nan, 1]), "line 0: length_km is missing"),
        (setting("line", from_bus=[0, 2]), "line 0: it joins bus 0 at 110 kV to bus 2 at 20 kV"),
        (setting("load", bus=[2, 9]), 'load 1: bus is "9", but there is no such bus'),
        (setting("trafo", vkr_percent=13), "trafo 0: vkr_percent (13) is above vk_percent (12)"),
    ],
)
def test_refusals_name_the_element(net, change, message):
    change(net)
    assert message in refusal(net)


def test_files_of_format_2_are_read_with_their_taps(net):
    expected = load(net)
    net.trafo = net.trafo.drop(columns=["tap_changer_type", "tap_dependency_table"]).assign(tap_phase_shifter=False)
    tables = {
        name: {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": table.to_json(orient="columns")}
        for name, table in net.items()
        if isinstance(table, pd.DataFrame)
    }
    bare = tables | {"version": "2.0.1", "f_hz": {"_module": "numpy", "_class": "float64", "_object": "60.0"}}
    wrapped = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": json.dumps(bare)}
    assert import_grid(json.dumps(bare).encode()) == import_grid(json.dumps(wrapped).encode()) == expected
    with pytest.raises(InvalidInputError, match=r'format "1\.6\.1"; 2\.0 or later'):
        import_grid(json.dumps(bare | {"version": "1.6.1"}).encode())


def test_modules_that_a_file_names_are_not_loaded(net, tmp_path, monkeypatch):
    (tmp_path / "named_by_the_file.py").write_text("class DataFrame: pass")
    monkeypatch.syspath_prepend(tmp_path)
    text = pp.to_json(net).replace("pandas.core.frame", "named_by_the_file")
    assert "named_by_the_file" in text
    assert import_grid(text.encode()) == load(net)
    assert "named_by_the_file" not in sys.modules


@pytest.mark.parametrize(("position", "warned"), [(0, False), (3, True)])
def test_a_tap_at_the_star_point_is_warned_of(net, position, warned):
    middle, low = pp.create_buses(net, 2, [20, 10])
    pp.create_transformer3w(net, 0, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=position, tap_at_star_point=True)
    assert any("star point" in warning and "trafo3w 0" in warning for warning in load(net).warnings) == warned


@pytest.mark.parametrize(("ratio", "warned"), [(2, False), (0.5, True)])
def test_a_switch_rx_ratio_of_its_own_is_warned_of(net, ratio, warned):
    pp.set_user_pf_options(net, switch_rx_ratio=ratio)
    assert any("switch_rx_ratio" in warning for warning in load(net).warnings) == warned


@pytest.mark.parametrize(("version", "named"), [({"version": 1.6}, "1.6"), ({}, "1.x")])
def test_a_file_of_version_1_is_refused_as_such(version, named):
    with pytest.raises(InvalidInputError, match=f'pandapower format "{named}"; 2.0 or later'):
        import_grid(json.dumps({"bus": {"vn_kv": {"0": 20.0}}, **version}).encode())

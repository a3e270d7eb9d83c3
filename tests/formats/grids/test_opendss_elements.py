"""Imported OpenDSS models against the engine's own solution of the same file."""

import pytest

from app.domain.errors import InvalidInputError
from benchmarks.opendss_imports import difference_from_opendss
from tests.formats.grids.opendss_models import BASES, FEEDER, load

SHED = "New Load.Shed bus1=Shed.1 phases=1 kv=0.23 kw=25 kvar=6\n"
SECOND = "New Transformer.T kvs=[11 0.4] kvas=[160 160] xhl=4.5 %rs=[0.6 0.7] "
REGULATOR = """
New Transformer.R{0} phases=1 buses=[Mill.{0} Top.{0}] kvs=[6.351 6.351] kvas=[900 900] xhl=0.5
New RegControl.R{0} transformer=R{0} winding=2 vreg=12{0} band=1 ptratio=52.9
"""
THREE_WINDINGS = """
New Transformer.T windings=3 buses=[Mill Shed Pump] kvs=[11 0.4 3.3] kvas=[500 300 200] %rs=[0.4 0.5 0.9] {}
New Load.Pump bus1=Pump conn=delta kv=3.3 kw=150 kvar=50
"""
CASES = {
    "as it is": "",
    "laterals": """
        New Line.Two phases=2 bus1=Mill.3.1 bus2=Hill.3.1 rmatrix=(1.1|0.2 1.4) xmatrix=(0.9|0.4 1) cmatrix=(7|-1 8)
        New Line.One phases=1 bus1=Hill.3 bus2=Hut.3 r1=2 x1=1 length=3
        New Load.Hut bus1=Hut.3 phases=1 kv=6.35 kw=150
        New Load.Hill bus1=Hill.1.3 phases=2 kv=11 kw=100""",
    "geometry": """
        New WireData.W rac=0.3 runits=km gmrac=0.6 gmrunits=cm diam=1.6 radunits=cm normamps=400
        New LineGeometry.Pole nconds=4 nphases=3 reduce=yes
        ~ cond=1 wire=W x=-1 h=9 units=m cond=2 wire=W x=0 h=10 cond=3 wire=W x=1.2 h=9 cond=4 wire=W x=0 h=7
        Edit Line.Trunk geometry=Pole length=6 units=km""",
    "line data of another frequency": "New LineCode.C r1=.2 x1=.3 basefreq=60 units=km\nLine.Trunk.linecode=C",
    "parallel lines": "New Line.Again like=Trunk bus1=Mill bus2=Grid\nNew Line.B like=Lane bus1=Bar bus2=End",
    "load models": "\n".join(
        f"New Load.M{model} bus1=End.{model % 3 + 1} phases=1 kv=0.24 kw=9 kvar=5 model={model} "
        "zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0]"
        for model in range(1, 9)
    ),
    "loads between phases": """
        New Load.D bus1=End conn=delta kv=0.4 kw=30 model=5
        New Load.AB bus1=End.1.2 phases=1 conn=delta kv=0.4 kw=12 model=2
        New Load.CA bus1=End.3.1 phases=1 conn=wye kv=0.4 kw=8
        New Load.Open bus1=End.1.2.3 phases=2 conn=delta kv=0.4 kw=14""",
    "a multiplier": "New Load.Fixed bus1=End kv=0.4 kw=30 status=fixed\nLoad.Farm.status=exempt\nSet LoadMult=0.6",
    "a shape in kW": "New LoadShape.S npts=3 mult=(4 17 9) useactual=yes\nLoad.Farm.yearly=S",
    "allocation": """
        New Load.Street bus1=End kv=0.4 xfkva=100 pf=0.9
        New EnergyMeter.M Line.Lane 1 peakcurrent=[90 150 90]
        Solve
        AllocateLoads""",
    "generation": """
        New Generator.G bus1=Mill kv=11 kw=400 pf=0.9
        New PVSystem.Roof bus1=End.1 phases=1 kv=0.23 kva=12 pmpp=11 irradiance=0.8
        New Storage.B bus1=End kv=0.4 kwrated=20 kva=20 kwhrated=50 %stored=50 state=charging""",
    "shunts": """
        New Capacitor.Star bus1=Mill kv=11 kvar=[100 200] numsteps=2 states=[1 0]
        New Capacitor.Delta bus1=End kv=0.4 kvar=20 conn=delta
        New Capacitor.Floating bus1=Bar bus2=Bar.4.4.4 kv=0.4 kvar=30
        New Capacitor.One bus1=End.3 phases=1 kv=0.23 kvar=8
        New Reactor.R bus1=Mill kv=11 kvar=50""",
    "a switched capacitor": """
        New Capacitor.C bus1=Mill kv=11 kvar=900
        New CapControl.C capacitor=C element=Line.Trunk terminal=2 type=voltage ptratio=60 on=100 off=105""",
    "series elements": """
        Line.Trunk.bus1=B
        New Reactor.R bus1=Grid bus2=A r=0.2 x=2
        New Capacitor.C bus1=A bus2=B cuf=3000""",
    "open and disabled": """
        New Line.Tie like=Trunk bus1=Grid bus2=Far
        New Line.Ring like=Trunk bus1=Far bus2=Mill
        Open Line.Ring 2
        New Line.Spare like=Trunk bus1=Far bus2=Mill enabled=no
        New Line.Spur like=Lane bus1=End bus2=Island enabled=no
        New Load.Island bus1=Island kv=0.4 kw=9
        Disable Load.Mill""",
    "one phase open": """
        New Line.Spur bus1=End bus2=Shed r1=0.1 x1=0.05 c1=0 c0=0 length=0.1
        Open Line.Spur 1 2"""
    + "\n"
    + SHED,
    "regulators": "".join(map(REGULATOR.format, "123")) + "New Load.Top bus1=Top kv=11 kw=700 model=2",
    "open delta": """
        New Transformer.AB phases=1 buses=[Mill.1.2 Top.1.2] kvs=[11 11] kvas=[900 900] xhl=1 taps=[1 1.05]
        New Transformer.CB like=AB buses=[Mill.3.2 Top.3.2] taps=[1 1.025]
        New Line.Jumper phases=1 bus1=Mill.2 bus2=Top.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0
        New Load.Top bus1=Top conn=delta kv=11 kw=500""",
    "a unit between phases": "New Transformer.T phases=1 buses=[Mill.2.3 Shed.1] kvs=[11 0.23] kvas=[50 50]\n" + SHED,
    "YNyn": SECOND + "buses=[Mill Shed] taps=[0.975 1.01] %imag=2 %noloadloss=0.4\n" + SHED,
    "Dyn11": SECOND + "buses=[Mill Shed] conns=[delta wye] leadlag=euro kvas=[160 100]\n" + SHED,
    "rolled phases": SECOND + "buses=[Mill.2.3.1 Shed] conns=[delta wye]\n" + SHED,
    "low side first": SECOND + "buses=[Shed Mill] kvs=[0.4 11] conns=[wye delta] taps=[1.02 0.95]\n" + SHED,
    "YNd": SECOND + "buses=[Mill Shed] conns=[wye delta]\nNew Load.S bus1=Shed.1.2 phases=1 kv=0.4 kw=50\n"
    "New Load.One bus1=Mill.1 phases=1 kv=6.35 kw=200",
    "an earthing resistor": SECOND + "buses=[Mill Shed.1.2.3.4] conns=[d y] wdg=2 rneut=0.03 xneut=0.01\n" + SHED,
    "an earthing reactor": SECOND + "buses=[Mill Shed.1.2.3.4] conns=[d y]\n"
    "New Reactor.N phases=1 bus1=Shed.4 r=0.02 x=0.02\n" + SHED,
    "YNynd": THREE_WINDINGS.format("conns=[wye wye delta] xhl=6 xht=9 xlt=5 taps=[1.025 1 0.99]") + SHED,
    "Dynd with a negative leg": THREE_WINDINGS.format("conns=[delta wye delta] xhl=6 xht=11 xlt=4") + SHED,
    "two feeders": "New Vsource.B bus1=Other basekv=3.3 pu=0.99 mvasc3=20 mvasc1=20\n"
    "New Load.O bus1=Other.1 phases=1 kv=1.9 kw=90",
}


@pytest.mark.parametrize("case", CASES)
def test_every_phase_voltage_agrees_with_opendss(case, tmp_path):
    master = tmp_path / "master.dss"
    master.write_text(f"{FEEDER}{CASES[case]}\n{BASES}")
    assert difference_from_opendss(load(master.read_bytes()), master) < 2e-6


def test_nameplates_ratings_and_wirings_are_as_the_script_gives_them():
    imported = load(FEEDER + BASES + "Set NormVminpu=0.9")
    grid = imported.grid
    assert [(bus.id, bus.kv) for bus in grid.buses] == [("grid", 11), ("mill", 11), ("bar", 0.4), ("end", 0.4)]
    assert (grid.v_min_pu, grid.v_max_pu, grid.pcc.voltage_pu) == (0.9, 1.05, 1.02)
    trunk, lane = grid.lines
    assert (trunk.max_current_a, trunk.r_matrix_ohm[1]) == (210, pytest.approx([0.54, 2.64]))
    assert (lane.max_current_a, lane.r_matrix_ohm, lane.r0_ohm) == (None, None, pytest.approx(0.192))
    assert (grid.transformers[0].vector_group, grid.transformers[0].tap_ratio) == ("Dyn1", pytest.approx(0.4 / 0.42))
    assert [(each.bus, each.phases, each.p_kw) for each in imported.loads] == [("mill", "abc", 900), ("end", "b", 21)]
    assert "No rating in the file, so plans do not limit the current: line lane." in imported.warnings


def test_a_stated_rating_of_400_a_is_not_taken_for_the_default():
    assert load(FEEDER + "LineCode.Cable.normamps=400\nLine.Lane.linecode=Cable").grid.lines[1].max_current_a == 400


@pytest.mark.parametrize("bases", ["", "Set VoltageBases=[11]\nCalcVoltageBases"])
def test_a_level_with_no_fitting_base_takes_its_windings_voltage(bases):
    imported = load(FEEDER + bases)
    assert [bus.kv for bus in imported.grid.buses] == [11, 11, 0.42, 0.42]
    assert any("0.42 kV from bus bar on" in warning for warning in imported.warnings)


def test_open_lines_stay_so_that_they_can_be_closed():
    imported = load(FEEDER + CASES["open and disabled"])
    lines = {line.id: line for line in imported.grid.lines}
    assert {name for name, line in lines.items() if not line.in_service} == {"ring", "spare"}
    assert lines["ring"].x_matrix_ohm == lines["spare"].x_matrix_ohm == lines["tie"].x_matrix_ohm
    assert [each.bus for each in imported.loads] == ["end"]


@pytest.mark.parametrize(("rating", "warned"), [("phases=3", True), ("phases=1 kv=0.4", True), ("kv=0.415", False)])
def test_a_load_rated_for_another_voltage_is_warned_of(rating, warned):
    warnings = load(f"{FEEDER}{BASES}New Load.Barn bus1=End {rating} kw=3").warnings
    assert any("kV does not fit" in warning and "load barn" in warning for warning in warnings) == warned


def test_a_load_that_the_grid_cannot_carry_is_warned_of():
    warned = [
        any("more load than the grid can carry" in warning for warning in load(FEEDER + change).warnings)
        for change in ("", "Load.Farm.kw=135")
    ]
    assert warned == [False, True]


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ("New Line.A bus1=Grid bus2=Far\nNew Line.B bus1=Far bus2=Mill", "loop", '"trunk"'),
        (
            "New Transformer.Pole phases=1 windings=3 buses=[Mill.1 S.1.0 S.0.2] kvs=[6.35 0.12 0.12]",
            "unsupported_element",
            "transformer pole: it is a centre-tap",
        ),
        ("New Line.N phases=4 bus1=End.1.2.3.4 bus2=X.1.2.3.4", "unsupported_element", "line n: it is on node 4"),
        ("New Line.X phases=1 bus1=End.1 bus2=X.2", "unsupported_element", 'line x: it joins node 1 of bus "end"'),
        ("New Isource.I bus1=End amps=3", "unsupported_element", "isource i: the grid model has no such element"),
        (SECOND + "buses=[Mill Shed.1.3.2]", "unsupported_element", "transformer t: its windings have the phases in"),
        (SECOND + "buses=[Mill Shed] conns=[delta delta]\n" + SHED, "no_neutral", 'Load at bus "shed"'),
        (SECOND + "buses=[Mill Shed] kvs=[11 -0.4]", "invalid_element", "transformer t: kv2 must be above 0"),
        ("Disable Vsource.Source", "zero_solution", "no source in service"),
        ("Set DefaultBaseFrequency=60", "zero_solution", "at 50 Hz and it is solved at 60 Hz (Line 13 sets the"),
    ],
)
def test_what_the_grid_model_lacks_is_refused_by_name(change, code, words):
    with pytest.raises(InvalidInputError) as error:
        load(FEEDER + change)
    assert error.value.faults[0].code == code
    assert words in error.value.faults[0].message

"""What power-grid-model cannot judge: matrices, single-phase units, and windings with no neutral."""

import pytest

from tests.grid.phases.odd_grids import odd_feeder
from tests.grid.phases.opendss_feeder import KV, MODELS, Feeder


@pytest.mark.parametrize("model", MODELS)
def test_matrices_laterals_capacitors_and_every_way_to_wire_a_load(model):
    feeder = Feeder()
    feeder.line("head", "two", "ca")
    feeder.line("two", "one", "c")
    feeder.line("head", "idle", "abc")
    for bus, wiring in [("head", "a-b-c"), ("head", "abc"), ("two", "c-a"), ("two", "a"), ("one", "c")]:
        feeder.load(bus, wiring, 400, model)
        feeder.capacitor(bus, wiring, 150)
    feeder.assert_agrees()


def test_a_bank_of_regulators_with_a_tap_for_each_phase():
    feeder = Feeder()
    feeder.kv["held"] = KV
    for phase, tap in zip("abc", (0.93, 1.02, 0.97), strict=True):
        feeder.transformer("head", "held", (phase, phase), tap=tap, phases=phase)
    feeder.line("held", "end", "abc")
    feeder.load("end", "a-b", 900)
    feeder.load("end", "c", 500)
    feeder.assert_agrees()


def test_two_regulators_in_open_delta():
    feeder = Feeder()
    feeder.kv["held"], feeder.floating = KV, {"held"}
    feeder.transformer("head", "held", ("a-b", "a-b"), tap=0.95, phases="a-b")
    feeder.transformer("head", "held", ("c-b", "c-b"), tap=0.98, phases="c-b")
    feeder.load("held", "a-b-c", 900)
    feeder.load("held", "c-a", 400)
    feeder.assert_agrees()


def test_a_unit_between_two_phases_that_feeds_one_against_the_neutral():
    feeder = Feeder()
    feeder.kv["house"] = 0.4
    feeder.transformer("head", "house", ("c-a", "b"), tap=0.975, phases="c-a", lv_phases="b")
    feeder.load("house", "b", 1000)
    ours = feeder.assert_agrees()
    at_rating = abs(1000 + 1000j / 3) / 2000 / ours["min_voltage", "house", "b"]
    assert ours["transformer_current", "t0", "b"] == pytest.approx(100 * at_rating)
    assert ours["transformer_current", "t0", "a"] == pytest.approx(100 * at_rating / 0.975)


@pytest.mark.parametrize("steps_down", [True, False])
@pytest.mark.parametrize("group", ["Dyn1", "Dyn11", "YNyn0", "YNd1", "YNd11", "Dd0"])
def test_three_phase_connections_fed_from_either_side(group, steps_down):
    feeder = Feeder()
    feeder.kv["far"] = 4.16 if steps_down else 34.5
    wirings = ["a-b-c" if is_delta else "abc" for is_delta in (group[0] == "D", "d" in group)]
    ends = ("head", "far") if steps_down else ("far", "head")
    feeder.transformer(*ends, wirings, "leadlag=lead" * group.endswith("11"), tap=1.025, vector_group=group)
    feeder.load("far", "a-b", 600)
    feeder.load("far", "abc" if (earthed := wirings[steps_down] == "abc") else "a-b-c", 300)
    if earthed:
        feeder.load("far", "c", 250)
    else:
        feeder.floating = {"far"}
        feeder.loads[-1]["phases"] = None  # with no neutral, a load that says nothing is in delta
    feeder.assert_agrees()


def test_a_neutral_earthed_through_an_impedance():
    feeder = Feeder()
    feeder.kv["far"] = 4.16
    zero_percent = 3 + 4j + 100 * 3 * (0.1 + 0.3j) / (4.16**2 / 2)
    given = {"vector_group": "Dyn1", "vk0_percent": abs(zero_percent), "vkr0_percent": zero_percent.real}
    feeder.transformer("head", "far", ("a-b-c", "abc"), "bus=far.1.2.3.4 rneut=0.1 xneut=0.3", **given)
    feeder.load("far", "b", 400)
    feeder.assert_agrees()


@pytest.mark.parametrize("seed", range(30))
def test_lines_banks_and_windings_in_any_order(seed):
    odd_feeder(seed, buses=2 + seed % 6).assert_agrees()

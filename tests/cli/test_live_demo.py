"""The live demo: a short evening against the real service, and the arithmetic that judges it."""

import asyncio
import re
import sys
from dataclasses import replace
from datetime import timedelta

import pytest
from typer.testing import CliRunner

from app.cli import cli, demo_live
from app.examples import example
from app.settings import SetupError
from app.simulation.evening import runs
from app.simulation.evening.script import Evening, Period
from app.simulation.evening.wiring import Wiring

WHOLE = Evening.of(example("garage"), seed=1)


def minute(number):
    """From 18:00."""
    return WHOLE.played.start + timedelta(hours=2, minutes=number)


SHORT = replace(
    WHOLE,
    played=Period(minute(0), minute(22)),
    announced=minute(4),
    limited=Period(minute(6), minute(10)),
    link_down=Period(minute(12), minute(20)),
)


def test_a_short_evening_is_told_and_keeps_the_limits_that_uncoordinated_charging_breaks(stack, client, capsys):
    played = demo_live.play(stack.url, SHORT, speed=1e9)
    fallbacks = {
        (each["station"], each["plug"]): each["limit_a"] for each in client.read("/v1/grids/garage/fallback")["plugs"]
    }
    limits = client.items("/v1/grids/garage/limits")
    client.delete("/v1/grids/garage").raise_for_status()

    told = capsys.readouterr().out
    assert re.search(
        r"(?s)/#/live/garage.*18:04  An OpenADR.*18:12  The link.*18:18.*fallback.*18:20.*Equal shares", told
    )
    assert [each["max_kva"] for each in limits] == [100]
    dispatch, shares, uncoordinated = (run.figures() for run in played.values())
    assert dispatch.minutes_beyond_grid == shares.minutes_beyond_grid == 0 < uncoordinated.minutes_beyond_grid
    assert dispatch.minutes_beyond_operator == shares.minutes_beyond_operator == 0
    assert uncoordinated.minutes_beyond_operator == 4
    assert dispatch.needed_kwh == shares.needed_kwh == uncoordinated.needed_kwh
    assert 0 < dispatch.delivered_kwh < uncoordinated.delivered_kwh
    assert dispatch.cost == pytest.approx(0.37 * dispatch.delivered_kwh)

    run = played["Dispatch"]
    charging_kw = {step.start: step.charging_kw for step in run.steps}
    present = [car for car in run.cars if car.arrival < minute(19)]
    amperes = sum(car.phases * fallbacks[car.station, car.plug] for car in present)
    assert charging_kw[minute(19)] == pytest.approx(amperes * run.wiring.volts / 1e3)
    assert charging_kw[minute(20)] > charging_kw[minute(19)]
    assert not any(charger.refusals for charger in run.site.chargers)


def test_a_service_that_refuses_ends_the_evening_with_its_reason(stack):
    scenario = WHOLE.scenario | {"grid": WHOLE.grid | {"time_zone": "Nowhere"}}
    with pytest.raises(SetupError, match=r"failed at /v1/grids/garage: .*time_zone"):
        demo_live.play(stack.url, replace(SHORT, scenario=scenario), speed=1e9)


def test_the_truth_differs_from_what_is_said_and_is_the_same_in_every_run():
    cars = WHOLE.cars()
    assert cars == WHOLE.cars() != replace(WHOLE, seed=2).cars()
    errors = [car.energy_kwh / car.says["energy_kwh"] for car in cars if car.says]
    assert min(errors) < 0.8 and max(errors) > 1.2 and len(errors) < len(cars)
    assert 0.01 < abs(WHOLE.base_kva(minute(60))["a"].real / 27 - 1) < 0.4


def test_equal_shares_are_equal_and_fill_the_room():
    run = asyncio.run(runs.in_equal_shares(replace(SHORT, limited=Period(minute(0), minute(22)), limit_kva=130)))
    assert all(0.9 * 130 < step.reading.supplied_kva <= 130 for step in run.steps[1:4])
    on_three_phases_a = [lines[0] for charger in run.site.chargers if all(lines := charger.draw_a(1))]
    assert len(on_three_phases_a) > 2 and 6 <= min(on_three_phases_a) >= max(on_three_phases_a) - 1


def test_the_wiring_agrees_with_the_figures_worked_by_hand():
    """100 A on phase a of the lower level, and 23.1 kW on phase b at the board, which is 100 A too."""
    reading = Wiring(WHOLE.grid).read(
        {"a": 0j, "b": 23.094 + 0j, "c": 0j}, {"upper": dict.fromkeys("abc", 0.0), "lower": {"a": 100, "b": 0, "c": 0}}
    )
    assert reading.transformer_a == pytest.approx({"a": 100, "b": 100, "c": 0}, abs=1e-3)
    assert (reading.transformer_share, reading.cable_share) == pytest.approx((100 / 230.94, 1), abs=1e-4)
    assert reading.supplied_kva == pytest.approx(2 * 1.02 * 23.094, abs=1e-2)
    loop_ohm = 0.016 + 0.03666j + 0.09 * (2 * (0.73 + 0.08j) + 2.9 + 0.33j) / 3
    assert reading.lowest_pu == pytest.approx(abs(1.02 - 100 * loop_ohm / 230.94), abs=1e-4)


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "ocpp", None)
    error = CliRunner().invoke(cli, ["demo", "--live"]).exception
    assert isinstance(error, SetupError) and 'pip install ".[live]"' in str(error)


@pytest.mark.parametrize("options", ["--seed 2", "--live --example city", "--live --speed 0", "--live --speed nan"])
def test_options_that_do_not_fit_are_refused(options):
    assert CliRunner().invoke(cli, ["demo", *options.split()]).exit_code == 2

"""The live view of a dispatched grid, and the record of its day."""

import time as wall
from datetime import UTC, datetime, timedelta

import psycopg
import pytest

from app.operation.dispatch.pace import Pace
from app.store import retention
from app.store.database import Database
from benchmarks.scenarios import side_by_side
from tests.dispatch.car_park import Car, Manager, by_phase, forecast, park, time

KW_PER_A = 0.4 * 3**0.5  # on three phases


def vehicles(live):
    return [each["vehicle"] for each in live["plugs"] if each["vehicle"]]


def test_now_has_what_the_last_call_told_and_was_told(client):
    manager = Manager(client, park(40, stations=("P", "Q")))
    assert client.read(f"{manager.path}/live")["state"] == "no_calls"
    cars = [Car(2, phases=1, energy_kwh=9), Car(1), Car(1, station="Q")]
    limits = [
        {"id": name, "station": "Q", "max_kw": 50, "start": time(start), "end": time(end)}
        for name, start, end in [("later", 7200, 9000), ("over", 0, 10), ("on", 0, 3600)]
    ]
    manager.post("limits", {"limits": limits})
    manager.run(cars, 3, base_a=10, valid_seconds=3600)
    drawn, amperes = by_phase(cars), {car.id: car.amperes for car in cars}
    manager.call(cars, base_a=10, valid_seconds=3600)

    live = client.read(f"{manager.path}/live", in_use=True, limit=3)
    assert [each["id"] for each in vehicles(live)] == ["P1", "P2", "Q1"]
    for vehicle in vehicles(live):
        told = manager.told[vehicle["id"]]
        assert all(vehicle[name] == told[name] for name in ("limit_a", "fallback_a", "reason", "limited_by"))
        assert vehicle["current_a"][0] == amperes[vehicle["id"]] and not vehicle["on_fallback"]
    [meter] = live["meters"]
    assert (meter["element"], meter["limit"]) == ("main", 40)
    assert {each["phase"]: each["value"] - 10 for each in meter["readings"]} == dict(zip("abc", drawn, strict=True))
    assert (live["state"], live["warnings"]) == ("dispatching", manager.answer["warnings"])
    assert [each["id"] for each in live["limits"]] == ["on", "later"]
    for query, ids in [({"search": "q"}, ["Q1"]), ({"station": "P", "offset": 1}, ["P2"]), ({"search": "2"}, ["P2"])]:
        assert [each["id"] for each in vehicles(client.read(f"{manager.path}/live", **query))] == ids

    manager.call(cars[:2], step=4000, valid_seconds=60, stations=["P"])
    live = client.read(f"{manager.path}/live")
    assert live["state"] == "partly_on_fallback" and live["meters"][0]["stale"]
    assert [each["on_fallback"] for each in (*live["stations"], *vehicles(live))] == [False, True, False, False, True]


def test_free_plugs_are_named_only_where_they_are_known(client):
    grid = park(plugs=3, stations=("P", "Q", "R"))
    grid["stations"][2] |= {"plugs": [], "chargers": 5}
    manager = Manager(client, grid)
    sessions = [Car(2).session(), {"id": "somewhere", "station": "Q"}, {"id": "r", "station": "R", "plug": "4"}]
    offline = [{"station": "P", "plug": plug} for plug in "323"]
    voltage = {"bus": "board", "voltage_pu": [1.0, 1.07, 1.0]}
    manager.post("dispatch", {"sessions": sessions, "offline_plugs": offline, "measurements": [voltage]})

    live = client.read(f"{manager.path}/live")
    listed = [
        (p["station"], p["plug"], p["count"], p["wiring"], p["offline"], bool(p["vehicle"])) for p in live["plugs"]
    ]
    assert listed == [
        ("P", "1", 1, "abc", False, False),
        ("P", "2", 1, "bca", False, True),
        ("P", "3", 1, "cab", True, False),
        ("Q", None, 1, None, False, True),
        ("Q", None, 2, None, False, False),
        ("R", "4", 1, None, False, True),
        ("R", None, 4, None, False, False),
    ]
    assert [each["offline_chargers"] for each in live["stations"]] == [1, 0, 0]
    assert client.read(f"{manager.path}/live", in_use=False, limit=0)["matching_plugs"] == 4
    assert [(each["lower_limit"], each["limit"]) for each in live["meters"]] == [(0.95, 1.05)]


def test_chargers_fall_back_on_the_real_clock_once_calls_stop(client):
    manager = Manager(client, park(40))
    manager.post("dispatch", {"valid_seconds": 1, "sessions": [Car(1).session()]})
    wall.sleep(1)
    live = client.read(f"{manager.path}/live")
    assert (live["state"], live["clock_speed"], live["reasons"]) == ("on_fallback", 1, {"fallback": 1})


@pytest.mark.parametrize(
    ("calls", "silence", "ahead"),
    [
        ([(60 * n, 0.75 * n) for n in range(9)], 10, 800),  # sped up
        ([(60 * n, 0.75 * n) for n in range(9)], 1, 1),  # and most likely waiting for an answer
        ([(30 * n, 30 * n + n % 2) for n in range(9)], 10, 10),  # real, with jitter
        ([(30 * n + 3600 * (n > 6), 30 * n) for n in range(9)], 10, 10),  # real, and set forward once
        ([(0, 0), (3600, 1)], 10, 10),
        ([(86_400 + 60 * n, 0.75 * n) for n in range(9)], 100, 3600),  # a simulation that has ended
        ([(60 * n, 0.75 * n) for n in range(9)], 100, 8000),  # near our own clock, so perhaps a real one
    ],
)
def test_the_callers_clock_goes_on_at_its_own_speed(calls, silence, ahead):
    pace = Pace()
    for at, clock in calls:
        pace.note(at, clock)
    assert pace.now(clock + silence) == pytest.approx(at + ahead)


def test_a_surge_in_a_quarter_hours_first_minute_is_not_its_mean(client):
    manager, car = Manager(client, park(40)), Car(1)
    manager.call([], step=0)
    manager.call([], step=900)
    for at in (900, 960):
        session = car.session() | {"current_a": [15] * 3}
        manager.post("dispatch", {"at": time(at), "sessions": [session]})
    peak_kw = client.read(f"{manager.path}/live/day")["dispatched"]["peak_kw"]
    assert peak_kw == pytest.approx(15 * KW_PER_A / 15, abs=0.01)


@pytest.mark.parametrize(
    ("readings", "gained"),
    [
        ([20, 21, 0, 0, 24, 25], 5),  # a charger that reports 0 while it boots
        ([0, 1, 9999, 3, 4, 5], 5),
        ([20, 21, 0, 1, 2, 3], 4),  # reset
        ([0, 0, 0, 0, 0, 15], 15),  # seldom read
    ],
)
def test_a_glitch_of_an_energy_meter_is_not_delivered(client, readings, gained):
    manager = Manager(client, park(40))
    for n, kwh in enumerate(readings):
        manager.post("dispatch", {"at": time(600 * n), "sessions": [Car(1).session() | {"charged_kwh": kwh}]})
    assert client.read(f"{manager.path}/live/day")["dispatched"]["delivered_kwh"] == pytest.approx(gained)


def test_a_stations_peak_is_billed_on_its_own_charging(client):
    grid = park(20, stations=("P", "Q"))
    grid["stations"][0] |= {"peak_price_per_kw": 3, "peak_so_far_kw": 1}
    manager = Manager(client, grid)
    said = [Car(1, station=name, max_current_a=16, energy_kwh=50).session() | {"current_a": [10] * 3} for name in "PQ"]
    for n in range(9):
        manager.post("dispatch", {"at": time(120 * n), "sessions": said})
    day = client.read(f"{manager.path}/live/day")
    assert day["dispatched"]["peak_cost"] == pytest.approx(3 * (10 * KW_PER_A - 1), abs=0.01)
    assert day["baseline"]["peak_cost"] == pytest.approx(3 * (16 * KW_PER_A - 1), abs=0.01)


@pytest.mark.parametrize("meter", [None, "pcc", "line"])
def test_each_of_several_pccs_is_billed_on_its_own_peak(client, meter):
    """Behind the second, 5 A are forecast and 8 A measured."""
    both = side_by_side({"grid": park(100), "forecast": forecast(5), "requests": []}, 2)
    for pcc, price in zip(both["grid"]["pcc"], (2, 3), strict=True):
        pcc |= {"peak_price_per_kw": price, "peak_so_far_kw": 1}
    manager, base_a = Manager(client, both["grid"], both["forecast"]), 8 if meter else 5
    said = [Car(1, station="1/P", max_current_a=10, energy_kwh=50).session() | {"current_a": [10] * 3}]
    read = {"pcc": {"pcc": "1/street", "p_kw": 18 * KW_PER_A}, "line": {"line": "1/main", "current_a": [18]}}
    other = {"line": "0/main", "current_a": [5]}
    for n in range(16):
        manager.post(
            "dispatch", {"at": time(60 * n), "sessions": said, "measurements": [read[meter], other] if meter else []}
        )
    day, cost = client.read(f"{manager.path}/live/day"), 2 * (5 * KW_PER_A - 1) + 3 * ((10 + base_a) * KW_PER_A - 1)
    assert [day[each]["peak_cost"] for each in ("dispatched", "baseline")] == pytest.approx([cost] * 2, rel=0.005)


def test_the_day_adds_up_to_the_meters_beside_uncoordinated_charging(client, stack):
    """Two cars of 16 A share 20 A for an hour, in which the price doubles. One leaves short."""
    prices = [0.1, 0.1, *[0.2] * 6]
    grid = park(30) | {"pcc": {"bus": "street", "peak_price_per_kw": 2, "peak_so_far_kw": 15}}
    manager = Manager(client, grid, forecast(10, slots=8, price_per_kwh=prices), margin_factor=0)
    cars = [Car(1, most_a=16, max_current_a=16, energy_kwh=kwh) for kwh in (10, 2)]
    cars[1].plug, cars[1].id = 2, "P2"
    manager.call(cars, base_a=10, step=0, valid_seconds=120)
    manager.run(cars, 15, base_a=10, step=120)
    cheap_kwh = sum(car.charged_kwh for car in cars)
    manager.call(cars, base_a=10, step=1800)  # after the limits have run out
    kwh = sum(car.charged_kwh for car in cars)
    manager.call([], base_a=10, step=1)

    day = client.read(f"{manager.path}/live/day")
    ours, theirs, samples = day["dispatched"], day["baseline"], day["samples"]
    assert [each["on_fallback"] for each in samples[:12]] == [False] * 6 + [True] * 6
    assert ours["delivered_kwh"] == pytest.approx(kwh, abs=0.01)
    assert sum(each["charging_kw"] * each["seconds"] for each in samples) / 3600 == pytest.approx(kwh, rel=0.01)
    assert ours["cost"] == pytest.approx(0.1 * cheap_kwh + 0.2 * (kwh - cheap_kwh), abs=0.01)
    assert samples[1]["forecast_kw"] == pytest.approx(10 * KW_PER_A, abs=0.01)
    assert samples[1]["base_kw"] == pytest.approx(10 * KW_PER_A, rel=0.05)
    assert ours["total_peak_kw"] <= 30.5 * KW_PER_A and 90 < samples[1]["loading_percent"]["a"] <= 100
    assert theirs["peak_kw"] == pytest.approx(32 * KW_PER_A, abs=0.01)
    assert ours["peak_cost"] == pytest.approx(2 * (ours["total_peak_kw"] - 15))
    assert theirs["peak_cost"] == pytest.approx(2 * (42 * KW_PER_A - 15), rel=0.03)
    assert theirs["delivered_kwh"] == pytest.approx(10 + max(cars[1].charged_kwh, 2), abs=0.01)
    assert (day["departures"], [each["id"] for each in day["short_visits"]], theirs["short_vehicles"]) == (2, ["P1"], 0)
    assert ours["shortfall_kwh"] == pytest.approx(10 - cars[0].charged_kwh, abs=0.01)

    def rows(table):
        with psycopg.connect(stack.database_url) as connection:
            return connection.execute(f"SELECT count(*) FROM {table} WHERE grid_id = %s", [grid_id]).fetchone()[0]

    grid_id = manager.path.rpartition("/")[2]
    assert (rows("day_visits"), rows("past_arrivals")) == (1, 0)
    manager.call([], step=2 * 86_400, valid_seconds=600)
    assert rows("day_visits") == rows("day_samples") == 0
    manager.call([], step=600)
    assert rows("day_samples") == 1
    database, later = Database(stack.database_url), datetime.now(UTC) + timedelta(hours=1)
    with database.transaction() as connection:
        retention.remove_old_rows(connection, grid_id, later, later)
    database.engine.dispose()
    assert rows("day_samples") == 0

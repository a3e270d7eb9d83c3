import json
from datetime import timedelta

import pytest

from app.formats.tables import read_history, read_requests
from tests.formats.tables.files import GRID, faults, read

LOG = """id,station,arrival,departure,energy_kwh
a,S1,2026-01-15 08:00,2026-01-15 09:30,10
b,S1,2026-01-15 08:00,,
c,S1,2026-01-15 08:00,2026-01-15 09:00,-4
d,S9,2026-01-15 08:00,2026-01-15 09:00,10

e,S1,2026-01-15 08:00,2026-01-15 07:00,10
a,s1,soon,2026-01-15 09:00,10
g,S1,2026-01-15 08:00,2026-01-15 09:00,-1
"""


def test_requests_are_refused_by_row():
    assert [(fault.pointer, fault.code) for fault in faults(read_requests, LOG, GRID)] == [
        ("/rows/3", "missing_departure"),
        ("/rows/3", "missing_energy_kwh"),
        ("/rows/4", "invalid_energy_kwh"),
        ("/rows/5", "unknown_station"),
        ("/rows/7", "departure_before_arrival"),
        ("/rows/8", "invalid_time"),
        ("/rows/8", "duplicate_id"),
        ("/rows/9", "invalid_energy_kwh"),
    ]


def test_history_skips_and_counts_the_same_rows_but_keeps_an_open_session():
    result = read(read_history, LOG, GRID)
    assert [(one.energy_kwh, one.stay_minutes) for one in result.arrivals] == [(10, 90), (None, None)]
    assert [(rows.reason, rows.count, rows.first_rows) for rows in result.skipped] == [
        ("invalid_energy_kwh", 2, [4, 9]),
        ("unknown_station", 1, [5]),
        ("departure_before_arrival", 1, [7]),
        ("invalid_time", 1, [8]),
    ]


def test_a_long_list_of_faults_is_cut_short():
    listed = faults(read_history, "station,arrival\n" + "S9,2026-01-15 08:00\n" * 150, GRID)
    assert (len(listed), listed[-1].message) == (101, "50 more faults are not listed")


@pytest.mark.parametrize(
    ("arrival", "departure", "hours"),
    [
        ("2026-03-28 22:00", "2026-03-29 06:00", 7),
        ("2026-10-24 22:00", "2026-10-25 06:00", 9),
        ("2026-10-25 02:45", "2026-10-25 02:15", 0.5),
    ],
)
def test_a_stay_across_a_clock_change_is_in_real_time(arrival, departure, hours):
    (request,) = read(read_requests, f"station,arrival,departure,kwh\nS1,{arrival},{departure},5", GRID).requests
    assert request.departure - request.arrival == timedelta(hours=hours)


def test_made_up_ids_do_not_depend_on_the_row():
    header, first, second = (
        "station,arrival,stay_minutes,kwh\n",
        "S1,2026-01-15 08:00,60,5\n",
        "S1,2026-01-15 09:00,60,5\n",
    )
    ids = [request.id for request in read(read_requests, header + first + second + first).requests]
    assert ids == ["S1-20260115T070000Z", "S1-20260115T080000Z", "S1-20260115T070000Z-2"]
    assert read(read_requests, header + second).requests[0].id == ids[1]


BATTERIES = """station,arrival,stay_minutes,kwh,SOC arrival,Battery (Wh),Consumption (kWh/100 km),max detour (km)
S1,2026-01-15 08:00,60,5,35,80000,16,
S1,2026-01-15 08:00,60,5,19,60000,,
S1,2026-01-15 08:00,60,5,50,80000,16,3
S1,2026-01-15 08:00,60,5,50,,,
"""


def test_range_comes_from_the_battery_and_says_what_was_assumed():
    result = read(read_history, BATTERIES)
    assert [one.range_km for one in result.arrivals] == [pytest.approx(125), pytest.approx(30), 3, None]
    assert [one.range_km for one in read(read_requests, BATTERIES).requests] == pytest.approx([125, 30, 3, 0])
    for words in ("read as percent", "0.18 was assumed", "soc was left out"):
        assert any(words in warning for warning in result.warnings)


def test_one_percentage_among_fractions_is_refused():
    (fault,) = faults(read_requests, BATTERIES.replace(",50,", ",0.5,").replace(",19,", ",0.19,"))
    assert (fault.pointer, fault.code) == ("/rows/2", "invalid_soc")


def test_columns_of_zone_names_tell_the_repeated_hour_apart():
    table = "Station,Start,Start Time Zone,End,End Time Zone\nA,2026-10-25 02:10,CEST,2026-10-25 02:25,CET\n"
    table += "A,2026-10-25 02:10,CET,2026-10-25 02:25,CET\nA,2026-07-01 02:10,CET,2026-07-01 02:25,CET"
    arrivals = read(read_history, table).arrivals
    assert [(one.arrival.utcoffset().seconds, one.stay_minutes) for one in arrivals] == [
        (7200, 75),
        (3600, 15),
        (7200, 15),
    ]


def test_a_json_list_of_sessions_is_a_table():
    session = {
        "_id": "5c36",
        "sessionID": "s1",
        "siteID": "0002",
        "stationID": "2-39-78",
        "connectionTime": "Wed, 25 Apr 2018 11:08:04 GMT",
        "doneChargingTime": "Wed, 25 Apr 2018 12:00:00 GMT",
        "disconnectTime": "Wed, 25 Apr 2018 13:08:04 GMT",
        "kWhDelivered": 7.932,
        "timezone": "America/Los_Angeles",
        "userInputs": [{"kWhRequested": 20}],
    }
    (request,) = read(read_requests, json.dumps({"_meta": {"total": 1}, "_items": [session]})).requests
    assert (request.id, request.station, request.energy_kwh) == ("5c36", "2-39-78", 7.932)
    assert (request.arrival.isoformat(), request.departure.hour) == ("2018-04-25T11:08:04+00:00", 13)


@pytest.mark.parametrize(
    "table",
    [
        "Ladepunkt;Beginn;Ende der Ladung;Geladen (kWh)\nS1;15.01.2026 08:00;15.01.2026 09:30;7,5",
        "Relevé du 20.01.2026\nLadepunkt\tJour\tDébut\tFin\tÉnergie [Wh] livrée\nS1\t15.01.2026\t08:00\t09:30\t7500",
    ],
)
def test_times_and_energy_are_found_under_headers_in_any_language(table):
    (request,) = read(read_requests, table, column=["station=Ladepunkt"]).requests
    assert (request.arrival.hour, request.departure.minute, request.energy_kwh) == (8, 30, 7.5)


STAY = "S1,2026-01-15 08:00,2026-01-15 09:00"


def test_sizes_that_no_vehicle_has_are_probably_in_watts():
    warnings = read(read_requests, f"station,start,end,energy,max power\n{STAY},28000,11000").warnings
    assert sum("energy_kwh=Wh" in one or "max_kw=W" in one for one in warnings) == 2


def test_a_nul_inside_an_id_is_refused():
    (fault,) = faults(read_requests, f"id,station,start,end,kwh\na\x00b,{STAY},5")
    assert "NUL" in fault.message


WISHES = "station,start,end,kwh,Priority,Min energy (kWh),Plug,Phases,Max current (A),Min current\n"


def test_a_request_takes_its_priority_and_amperes():
    (request,) = read(read_requests, f"{WISHES}{STAY},20,2,5,P1,1,16,8").requests
    names = ("priority", "min_kwh", "plug", "phases", "max_current_a", "min_current_a")
    assert [getattr(request, name) for name in names] == [2, 5, "P1", 1, 16, 8]


@pytest.mark.parametrize("grid", [None, GRID])
def test_columns_that_mean_something_else_leave_a_request_as_it_was(grid):
    table = f"{WISHES}{STAY},20,high,25,Type 2,AC,0,n.v.t."
    result = read(read_requests, table, grid)
    assert result.requests[0].model_fields_set == {"id", "station", "arrival", "departure", "energy_kwh"}
    assert sum("was not read as" in warning for warning in result.warnings) == 6
    assert faults(read_requests, table, grid, column=["priority=Priority"])[0].code == "invalid_number"

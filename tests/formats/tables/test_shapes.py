"""Series with their times across the header, and loads and lines in the forms that operators keep them in."""

import json
import math
from datetime import UTC, datetime, time, timedelta

import pytest

from app.formats.own_json import is_own_json
from app.formats.tables import (
    read_forecast,
    read_grid,
    read_history,
    read_loads,
    read_prices,
    read_roads,
    read_stations,
)
from tests.formats.tables.files import archive, faults, read, workbook

MIDNIGHT = datetime(2026, 2, 12, 23, tzinfo=UTC)
HALF_HOURS = [f"{n // 2:02}:{n % 2 * 30:02}" for n in range(48)]


def csv(*rows):
    return "\n".join(";".join("" if cell is None else str(cell) for cell in row) for row in rows)


@pytest.mark.parametrize(
    "labels",
    [
        HALF_HOURS,
        [*HALF_HOURS[1:], "00:00"],
        [f"{start} - {end}" for start, end in zip(HALF_HOURS, [*HALF_HOURS[1:], "24:00"], strict=True)],
        [f"HH{n + 1:02}" for n in range(48)],
        list(range(1, 49)),
        [time.fromisoformat(label) for label in HALF_HOURS],
    ],
    ids=["starts", "ends", "intervals", "named", "numbered", "typed"],
)
def test_a_row_for_each_bus_and_day(labels):
    rows = [[bus, f"{13 + day}/02/2026", *range(48 * day, 48 * day + 48), 99] for bus in "AB" for day in (1, 0)]
    rows.insert(0, ["Bus", "Date", *labels, "Total"])
    content = workbook(Meters=rows) if isinstance(labels[0], time) else csv(*rows)
    forecast = read(read_forecast, content, unit=["p_kw=kWh"]).forecast
    assert (forecast.start, forecast.slot_minutes) == (MIDNIGHT, 30)
    assert [(load.bus, load.p_kw) for load in forecast.loads] == [(bus, list(range(0, 192, 2))) for bus in "AB"]


@pytest.mark.parametrize(("day", "empty"), [("29/03/2026", {"3A", "3B"}), ("05/02/2026", {"3B"}), ("25/10/2026", ())])
@pytest.mark.parametrize("quarters", [[""], [" Q1", " Q2", " Q3", " Q4"]], ids=["hours", "quarters"])
def test_epexs_row_for_a_day_has_columns_for_both_third_hours(day, empty, quarters):
    labels = [(hour, part) for hour in ["1", "2", "3A", "3B", *map(str, range(4, 25))] for part in quarters]
    count = iter(range(100))
    values = [None if hour in empty else next(count) for hour, _ in labels]
    table = csv(["Delivery day", *(f"Hour {hour}{part}" for hour, part in labels), "Maximum"], [day, *values, 999])
    prices, step = read(read_prices, table).prices, timedelta(hours=1) / len(quarters)
    assert prices[0].start.strftime("%d/%m/%Y %R") == f"{day} 00:00"
    found = [(one.start - prices[0].start, round(1000 * one.price_per_kwh)) for one in prices]
    assert found == [(n * step, n) for n in range((25 - len(empty)) * len(quarters))]


def test_a_row_for_each_day_between_units_and_a_total_with_serial_dates():
    hours = [f"{hour:02}:00" for hour in range(24)]
    table = csv(["Date", *hours], [None, *["MW"] * 24], [46066, *range(24)], ["Total", *range(24)])
    forecast = read(read_forecast, table, default=["bus=A"]).forecast
    assert (forecast.start, forecast.loads[0].p_kw) == (MIDNIGHT, list(range(0, 24_000, 1000)))


def test_loads_with_a_column_for_each_phase():
    table = "bus,P L1 (kW),P L2 (kW),P L3 (kW),q_a_var,q_b_var,q_c_var\n7,10,,2,500,,0"
    loads = read(read_loads, table).loads
    assert [(load.phases, load.p_kw, load.q_kvar) for load in loads] == [("a", 10, 0.5), ("c", 2, 0)]
    assert [load.p_kw for load in read(read_loads, "bus,kW,Pa (kW),Pb (kW),Pc (kW)\n7,6,1,2,3").loads] == [6]


def test_lines_take_their_impedance_from_a_table_of_types():
    types = "Name;R (ohm/km);X (ohm/km);Imax (A)\nNAYY 4x150;0,21;0,08;270\nNAYY 4x50;0,64;0,08;142"
    lines = "Name,from,to,Cable type,Length (m)\nL1,A,B,NAYY 4x150,100\nL2,B,C,{},50"
    found = read(read_grid, archive(cable_types=types, lines=lines.format("nayy 4x50")), default=["kv=0.4"]).grid.lines
    assert [(line.id, line.r_ohm, line.max_current_a) for line in found] == [("L1", 0.021, 270), ("L2", 0.032, 142)]
    (fault,) = faults(read_grid, archive(cable_types=types, lines=lines.format("NYY")), default=["kv=0.4"])
    assert (fault.pointer, fault.code) == ("/rows/3", "unknown_line_type") and '"NYY"' in fault.message


def test_omies_row_for_each_country_is_in_spanish_time():
    table = csv(
        ["OMIE - Mercado de electricidad", "Fecha Emisión :12/02/2026 - 13:15", None, "13/02/2026"],
        [None, *(f"H{n // 4 + 1}Q{n % 4 + 1}" for n in range(96))],
        ["Precio marginal en el sistema español (EUR/MWh)", *["7,10"] * 96],
        ["Precio marginal en el sistema portugués (EUR/MWh)", *(f"{n},00" for n in range(96))],
        ["Energía total del mercado Ibérico (MWh)", *["20.100,5"] * 96],
    )
    forecast = read(read_forecast, table, time_zone="Europe/Lisbon").forecast
    assert (forecast.start, forecast.slot_minutes, forecast.loads) == (MIDNIGHT, 15, [])
    assert forecast.price_per_kwh == [n / 1000 for n in range(96)]


def test_a_row_for_each_bus_under_whole_times():
    table = csv(["bus", *(f"2026-02-13 {label}" for label in HALF_HOURS)], ["A (kW)", *range(48)])
    forecast = read(read_forecast, table).forecast
    assert (forecast.start, forecast.loads[0].bus, forecast.loads[0].p_kw) == (MIDNIGHT, "A", list(range(48)))


@pytest.mark.parametrize(("header", "when"), [("time", "2026-02-13 0{}:00"), ("date;hour", "2026-02-13;{}")])
def test_buses_numbered_to_24_are_no_hours(header, when):
    table = csv([header, *range(1, 25)], *([when.format(hour), *range(24)] for hour in (0, 1)))
    loads = read(read_forecast, table, unit=["p_kw=kW"]).forecast.loads
    assert [(load.bus, load.p_kw) for load in loads] == [(str(n + 1), [n, n]) for n in range(24)]


def test_files_for_the_same_times_are_not_joined():
    one, other = (f"time,€/kWh\n2026-02-13 00:00,{price}\n2026-02-13 01:00,{price}" for price in (1, 2))
    result = read(read_prices, archive(north=one, south=other))
    assert [price.price_per_kwh for price in result.prices] == [1, 1] and "`sheet`" in result.warnings[0]


def test_a_bus_with_rows_for_each_phase_has_a_load_on_each():
    rows = [[f"2026-02-13 0{hour}:00", "A", phase, kw] for hour in (0, 1) for phase, kw in (("L1", 4), ("L3", hour))]
    loads = read(read_forecast, csv(["time", "bus", "phase", "kW"], *rows)).forecast.loads
    assert [(load.bus, load.phases, load.p_kw) for load in loads] == [("A", "a", [4, 4]), ("A", "c", [0, 1])]


def test_rows_for_one_time_are_told_apart_by_the_column_in_which_they_differ():
    rows = [[f"2026-02-13 0{hour}:00", "A", case, 4] for hour in (0, 1) for case in ("low", "high")]
    assert 'differ in "case"' in faults(read_forecast, csv(["time", "bus", "case", "kW"], *rows))[0].message


def test_each_bus_may_have_its_own_column_of_power_factors():
    table = "time,A (kW),A pf,B (kW),B cos phi\n2026-02-13 00:00,10,0.8,12,0.6 lead"
    assert [load.q_kvar for load in read(read_forecast, table, slot_minutes=60).forecast.loads] == [[7.5], [-16]]


@pytest.mark.parametrize(("cell", "kvar"), [("0.8 lag", 7.5), ("0.8 cap.", -7.5), ("80", 7.5), ("80 %", 7.5)])
def test_a_power_factor_as_meters_show_it(cell, kvar):
    assert read(read_loads, f"bus,kW,pf\n1,10,{cell}").loads[0].q_kvar == kvar


@pytest.mark.parametrize("headers", ["start_tz,end_tz", "Zone in,Zone out", "UTC offset 1,UTC offset 2"])
def test_columns_of_zones_are_known_by_their_cells(headers):
    zones = "+02:00,+01:00" if "UTC" in headers else "MESZ,MEZ"
    table = f"station,start,end,{headers}\nA,2026-10-25 02:30,2026-10-25 02:50,{zones}"
    assert read(read_history, table).arrivals[0].stay_minutes == 80


def test_a_log_in_json_lines_is_a_table_and_not_the_apis_document():
    log = "\n".join(json.dumps({"site": site, "start": "2026-02-13T08:00Z", "kWh": 5}) for site in "AB")
    assert not is_own_json(log.encode(), "history")
    assert [arrival.station for arrival in read(read_history, log).arrivals] == ["A", "B"]


def test_a_car_parks_zones_are_no_time_zones():
    result = read(read_history, "station,start,end,zone\nA,2026-02-13 08:00,2026-02-13 09:00,West")
    assert result.arrivals[0].arrival == MIDNIGHT + timedelta(hours=8)


def test_coordinates_with_their_hemispheres():
    (station,) = read(read_stations, "id;bus;charger_kw;lat;lon\nA;1;11;51°30'36\"N;0,25°W").stations
    assert station.position == (51.51, -0.25)


def test_amperes_with_a_count_of_phases_are_not_taken_for_three():
    assert "does not name phases" in faults(read_stations, "id,bus,Amps,phases\nA,1,32,1")[0].message


def test_a_list_of_each_pair_both_ways_keeps_each_way():
    roads = read(read_roads, "origin_id,destination_id,distance_m\nA,B,1200\nB,A,1900").roads
    assert [(road.from_node, road.km, road.one_way) for road in roads] == [("A", 1.2, True), ("B", 1.9, True)]


@pytest.mark.parametrize(
    "answer",
    [
        {"distances": [[0, 1.2], [1.2, 0]], "durations": [[0, 90], [90, 0]], "metadata": {"query": {"units": "km"}}},
        {"distances": [[0, 1200], [1200, 0]], "times": [[0, 90], [90, 0]]},
    ],
    ids=["openrouteservice", "GraphHopper"],
)
def test_other_routers_that_answer_like_osrm(answer):
    (road,) = read(read_roads, json.dumps(answer)).roads
    assert (road.km, road.minutes) == (1.2, 1.5)


def test_a_name_in_a_matrixs_title_is_no_unit():
    assert read(read_roads, "St Mary's, Ft Collins\n\nto,A,B,C\nA,0,2,3\nB,2,0,4\nC,3,4,0").roads[0].km == 2


@pytest.mark.parametrize(
    ("lines", "default"),
    [
        ("fbus,tbus,r (pu),x (pu),b (pu),Rating (MVA)\nA,B,0.02,0.01,0.001,5", ["base_mva=10"]),
        (f"from,to,R (ohm/kft),X (ohm/kft),b_us,Length (ft),Imax\nA,B,0.4,0.2,100,500,{500 / math.sqrt(3)}", []),
        ("from,to,r_ohm,x_ohm,b_us,rating_kva,parallel,Status\nA,B,0.4,0.2,50,2500,2,In service", []),
    ],
    ids=["per unit", "feet", "parallel"],
)
def test_one_line_in_other_units(lines, default):
    tables = archive(LineCodes="code,colour\nX,red", buses="name,kv\nA,10\nB,10", lines=lines)
    (line,) = read(read_grid, tables, default=default).grid.lines
    assert (line.r_ohm, line.x_ohm, line.b_us, line.max_current_a) == pytest.approx((0.2, 0.1, 100, 288.675), 1e-5)


@pytest.mark.parametrize(
    ("buses", "lines", "words"),
    [("id,kv\nA,10\nB,10", "r_pu,x_pu", "base_mva"), ("id,Voltage\nA,400\nB,400", "r_ohm,x_ohm", "kv=V or kV")],
)
def test_no_base_is_assumed(buses, lines, words):
    assert words in faults(read_grid, archive(buses=buses, lines=f"from,to,{lines}\nA,B,0.1,0.1"))[0].message

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from app.formats.tables import read_forecast, read_loads
from tests.formats.tables.files import GRID, faults, read

WIDE = "time,1 (kW),1 (kvar),2 (kW)\n2026-01-15 08:00,100,20,-8\n2026-01-15 08:30,200,40,6\n"
LONG = "time,bus,p_kw,q_kvar\n2026-01-15 08:00,1,100,20\n2026-01-15 08:00,2,-8,0\n2026-01-15 08:30,1,200,40\n"
LONG += "2026-01-15 08:30,2,6,0\n"
FORMS = {
    "a column a bus": (WIDE, {}),
    "a row a bus": (LONG, {}),
    "megawatts": (
        "Date;Time;Bus 1 p_mw;1_q_mvar;2 [W]\n15.01.2026;08:00;0,1;0,02;-8000\n15.01.2026;08:30;0,2;0,04;6000",
        {},
    ),
    "energy in each step": ("time,1 kWh,1 kvarh,2 Wh\n2026-01-15 08:00,50,10,-4000\n2026-01-15 08:30,100,20,3000", {}),
    "unit by setting": (WIDE.replace(" (kW)", ""), {"unit": ["p_kw=kW"]}),
    "units row": (WIDE.replace("1 (kW),1 (kvar),2 (kW)", "1,1,2\n,kW,kvar,kW"), {}),
    "newest first": ("time,1 (kW),1 (kvar),2 (kW)\n2026-01-15 08:30,200,40,6\n2026-01-15 08:00,100,20,-8", {}),
    "interval ends": (WIDE.replace("08:30", "09:00").replace("08:00", "08:30"), {"time_marks": "end"}),
    "title with a date": ("Date,2026-01-14\n" + WIDE, {}),
    "more than the horizon": (WIDE + "2026-01-15 09:00,,,\n2026-01-15 12:00,1,1,1\n", {"slots": 2}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_forecast(form):
    table, settings = FORMS[form]
    forecast = read(read_forecast, table, GRID, **settings).forecast
    assert (forecast.start.isoformat(), forecast.slot_minutes, forecast.slots) == ("2026-01-15T08:00:00+01:00", 30, 2)
    assert {load.bus: load.p_kw for load in forecast.loads} == {"1": [100, 200], "2": [-8, 6]}
    assert forecast.loads[0].q_kvar == [20, 40]


def local_table(start, rows, minutes, values):
    times = [(start + timedelta(minutes=minutes * row)).astimezone(ZoneInfo("Europe/Berlin")) for row in range(rows)]
    return [f"{time:%d.%m.%Y %H:%M};{value}" for time, value in zip(times, values, strict=True)]


@pytest.mark.parametrize("order", [list, reversed, sorted])
@pytest.mark.parametrize(("midnight", "rows"), [("2026-03-28T23:00Z", 92), ("2026-10-24T22:00Z", 100)])
def test_a_day_with_a_clock_change_keeps_every_row_in_its_place(midnight, rows, order):
    lines = local_table(datetime.fromisoformat(midnight), rows, 15, range(100, 100 + rows))
    forecast = read(read_forecast, "\n".join(["time;1 (kW)", *order(lines)]), slot_minutes=30).forecast
    assert (forecast.start, forecast.slots) == (datetime.fromisoformat(midnight), rows // 2)
    assert forecast.loads[0].p_kw == [100.5 + 2 * slot for slot in range(rows // 2)]


@pytest.mark.parametrize(
    ("step", "slot", "offset"), [(15, 60, 0), (60, 15, 0), (20, 30, 10), (30, 30, 7), (10, 25, 45)]
)
def test_another_step_agrees_with_pandas(step, slot, offset):
    first = datetime(2026, 1, 15, tzinfo=UTC)
    kwh = np.random.default_rng(step).integers(-50, 200, 24)
    table = "\n".join(["time;1 (kWh)", *local_table(first, 24, step, kwh)])
    start = first + timedelta(minutes=offset)
    forecast = read(read_forecast, table, slot_minutes=slot, start=start).forecast

    by_minute = pd.Series(np.repeat(kwh * 60 / step, step), pd.date_range(first, periods=24 * step, freq="min"))
    expected = by_minute[start:].resample(f"{slot}min", origin=start).mean()[: (24 * step - offset) // slot]
    assert forecast.loads[0].p_kw == pytest.approx(list(expected), abs=1e-6)


def test_a_start_with_no_offset_is_local():
    forecast = read(read_forecast, WIDE, GRID, start="2026-01-15T08:30").forecast
    assert (forecast.start.isoformat(), forecast.loads[0].p_kw) == ("2026-01-15T08:30:00+01:00", [200])


def test_factors_become_profiles_and_prices_are_per_kwh():
    table = "time,homes (factor),solar (%),Price (EUR/MWh),Temperature\n"
    table += "2026-01-15 08:00,0.5,10,-20,3\n2026-01-15 09:00,0.7,35,90,4"
    result = read(read_forecast, table, GRID)
    assert result.forecast.profiles == {"homes": [0.5, 0.7], "solar": [0.1, 0.35]}
    assert (result.forecast.loads, result.forecast.price_per_kwh) == ([], [-0.02, 0.09])
    assert result.warnings == ['Columns not used: "Temperature"']


@pytest.mark.parametrize(
    ("table", "settings", "code", "words"),
    [
        (LONG.replace("p_kw", "load"), {}, "missing_unit", "`unit`"),
        (WIDE.replace("2 (kW)", "2"), {}, "missing_unit", '"2"'),
        (WIDE.replace("2 (kW)", "9 (kW)"), {}, "unknown_bus", '"9"'),
        (WIDE.replace("2 (kW)", "1 (MW)"), {}, "duplicate_column", '"1"'),
        (WIDE.replace("-8", ""), {}, "missing_value", 'Row 2, column "2 (kW)"'),
        (WIDE + "2026-01-15 09:30,1,1,1", {}, "uneven_step", "60 minutes after row 3"),
        (WIDE + "2026-01-15 08:30,1,1,1", {}, "duplicate_time", "row 3"),
        (WIDE, {"slots": 3}, "horizon_not_covered", "`slots`"),
        (LONG + "2026-01-15 09:00,1,5,5", {}, "horizon_not_covered", "Row 3"),
        ("time,load (kW)\n2026-01-15 08:00,5", {}, "missing_column", "bus=ID"),
        ("time,1 (kW)\n2026-01-15 08:00,5", {}, "unknown_step", "`slot_minutes`"),
        ("time,1 (kW)\n" + "".join(f"2026-10-25 0{hour}:00,5\n" for hour in range(6)), {}, "uneven_step", "clocks"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_refusals_name_their_cause(table, settings, code, words):
    (fault,) = faults(read_forecast, table, GRID, **settings)
    assert fault.code == code
    assert words in fault.message


def test_a_bus_may_go_by_its_name_unless_that_is_like_another_id():
    names = {"1": "School", "2": "Bus 1"}
    grid = GRID.model_copy(update={"buses": [bus.model_copy(update={"name": names.get(bus.id)}) for bus in GRID.buses]})
    forecast = read(read_forecast, WIDE.replace("1 (", "school ("), grid).forecast
    assert [load.bus for load in forecast.loads] == ["1", "2"]
    assert faults(read_forecast, WIDE.replace("2 (", "Bus 1 ("), grid)[0].code == "unknown_bus"


@pytest.mark.parametrize("header", ["Load [MW] - Nord", "Nord (MW) measured", "nord_mw_mean", "MW Nord"])
def test_a_unit_may_stand_anywhere_in_a_header(header):
    (load,) = read(read_forecast, f"Tijdstip;{header}\n15-01-2026 08:00;0,1\n15-01-2026 09:00;0,2", GRID).forecast.loads
    assert (load.bus, load.p_kw) == ("Nord", [100, 200])


def test_a_plain_load_with_no_unit_is_never_just_unused():
    assert faults(read_forecast, "time,Site demand,€/kWh\n2026-01-15 08:00,5,1")[0].code == "missing_unit"
    warnings = read(read_forecast, "time,Site demand,1 (kW)\n2026-01-15 08:00,5,1", slot_minutes=60).warnings
    assert warnings == ['Column "Site demand" was not read as a load: it has no unit; see `unit`']


def test_only_a_blank_row_may_stand_in_the_hour_that_clocks_skip():
    table = "time,1 (kW)\n2026-03-29 01:00,4\n2026-03-29 02:00,{}\n2026-03-29 03:00,6"
    assert read(read_forecast, table.format("N/A")).forecast.loads[0].p_kw == [4, 6]
    assert faults(read_forecast, table.format(5))[0].code == "nonexistent_time"


@pytest.mark.parametrize("row", [0, 1, 3])
def test_a_mistyped_bus_is_named_as_the_cause(row):
    lines = [f"2026-01-15 0{hour}:00,{bus},5" for bus in ("yard", "hall") for hour in range(4)]
    lines[row] = lines[row].replace("yard", "yrad")
    (fault,) = faults(read_forecast, "\n".join(["time,bus,p_kw", *lines]))
    assert (fault.code, fault.pointer) == ("mistyped_bus", f"/rows/{row + 2}") and '"yard"' in fault.message


def test_loads_take_a_power_factor_and_phases():
    table = "bus,kW,kVA,kvar,cos phi,Phase\n1,8,,,0.8,L2\n1,,10,,-0.8,A-B\n1,8,,1,0.8,delta\n1,8,,,,"
    loads = [(load.p_kw, load.q_kvar, load.phases) for load in read(read_loads, table).loads]
    assert loads == [(8, 6, "b"), (8, -6, "a-b"), (8, 1, "a-b-c"), (8, 0, None)]
    table = "time,bus,p_kw,phases\n2026-01-15 08:00,1,8,c\n2026-01-15 09:00,1,4,c"
    (load,) = read(read_forecast, table, default=["power_factor=0.8"]).forecast.loads
    assert (load.q_kvar, load.phases) == ([6, 3], "c")

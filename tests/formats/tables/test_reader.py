"""A file as people save it gives the same result as a clean one, or a message that names the cause."""

import io
import zipfile
from datetime import date, datetime, time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.domain.errors import InvalidInputError
from app.formats.tables import (
    read_forecast,
    read_history,
    read_loads,
    read_prices,
    read_requests,
    read_roads,
    read_stations,
    sheets,
)
from tests.formats.tables.files import GRID, faults, read, workbook

HEADER = "id,station,arrival,departure,energy_kwh\n"
ROWS = "1,Müller,2026-01-15 08:00,2026-01-15 12:30,1245.5\n2,S1,2026-01-15 22:00,2026-01-16 06:00,7.25\n"
CLEAN = HEADER + ROWS
EXPECTED = [
    ("1", "Müller", "2026-01-15T08:00:00+01:00", "2026-01-15T12:30:00+01:00", 1245.5),
    ("2", "S1", "2026-01-15T22:00:00+01:00", "2026-01-16T06:00:00+01:00", 7.25),
]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SPLIT = "ID,Site,Start Date,Start Time,End Date,End Time,Total kWh\n"
BOOK = [
    HEADER.strip().split(","),
    [1, "Müller", datetime(2026, 1, 15, 8), datetime(2026, 1, 15, 12, 30), 1245.5],  # noqa: DTZ001
    [2.0, "S1", datetime(2026, 1, 15, 22), "16.01.2026 06:00", "7,25"],  # noqa: DTZ001
]
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "accents apart": CLEAN.replace("ü", "u\u0308"),
    "decimal commas": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1245,5", "1.245,5"),
    "thousands with spaces": SEMICOLONS.replace("1245,5", "1\u00a0245,5"),
    "quoted thousands": CLEAN.replace("1245.5", '"1,245.5" '),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title": "Export of sessions, January\nDate,2026-01-20\n\n" + CLEAN,
    "headers as words": " Session ID , STATION , Arrival time , Departure time , Energy [kWh] \n" + ROWS,
    "empty rows": HEADER + "\n  \n" + ROWS.replace("\n", ",\n,,,,\n"),
    "joined files": HEADER + ROWS.replace("\n2", "\n" + HEADER + "2"),
    "total": CLEAN + "Total,,,,1252.75\n",
    "units row": "id,station,arrival,departure,energy\n,,,,MWh\n"
    + ROWS.replace("1245.5", "1.2455").replace("7.25", ".00725"),
    "watt-hours": CLEAN.replace("energy_kwh", "Energy (Wh)").replace("1245.5", "1245500").replace("7.25", "7250"),
    "units in cells": CLEAN.replace("1245.5", "1245.5 kWh").replace("7.25", "7250Wh"),
    "date apart": SPLIT
    + "1,Müller,15/01/2026,8:00,15/01/2026,12:30,1245.5\n2,S1,15/01/2026,22:00,16/01/2026,6:00,7.25",
    "one date": "id,station,date,start,end,kwh\n1,Müller,1/15/26,8 AM,12:30 PM,1245.5\n2,S1,1/15/26,10pm,6:00 am,7.25",
    "stay": "id,station,arrival,Stay (h),kwh\n1,Müller,15 Jan 2026 08:00,4.5,1245.5\n2,S1,15-Jan-26 22:00,8:00,7.25",
    "workbook": workbook(Notes=[["Made by hand"]], Data=[["Sessions"], [], *([None, *row] for row in BOOK)]),
    "workbook with date apart": workbook(
        Data=[
            SPLIT.strip().split(","),
            [1, "Müller", date(2026, 1, 15), time(8), date(2026, 1, 15), time(12, 30), 1245.5],
            [2, "S1", 46037, 22 / 24, 46038, 0.25, 7.25],
        ]
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_requests(form):
    requests = read(read_requests, SAVED[form]).requests
    assert [
        (r.id, r.station, r.arrival.isoformat(), r.departure.isoformat(), r.energy_kwh) for r in requests
    ] == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "2026-07-14T12:30:00Z",
        "2026-07-14 08:30-04:00",
        "2026-07-14T18:00:00.000+0530",
        "2026/07/14 14:30",
        "14.7.2026 14.30",
        "Tue, 14 Jul 2026 12:30:00 GMT",
        "July 14, 2026 2:30 p.m.",
        "20260714T123000Z",
        "202607141430",
        "2026-07-14 14:30 CEST",
        "46217.604166667",
        "1784032200",
        "Tue Jul 14 2026 14:30:00 GMT+0200 (Central European Summer Time)",
        "Tuesday, 14-Jul-26 12:30:00 GMT",
        "Tue Jul 14 14:30:00 2026",
        "Tue Jul 14 12:30:00 UTC 2026",
        "14/07/2026 14:30:00 (CEST)",
        "14. Juli 2026 14:30",
        "1784032200000",
    ],
)
def test_spellings_of_a_time(text):
    (arrival,) = read(read_history, f"station;arrival\nS1;{text}").arrivals
    assert arrival.arrival == datetime.fromisoformat("2026-07-14T14:30+02:00")


def test_a_header_may_say_that_its_times_are_utc():
    (arrival,) = read(read_history, "station,Start (UTC)\nS1,2026-07-14 12:30").arrivals
    assert arrival.arrival.isoformat() == "2026-07-14T12:30:00+00:00"


@pytest.mark.parametrize(
    ("row", "setting", "value", "field", "expected"),
    [
        ("01/02/2026 08:00;5", "date_order", "day_first", "arrival", "2026-02-01T08:00:00+01:00"),
        ("01/02/2026 08:00;5", "date_order", "month_first", "arrival", "2026-01-02T08:00:00+01:00"),
        ("2026-01-02 08:00;1,234", "decimal", "comma", "energy_kwh", 1.234),
        ("2026-01-02 08:00;1.234", "decimal", "comma", "energy_kwh", 1234),
        ("2026-01-02 08:00;1.234", "decimal", "point", "energy_kwh", 1.234),
        ("2026-10-25 02:30;5", "repeated_hour", "first", "arrival", "2026-10-25T02:30:00+02:00"),
        ("2026-10-25 02:30;5", "repeated_hour", "second", "arrival", "2026-10-25T02:30:00+01:00"),
        ("2026-01-02 08:00;5", "time_zone", "America/Toronto", "arrival", "2026-01-02T08:00:00-05:00"),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_resolves_it(row, setting, value, field, expected):
    table = f"station;arrival;energy_kwh\nS1;{row}\n"
    (fault,) = faults(read_history, table, **{setting: None})
    assert f"`{setting}`" in fault.message
    assert read(read_history, table, **{setting: value}).arrivals[0].model_dump(mode="json")[field] == expected


def test_other_cells_settle_what_one_leaves_open():
    table = "station;arrival;energy_kwh\nS1;01/02/2026 08:00;1,234\nS1;13/02/2026 08:00;2,5\n"
    first, _ = read(read_history, table).arrivals
    assert (first.arrival.month, first.energy_kwh) == (2, 1.234)


def test_a_guessed_code_page_is_reported():
    table = CLEAN.replace("Müller", "Łódź").encode("cp1250")
    assert "`encoding`" in read(read_requests, table).warnings[0]
    assert read(read_requests, table, encoding="cp1250").requests[0].station == "Łódź"


def test_own_headers_units_and_defaults():
    table = "Nr;Ankunft;Abfahrt;Bedarf;Leistung\n7;15.01.2026 08:00;15.01.2026 09:00;9500;\n"
    mapped = ["id=nr", "arrival=Ankunft", "departure=Abfahrt", "energy_kwh=Bedarf", "max_kw=Leistung"]
    result = read(read_requests, table, column=mapped, unit=["energy_kwh=Wh"], default=["station=S1", "max_kw=7.4"])
    (request,) = result.requests
    assert (request.id, request.station, request.energy_kwh, request.max_kw) == ("7", "S1", 9.5, 7.4)
    assert result.columns["energy_kwh"] == "Bedarf"


@pytest.mark.parametrize(
    ("content", "given", "code", "words"),
    [
        ("", {}, "empty_table", "empty"),
        (CLEAN.replace("station", "where"), {}, "missing_column", 'station=HEADER with one of "id", "where"'),
        (CLEAN, {"column": ["energy_kwh=Bedarf"]}, "missing_column", "Bedarf"),
        (CLEAN, {"column": ["energy=energy_kwh"]}, "unknown_field", "energy_kwh"),
        (CLEAN, {"unit": ["energy_kwh=kW"]}, "unknown_unit", "kwh"),
        (CLEAN.replace("energy_kwh", "E (MJ)"), {"column": ["energy_kwh=E (MJ)"]}, "unknown_unit", "MJ"),
        (CLEAN.replace("energy_kwh", "energy_kwh,energy_kwh"), {}, "duplicate_column", "energy_kwh"),
        (CLEAN, {"time_zone": "../Berlin"}, "unknown_time_zone", "IANA"),
        (CLEAN.replace("7.25", "7,25"), {}, "too_many_cells", "Row 3"),
        (CLEAN.replace("Müller", '"Müller'), {}, "unreadable_table", "Row 2"),
        (HEADER + "1,S1,2026-01-15,2026-01-16,5", {}, "missing_column", "times of day"),
        (HEADER + "1,S1,13/01/2026 08:00,01/14/2026 08:00,5", {}, "ambiguous_date", "`date_order`"),
        (HEADER + "1,S1,2026-03-29 02:30,2026-03-29 08:00,5", {}, "nonexistent_time", "forward"),
        (SAVED["workbook"], {"sheet": "Sessions"}, "unknown_sheet", '"Notes", "Data"'),
        (SAVED["workbook"][:900], {}, "unreadable_table", "xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(60), {}, "unreadable_table", ".xls"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_refusals_name_their_cause(content, given, code, words):
    (fault,) = faults(read_requests, content, **given)
    assert fault.code == code
    assert words in fault.message


def test_a_percentage_in_a_workbook_is_not_divided_twice():
    rows = [[*BOOK[0], "SoC (%)", "Battery (kWh)"], [*BOOK[1], 0.35, 60], [*BOOK[2], 35, 60]]
    requests = read(read_requests, workbook({"F2": "0%"}, Data=rows)).requests
    assert [request.soc for request in requests] == [0.35, 0.35]


def test_one_workbook_serves_several_tables():
    book = workbook(
        Stations=[["Name", "Bus", "Charger (W)", "Plugs", "Limit (MW)"], ["S1", "bus 1", 22000, 4, 0.05]],
        Roads=[["From", "To", "Length (m)", "One way"], ["s1", "X", 1500, True], ["X", "S1", 900, None]],
        Loads=[["Node", "P (MW)", "Q (Mvar)", "Profile"], ["nord", 0.2, 0.05, "homes"]],
    )
    (station,) = read(read_stations, book, GRID).stations
    assert station.model_dump(exclude_unset=True) == {
        "id": "S1",
        "bus": "1",
        "charger_kw": 22,
        "chargers": 4,
        "max_kw": 50,
    }
    roads = read(read_roads, book, GRID).roads
    assert [(road.from_node, road.to_node, road.km, road.one_way) for road in roads] == [
        ("S1", "X", 1.5, True),
        ("X", "S1", 0.9, False),
    ]
    (load,) = read(read_loads, book, GRID).loads
    assert load.model_dump(exclude_unset=True) == {"bus": "Nord", "p_kw": 200, "q_kvar": 50, "profile": "homes"}


@pytest.mark.parametrize(("last", "ids"), [("Total,3,33", ["A", "B"]), ("Total,2,150", ["A", "B", "Total"])])
def test_a_total_is_told_from_a_station_called_total(last, ids):
    stations = read(read_stations, f"id,bus,charger_kw\nA,1,11\nB,2,22\n{last}\n").stations
    assert [station.id for station in stations] == ids


def with_sheet(xml):
    saved = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(Data=BOOK))) as old,
        zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, xml(old.read(name)) if name.endswith("sheet1.xml") else old.read(name))
    return saved.getvalue()


def test_a_workbook_that_unpacks_hugely_is_refused_unread():
    bomb = with_sheet(lambda xml: xml + b" " * 20_000_000)
    assert len(bomb) < 50_000
    assert faults(read_requests, bomb)[0].code == "table_too_large"


def test_far_away_cells_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(sheets, "MAX_CELLS", 10_000)
    far = with_sheet(lambda xml: xml.replace(b"</sheetData>", b'<row r="999999999"/></sheetData>'))
    assert faults(read_requests, far)[0].code == "table_too_large"


def test_xml_entities_are_not_expanded():
    entity = with_sheet(lambda xml: b'<!DOCTYPE x [<!ENTITY a "S1">]>' + xml[xml.index(b"<worksheet") :])
    assert faults(read_requests, entity)[0].code == "unreadable_table"


def test_rows_beyond_a_wrongly_declared_size_are_read():
    assert len(read(read_requests, with_sheet(lambda xml: xml.replace(b"A1:E3", b"A1:B2"))).requests) == 2


ODD_CELLS = st.sampled_from(
    ["", "0", "-1", "1e999", "1e300", "1,234", "NA", "24:00", "31/02/2026", "0001-01-01 00:00", "2026-01-15 08:00+99",
     "2200-12-31 24:00", "2026-10-25 02:30", "ma 1 2026 08:00", "a b 12", "99999:00", "²", "x" * 300, "#N/A",
     "35%", "5 MWh", "()", "Total", "٣"]
) | st.text(max_size=12)  # fmt: skip
TABLES = [
    (read_requests, "id;station;arrival;stay (h);energy_kwh;soc;battery_kwh", "1;S1;2026-01-15 08:00;4;9;0.5;60"),
    (read_history, "station;date;start;end;kwh;max detour", "S1;2026-01-15;08:00;09:00;9;2"),
    (read_forecast, "time;bus;p (kWh);q_kvar;price", "2026-01-15 08:00;1;5;1;0.2"),
    (read_forecast, "time;1 (kW);shape (factor)", "2026-01-15 08:00;5;1"),
    (read_stations, "id;bus;charger_kw;chargers", "S1;1;11;4"),
    (read_stations, "id;bus;plug;charger_a;phases;lat;lon", "S1;1;08:00;16;abc;52;5"),
    (read_prices, "Datum;Von;Bis;Gebiet;€/MWh", "15.01.2026;08:00;09:00;DE;80"),
    (read_prices, "date;settlement period;price", "2026-10-25;5;08:00"),
    (read_loads, "bus;kVA;pf;phase", "1;5;0.9;a"),
    (read_roads, "from;to;km;minutes;07:00;09:00", "A;B;1;2;5;3"),
    (read_roads, "km;08:00;08:30", "08:00;1;2"),
]


@settings(max_examples=250, derandomize=True, deadline=None)
@given(st.sampled_from(TABLES), st.lists(st.tuples(st.integers(0, 2), st.integers(0, 6), ODD_CELLS), max_size=3))
def test_any_cell_gives_a_result_or_a_refusal(table, changes):
    reader, header, row = table
    rows = [line.split(";") for line in (header, row, row.replace("08:00", "08:30"))]
    for line, column, text in changes:
        rows[line][column % len(rows[line])] = text
    try:
        result = read(reader, "\n".join(map(";".join, rows)))
    except InvalidInputError as error:
        assert error.faults
    else:
        assert type(result).model_validate_json(result.model_dump_json()) == result

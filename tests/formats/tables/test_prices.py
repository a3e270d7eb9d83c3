"""Made-up prices in the layouts of markets' exports."""

import json
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from app.domain.errors import InvalidInputError
from app.domain.forecast import Forecast
from app.domain.prices import Price, estimated_slot_prices, overlaid, slot_prices
from app.formats.tables import read_forecast, read_prices
from tests.formats.tables.files import GRID, archive, faults, read, workbook

FIRST = datetime(2026, 2, 4, 23, tzinfo=UTC)
PER_MWH = [81.25, -3.5, 1012.2]
HOUR = timedelta(hours=1)


def rows(zone, step=HOUR):
    """Each price with its start and end in a zone."""
    starts = [FIRST + step * index for index in range(3)]
    local = [[time.astimezone(ZoneInfo(zone)) for time in (start, start + step)] for start in starts]
    return [(start, end, price) for (start, end), price in zip(local, PER_MWH, strict=True)]


def lines(header, row, zone="Europe/Berlin", step=HOUR):
    return "\n".join([header, *(row(*each) for each in rows(zone, step))]) + "\n"


def listed(item, zone="UTC"):
    return [item(*each) for each in rows(zone)]


def comma(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


CAISO = lines(
    "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE,LMP_TYPE,XML_DATA_ITEM,MW",
    lambda start, end, price: "\n".join(
        f"{start:%FT%T}-00:00,{end:%FT%T}-00:00,2026-02-04,{start.hour},HUB,{part},{part}_PRC,{value}"
        for part, value in (("MCE", 1), ("LMP", price))
    ),
    "UTC",
)
ENERGINET = lines(
    "HourUTC;HourDK;PriceArea;SpotPriceEUR;SpotPriceDKK",
    lambda start, end, price: "\n".join(
        f"{start:%F %H:%M};{end:%F %H:%M};{area};{value:.6f};{value * 7.46:.6f}".replace(".", ",")
        for area, value in (("DK2", 7), ("DK1", price))
    ),
    "UTC",
)
NORD_POOL = lines(
    "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);SE4 Price (EUR)",
    lambda start, end, price: f"{start:%d.%m.%Y %T};{end:%d.%m.%Y %T};{price};{price + 9}",
)
EXPORTS = {
    "ENTSO-E": lines(
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        lambda start, end, price: "\n".join(
            f'"{start:%d/%m/%Y %T} - {end:%d/%m/%Y %T}","BZN|DE-LU","Sequence {number}","{value}",""'
            for number, value in ((1, price), (2, 5))
        ),
    )
    + '"05/02/2026 03:00:00 - 05/02/2026 04:00:00","BZN|DE-LU","Sequence 1","n/e",""',
    "ENTSO-E's XML": '<?xml version="1.0"?><Publication_MarketDocument xmlns="urn:x"><TimeSeries>'
    "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name><Period>"
    "<timeInterval><start>2026-02-04T23:00Z</start><end>2026-02-05T02:00Z</end></timeInterval>"
    "<resolution>PT60M</resolution>"
    + "".join(
        f"<Point><position>{n + 1}</position><price.amount>{p}</price.amount></Point>" for n, p in enumerate(PER_MWH)
    )
    + "</Period></TimeSeries></Publication_MarketDocument>",
    "SMARD": lines(
        "\ufeffDatum von;Datum bis;Belgien [€/MWh] Originalauflösungen;Deutschland/Luxemburg [€/MWh] "
        "Originalauflösungen;DE/AT/LU [€/MWh] Originalauflösungen",
        lambda start, end, price: f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};70,10;{comma(price)};-",
    ),
    "SMARD in English": lines(
        "Start date;End date;Germany/Luxembourg [€/MWh] Calculated resolutions",
        lambda start, end, price: f"{start:%b %-d, %Y %-I:%M %p};{end:%b %-d, %Y %-I:%M %p};{price:,.2f}",
    ),
    "date apart": lines(
        "Datum;Anfang;Ende;Preis in EUR/MWh", lambda s, e, p: f"{s:%d.%m.%Y;%H:%M};{e:%H:%M};{comma(p)}"
    ),
    "Nord Pool": (NORD_POOL, {"column": ["price_per_kwh=SE3 Price (EUR)"], "time_zone": "Europe/Helsinki"}),
    "Nord Pool's JSON": json.dumps(
        {
            "areaStates": [{"state": "Final"}],
            "multiAreaEntries": listed(
                lambda s, e, p: {
                    "deliveryStart": f"{s:%FT%TZ}",
                    "deliveryEnd": f"{e:%FT%TZ}",
                    "entryPerArea": {"NL": p},
                }
            ),
        }
    ),
    "hours under a title": lines(
        "Spot prices in EUR/MWh\n\n;Hours;Oslo", lambda s, e, p: f"{s:%d.%m.%Y};{s:%H}\u00a0-\u00a0{e:%H};{comma(p)}"
    ),
    "two rows of headers": workbook(
        Prices=[
            ["Delivery Start (CET)", "Delivery End (CET)", "NL"],
            [None, None, "Price (EUR)"],
            *([s.replace(tzinfo=None), e.replace(tzinfo=None), p] for s, e, p in rows("Europe/Berlin")),
        ]
    ),
    "Energinet": (ENERGINET, {"where": ["PriceArea=dk1"]}),
    "aWATTar": json.dumps(
        {
            "object": "list",
            "data": listed(
                lambda s, e, p: {
                    "start_timestamp": int(s.timestamp()) * 1000,
                    "end_timestamp": int(e.timestamp()) * 1000,
                    "marketprice": p,
                    "unit": "Eur/MWh",
                }
            ),
        }
    ),
    "columns in JSON": json.dumps(
        {"unix_seconds": listed(lambda s, e, p: int(s.timestamp())), "price": PER_MWH, "unit": "EUR / MWh"}
    ),
    "Elexon": lines(
        "StartTime,DataProvider,SettlementDate,SettlementPeriod,Price,Volume",
        lambda s, e, p: f"{s:%FT%TZ},N2EXMIDP,{s:%F},1,0.00,0\n{s:%FT%TZ},APXMIDP,{s:%F},1,{p},900.5",
        "UTC",
    ),
    "AEMO": lines(
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        lambda start, end, price: f"SA1,{end:%Y/%m/%d %T},1379.47,{price},TRADE",
        "Australia/Brisbane",
    ),
    "CAISO": archive(**{"20260204_PRC_LMP_DAM": CAISO}),
    "ERCOT": lines(
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
        lambda start, end, price: f"{start:%m/%d/%Y},{end:%H:%M},HB_NORTH,{price},N",
        "America/Chicago",
    ),
    "NYISO": lines(
        "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)",
        lambda start, end, price: f"{start:%m/%d/%Y %H:%M},CAPITL,61757,{price},1.5",
        "America/New_York",
    ),
    "ERCOT's service": json.dumps(
        {
            "fields": [{"name": name} for name in ("deliveryDate", "hourEnding", "settlementPointPrice")],
            "data": listed(lambda s, e, p: [f"{s:%F}", f"{e:%R}", p], "America/Chicago"),
        }
    ),
    "NYISO's files for each day": archive(
        **{
            f"{n}damlbmp": f"Time Stamp,Name,PTID,LBMP ($/MWHr)\n{start:%m/%d/%Y %R},CAPITL,61757,{price}"
            for n, (start, _, price) in enumerate(rows("America/New_York"))
        }
    ),
    "AEMO's report": lines(
        "C,NEMP.WORLD,AEMO\nI,DISPATCH,CASE,2,SETTLEMENTDATE,RUNNO\nD,DISPATCH,CASE,2,2026/02/05 09:00:00,1\n"
        "I,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,RRP",
        lambda start, end, price: f'D,DISPATCH,PRICE,5,"{end:%Y/%m/%d %T}",1,SA1,{price}',
        "Australia/Brisbane",
    )
    + 'C,"END OF REPORT",7',
    "OMIE": lines("MARGINALPDBC;", lambda s, e, p: f"{s:%Y;%m;%d};{s.hour + 1};{p};{p};")
    + "".join(f"2026;02;05;{hour};;;\n" for hour in range(4, 25))
    + "*",
    "RTE": json.dumps(
        {
            "france_power_exchanges": [
                {
                    "updated_date": "2026-02-04T13:00:00+01:00",
                    "values": listed(
                        lambda s, e, p: {"start_date": s.isoformat(), "end_date": e.isoformat(), "value": 9, "price": p}
                    ),
                }
            ]
        }
    ),
    "Tibber": json.dumps(
        {
            day: listed(lambda s, e, p: {"total": p / 1000, "energy": 0.1, "tax": 0.2, "startsAt": s.isoformat()})[part]
            for day, part in (("today", slice(2)), ("tomorrow", slice(2, 3)))
        }
    ),
    "JSON Lines": "\n".join(listed(lambda s, e, p: json.dumps({"time": s.isoformat(), "price_eur_mwh": p}))),
    "JSON by time": json.dumps({"EUR/MWh": dict(listed(lambda s, e, p: (s.isoformat(), p)))}),
    "date in parts": lines("Jahr;Monat;Tag;Stunde;€/MWh", lambda s, e, p: f"{s:%Y;%-m;%-d;%-H};{p}"),
    "spaces": lines("time   Price (EUR/MWh)", lambda s, e, p: f"{s:%F %R} {p:10}"),
    "spaces, date apart": lines("Datum Zeit Preis [€/MWh]", lambda s, e, p: f"{s:%F %R} {p}".replace(".", ",")),
    "column of zones": lines("Datum;von;Zeitzone von;€/MWh", lambda s, e, p: f"{s:%F;%R};UTC;{p}", "UTC"),
    "zone in the title": lines("All times in UTC\ntime,€/MWh", lambda s, e, p: f"{s:%F %R},{p}", "UTC"),
    "summary below": lines("time;€/MWh", lambda s, e, p: f"{s:%F %R};{p}") + "Min;-3.5\nAverage;363\nSource: a market",
    "ends in French": lines("Fin;Prix (€/MWh)", lambda s, e, p: f"{e:%F %R};{p}"),
    "currency and unit apart": lines("time,price,currency,unit", lambda s, e, p: f"{s:%F %R},{p},SEK,MWh"),
    "buying and selling": lines("time,Export (€/MWh),Import (€/MWh)", lambda s, e, p: f"{s:%F %R},{p / 2},{p}"),
    "with VAT": lines("time,Excl. VAT (€/MWh),Incl. VAT (€/MWh)", lambda s, e, p: f"{s:%F %R},{p / 1.2},{p}"),
    "countries": lines("time,Denmark (€/MWh),Germany (€/MWh)", lambda s, e, p: f"{s:%F %R},7,{p}"),
    "countries in rows": lines("time,area,€/MWh", lambda s, e, p: f"{s:%F %R},FR,7\n{s:%F %R},DE-LU,{p}"),
    "numbered hours": lines("Data;Ora;Prezzo (€/MWh)", lambda s, e, p: f"{s:%Y%m%d};{s.hour + 1};{comma(p)}"),
    "saved as numbers": lines("TradingDate,Hour,Price\n,-,$/MWh", lambda s, e, p: f"46058,{s.hour + 1}.0,{p}"),
    "tight intervals": lines("Päivä|Aika|Hinta €/MWh", lambda s, e, p: f"{s:%-d.%-m.%Y}|{s:%H:%M}-{e:%H:%M}|{p}"),
    "French months": lines("Horodate\tPrix (€ par MWh)", lambda s, e, p: f"{s.day} févr. {s:%Y %Hh%M}\t{p}"),
    "Chinese": lines("时间,电价(元/MWh)", lambda s, e, p: f"{s.year}年{s.month}月{s.day}日 {s:%H:%M},{p}"),
    "currency in cells": lines("time,price_eur_mwh", lambda s, e, p: f"{s:%F %R},{'-' * (p < 0)}€{abs(p)}"),
    "unit in cells": lines("time,Spot", lambda s, e, p: f"{s:%F %R},{p} EUR/MWh"),
    "newest first, twice": "time,Price ($/MWh)\n" + "".join(f"{s:%FT%RZ},{p}\n" for s, _, p in rows("UTC")[::-1]) * 2,
}


@pytest.mark.parametrize("name", EXPORTS)
def test_every_export_gives_the_same_prices(name):
    content, settings = EXPORTS[name] if isinstance(EXPORTS[name], tuple) else (EXPORTS[name], {})
    prices = read(read_prices, content, GRID, **settings).prices
    assert [(one.start, one.end) for one in prices] == [(start, end) for start, end, _ in rows("UTC")]
    assert [1000 * one.price_per_kwh for one in prices] == pytest.approx(PER_MWH)
    forecast = read(read_forecast, content, GRID, **settings).forecast
    assert (forecast.start, forecast.slot_minutes, forecast.loads) == (FIRST, 60, [])
    assert forecast.price_per_kwh == [one.price_per_kwh for one in prices]


@pytest.mark.parametrize(
    ("content", "code", "words"),
    [
        (NORD_POOL, "ambiguous_column", '"SE4 Price (EUR)"'),
        (ENERGINET, "ambiguous_rows", "`where` to PriceArea="),
        ("time,Price (€/kWh)\n2026-02-05 00:00,1\n2026-02-05 01:00,2\n2026-02-05 00:00,3", "duplicate_time", "row 2"),
        ("time,Fee (€/kWh),Rate (€/kWh)\n2026-02-05 00:00,1,3\n2026-02-05 01:00,1,3", "ambiguous_column", "Rate"),
        ("time,zone_id,€/kWh\n2026-02-05 00:00,1,3\n2026-02-05 00:00,2,4", "ambiguous_rows", "`where` to zone_id="),
        ("time,price,unit\n2026-02-05 00:00,80,€/MWh\n2026-02-05 01:00,0.1,€/kWh", "ambiguous_rows", "€/MWh"),
        ("time,Price (€/kWh)\n2026-02-05 00:00,1\n2026-02-05 01:00,2\nlater,3", "invalid_time", "Row 4"),
        ("time,Price (€/kWh)\n2026-02-05 00:00,1\n2026-02-05 01:00,dear", "invalid_number", "Row 3"),
        ("time,Price (€/kWh)\n2026-02-05 00:00,0.3\n2026-02-05 01:00,24 ct", "invalid_number", "currency"),
        ("2026-02-05 00:00,1\n2026-02-05 01:00,2\n2026-02-05 02:00,2", "missing_column", "no header"),
        ("time,Yard (kW)\n2026-02-05 00:00,1\n2026-02-05 01:00,2", "missing_column", "prices"),
        ("date,hour,Price (€/kWh)\n2026-02-05,8,1\n2026-02-05,9,2", "ambiguous_time", "`time_marks`"),
        ("date,period,Price (€/kWh)\n2026-02-05,1,1\n2026-02-05,2,2", "unknown_step", "`period_minutes`"),
        ("date,Settlement period,£/MWh\n2026-02-05,48,1\n2026-02-05,49,2", "invalid_time", "48 periods"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_refusals_name_their_cause(content, code, words):
    (fault,) = faults(read_prices, content)
    assert fault.code == code and words in fault.message


@pytest.mark.parametrize(
    ("header", "price"),
    [("Pris (øre/kWh)", 95), ("p/kWh", 95), ("Arbeitspreis ct/kWh", 95), ("spot_sek_mwh", 0.095), ("THB/MWh", 0.095)],
)
def test_a_price_beside_loads_is_neither_a_load_nor_unused(header, price):
    result = read(read_forecast, f"time;1 (kW);{header};CO2 (g/kWh)\n2026-02-05 00:00;4;95;300", GRID, slot_minutes=60)
    assert ([load.bus for load in result.forecast.loads], result.forecast.price_per_kwh) == (["1"], [price])
    assert result.warnings[-1] == 'Columns not used: "CO2 (g/kWh)"'


@pytest.mark.parametrize("bus", ["Price Street", "Preisinger", "Ore", "Euro", "CT"])
@pytest.mark.parametrize("unit", ["kW", "kWh"])
def test_a_bus_whose_name_sounds_like_money_stays_a_load(bus, unit):
    forecast = read(read_forecast, f"time,{bus} ({unit})\n2026-02-05 00:00,4", slot_minutes=60).forecast
    assert ([load.bus for load in forecast.loads], forecast.price_per_kwh) == ([bus], None)


@pytest.mark.parametrize(("header", "unit"), [("1 (kW),Temperature", []), ("1,2", ["p_kw=kW"])])
def test_a_price_in_a_title_does_not_turn_loads_into_prices(header, unit):
    table = f"Metered at 0.30 €/kWh\ntime,{header}\n2026-02-05 00:00,4,5"
    forecast = read(read_forecast, table, slot_minutes=60, unit=unit).forecast
    assert (forecast.loads[0].p_kw, forecast.price_per_kwh) == ([4], None)


def test_three_decimals_of_a_cent_are_no_thousands():
    prices = read(read_prices, "Zeit;ct/kWh\n2026-02-05 00:00;7,125\n2026-02-05 01:00;8,250").prices
    assert [one.price_per_kwh for one in prices] == [7.125, 8.25]


def test_nyisos_real_time_prices_are_marked_by_their_ends():
    table = "Time Stamp,Name,PTID,LBMP ($/MWHr)\n02/04/2026 18:05:00,WEST,1,30\n02/04/2026 18:10:00,WEST,1,31"
    assert read(read_prices, table).prices[0].start == FIRST


def test_a_tariffs_prices_hold_until_the_next():
    table = "time,€/kWh\n2026-02-05 00:00,1\n2026-02-05 07:00,2\n2026-02-05 23:00,3"
    assert read(read_forecast, table, slot_minutes=60, slots=24).forecast.price_per_kwh == [1] * 7 + [2] * 16 + [3]


def test_prices_by_the_hour_beside_loads_by_the_quarter():
    table = "time,1 (kW),€/kWh\n" + "".join(
        f"2026-02-05 0{n // 4}:{n % 4 * 15:02},5,{'' if n % 4 else n}\n" for n in range(8)
    )
    assert read(read_forecast, table).forecast.price_per_kwh == [0] * 4 + [4] * 4


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
@pytest.mark.parametrize("form", ["periods", "hours", "hour ending", "labelled", "intervals", "quarters", "minutes"])
def test_a_day_with_a_clock_change_keeps_each_price_in_its_place(day, hours, form):
    zone, step = (
        ZoneInfo("Europe/Berlin"),
        timedelta(
            minutes={"periods": 30, "labelled": 15, "intervals": 15, "quarters": 15, "minutes": 15}.get(form, 60)
        ),
    )
    midnight = datetime.fromisoformat(day).replace(tzinfo=zone).astimezone(UTC)
    edges = [(midnight + step * count).astimezone(zone) for count in range(hours * HOUR // step + 1)]
    header, when = {
        "periods": ("Date,Settlement period", lambda n: f"{day},{n + 1}"),
        "hours": ("Date,Hour", lambda n: f"{day},{edges[n].hour}"),
        "quarters": ("Date,Hour,Interval", lambda n: f"{day},{edges[n].hour + 1},{n % 4 + 1}"),
        "minutes": ("Date,Hour,Minute", lambda n: f"{day},{edges[n].hour},{edges[n].minute}"),
        "hour ending": ("Date,Hour ending", lambda n: f"{day},{edges[n].hour + 1:02}:00"),
        "labelled": ("MTU (CET/CEST)", lambda n: f"{edges[n]:%d/%m/%Y %T (%Z)} - {edges[n + 1]:%d/%m/%Y %T (%Z)}"),
        "intervals": ("Von,Bis", lambda n: f"{edges[n]:%d.%m.%Y %R},{edges[n + 1]:%d.%m.%Y %R}"),
    }[form]
    table = "\n".join([f"{header},€/kWh", *(f"{when(n)},{n}" for n in range(len(edges) - 1))])
    found = [(one.start - midnight, one.end - midnight, one.price_per_kwh) for one in read(read_prices, table).prices]
    assert found == [(step * n, step * (n + 1), n) for n in range(len(edges) - 1)]


def test_a_series_that_runs_into_the_next_day_settles_its_dates():
    table = "Zeit,€/kWh\n04/02/2026 23:00,1\n{} 00:00,2"
    assert read(read_prices, table.format("05/02/2026")).prices[0].start.month == 2
    assert read(read_prices, table.format("04/03/2026")).prices[0].start.month == 4


def horizon(start, slot_minutes, slots):
    return Forecast(start=start, slot_minutes=slot_minutes, slots=slots)


@pytest.mark.parametrize("with_ends", [False, True])
def test_prices_of_any_steps_and_order_join_as_pandas_has_it(with_ends):
    rng = np.random.default_rng(with_ends)
    lengths = [420, 45, 10, 245] if with_ends else [60] * 6 + [15] * 24
    starts = [FIRST + timedelta(minutes=int(minutes)) for minutes in np.cumsum([0, *lengths])]
    values = rng.integers(-50, 300, len(lengths))
    spans = [f"{one:%FT%RZ}" + f",{other:%FT%RZ}" * with_ends for one, other in pairwise(starts)]
    body = rng.permutation([f"{span},{value}" for span, value in zip(spans, values, strict=True)])
    prices = read(read_prices, "\n".join([f"from{',to' * with_ends},EUR/MWh", *body])).prices
    start = FIRST + timedelta(minutes=7)
    by_minute = pd.Series(np.repeat(values / 1000, lengths), pd.date_range(FIRST, periods=720, freq="min"))
    expected = by_minute[start:].resample("25min", origin=start).mean()[:28]
    assert slot_prices(prices, horizon(start, 25, 28)) == pytest.approx(list(expected))


def hourly(first_hour, *values):
    hours = [(FIRST + HOUR * (first_hour + index), value) for index, value in enumerate(values) if value is not None]
    return [Price(start=start, end=start + HOUR, price_per_kwh=value) for start, value in hours]


def test_a_missing_row_is_a_gap_that_refuses_only_the_slots_in_it():
    result = read(read_prices, "time,€/kWh\n" + "".join(f"2026-02-05 0{hour}:00,{hour}\n" for hour in (0, 1, 2, 4, 5)))
    assert "no prices from 2026-02-05 03:00" in result.warnings[0]
    assert slot_prices(result.prices, horizon(FIRST, 90, 2)) == pytest.approx([1 / 3, 5 / 3])
    with pytest.raises(InvalidInputError, match=r"no prices from 2026-02-05T02:00\+00:00 to 2026-02-05T03:00"):
        slot_prices(result.prices, horizon(FIRST, 60, 6))


def test_slots_beyond_the_prices_take_the_day_before_or_the_mean():
    prices = hourly(-22, 9.0) + hourly(0, 1.0, 3.0)
    assert estimated_slot_prices(prices, horizon(FIRST, 60, 4)) == ([1, 3, 9, 2], 2)
    assert estimated_slot_prices(prices, horizon(FIRST + 5 * HOUR, 60, 4))[0] is None


def test_newer_prices_replace_older_ones_for_their_times_only():
    flat = [Price(start=FIRST, end=FIRST + 5 * HOUR, price_per_kwh=1.0)]
    merged = overlaid(flat + hourly(5, 2.0, 2.0), hourly(1, 7.0, None, 8.0, None, 9.0))
    assert slot_prices(merged, horizon(FIRST, 60, 7)) == [1, 7, 1, 8, 1, 9, 2]

"""Reading OpenADR 3 events."""

from datetime import UTC, datetime, timedelta

import pytest
from toadr3.models import Event

from app.domain.errors import InvalidInputError
from app.formats.openadr import read_events
from app.formats.openadr.times import FOR_EVER, read_duration

START = datetime(2026, 1, 31, 17, tzinfo=UTC)
NOW = START + timedelta(minutes=7)
LIMIT = "IMPORT_CAPACITY_LIMIT"


def interval(*values, **period):
    return {"id": 0, "payloads": [{"type": LIMIT, "values": list(values)}]} | (
        {"intervalPeriod": period} if period else {}
    )


def event(*intervals, units="KW", **more):
    descriptors = [{"payloadType": "PRICE", "units": "KWH"}, {"payloadType": LIMIT, "units": units}]
    usual = {"start": "2026-01-31T18:00:00.000+01:00", "duration": "PT1H"}
    return {"id": "e", "programID": "p", "payloadDescriptors": descriptors, "intervalPeriod": usual} | {
        "intervals": list(intervals),
        **more,
    }


def periods(document):
    """In minutes from START."""
    [read] = read_events(document, NOW).events
    return [
        ((start - START) / timedelta(minutes=1), None if end == FOR_EVER else (end - START) / timedelta(minutes=1), kw)
        for start, end, kw in read.periods
    ]


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (event(interval(5), interval(6, duration="PT2H"), interval(7)), [(0, 60, 5), (60, 180, 6), (180, 240, 7)]),
        (event(interval(5, start="2026-01-31T20:00:00Z"), interval(6)), [(180, 240, 5), (240, 300, 6)]),
        (event(interval(5, start="0001-01-01"), interval(6, start="0001-01-01T00:00:00")), [(0, 60, 5), (60, 120, 6)]),
        (event(interval(1, "2.0", 3)), [(0, 20, 1), (20, 40, 2), (40, 60, 3)]),
        (event(interval(5), interval(6), duration="PT90M"), [(0, 60, 5), (60, 90, 6)]),
        (event(interval(5), intervalPeriod={"start": "0001-01-01", "duration": "P9999Y"}), [(7, None, 5)]),
        (event(interval(5, start="0000-00-00", duration="PT3M"), intervalPeriod=None), [(7, 10, 5)]),
        (event(interval(5), intervalPeriod={"start": "2026-01-31T17:00:00Z"}), [(0, None, 5)]),
        (event(interval(5, duration="PT1H"), intervalPeriod={"start": "0001-01-01", "duration": "PT0S"}), []),
        (event(interval(5, duration="PT0S")), []),
        (event(interval(2500), units="W"), [(0, 60, 2.5)]),
        (event(interval(-4), units="kW"), [(0, 60, 0)]),
        (event({"id": 0, "payloads": [{"type": "PRICE", "values": [0.2]}]}, interval(5)), [(60, 120, 5)]),
        ({"objectType": "EVENT", "operation": "PUT", "object": event(interval(5))}, [(0, 60, 5)]),
        ([{"objectType": "EVENT", "operation": "DELETE", "object": event(interval(5))}], []),
    ],
)
def test_periods(document, expected):
    assert periods(document) == expected


@pytest.mark.parametrize("duration", ["PT15M", "P1DT2H3M4S", "PT0.5S", "P2W", "PT36H"])
def test_an_event_as_another_implementation_reads_and_writes_it(duration):
    theirs = Event.model_validate(event(interval(5, start="2026-01-31T17:00:00Z", duration=duration)))
    [read] = read_events(theirs.model_dump(mode="json", by_alias=True), NOW).events
    period = theirs.intervals[0].interval_period
    assert read.periods == [(period.start, period.start + period.duration, 5)]


def test_months_go_by_the_calendar():
    assert read_duration("P0Y0M0DT0H15M0S").after(START) == START + timedelta(minutes=15)
    assert read_duration("P1M").after(START) == START.replace(month=2, day=28)
    assert read_duration("P99999999999999D").after(START) == FOR_EVER


@pytest.mark.parametrize(
    ("targets", "names"),
    [
        (["a", "b", "a"], ["a", "b"]),
        ([{"type": "VEN_NAME", "values": ["us"]}], ["us"]),
        (
            [
                {"type": "VEN_NAME", "values": ["us"]},
                {"type": "POWER_SERVICE_LOCATION", "values": [871685920000000011]},
            ],
            ["871685920000000011"],
        ),
    ],
)
def test_targets(targets, names):
    assert read_events(event(interval(5), targets=targets), NOW).events[0].targets == names


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (event(interval(5), payloadDescriptors=None), "taken as KW"),
        (event({"id": 0, "payloads": [{"type": "SIMPLE", "values": [2]}]}), 'not "SIMPLE"'),
        (event(), "no payload"),
        ({"objectType": "PROGRAM", "operation": "UPDATE", "object": {}}, "is no event"),
    ],
)
def test_what_is_assumed_or_passed_over_is_said(document, words):
    [warning] = read_events(document, NOW).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("document", "code", "pointer"),
    [
        ("event", "wrong_type", ""),
        ([event(interval(5)), 3], "wrong_type", "/1"),
        ({"limits": []}, "missing_field", "/programID"),
        (event(interval("5,000")), "wrong_type", "/intervals/0/payloads/0/values/0"),
        (event(interval(True)), "wrong_type", "/intervals/0/payloads/0/values/0"),
        (event(interval()), "missing_field", "/intervals/0/payloads/0/values"),
        (event(interval(5), units="AMPS"), "unknown_unit", "/payloadDescriptors/1/units"),
        (event(interval(5, duration="-PT1H")), "invalid_duration", "/intervals/0/intervalPeriod/duration"),
        (event(interval(5, start="2026-01-31T17:00:00")), "invalid_time", "/intervals/0/intervalPeriod/start"),
        (event(interval(5), intervalPeriod={"duration": "PT1H"}), "missing_field", "/intervals/0/intervalPeriod/start"),
        ({"object": event(interval(5), targets=[8.7e17])}, "wrong_type", "/object/targets/0"),
    ],
)
def test_faults(document, code, pointer):
    with pytest.raises(InvalidInputError) as refusal:
        read_events(document, NOW)
    assert [(fault.code, fault.pointer) for fault in refusal.value.faults] == [(code, pointer)]

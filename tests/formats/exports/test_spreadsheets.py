import csv
import io
import json
import re

import numpy as np
import pytest

from app.domain.plan import Allocation, Shift
from app.formats.exports import allocation_csv, schedules_csv, shifts_csv, vehicles_csv
from tests.formats.exports.plans import START, dispatch, vehicle


def rows(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def allocation(ids):
    power = np.arange(16.0 * len(ids)).reshape(-1, 16)
    return Allocation(ids, power, -power / 8, power * 0, power * -0.0, power + 1, power * 2, np.ones(16))


def test_an_allocation_has_plain_numbers_and_local_times_across_a_clock_change():
    table = rows(allocation_csv(dispatch([]), allocation(["Müller", "B"])))
    assert [row["start"] for row in table[11:13]] == ["2026-10-25T02:45:00+02:00", "2026-10-25T02:00:00+01:00"]
    assert table[0]["station"] == "Müller"
    assert ",".join(table[20].values()) == "B,4,2026-10-25T01:00:00+02:00,20,-2.5,0,0,21,40,,,"


def test_a_schedule_shows_mean_and_setpoint():
    first, second = rows(schedules_csv(dispatch([vehicle("v", "A", 450, 1800, np.full(16, 11.0))])))
    assert (first["start"], first["power_kw"], first["setpoint_kw"]) == ("2026-10-25T00:07:30+02:00", "5.5", "11")
    assert (second["slot"], second["power_kw"], second["setpoint_kw"]) == ("1", "11", "11")


def test_a_shift_keeps_its_ids_apart():
    (row,) = rows(shifts_csv([Shift("A", "B", 2, START, 2, ["v 1", 'v,"2'], 3.2)], None))
    assert (json.loads(row["request_ids"]), row["km"]) == (["v 1", 'v,"2'], "3.2")


@pytest.mark.parametrize(
    "name", ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1", 'a;"=1', "a\n=1", "＝1"]
)
def test_users_text_cannot_become_a_formula(name):
    plan = dispatch([vehicle(name, name, 0, 900, np.ones(16))])
    shift = Shift(name, name, 0, START, 1, [name], 1.0)
    files = [vehicles_csv(plan), schedules_csv(plan), shifts_csv([shift], None)]
    for content in [*files, allocation_csv(plan, allocation([name]))]:
        for delimiter in ",;\t":
            for row in csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""), delimiter=delimiter):
                assert not [
                    cell for cell in row if re.match(r"\s*[=+\-@＝]", cell) and not re.fullmatch(r"-[\d.]+", cell)
                ]
    assert rows(files[0])[0]["id"].replace("'", "") == name

"""POST /v1/imports/grid on the running service."""

import pytest

from app.formats.grids import ImportedGrid
from benchmarks.opendss_imports import difference_from_opendss
from tests.formats.grids.opendss_models import BASES, FEEDER, packed
from tests.formats.grids.test_matpower import CASE, VOLTAGES
from tests.formats.grids.test_power_grid_model import document


def test_an_imported_grid_with_a_station_added_can_be_planned(client):
    answer = client.post("/v1/imports/grid", content=CASE).raise_for_status().json()
    assert set(answer) == {"grid", "loads", "warnings"}
    answer["grid"]["stations"].append({"id": "depot", "bus": "4", "charger_kw": 22})
    forecast = {"start": "2026-03-02T08:00:00Z", "slot_minutes": 60, "slots": 2, "loads": answer["loads"]}
    job = client.post("/v1/jobs?wait=120", json={"grid": answer["grid"], "forecast": forecast}).json()
    assert job["summary"]["v_min_pu"] == pytest.approx(min(VOLTAGES.values()), abs=1e-4)


def test_an_opendss_archive_goes_into_a_scenario_as_it_is(client, tmp_path):
    archive = packed({"a/Master.dss": FEEDER + BASES, "b/Master.dss": FEEDER})
    assert client.post("/v1/imports/grid", content=archive).json()["errors"][0]["code"] == "several_models"
    answer = client.post("/v1/imports/grid?master=a/master.dss", content=archive).raise_for_status().json()
    answer["grid"]["stations"].append({"id": "yard", "bus": "end", "charger_kw": 11})
    forecast = {"start": "2026-03-02T08:00:00Z", "slot_minutes": 60, "slots": 2, "loads": answer["loads"]}
    job = client.post("/v1/jobs?wait=120", json={"grid": answer["grid"], "forecast": forecast}).json()
    assert job["status"] == "succeeded"
    assert job["summary"]["v_min_pu"] == pytest.approx(0.98862, abs=1e-4)  # node End.2 in OpenDSS
    (tmp_path / "Master.dss").write_text(FEEDER + BASES)
    assert difference_from_opendss(ImportedGrid.model_validate(answer), tmp_path / "Master.dss") < 1e-6


def test_a_table_of_lines_is_a_grid_file_too(client):
    table = "from_bus,to_bus,r_ohm,x_ohm\nA,B,0.1,0.05\nB,C,0.2,0.05\n"
    grid = client.post("/v1/imports/grid?pcc=A&default=kv=0.4", content=table).raise_for_status().json()["grid"]
    assert [(bus["id"], bus["kv"]) for bus in grid["buses"]] == [("A", 0.4), ("B", 0.4), ("C", 0.4)]


def test_phases_are_kept_only_on_request(client):
    balanced, kept = (client.post(f"/v1/imports/grid{query}", json=document()) for query in ("", "?keep_phases=true"))
    assert "phases" not in str(balanced.json()["loads"])
    assert [load["phases"] for load in kept.json()["loads"][:3]] == ["a", "b", "c"]


def test_a_large_file_is_refused_by_line_like_a_small_one(client):
    response = client.post("/v1/imports/grid", content=CASE + "% padding\n" * 40_000 + "plot(mpc.bus)")
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    (fault,) = response.json()["errors"]
    assert fault["code"] == "unknown_statement"
    assert fault["message"].startswith(f"Line {len(CASE.splitlines()) + 40_001} ")

"""A plan of an hour in a street, written out so that every field of phases, amperes and waits has a known value."""

import uuid
from datetime import UTC, datetime, timedelta

import numpy as np
from sqlalchemy import insert

from app.domain.plan import Allocation, GridState, LimitReport, Plan, Shift, VehiclePlan
from app.domain.summary import Outcome, Summary
from app.domain.validation import parse_scenario
from app.store import jobs, tables
from app.store.database import Database
from app.store.plan_writer import write_plan

START = datetime.fromisoformat("2026-01-15T17:00:00+01:00")
END = START + timedelta(hours=1)
NAN = np.nan

SCENARIO = {
    "grid": {
        "time_zone": "Europe/Berlin",
        "pcc": {"bus": "feed"},
        "buses": [{"id": "feed", "kv": 0.4}, {"id": "lane", "kv": 0.4}],
        "lines": [{"id": "cable", "from_bus": "feed", "to_bus": "lane", "r_ohm": 0.2, "x_ohm": 0.1}],
        "stations": [{"id": "kerb", "bus": "lane", "charger_kw": 11}, {"id": "hub", "bus": "feed", "charger_kw": 50}],
        "roads": [{"from_node": "kerb", "to_node": "hub", "km": 1}],
    },
    "forecast": {"start": START.isoformat(), "slot_minutes": 30, "slots": 2, "loads": []},
    "requests": [],
}

VEHICLES = [
    VehiclePlan(
        *("short", "kerb", "kerb", 0, [3.68, 3.68], 3.68, 2.0, 0.0, START, END + timedelta(hours=2)),
        *("line_current", "cable"),
        shortfall_phase="b",
        later_kwh=7.0,
        plug="1",
        current_a=[16.0, 16.0],
        phases=1,
        wiring="b",
        kw_per_a=0.23,
    ),
    VehiclePlan(
        *("idle", "kerb", "kerb", 0, [], 0.0, 0.0, 0.0, START + timedelta(minutes=5), END, None, None),
        wait_minutes=5.0,
        plug="2",
        current_a=[],
        phases=1,
    ),
    VehiclePlan(
        *("sent", "kerb", "hub", 0, [30.0, 50.0], 40.0, 0.0, 1.0, START + timedelta(minutes=12), END, None, None),
        wait_minutes=10.0,
    ),
]


def _summary():
    figures = {"delivered_kwh": 43.68, "due_kwh": 45.68, "shortfall_kwh": 2.0, "short_vehicles": 1, "peak_kw": 53.68}
    figures |= {"turned_away_vehicles": 0, "shifted_vehicles": 1, "detour_km": 1.0, "cost": 13.1, "objective": -3.2}
    figures |= {"v_min_pu": 0.95, "max_loading_percent": 100, "safe": True, "collapsed": False, "broken_limits": 0}
    return Summary(
        **figures,
        **{"later_kwh": 7.0, "waiting_vehicles": 2, "wait_minutes": 15.0, "peak_cost": 120.5},
        **{"mode": "range_anxiety", "solver": "pjadmm", "objective_name": "operator", "vehicles": 3},
        **{"converged": True, "iterations": 10, "solve_seconds": 0.1, "warnings": []},
        baseline=Outcome(**figures, peak_cost=300.0),
    )


def _grid_state():
    """The lane lacks phase c."""
    voltage_pu = np.array([[[1, 1], [1, 1], [1, 1]], [[1.01, 1.02], [0.96, 0.95], [NAN, NAN]]])
    loading_percent = np.array([[[10, 20], [90, 100], [NAN, NAN]]])
    kw = np.array([[33.68, 53.68]])
    return GridState(
        *(["feed", "lane"], [None, "feed"], np.nanmin(voltage_pu, axis=1), np.full(2, 0.95), np.full(2, 1.05)),
        *(["cable"], ["line"], ["lane"], np.nanmax(loading_percent, axis=1)),
        *(["feed"], kw * 0, kw, kw, kw * NAN, kw, np.array([0.96, 0.95])),
        limits=[
            LimitReport("line_current", "cable", "binding", [1], 100.0, 100.0, "percent", "b"),
            LimitReport("voltage_unbalance", "lane", "binding", [1], 2.0, 2.0, "percent"),
        ],
        collapsed_slots=[],
        phase_voltage_pu=voltage_pu,
        phase_loading_percent=loading_percent,
    )


def street_plan():
    kw = np.array([[3.68, 3.68], [30.0, 50.0]])
    by_phase = np.array([[[5, 4], [0.5, 0], [NAN, NAN]], [[9, 9], [8, 8], [7, 7]]])
    allocation = Allocation(["kerb", "hub"], kw, kw * 0, kw * 0, kw * 0, kw / 10, kw, np.ones(2), by_phase)
    shifts = [Shift("kerb", "hub", 0, START, 1, ["sent"], 1.0, [10.0])]
    return Plan(START, START, 30, 2, _summary(), allocation, VEHICLES, shifts, [], _grid_state(), [], b"")


def store_street_plan(database_url):
    """The id of a job that has succeeded with it."""
    plan, job_id, now = street_plan(), str(uuid.uuid4()), datetime.now(UTC)
    job = {"id": job_id, "kind": "plan", "status": "succeeded", "large": False, "time_zone": "Europe/Berlin"}
    job |= {"started_at": now, "finished_at": now, "summary": plan.summary.model_dump(mode="json")}
    database = Database(database_url)
    with database.transaction() as connection:
        connection.execute(insert(tables.jobs), job)
        document = jobs.pack(parse_scenario(SCENARIO))
        connection.execute(insert(tables.job_inputs), {"job_id": job_id, "document": document})
        write_plan(connection, job_id, plan)
    database.engine.dispose()
    return job_id

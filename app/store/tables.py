"""The tables of jobs, plans and access. A test holds them equal to the migrations."""

from typing import Any

from sqlalchemy import (
    ARRAY,
    JSON,
    REAL,
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    func,
    text,
)
from sqlalchemy.types import TypeEngine

metadata = MetaData(
    naming_convention={
        "pk": "%(table_name)s_pkey",
        "fk": "%(table_name)s_%(column_0_name)s_fkey",
        "uq": "%(table_name)s_%(column_0_N_name)s_key",
        "ix": "%(table_name)s_%(column_0_N_name)s_idx",
        "ck": "%(table_name)s_%(constraint_name)s_check",
    }
)

TIME = DateTime(timezone=True)
DOCUMENT = JSON(none_as_null=True)
SERIES = ARRAY(Double)


def required(name: str, kind: TypeEngine[Any] | type[TypeEngine[Any]], **options: Any) -> Column[Any]:
    return Column(name, kind, nullable=False, **options)


def _job_id() -> Column[str]:
    return Column("job_id", Text, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)


def _plan_rows(name: str, *columns: Column[Any]) -> Table:
    """A list that belongs to a plan, in the order of `position`."""
    return Table(name, metadata, _job_id(), Column("position", Integer, primary_key=True), *columns)


jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("sequence", BigInteger, Identity(), nullable=False, unique=True),
    required("kind", Text),
    Column("grid_id", Text),
    Column("name", Text),
    Column("time_zone", Text),
    required("status", Text),
    required("large", Boolean),
    required("created_at", TIME, server_default=func.now()),
    Column("started_at", TIME),
    Column("finished_at", TIME),
    required("attempts", Integer, server_default="0"),
    Column("lease_token", Text),
    Column("lease_expires_at", TIME),
    Column("progress", DOCUMENT),
    Column("summary", DOCUMENT),
    Column("error", DOCUMENT),
    Column("warm_start_job_id", Text),  # no foreign key: the other job may be deleted, and then this one starts cold
    Column("grid_revision", Integer),
    Column("as_of", TIME),
    Column("last_request", BigInteger),  # the sequence number of its grid's newest request when it was queued
    Column("adoption", Text),
    Column("idempotency_key", Text),
    Column("request_digest", Text),
    Column("superseded_at", TIME),  # when a later job's plan went into force on its grid
    Column("in_force_until", TIME),  # the `as_of` from which other plans took over from its own
    Column("kept_whole", Text),  # why it is not thinned: see `app.store.thinning`
    Column("thinned_at", TIME),
    UniqueConstraint("idempotency_key"),
    CheckConstraint("status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", name="status"),
    CheckConstraint("(status = 'running') = (lease_token IS NOT NULL)", name="lease"),
    Index(None, "grid_id", "sequence"),
    Index(None, "finished_at"),
    Index("jobs_unfinished_idx", "status", "sequence", postgresql_where=text("status IN ('queued', 'running')")),
    Index(None, "grid_id", "in_force_until"),
    Index("jobs_current_idx", "grid_id", postgresql_where=text("superseded_at IS NULL")),
    Index("jobs_whole_idx", "kept_whole", "superseded_at", postgresql_where=text("thinned_at IS NULL")),
)

job_inputs = Table(
    "job_inputs",
    metadata,
    _job_id(),
    required("document", LargeBinary),  # gzipped JSON
    Column("objective", Text),  # of a scenario that was stored before scenarios could name theirs
)

# What is left of a thinned plan, in the form of `app.store.carried_out`.
carried_out = Table("carried_out", metadata, _job_id(), required("setpoints", LargeBinary))

plans = Table(
    "plans",
    metadata,
    _job_id(),
    required("start", TIME),
    required("as_of", TIME),
    required("utc_offset_seconds", Integer),  # of the forecast's start; a plan's times are given with it
    required("slot_minutes", Integer),
    required("slots", Integer),
    required("satisfaction_rate", SERIES),
    required("lowest_voltage_pu", SERIES),
    required("highest_voltage_pu", SERIES),
    required("highest_loading_percent", SERIES),
    required("baseline_lowest_voltage_pu", SERIES),
    required("collapsed_slots", ARRAY(Integer)),
    required("convergence", DOCUMENT),
    required("warm_start", LargeBinary),
)

allocations = _plan_rows(
    "allocations",
    required("station_id", Text),
    required("power_kw", SERIES),
    required("delta_kw", SERIES),
    required("expected_power_kw", SERIES),
    required("expected_delta_kw", SERIES),
    required("headroom_kw", SERIES),
    required("baseline_power_kw", SERIES),
    Column("phase_headroom_kw", DOCUMENT),  # a series for each phase that its bus has
)

vehicle_plans = _plan_rows(
    "vehicle_plans",
    required("id", Text),
    required("home_station", Text),
    Column("station", Text),
    required("first_slot", Integer),
    required("power_kw", SERIES),
    required("delivered_kwh", Double),
    required("shortfall_kwh", Double),
    required("detour_km", Double),
    required("start", TIME),
    required("departure", TIME),
    Column("shortfall_cause", Text),
    Column("shortfall_element", Text),
    Column("shortfall_phase", Text),
    required("wait_minutes", Double, server_default="0"),
    required("later_kwh", Double, server_default="0"),
    Column("plug", Text),
    Column("current_a", DOCUMENT),
    Column("phases", Integer),
    Column("wiring", Text),
    Column("kw_per_a", Double),
)


def _shift_rows(name: str, *columns: Column[Any]) -> Table:
    route = required("from_station", Text), required("to_station", Text), required("km", Double)
    return _plan_rows(name, *route, required("slot", Integer), required("start", TIME), *columns)


shifts = _shift_rows(
    "shifts",
    required("vehicles", Integer),
    required("request_ids", ARRAY(Text)),
    required("wait_minutes", SERIES, server_default="{}"),
)
expected_shifts = _shift_rows("expected_shifts", required("vehicles", Double))

bus_states = _plan_rows(
    "bus_states",
    required("id", Text),
    Column("parent_id", Text),
    Column("v_min_pu", Double),
    Column("v_max_pu", Double),
    Column("lowest_voltage_pu", REAL),
    Column("highest_voltage_pu", REAL),
    Column("lowest_voltage_phase", Text),
    Column("highest_voltage_phase", Text),
)

branch_states = _plan_rows(
    "branch_states",
    required("id", Text),
    required("kind", Text),
    required("bus", Text),
    Column("highest_loading_percent", REAL),
    Column("highest_loading_phase", Text),
)

pcc_states = _plan_rows(
    "pcc_states",
    required("bus", Text),
    required("base_kw", SERIES),
    required("kw", SERIES),
    required("kva", SERIES),
    required("max_kva", SERIES),
    required("baseline_kva", SERIES),
)

# `position` is the slot. The arrays follow `bus_states` and `branch_states`. Where the plan was made phase by phase,
# they hold all elements' phase a, then b, then c.
slot_states = _plan_rows(
    "slot_states",
    required("voltage_pu", ARRAY(REAL)),
    required("loading_percent", ARRAY(REAL)),
    required("by_phase", Boolean, server_default="false"),
)

limit_reports = _plan_rows(
    "limit_reports",
    required("kind", Text),
    required("element", Text),
    required("status", Text),
    required("slots", ARRAY(Integer)),
    Column("value", Double),
    required("limit", Double),
    required("unit", Text),
    Column("phase", Text),
)

workers = Table("workers", metadata, Column("name", Text, primary_key=True), required("expires_at", TIME))

# Running totals for the metrics, which outlive the jobs that they count.
counters = Table(
    "counters",
    metadata,
    Column("name", Text, primary_key=True),
    Column("label", Text, primary_key=True),
    required("value", Double),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    required("name", Text),
    required("role", Text),
    Column("grids", ARRAY(Text)),  # null: all
    required("digest", Text, unique=True),
    required("created_at", TIME, server_default=func.now()),
    Column("revoked_at", TIME),
)

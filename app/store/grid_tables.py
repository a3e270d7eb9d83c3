"""The tables of stored grids. Whoever writes to any of them first locks the grid's row, with `grids.lock`."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    func,
    text,
)

from app.store.tables import DOCUMENT, SERIES, TIME, metadata, required


def _grid_id() -> Column[str]:
    return Column("grid_id", Text, ForeignKey("grids.id", ondelete="CASCADE"), primary_key=True)


#: Of a grid that re-plans by itself. Written out, since a query must have an index's very words to use it.
IS_AUTOMATIC = text("((replanning ->> 'on_input')::boolean OR (replanning ->> 'each_slot')::boolean)")

grids = Table(
    "grids",
    metadata,
    Column("id", Text, primary_key=True),
    Column("sequence", BigInteger, Identity(), nullable=False, unique=True),  # tells it from a deleted namesake
    required("revision", Integer),
    required("document", LargeBinary),  # gzipped JSON, like the forecast and the estimate
    Column("time_zone", Text),
    required("buses", Integer),
    required("stations", Integer),
    required("created_at", TIME, server_default=func.now()),
    required("revised_at", TIME, server_default=func.now()),
    required("options", DOCUMENT),
    required("replanning", DOCUMENT),
    Column("forecast", LargeBinary),
    Column("forecast_start", TIME),
    Column("forecast_slot_minutes", Integer),
    Column("forecast_slots", Integer),
    Column("plan_job_id", Text, ForeignKey("jobs.id")),  # so the plan in force cannot be deleted
    Column("plan_as_of", TIME),
    Column("job_queued_at", TIME),  # of its newest job of kind plan
    Column("changed_at", TIME),  # the first change since then
    required("feed_head", BigInteger, server_default="0"),  # the newest position in the feed
    required("feed_floor", BigInteger, server_default="0"),  # the newest that is no longer kept
    required("redirection_floor", BigInteger, server_default="0"),  # the same, of those that are no waits
    required("history_version", BigInteger, server_default="0"),
    Column("estimate", LargeBinary),
    Column("estimate_history_version", BigInteger),
    Column("prices", LargeBinary),  # gzipped JSON
    Index(None, "plan_job_id"),
    Index("grids_automatic_idx", "sequence", postgresql_where=IS_AUTOMATIC),
)

# `app.store.requests.Tracked` explains the columns.
grid_requests = Table(
    "grid_requests",
    metadata,
    _grid_id(),
    Column("id", Text, primary_key=True),
    Column("sequence", BigInteger, Identity(), nullable=False),
    required("document", DOCUMENT),
    required("station", Text),
    required("arrival", TIME),
    required("departure", TIME),  # later than the request's if it overstays
    required("cancelled", Boolean),
    Column("job_id", Text),
    required("turned_away", Boolean),
    Column("planned_start", TIME),
    Column("planned_plug", Text),
    required("wait_minutes", Double, server_default="0"),
    Column("redirection", BigInteger),
    Column("wait", BigInteger),
    Column("redirected_to", Text),
    Column("answer", Text),
    Column("plugged_in_station", Text),
    Column("plugged_in_at", TIME),
    Column("reported_plug", Text),
    Column("left_at", TIME),
    required("left_presumed", Boolean, server_default="false"),
    Column("seen_at", TIME),
    Column("stated_kwh", Double),
    required("reading_times", SERIES),
    required("reading_kwh", SERIES),
    required("schedule_times", SERIES),
    required("schedule_kwh", SERIES),
    required("updated_at", TIME, server_default=func.now()),
    Index(None, "grid_id", "sequence"),
    Index(None, "grid_id", "departure"),
    Index(None, "updated_at"),
)

grid_limits = Table(
    "grid_limits",
    metadata,
    _grid_id(),
    Column("id", Text, primary_key=True),
    Column("sequence", BigInteger, Identity(), nullable=False),
    required("document", DOCUMENT),
    required("end", TIME),
    required("updated_at", TIME, server_default=func.now()),
    Column("event_id", Text),  # of the OpenADR event that it comes from
)

openadr_events = Table(
    "openadr_events",
    metadata,
    _grid_id(),
    Column("id", Text, primary_key=True),
    required("document", DOCUMENT),
    required("start", TIME),
    required("end", TIME),
    required("repeats", Boolean),
    required("updated_at", TIME, server_default=func.now()),
)

openadr_targets = Table(
    "openadr_targets",
    metadata,
    _grid_id(),
    Column("name", Text, primary_key=True),
    required("document", DOCUMENT),
    Index(None, "name"),
)

feed_items = Table(
    "feed_items",
    metadata,
    _grid_id(),
    Column("position", BigInteger, primary_key=True),  # 1, 2, 3 and so on, in the order of commit
    Column("withdraws", BigInteger),  # the position of a redirection; null in the redirection itself
    Column("reason", Text),
    required("request_id", Text),
    required("from_station", Text),
    required("to_station", Text),
    required("km", Double),
    required("arrival", TIME),
    required("start", TIME),
    required("is_wait", Boolean, server_default="false"),
    required("wait_minutes", Double, server_default="0"),
    Column("plug", Text),
    Column("job_id", Text),
    required("created_at", TIME, server_default=func.clock_timestamp()),
    Index(None, "created_at"),
)

past_arrivals = Table(
    "past_arrivals",
    metadata,
    _grid_id(),
    Column("digest", Text, primary_key=True),
    required("station", Text),
    required("arrival", TIME),
    Column("range_km", Double),
    Column("energy_kwh", Double),
    Column("stay_minutes", Double),
    Column("max_kw", Double),
    required("created_at", TIME, server_default=func.now()),
    Index(None, "created_at"),
)

"""What a stored grid is told besides its requests, forecasts and limits."""

from typing import Annotated, Literal

from pydantic import Field

from app.domain.base import Flag, Id, Model, Real, Time


class Event(Model):
    """Something that happened to a vehicle. Events may come late, twice and in any order."""

    request_id: Id
    type: Literal["plugged_in", "metered", "left"]
    at: Time
    station: Id | None = None
    """With `plugged_in`, which needs it: where."""
    charged_kwh: Annotated[Real, Field(ge=0, le=1e5)] | None = None
    """All the energy that it has had on this visit by `at`. `metered` needs it, and `left` may have it."""
    plug: Id | None = None
    """With `plugged_in`: which of the station's `plugs`. By default, the one that the plan in force gave it."""


class EventBatch(Model):
    """Events of a stored grid's vehicles."""

    events: list[Event]


class Replanning(Model):
    """When a stored grid plans again by itself. It then plans from the time on the clock."""

    on_input: Flag = False
    """After a change to its requests, events, limits, options, history or revision, or a declined redirection."""
    each_slot: Flag = False
    """At the start of each slot of the newest forecast."""
    delay_seconds: Annotated[Real, Field(ge=0, le=3600)] = 2.0
    """With `on_input`: how long further changes are gathered into the same job."""


class OpenAdrSite(Model):
    """What a limit on import holds for: one of `pcc`, `bus` and `station`."""

    pcc: Id | None = None
    """All that this PCC feeds."""
    bus: Id | None = None
    """The base load and charging at this bus."""
    station: Id | None = None
    """This station's charging alone."""


class OpenAdrTarget(OpenAdrSite):
    """A name by which a grid operator's OpenADR events know a site, such as its EAN code."""

    name: Id


class OpenAdrTargets(Model):
    """The names of a stored grid's sites."""

    targets: list[OpenAdrTarget]

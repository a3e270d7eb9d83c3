"""Where stations and buses are, and the roads between them."""

from typing import Annotated

from pydantic import Field

from app.domain.base import Flag, Id, Model, Real


class Located(Model):
    """Something that stands in one place."""

    lat: Real | None = None
    """Degrees north on WGS 84, from -90 to 90. It goes with `lon`."""
    lon: Real | None = None
    """Degrees east, from -180 to 180."""


class Road(Model):
    """A road between two nodes. A node that is no station is a junction."""

    from_node: Id
    to_node: Id
    km: Annotated[Real, Field(ge=0, le=40_000)]
    one_way: Flag = False

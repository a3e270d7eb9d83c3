"""What the routes under /v1/grids/{grid_id} share. List the caller before `Site`, so that the key is checked first."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Concatenate, ParamSpec, TypeVar

from fastapi import Depends, Path, Query, Request
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from app.api.bodies.documents import check_sizes
from app.api.context import Context, context_of
from app.api.urls import QueryTime
from app.operation import revisions
from app.settings import Settings
from app.store import grids, requests
from app.store.grids import StoredGrid

P = ParamSpec("P")
T = TypeVar("T")

PREFIX = "/v1/grids/{grid_id:id}"
LONGEST_ID = 200
AsOf = Annotated[QueryTime | None, Query(description="Default: now.")]


@dataclass(frozen=True, slots=True)
class GridSite:
    """The grid that the path names. Each method answers 404 if there is none."""

    grid_id: str
    service: Context

    def read(self, query: Callable[Concatenate[Connection, StoredGrid, P], T], /, *args: P.args, **kw: P.kwargs) -> T:
        with self.service.store.read() as connection:
            return query(connection, revisions.find(connection, self.grid_id), *args, **kw)

    def write(self, change: Callable[Concatenate[Connection, StoredGrid, P], T], /, *args: P.args, **kw: P.kwargs) -> T:
        """In a transaction, with the grid locked."""
        with self.service.store.transaction() as connection:
            return change(connection, revisions.locked(connection, self.grid_id), *args, **kw)

    async def parse(self, read: Callable[[bytes, bytes, Settings], T], body: bytes) -> T:
        """With one of the readers in `grid_documents`."""
        document = await run_in_threadpool(self.read, lambda db, grid: grids.document(db, grid.id, "document"))
        return await self.service.offload(read, body, document, self.service.settings)


async def _site(grid_id: Annotated[str, Path(max_length=LONGEST_ID)], request: Request) -> GridSite:
    """A coroutine, since FastAPI hands any other dependency to a thread."""
    return GridSite(grid_id, context_of(request))


Site = Annotated[GridSite, Depends(_site)]


def check_plan_size(connection: Connection, grid_id: str, settings: Settings, as_of: datetime | None = None) -> None:
    """Call after a change, in its transaction, so that a grid's next plan is never over a limit."""
    grid = revisions.find(connection, grid_id)
    count = requests.count_open(connection, grid_id, as_of or grid.plan_as_of)
    check_sizes(settings, buses=grid.buses, stations=grid.stations, slots=grid.forecast_slots or 0, requests=count)

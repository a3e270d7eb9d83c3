"""The ordinary dispatch call, served before the router. FastAPI's own work would be a tenth of its time."""

from contextlib import asynccontextmanager
from typing import get_args

from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.access import DISPATCHERS, admit, bearer
from app.api.bodies.raw import read_raw
from app.api.context import context_of
from app.api.dispatcher import answer_call
from app.api.routes import dispatch
from app.api.stored_grid import LONGEST_ID
from app.formats.exports.ocpp_live import OcppVersion

[_ROUTE] = (
    each for each in dispatch.router.routes if isinstance(each, APIRoute) and each.endpoint is dispatch.dispatch
)
_OCPP_BY_QUERY: dict[bytes, OcppVersion | None] = {b"": None}
_OCPP_BY_QUERY |= {f"ocpp={version}".encode(): version for version in get_args(OcppVersion)}
_body = asynccontextmanager(read_raw)


class DispatchShortcut:
    """A call with any parameter to convert or refuse is left to the route."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if (grid_id := _grid_of(scope)) is None:
            return await self._app(scope, receive, send)
        scope.update(route=_ROUTE, path_params={"grid_id": grid_id})
        request = Request(scope, receive)
        await admit(request, DISPATCHERS, await bearer(request))
        async with _body(request) as body:
            answer = await answer_call(context_of(request), grid_id, body, 0, _OCPP_BY_QUERY[scope["query_string"]])
        return await Response(answer, media_type="application/json")(scope, receive, send)


def _grid_of(scope: Scope) -> str | None:
    if scope.get("method") != "POST" or scope["query_string"] not in _OCPP_BY_QUERY:
        return None
    if (match := _ROUTE.path_regex.match(scope["path"])) is None:
        return None
    grid_id: str = _ROUTE.param_convertors["grid_id"].convert(match["grid_id"])
    return grid_id if len(grid_id) <= LONGEST_ID else None

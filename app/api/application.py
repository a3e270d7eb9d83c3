"""Puts the API together."""

import contextlib
from collections.abc import AsyncIterator
from importlib.metadata import version

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline
from starlette.middleware.gzip import GZipMiddleware

from app.api import dashboard, problems
from app.api.dispatcher import ready_to_dispatch
from app.api.middleware import RequestMiddleware
from app.api.routes import (
    dispatch,
    examples,
    exports,
    grid_feed,
    grid_history,
    grid_imports,
    grid_limits,
    grid_openadr,
    grid_plans,
    grid_requests,
    grid_state,
    grids,
    health,
    identity,
    jobs,
    live,
    plan_series,
    results,
    scenario_imports,
    table_imports,
)
from app.api.shortcut import DispatchShortcut
from app.api.spec.document import complete_spec
from app.api.urls import refuse_unknown_parameters

ROUTERS = [  # tried in this order, so the two busiest come first
    jobs.router,
    dispatch.router,
    results.router,
    grid_state.router,
    plan_series.router,
    exports.router,
    grids.router,
    grid_limits.router,
    grid_openadr.router,
    grid_requests.router,
    grid_plans.router,
    live.router,
    grid_feed.router,
    grid_history.router,
    grid_imports.router,
    table_imports.router,
    scenario_imports.router,
    examples.router,
    identity.router,
    health.router,
]

_DESCRIPTION = """
Post a feeder, a load forecast and charging requests. Get station powers that the grid can carry, a schedule for
each vehicle, and the redirections between stations.

Every quantity has its unit in its name, and times are RFC 3339 with an offset. A body may be gzipped.
Errors are `application/problem+json`.
"""


@contextlib.asynccontextmanager
async def _running(app: FastAPI) -> AsyncIterator[None]:
    async with app.state.context.running(), ready_to_dispatch(app.state.context):
        yield


def create_app() -> FastAPI:
    """To serve it, set `app.state.context` first."""
    app: FastAPI = FastAPIOffline(
        title="pev-dispatch",
        version=version("pev-dispatch"),
        description=_DESCRIPTION.strip(),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
        redirect_slashes=False,
        dependencies=[Depends(refuse_unknown_parameters)],
        lifespan=_running,
    )
    for router in ROUTERS:
        app.include_router(router)
    dashboard.mount(app)
    problems.install_handlers(app)
    app.add_middleware(DispatchShortcut)
    app.add_middleware(GZipMiddleware, minimum_size=8192, compresslevel=1)
    app.add_middleware(RequestMiddleware)
    complete_spec(app)
    return app

"""Liveness, readiness and metrics."""

from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from app.api.access import Viewer
from app.api.context import Service
from app.api.metrics import ServiceMetrics
from app.api.problems import MEDIA_TYPE, RETRY_SOON, Problem
from app.api.readiness import Part
from app.api.spec.document import schema_of
from app.domain.summary import Figures

router = APIRouter(tags=["Service"])


class Health(Figures):
    status: Literal["ok"]


class NotReady(Problem):
    """The problem of a service that lacks a part."""

    missing: list[Part]


@router.get("/healthz")
async def get_health() -> Health:
    """The process lives."""
    return Health(status="ok")


@router.get(
    "/readyz", response_model=Health, responses={503: {"content": {MEDIA_TYPE: {"schema": schema_of(NotReady)}}}}
)
def get_readiness(service: Service) -> Health | Response:
    """200 while Postgres and Redis take writes and a worker reaches both. Otherwise `missing` names what fails."""
    missing = service.readiness.missing()
    if not missing:
        return Health(status="ok")
    detail = f"Missing: {', '.join(missing)}. {' '.join(missing.values())}"
    problem = NotReady(
        title="Service Unavailable", status=503, code="not_ready", detail=detail, errors=[], missing=[*missing]
    )
    return Response(problem.model_dump_json(), 503, RETRY_SOON, MEDIA_TYPE)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(caller: Viewer, service: Service) -> Response:
    """Prometheus metrics. Those of jobs are the whole service's; those of HTTP are this process's."""
    caller.require_all_grids()
    with service.store.read() as connection:
        text = generate_latest(ServiceMetrics(connection)) + generate_latest()
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)

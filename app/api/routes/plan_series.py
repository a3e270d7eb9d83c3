"""A plan's prices, and its grid's state by phase, slot by slot."""

import gzip

import orjson
from fastapi import APIRouter
from starlette.concurrency import run_in_threadpool

from app.api.access import PlannedJob
from app.api.context import Service
from app.api.problems import problems
from app.domain.base import Phase
from app.domain.forecast import Forecast
from app.domain.summary import Figures
from app.store import jobs, phase_extremes, plans
from app.store.plans import Horizon

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["Results"], responses=problems(409, 410))


class SlotPrices(Figures):
    price_per_kwh: list[float] | None
    """By the plan's slots; null if it was made without prices."""


class PhaseExtremes(Figures):
    """By phase and slot, with null where nothing has that phase or a rating. Empty for a balanced plan."""

    lowest_voltage_pu: dict[Phase, list[float | None]]
    """Over all buses."""
    highest_loading_percent: dict[Phase, list[float | None]]
    """Over all lines and transformers."""


@router.get("/prices")
async def get_job_prices(job: PlannedJob, service: Service) -> SlotPrices:
    """The energy prices that the plan was made for."""

    def read() -> tuple[bytes, Horizon]:
        with service.store.read() as connection:
            return gzip.decompress(jobs.get_input(connection, job.id)), plans.load_horizon(connection, job.id)

    return SlotPrices(price_per_kwh=await service.offload(_prices_of, *await run_in_threadpool(read)))


def _prices_of(scenario: bytes, horizon: Horizon) -> list[float] | None:
    """A plan starts at the forecast's slot that holds its `as_of`."""
    given = orjson.loads(scenario)["forecast"]
    forecast = Forecast.model_validate(
        {name: given.get(name) for name in ("start", "slot_minutes", "slots", "price_per_kwh")}
    )
    if not isinstance(prices := forecast.price_per_kwh, list):
        return None if prices is None else [prices] * horizon.slots
    first = round((horizon.start - forecast.start).total_seconds() / 60 / horizon.slot_minutes)
    return prices[first : first + horizon.slots]


@router.get("/phase-extremes")
def get_phase_extremes(job: PlannedJob, service: Service) -> PhaseExtremes:
    """The whole grid's lowest voltage and highest loading on each phase."""
    with service.store.read() as connection:
        voltages, loadings = phase_extremes.by_slot(connection, job.id)
    return PhaseExtremes(lowest_voltage_pu=voltages, highest_loading_percent=loadings)

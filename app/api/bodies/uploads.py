"""Lets a stored grid's routes take a table in place of JSON."""

import inspect
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import orjson
from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from app.api.bodies.raw import Body
from app.api.stored_grid import Site
from app.api.submission import STARTS_JOB, Job
from app.domain.errors import Fault, InvalidInputError
from app.domain.prices import Price
from app.formats import tables
from app.formats.own_json import is_own_json
from app.formats.settings import ForecastSettings, PriceSettings, TableSettings
from app.formats.tables.forecast import read_forecast_or_prices
from app.formats.tables.sessions import SkippedRows
from app.formats.text import looks_like_json
from app.settings import Settings
from app.store import grids

Kind = Literal["requests", "forecast", "history", "prices"]


class GridForecastSettings(ForecastSettings):
    """With the forecast's fields that a table has no place for."""

    expected_from_history: bool = False
    """Add the arrivals that the grid's history leads one to expect."""
    notice_minutes: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0
    """How long before arrival a vehicle asks."""


class TableReport(tables.TableImport):
    """How a table was read."""

    skipped: list[SkippedRows] = []
    """Of history: the rows that were left out."""


class FromTable(BaseModel):
    table: TableReport | None = Field(None, description="Only if the body was a table.")


class JobFromTable(FromTable, Job):
    """A job, and how its table was read."""


def starts_job_with(answer: type[JobFromTable]) -> dict[str, Any]:
    """As `STARTS_JOB`, for a route that answers through `Upload.reported`."""
    responses = STARTS_JOB["responses"] | {200: STARTS_JOB["responses"][200] | {"model": answer}}
    return STARTS_JOB | {"response_model": answer, "responses": responses}


STARTS_JOB_FROM_TABLE = starts_job_with(JobFromTable)


@dataclass(frozen=True, slots=True)
class Upload:
    """A body, and the JSON document that it is or stands for."""

    body: bytes
    document: bytes
    table: TableReport | None = None
    prices: list[Price] | None = None
    """Of a forecast table that has nothing else."""

    def reported(self, response: Response, **more: object) -> Response:
        """A JSON answer, with how the table was read and whatever `more` is not empty."""
        added = {name: value for name, value in more.items() if value}
        if self.table is None and not added:
            return response
        added |= {"table": self.table.model_dump()} if self.table else {}
        content = orjson.dumps(orjson.loads(response.body) | added)
        headers = {name: value for name, value in response.headers.items() if name != "content-length"}
        return Response(content, response.status_code, headers)


def convert_table(
    body: bytes, kind: Kind, how: TableSettings, grid: bytes, settings: Settings
) -> tuple[bytes, TableReport, list[Price] | None]:
    """For `service.offload`: the route's JSON document, how the table was read, and its prices if it has no more."""
    file, known = tables.TableFile(body, settings.max_body_bytes), grids.unpack(grid)
    result: Any
    if isinstance(how, ForecastSettings):
        result, prices = read_forecast_or_prices(file, how, known)
    else:
        result = getattr(tables, f"read_{kind}")(file, how, known)
        prices = getattr(result, "prices", None)
    report = TableReport(columns=result.columns, warnings=result.warnings, skipped=getattr(result, "skipped", []))
    if kind != "forecast":
        return (
            result.model_dump_json(exclude=set(TableReport.model_fields), exclude_unset=True).encode(),
            report,
            prices,
        )
    if result.forecast.profiles:
        message = "The table has factors, but a stored grid has no nominal loads for them to scale. Give loads in kW."
        raise InvalidInputError([Fault("profiles_without_loads", "", message)])
    more = how.model_dump(include={"expected_from_history", "notice_minutes"})
    return result.forecast.model_copy(update=more).model_dump_json(exclude_unset=True).encode(), report, prices


def query_parameters(model: type[TableSettings]) -> Any:
    """A dependency with a parameter for each field. FastAPI's own way cannot share a route with other parameters."""

    def settings(**given: Any) -> TableSettings:
        return model(**given)

    parameters = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=field.default,
            annotation=Annotated[
                field.annotation, *field.metadata, Query(description=f"For a table. {field.description}")
            ],
        )
        for name, field in model.model_fields.items()
    ]
    settings.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return Depends(settings)


def json_or_table(kind: Kind) -> Any:
    """A dependency that gives an `Upload`. The body is a table unless it is, or is meant as, the route's JSON."""
    model = {"forecast": GridForecastSettings, "prices": PriceSettings}.get(kind, TableSettings)

    async def upload(
        request: Request, site: Site, how: Annotated[TableSettings, query_parameters(model)], body: Body
    ) -> Upload:
        is_declared = "json" in request.headers.get("content-type", "") or not body.strip()
        is_own = await run_in_threadpool(is_own_json, body, kind) if looks_like_json(body) else is_declared
        if is_own and kind != "prices":
            if given := [name for name, value in how if value != model.model_fields[name].default]:
                message = "is a setting for tables, and the body is JSON."
                raise InvalidInputError(Fault("not_a_table", f"?{name}", f"{name} {message}") for name in given)
            return Upload(body, body)
        grid = await run_in_threadpool(site.read, lambda db, stored: grids.document(db, stored.id, "document"))
        service = site.service
        return Upload(body, *await service.offload.apart(convert_table, body, kind, how, grid, service.settings))

    return Depends(upload)

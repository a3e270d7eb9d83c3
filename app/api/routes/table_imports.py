"""CSV, xlsx and JSON tables as the API's documents. Nothing is stored."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from app.api.access import allow
from app.api.bodies.raw import Body
from app.api.bodies.tables import FORECAST_TABLE, PRICES_TABLE, SESSIONS_TABLE, read_table_as_json, table_body
from app.api.context import Context, Service
from app.formats import tables
from app.formats.settings import ForecastSettings, PriceSettings, RoadSettings, TableSettings

router = APIRouter(prefix="/v1/imports", tags=["Imports"], dependencies=[allow("operator")])

How = Annotated[TableSettings, Query()]

_LOADS = "bus,p_kw,q_kvar,profile\n1,440,200,residential\n"
_STATIONS = "id,bus,charger_kw,chargers\nS1,1,45,12\n"
_ROADS = "from_node,to_node,km\nS1,S2,3.2\n"


async def _imported(service: Context, body: bytes, read: Callable[..., Any], how: TableSettings) -> Response:
    content = await service.offload.apart(read_table_as_json, body, read, how, service.settings)
    return Response(content, media_type="application/json")


@router.post("/forecast", response_model=tables.ForecastImport, openapi_extra=table_body(FORECAST_TABLE))
async def import_forecast(how: Annotated[ForecastSettings, Query()], body: Body, service: Service) -> Response:
    """A load forecast, with a row for each bus and time or a column for each bus, averaged into the plan's slots.

    A table of prices alone gives a forecast with no loads.
    """
    return await _imported(service, body, tables.read_forecast, how)


@router.post("/prices", response_model=tables.PricesImport, openapi_extra=table_body(PRICES_TABLE))
async def import_prices(how: Annotated[PriceSettings, Query()], body: Body, service: Service) -> Response:
    """Energy prices at their own steps, from a market's or supplier's export."""
    return await _imported(service, body, tables.read_prices, how)


@router.post("/loads", response_model=tables.LoadsImport, openapi_extra=table_body(_LOADS))
async def import_loads(how: How, body: Body, service: Service) -> Response:
    """Nominal loads, to go with a forecast of profiles."""
    return await _imported(service, body, tables.read_loads, how)


@router.post("/requests", response_model=tables.RequestsImport, openapi_extra=table_body(SESSIONS_TABLE))
async def import_requests(how: How, body: Body, service: Service) -> Response:
    """Charging requests. Any row that cannot be used refuses the table."""
    return await _imported(service, body, tables.read_requests, how)


@router.post("/history", response_model=tables.HistoryImport, openapi_extra=table_body(SESSIONS_TABLE))
async def import_history(how: How, body: Body, service: Service) -> Response:
    """A charging log as past arrivals. Rows that cannot be used are skipped and counted by reason."""
    return await _imported(service, body, tables.read_history, how)


@router.post("/stations", response_model=tables.StationsImport, openapi_extra=table_body(_STATIONS))
async def import_stations(how: How, body: Body, service: Service) -> Response:
    """Charging stations and their buses, from a table or GeoJSON."""
    return await _imported(service, body, tables.read_stations, how)


@router.post("/roads", response_model=tables.RoadsImport, openapi_extra=table_body(_ROADS))
async def import_roads(how: Annotated[RoadSettings, Query()], body: Body, service: Service) -> Response:
    """Roads between stations and junctions, or a matrix of drives as a table or as OSRM or Valhalla gives it."""
    return await _imported(service, body, tables.read_roads, how)

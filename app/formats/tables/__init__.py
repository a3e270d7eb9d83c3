"""Forecasts, prices, loads, requests, history, stations, roads and grids from CSV, xlsx and JSON tables.

One reader serves them all: `sheets` gets the cells, `header` and `table` find the columns and rows, and `columns`
turns cells into values with `numbers`, `times` and `units`.
"""

from app.formats.tables.forecast import ForecastImport, read_forecast
from app.formats.tables.grid import holds_grid_tables, read_grid
from app.formats.tables.network import (
    LoadsImport,
    StationsImport,
    read_loads,
    read_stations,
)
from app.formats.tables.prices import PricesImport, read_prices
from app.formats.tables.records import TableImport
from app.formats.tables.roads import RoadsImport, read_roads
from app.formats.tables.series import local_start
from app.formats.tables.sessions import HistoryImport, RequestsImport, read_history, read_requests
from app.formats.tables.sheets import TableFile

__all__ = [
    "ForecastImport",
    "HistoryImport",
    "LoadsImport",
    "PricesImport",
    "RequestsImport",
    "RoadsImport",
    "StationsImport",
    "TableFile",
    "TableImport",
    "holds_grid_tables",
    "local_start",
    "read_forecast",
    "read_grid",
    "read_history",
    "read_loads",
    "read_prices",
    "read_requests",
    "read_roads",
    "read_stations",
]

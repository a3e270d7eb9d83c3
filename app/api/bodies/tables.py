"""Bodies that are CSV or xlsx tables."""

from collections.abc import Callable
from typing import Any, TypeVar

from app.domain.grid import Grid
from app.formats.settings import TableSettings
from app.formats.tables import TableFile, TableImport
from app.settings import Settings

S = TypeVar("S", bound=TableSettings)

FORECAST_TABLE = "time,1 (kW),2 (kW)\n2026-01-15T08:00-05:00,440,310\n2026-01-15T08:30-05:00,455,290\n"
PRICES_TABLE = "time,Price (EUR/MWh)\n2026-01-15T08:00-05:00,81.2\n2026-01-15T09:00-05:00,74.5\n"
SESSIONS_TABLE = "id,station,arrival,departure,energy_kwh\nv1,S1,2026-01-15T08:10-05:00,2026-01-15T12:00-05:00,45\n"
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def table_body(example: str, also: dict[str, Any] | None = None) -> dict[str, Any]:
    """For `openapi_extra` of a route that takes a table, and maybe `also` a `json_body`."""
    content = {
        **(also["requestBody"]["content"] if also else {}),
        "text/csv": {"schema": {"type": "string"}, "example": example},
        _XLSX: {"schema": {"type": "string", "format": "binary"}},
    }
    return {"requestBody": {"required": True, "content": content}}


def read_table_as_json(
    body: bytes, read: Callable[[TableFile, S, Grid | None], TableImport], how: S, settings: Settings
) -> bytes:
    """For `service.offload`. A workbook counts towards the limit on bodies as it is unpacked."""
    return read(TableFile(body, settings.max_body_bytes), how, None).to_json()

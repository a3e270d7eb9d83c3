"""Converting other tools' grid files."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from app.api.access import Operator
from app.api.bodies.documents import check_sizes
from app.api.bodies.raw import Body
from app.api.bodies.uploads import query_parameters
from app.api.context import Service
from app.formats.any_grid import convert_grid
from app.formats.assembly import GridFile
from app.formats.grids import ImportedGrid
from app.formats.settings import GridSettings, TableSettings
from app.formats.tables import TableFile
from app.settings import Settings

router = APIRouter(prefix="/v1/imports", tags=["Imports"])

_EXAMPLE = """mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.05 0.95; 2 1 0.8 0.3 0 0 1 1 0 11 1 1.05 0.95];
mpc.gen = [1 0 0 10 -10 1.02 10 1];
mpc.branch = [1 2 0.05 0.04 0 4 0 0 0 0 1];
"""
_FILE = {
    "required": True,
    "description": "The file as it is. Its format is told by its content, whatever the Content-Type.",
    "content": {"text/plain": {"schema": {"type": "string"}, "example": _EXAMPLE}, "application/zip": {}},
}
_KEEP_PHASES = Query(
    description="Keep a pandapower or power-grid-model file's data by phase, so that its scenarios are solved phase "
    "by phase. An OpenDSS model always keeps them."
)
_MASTER = Query(description="The file to start from, in an archive with several OpenDSS models.", max_length=1000)


def convert_grid_file(body: bytes, settings: Settings, how: TableSettings, model: GridFile) -> str:
    bounds = {"max_seconds": settings.max_parse_seconds, "max_bytes": settings.max_parse_memory_bytes}
    imported = convert_grid(TableFile(body, settings.max_body_bytes), how, model, **bounds)
    check_sizes(settings, buses=len(imported.grid.buses))
    return imported.model_dump_json(exclude_unset=True)


@router.post("/grid", response_model=ImportedGrid, openapi_extra={"requestBody": _FILE})
async def import_grid_file(
    _: Operator,
    body: Body,
    service: Service,
    how: Annotated[GridSettings, query_parameters(GridSettings)],
    keep_phases: Annotated[bool, _KEEP_PHASES] = False,
    master: Annotated[str | None, _MASTER] = None,
) -> Response:
    """Convert a grid file. Nothing is stored.

    It takes pandapower JSON, a MATPOWER `.m` case, power-grid-model JSON, an OpenDSS model as one file or a ZIP, or
    tables of buses and lines.
    """
    model = GridFile(keep_phases=keep_phases, master=master)
    converted = await service.offload.apart(convert_grid_file, body, service.settings, how, model)
    return Response(converted, media_type="application/json")

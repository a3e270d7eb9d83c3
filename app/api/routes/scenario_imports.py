"""A whole scenario from a grid file and tables. Nothing is stored."""

import base64
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Response
from pydantic import Field

from app.api.access import Operator
from app.api.bodies.documents import check_sizes, decode_json
from app.api.bodies.raw import Body
from app.api.context import Service
from app.api.routes.grid_imports import convert_grid_file
from app.api.spec.document import json_body
from app.domain.errors import Fault, InvalidInputError, refusal
from app.domain.scenario import Scenario
from app.domain.summary import Figures
from app.domain.validation import parse, scenario_warnings
from app.formats.assembly import AssemblyError, Choices, Document, GridFile, Part, TablesSettings, assemble
from app.formats.settings import TableSettings, naming_table
from app.formats.tables import TableFile, TableImport
from app.formats.text import decode_text
from app.settings import Settings

router = APIRouter(prefix="/v1/imports", tags=["Imports"])


class ScenarioFiles(Choices, TablesSettings):
    """The parts of a scenario, and how to read them."""

    files: dict[Part, Annotated[str, Field(strict=True)]]
    """Each file in Base64; it may be gzipped. Any other replaces its part of a `scenario`."""


class FileReport(Figures):
    """How a file was read."""

    columns: dict[str, str]
    """Of a table: by field, the header of the column that it came from."""
    warnings: list[str]


class ScenarioImport(Figures):
    """A scenario that is ready to be posted as a job."""

    scenario: Scenario
    files: dict[Part, FileReport]
    warnings: list[str]
    """What was assumed in putting it together, and what a plan of it would warn of."""


class _Uploaded:
    def __init__(self, encoded: dict[Part, str], settings: Settings) -> None:
        self._settings, self._raw, self.warnings = settings, dict[Part, bytes](), list[str]()
        self.reports = {part: FileReport(columns={}, warnings=[]) for part in encoded}
        for part, text in encoded.items():
            with self.faults_of(part):
                self._raw[part] = _decoded(text, settings.max_body_bytes - sum(map(len, self._raw.values())))

    def has(self, part: Part) -> bool:
        return part in self._raw

    def file(self, part: Part) -> TableFile:
        return TableFile(self._raw[part], self._settings.max_body_bytes)

    def json(self, part: Part) -> Any:
        with self.faults_of(part):
            decoded = decode_text(self._raw[part])
            if doubt := decoded.doubt(decoded.text):
                self.note(part, f"{doubt}, save it as UTF-8.")
            return decode_json(decoded.text.encode(), self._settings)

    def converted_grid(self, how: TableSettings, model: GridFile) -> Document:
        return dict(orjson.loads(convert_grid_file(self._raw["grid"], self._settings, how, model)))

    @contextlib.contextmanager
    def faults_of(self, part: Part) -> Iterator[None]:
        try:
            yield
        except InvalidInputError as error:
            raise InvalidInputError(_in_file(each, part) for each in error.faults) from None

    def note(self, part: Part | None, text: str) -> None:
        (self.reports[part].warnings if part else self.warnings).append(text)

    def note_table(self, part: Part, result: TableImport) -> None:
        self.reports[part] = FileReport(
            columns=result.columns, warnings=[naming_table(each, part) for each in result.warnings]
        )


def _in_file(fault: Fault, part: Part) -> Fault:
    place = "" if fault.pointer.startswith("?") else fault.pointer
    return Fault(fault.code, f"/files/{part}{place}", naming_table(fault.message, part))


def _decoded(text: str, most_bytes: int) -> bytes:
    try:
        raw = base64.b64decode("".join(text.split()), validate=True)
    except ValueError:
        raise refusal("invalid_base64", "The file is not in Base64.") from None
    try:
        raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(most_bytes + 1) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error):
        raise refusal("invalid_gzip", "The file is not valid gzip.") from None
    if len(raw) > most_bytes:
        raise refusal("max_body_bytes", "Unpacked, the files together are over the limit max_body_bytes.")
    return raw


def assemble_files(body: bytes, settings: Settings) -> str:
    given = parse(ScenarioFiles, decode_json(body, settings))
    files = _Uploaded(given.files, settings)
    try:
        scenario = assemble(files, given, given)
    except AssemblyError as error:
        raise refusal("incomplete_scenario", str(error)) from None
    grid, slots = scenario.grid, scenario.forecast.slots
    check_sizes(
        settings, buses=len(grid.buses), stations=len(grid.stations), slots=slots, requests=len(scenario.requests)
    )
    warnings = [*files.warnings, *scenario_warnings(scenario)]
    return ScenarioImport(scenario=scenario, files=files.reports, warnings=warnings).model_dump_json(exclude_unset=True)


@router.post("/scenario", response_model=ScenarioImport, openapi_extra=json_body(ScenarioFiles))
async def import_scenario(_: Operator, body: Body, service: Service) -> Response:
    """Put a scenario together as `pev-dispatch import scenario` does. Tables are read against the grid.

    A fault in a file has a pointer that starts with `/files/PART`.
    """
    return Response(await service.offload.apart(assemble_files, body, service.settings), media_type="application/json")

"""Reads and writes the files that commands are given."""

import contextlib
import gzip
import sys
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.common import errors
from app.cli.options import with_flags
from app.domain.errors import InvalidInputError
from app.domain.wording import printable
from app.formats.settings import naming_table
from app.formats.text import decode_text
from app.settings import Settings, SetupError

if TYPE_CHECKING:
    from app.formats.tables import TableImport

Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write to this file.", show_default="print it")]


def read_file(path: Path) -> bytes:
    try:
        raw = path.read_bytes()
        return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        raise SetupError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None


def read_json(path: Path, raw: bytes) -> Any:
    from app.formats.json_text import load_document

    with faults_of(path):
        decoded = decode_text(raw)
        document = load_document(decoded.text, "The file", Settings.model_fields["max_nesting"].default)
    if doubt := decoded.doubt(decoded.text):
        print_notes(path, [f"{doubt}, save it as UTF-8."])
    return document


def write_output(content: bytes, path: Path | None) -> None:
    if path is None:
        sys.stdout.buffer.write(content if content.endswith(b"\n") else content + b"\n")
        return
    try:
        path.write_bytes(content)
    except OSError as error:
        raise SetupError(f"Cannot write {path}: {error.strerror}.") from None
    errors.print(f"Wrote {path}.")


@contextlib.contextmanager
def faults_of(path: Path, table: str | None = None) -> Iterator[None]:
    """Name the file in its faults, and the options that cure them. With `table`, those name the table too."""
    try:
        yield
    except InvalidInputError as error:
        lines = []
        for fault in error.faults:
            place = f"{fault.pointer}: " if fault.pointer and not fault.pointer.startswith(("/rows/", "?")) else ""
            message = naming_table(fault.message, table) if table else fault.message
            lines.append(f"{path}: {place}{with_flags(message)}")
        raise SetupError("\n".join(lines)) from None


def print_notes(path: Path, notes: Iterable[str]) -> None:
    for note in notes:
        errors.print(printable(f"{path}: {with_flags(note)}"))


def print_table_notes(path: Path, result: "TableImport") -> None:
    """The columns that were recognised under another name, the warnings, and the rows that were skipped."""
    renamed = ", ".join(f'{name} from "{header}"' for name, header in result.columns.items() if header != name)
    skipped = [f"Skipped {rows.count:,} rows: {rows.reason}. {rows.example}" for rows in getattr(result, "skipped", [])]
    print_notes(path, [*([f"Read {renamed}"] if renamed else []), *result.warnings, *skipped])

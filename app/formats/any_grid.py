"""Converts a grid, whether it is tables or another tool's file."""

from typing import Any

from app.formats.assembly import GridFile
from app.formats.grids import import_grid
from app.formats.imported_grid import ImportedGrid
from app.formats.settings import GridSettings, TableSettings
from app.formats.tables import TableFile, holds_grid_tables, read_grid


def convert_grid(file: TableFile, how: TableSettings, model: GridFile, **bounds: Any) -> ImportedGrid:
    """`bounds` are those of `import_grid`."""
    if holds_grid_tables(file.raw):
        return read_grid(file, GridSettings(**dict(how)))
    return import_grid(file.raw, keep_phases=model.keep_phases, master=model.master, **bounds)

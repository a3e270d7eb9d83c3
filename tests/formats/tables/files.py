"""Small tables for the readers' tests."""

import io
import zipfile

import openpyxl
import pytest

from app.domain.errors import InvalidInputError
from app.domain.grid import Grid
from app.formats.settings import ForecastSettings, GridSettings, PriceSettings, RoadSettings, TableSettings
from app.formats.tables import TableFile, read_forecast, read_grid, read_prices, read_roads

SETTINGS = {
    read_forecast: ForecastSettings,
    read_prices: PriceSettings,
    read_roads: RoadSettings,
    read_grid: GridSettings,
}
GRID = Grid.model_validate(
    {
        "time_zone": "Europe/Berlin",
        "pcc": {"bus": "0"},
        "buses": [{"id": name, "kv": 0.4} for name in ("0", "1", "2", "Nord")],
        "stations": [{"id": name, "bus": "1", "charger_kw": 11} for name in ("S1", "Müller")],
    }
)


def read(reader, content, grid=None, **settings):
    kind = SETTINGS.get(reader, TableSettings)
    raw = content.encode() if isinstance(content, str) else content
    how = kind(**({} if grid else {"time_zone": "Europe/Berlin"}) | settings)
    return reader(TableFile(raw), how, grid) if grid else reader(TableFile(raw), how)


def faults(reader, content, grid=None, **settings):
    with pytest.raises(InvalidInputError) as error:
        read(reader, content, grid, **settings)
    return error.value.faults


def workbook(formats=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, number_format in (formats or {}).items():
            sheet[cell].number_format = number_format
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def archive(**tables):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as packed:
        for name, text in tables.items():
            packed.writestr(f"{name}.csv", text)
    return saved.getvalue()

"""What any grid file becomes."""

from app.domain.base import Model
from app.domain.forecast import Load
from app.domain.grid import Grid


class ImportedGrid(Model):
    """A grid file in this API's terms."""

    grid: Grid
    """It has no stations or roads yet, unless it came from tables that have them."""
    loads: list[Load]
    """The file's loads and generation, ready to be the `loads` of a forecast."""
    warnings: list[str]
    """What was left out, merged or approximated, by name."""

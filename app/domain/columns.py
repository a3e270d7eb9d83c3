"""Reading many documents of one kind."""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any


def columns(models: Iterable[object], *names: str) -> list[list[Any]]:
    """Field x model. Reading a model's dictionary takes a third of the time of reading its attributes."""
    values = [*map(vars, models)]
    return [[*map(itemgetter(name), values)] for name in names]

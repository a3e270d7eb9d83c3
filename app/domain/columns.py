"""Reading many documents of one kind."""

from collections.abc import Iterable
from itertools import chain
from operator import itemgetter
from typing import Any


def columns(models: Iterable[object], *names: str) -> list[list[Any]]:
    """Field x model. Reading a model's dictionary takes a third of the time of reading its attributes."""
    rows = map(itemgetter(*names), [model.__dict__ for model in models])
    values = [*(chain.from_iterable(rows) if len(names) > 1 else rows)]
    return [values[n :: len(names)] for n in range(len(names))]

"""Bundled scenarios and seeded generators. Each gives a scenario document, ready to post."""

from collections.abc import Callable

from app.examples.baran_wu import thirty_three_bus
from app.examples.documents import Document
from app.examples.garage import garage
from app.examples.paper import five_node, ten_node
from app.examples.town import synthetic

__all__ = ["NAMES", "example", "five_node", "garage", "synthetic", "ten_node", "thirty_three_bus"]

_EXAMPLES: dict[str, Callable[[], Document]] = {
    "five-node": five_node,
    "ten-node": ten_node,
    "33-bus": thirty_three_bus,
    "garage": garage,
}
NAMES = tuple(_EXAMPLES)


def example(name: str) -> Document:
    """A new copy of a bundled scenario, the same on every call."""
    if name not in _EXAMPLES:
        raise ValueError(f"There is no example named {name!r}. The examples are {', '.join(NAMES)}.")
    return _EXAMPLES[name]()

"""Ids as tables write them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

from app.domain.grid import Grid
from app.domain.wording import listed, shown

_DECIMAL = re.compile(r"(\d+)[.,](\d+)", re.ASCII)


def whole_ids(texts: list[str | None], grid: Grid | None) -> list[str | None]:
    """`7.0` is 7, saved from a column of floats; but not beside a `7.1`, nor if the grid has that very id."""
    decimals = {text: parts for text in set(texts) if text and (parts := _DECIMAL.fullmatch(text))}
    if not decimals or any(int(parts[2][:20]) for parts in decimals.values()):
        return texts
    exact = {bus.id for bus in grid.buses} | {station.id for station in grid.stations} if grid else set()
    return [decimals[text][1] if text and text in decimals and text not in exact else text for text in texts]


class KnownIds:
    """Finds a grid's buses or stations as a table may write them: `Bus 7`, `7.0`, `s1`, or a bus's name."""

    def __init__(self, kind: Literal["bus", "station"], grid: Grid) -> None:
        self.kind = kind
        self._ids = dict.fromkeys(element.id for element in (grid.buses if kind == "bus" else grid.stations))
        self._loose = _unique((id_, id_) for id_ in self._ids)
        self._named = _unique((bus.name, bus.id) for bus in grid.buses if bus.name and kind == "bus")

    def find(self, text: str) -> str | None:
        """None also for text that is the name of one bus and close to the id of another."""
        if text in self._ids:
            return text
        folded = _folded(text)
        bare = re.sub(rf"^{self.kind}[ _]?|(?<=\d)\.0$", "", folded)
        found = {self._loose.get(folded) or self._loose.get(bare), self._named.get(folded)} - {None}
        return found.pop() if len(found) == 1 else None

    def unknown(self, text: str) -> str:
        return (
            f"the grid has no {self.kind} with the id {shown(text)}; it has {listed(list(self._ids), most=3) or 'none'}"
        )


def _folded(text: str) -> str:
    """Without what nobody sees in a cell: the kind and number of spaces, and how an accent is stored."""
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def _unique(pairs: Iterable[tuple[str, str]]) -> dict[str, str | None]:
    """Ids by text in any letter case; None where two share it."""
    ids: dict[str, str | None] = {}
    for text, id_ in pairs:
        ids[_folded(text)] = None if _folded(text) in ids else id_
    return ids

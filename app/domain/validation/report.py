"""Collect faults, each at its JSON pointer and under the name of its element."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from pydantic import BaseModel

from app.domain.errors import Fault, InvalidInputError
from app.domain.wording import printable, quoted

MAX_FAULTS_OF_A_KIND = 1000
"""Further faults with the same code are counted, so that an answer stays small and rarer faults still show."""
MAX_FAULTS = 10_000
"""At so many faults in all, checking stops."""

if_readable = suppress(AttributeError)
"""Skips a rule that needs a faulty field: a model read from faulty input lacks those attributes."""

_NOUNS = {"Pcc": "PCC", "TimedLimit": "Limit"}
_NAMING_FIELDS = {"id": "", "bus": "at bus ", "station": "at station ", "from_node": "from "}


@dataclass(slots=True)
class Report:
    """A place in a document. All places of one document share their faults."""

    path: tuple[str | int, ...] = ()
    element: BaseModel | None = None
    """The nearest element around this place that has a name."""
    faults: list[Fault] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    def at(self, *steps: str | int, element: BaseModel | None = None) -> "Report":
        """A place further in. An element without a name keeps that of the one around it."""
        keep = element is None or (self.element is not None and _name(self.element) is not None)
        return Report(self.path + steps, self.element if keep else element, self.faults, self.counts)

    def add(self, code: str, message: str, *steps: str | int) -> None:
        """Record a fault here, or at `steps` below. Raises the faults so far if there are too many."""
        if self.counts.total() >= MAX_FAULTS:
            self.raise_faults(f"Checking stopped after {MAX_FAULTS:,} faults. Mend these, and try again.")
        self.counts[code] += 1
        if self.counts[code] > MAX_FAULTS_OF_A_KIND:
            return
        name = None if self.element is None else _name(self.element)
        pointer = "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in self.path + steps)
        self.faults.append(Fault(code, printable(pointer), printable(f"{name}: {message}" if name else message)))

    def raise_faults(self, *last_words: str) -> None:
        unlisted = [
            f"{count - MAX_FAULTS_OF_A_KIND:,} more faults with code {code} are not listed."
            for code, count in self.counts.items()
            if count > MAX_FAULTS_OF_A_KIND
        ]
        if self.faults:
            raise InvalidInputError(self.faults + [Fault("more_faults", "", text) for text in (*unlisted, *last_words)])


def _name(element: BaseModel) -> str | None:
    """Such as `Line "0-1"` or `Load at bus "7"`."""
    for attribute, link in _NAMING_FIELDS.items():
        if isinstance(value := vars(element).get(attribute), str):
            kind = type(element).__name__
            noun = _NOUNS.get(kind) or re.sub(r"(?<=.)(?=[A-Z])", " ", kind).capitalize()
            return f"{noun} {link}{quoted(value)}"
    return None

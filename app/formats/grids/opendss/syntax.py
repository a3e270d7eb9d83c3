"""A script's lines, split as the engine splits them."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_ENDS = {"(": ")", "[": "]", '"': '"', "'": "'", "{": "}"}
_QUOTED = "|".join(rf"\{start}[^\{end}]*\{end}?" for start, end in _ENDS.items())
_TOKEN = re.compile(rf"({_QUOTED}|(?:[^ \t,=!/]|/(?!/))*)[ \t]*([,=]?)[ \t]*")
_PLAIN = re.compile(r"[\w.+-]+")
_ODD_SPACE = re.compile(r"[\x00-\x08\x0b-\x1f\xa0\u2007\u202f\ufeff]")


class StatementError(Exception):
    """Why one line cannot be taken."""

    def __init__(self, message: str, code: str = "unknown_statement") -> None:
        super().__init__(message)
        self.code = code


class Parameter(NamedTuple):
    name: str
    """In lower case; empty if it goes by position."""
    value: str
    quoted: bool = False
    """The engine works out arithmetic only in a quoted value."""

    def __str__(self) -> str:
        value = enclosed(self.value) if self.quoted or not _PLAIN.fullmatch(self.value) else self.value
        return f"{self.name}={value}" if self.name else value


def enclosed(value: str) -> str:
    """As one token. A value that was read from a line lacks at least the mark that ended it."""
    for start, end in _ENDS.items():
        if end not in value:
            return f"{start}{value}{end}"
    raise StatementError("a value has every kind of quote and bracket in it")


def is_yes(value: str) -> bool:
    return value.lower().startswith(("y", "t"))


def statements(text: str) -> Iterator[tuple[int, list[Parameter]]]:
    """With their line numbers. A block comment takes whole lines."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        line = _ODD_SPACE.sub(" ", line).strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif found := split(f"~ {line[1:]}" if line.startswith("~") else line):
            yield number, found


def split(line: str) -> list[Parameter]:
    """As in the engine, an empty value ends the line, and so does a comment."""
    found: list[Parameter] = []
    name = ""
    for match in _TOKEN.finditer(line):
        token, delimiter = match.groups()
        end = _ENDS.get(token[:1])
        value = token[1:].removesuffix(end) if end else token
        if not value:
            break
        if delimiter == "=" and not name:
            name = value.lower()
        else:
            found.append(Parameter(name, value, end is not None))
            name = ""
    return found


class Names:
    """Commands or properties. Any start of a name stands for the first that has it."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = [name.lower() for name in names]
        self._index = {name[:size]: i for i, name in reversed(list(enumerate(self._names))) for size in range(1, 40)}
        self._index |= {name: i for i, name in enumerate(self._names)}

    def get(self, start: str) -> str | None:
        index = self._index.get(start.lower())
        return None if index is None else self._names[index]

    def in_full(self, parameters: Iterable[Parameter]) -> Iterator[Parameter]:
        """One with no name is the next after the last. Raises `KeyError` with the one that is unknown."""
        index = -1
        for parameter in parameters:
            index = self._index[parameter.name] if parameter.name else index + 1
            if index >= len(self._names):
                raise KeyError(parameter.value)
            yield parameter._replace(name=self._names[index])

"""An upload's scripts as one list of commands, each written anew from names that are known and allowed."""

import posixpath
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from app.domain.errors import InvalidInputError, refusal
from app.domain.wording import quoted
from app.formats.grids.opendss import arrays, vocabulary
from app.formats.grids.opendss.definitions import Definitions
from app.formats.grids.opendss.syntax import Names, Parameter, StatementError, is_yes, statements
from app.formats.grids.opendss.upload import Folder, Upload

SOLVE = "solve"

_DEEPEST_INCLUDE = 50
_VARIABLE = re.compile(r"(?<![^\s,|=])@[^\s,|.^]+")
_NOT_APPLIED = "Options that are not applied"
_BUS_XY = Names(["bus", "x", "y"])


class Language(Protocol):
    commands: Names
    options: Names

    def properties(self, kind: str) -> Names: ...


class Command(NamedTuple):
    place: str
    text: str


@dataclass
class Script:
    commands: list[Command] = field(default_factory=list)
    given: dict[str, set[str]] = field(default_factory=dict)
    """The properties that the script sets on each `class.name`, and on `class.*` in a batch."""
    options: set[str] = field(default_factory=set)
    points: dict[str, tuple[float, float]] = field(default_factory=dict)
    has_points: bool = False
    """Whether a file of coordinates was read."""
    points_in_degrees: bool = False
    late_frequency: str | None = None
    """Where the frequency is set after the circuit is made."""


def read_script(upload: Upload, master: str, language: Language, warn: Callable[[str, str], None]) -> Script:
    return _Reader(upload, language, warn).read(master)


class _Reader:
    def __init__(self, upload: Upload, language: Language, warn: Callable[[str, str], None]) -> None:
        self._upload, self._language, self._warn = upload, language, warn
        self._folder, self._place = Folder(upload, "", (), warn), ""
        self._variables: dict[str, Parameter] = {}
        self._script = Script()
        self._clear()

    def _clear(self) -> None:
        """The default frequency outlives a circuit."""
        kept = [command for command in self._script.commands if command.text.startswith("set defaultbasefrequency=")]
        self._definitions = Definitions(self._language.properties, self._emit, self._warn)
        self._script, self._snapshot = Script(kept, self._definitions.given), True

    def read(self, master: str) -> Script:
        self._include(master)
        if not self._definitions.has_circuit:
            message = f"{master} has no New Circuit, so it is only part of an OpenDSS model. Give a ZIP of all of it."
            raise refusal("no_source", message)
        return self._script

    def _include(self, path: str) -> None:
        open_files = self._folder.open_files
        if path in open_files or len(open_files) >= _DEEPEST_INCLUDE:
            raise StatementError(f"{quoted(path)} includes itself, or includes are over {_DEEPEST_INCLUDE} deep")
        self._folder = self._folder._replace(path=posixpath.dirname(path), open_files=(*open_files, path))
        for number, words in statements(self._upload.text(path)):
            self._place = f"{path}, line {number}" if self._upload.is_archive else f"Line {number}"
            try:
                self._statement([self._substituted(word) for word in words])
            except StatementError as error:
                raise refusal(error.code, f"{self._place}: {error}.") from None
        self._folder = self._folder._replace(open_files=open_files)

    def _emit(self, *words: object) -> None:
        self._script.commands.append(Command(self._place, " ".join(map(str, words))))

    def _substituted(self, word: Parameter) -> Parameter:
        if "@" not in word.value:
            return word
        value = _VARIABLE.sub(lambda at: self._variables.get(at[0].lower(), Parameter("", at[0])).value, word.value)
        return word._replace(value=value)

    def _statement(self, words: list[Parameter]) -> None:
        first, *rest = words
        definitions, folder = self._definitions, self._folder
        if first.name:  # such as Load.house.kW=3
            element, _, property_ = first.name.rpartition(".")
            if element:
                definitions.select(element)
            definitions.edit([first._replace(name=property_), *rest], folder)
            return
        match command := self._language.commands.get(first.value):
            case "new":
                definitions.new(_argument(rest), rest[1:], folder)
            case "edit":
                definitions.select(_argument(rest))
                definitions.edit(rest[1:], folder)
            case "more" | "m" | "~":
                definitions.edit(rest, folder)
            case "batchedit":
                definitions.edit_all(_argument(rest), rest[1:], folder)
            case "select":
                definitions.select(_argument(rest))
            case "set" | "solve":
                self._set(rest)
                if command == SOLVE and self._snapshot:
                    self._emit(SOLVE)
            case "redirect" | "compile":
                self._include(folder.find(_argument(rest)))
                self._folder = folder if command == "redirect" else self._folder
            case "cd":
                self._folder = folder.changed_to(_argument(rest))
            case "clear" | "clearall":
                self._clear()
            case "var":
                self._variables |= {word.name: word for word in rest}
            case "buscoords" | "latlongcoords":
                self._read_points(_argument(rest), latitude_first=command == "latlongcoords")
            case "setbusxy":
                with suppress(KeyError, ValueError):
                    at = {word.name: word.value for word in _BUS_XY.in_full(rest)}
                    self._script.points[at["bus"].lower()] = float(at["x"]), float(at["y"])
            case None:
                raise StatementError(f"OpenDSS has no command {quoted(first.value)}")
            case _:
                self._other_command(command, rest)

    def _other_command(self, command: str, words: list[Parameter]) -> None:
        if command in vocabulary.PLAIN_COMMANDS:
            self._emit(command)
        elif command in vocabulary.ELEMENT_COMMANDS:
            kind = _argument(words).lower().partition(".")[0]
            if kind not in vocabulary.SKIPPED_CLASSES | vocabulary.UNRUN_CONTROLS:
                self._emit(command, *(word._replace(name=re.sub(r"\W", "", word.name)) for word in words))
        elif command in vocabulary.REWRITING_COMMANDS:
            raise StatementError(f"{command} would change the circuit. Run it in OpenDSS and import its Save Circuit")
        else:
            self._warn("Commands that do not define the circuit, and were not run", command)

    def _set(self, words: list[Parameter]) -> None:
        for word in words:
            match name := self._language.options.get(word.name):
                case "mode":
                    self._snapshot = word.value[0] in "sS"
                case "allowduplicates":
                    self._definitions.allow_duplicates = is_yes(word.value)
                case "datapath":
                    self._folder = self._folder.changed_to(word.value)
                case "element" | "object":
                    self._definitions.select(word.value)
                case str() if name in vocabulary.OPTIONS:
                    self._emit("set", arrays.in_line(word._replace(name=name), self._folder))
                    self._script.options.add(name)
                    if name.endswith("frequency") and self._definitions.has_circuit:
                        self._script.late_frequency = self._place
                case _ if name is None or name in vocabulary.UNAPPLIED_OPTIONS:
                    self._warn(_NOT_APPLIED, str(word))

    def _read_points(self, name: str, *, latitude_first: bool) -> None:
        try:
            text = self._upload.text(self._folder.find(name))
        except (StatementError, InvalidInputError):
            self._warn("Coordinates in a file that is missing or is not text, and left out", name)
            return
        self._script.points_in_degrees = latitude_first
        self._script.has_points = True
        for bus, *cells in arrays.rows(text):
            with suppress(ValueError):  # a heading, or a bus with no place
                x, y = map(float, cells[:2])
                self._script.points[bus.lower()] = (y, x) if latitude_first else (x, y)


def _argument(words: list[Parameter]) -> str:
    if not words:
        raise StatementError("the command names no element or file")
    return words[0].value

"""An upload's scripts as one list of commands, each written anew from names that are known and allowed."""

import posixpath
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from app.domain.errors import InvalidInputError, refusal
from app.domain.wording import quoted
from app.formats.grids.circuit import CONTROLLERS
from app.formats.grids.opendss import arrays, vocabulary
from app.formats.grids.opendss.syntax import Names, Parameter, enclosed, statements
from app.formats.grids.opendss.upload import Upload

NEW_CIRCUIT, SOLVE = "new circuit.upload", "solve"

_DEEPEST_INCLUDE = 50
_VARIABLE = re.compile(r"(?<![^\s,|=])@[^\s,|.^]+")
_NOT_RUN = "Commands that do not define the circuit, and were not run"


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
    """The properties that the script sets on each `class.name`, and under `options` those that it sets."""
    points: dict[str, tuple[float, float]] = field(default_factory=dict)
    points_in_degrees: bool = False
    late_frequency: str | None = None
    """Where the frequency is set after the circuit is made."""


def read_script(upload: Upload, master: str, language: Language, warn: Callable[[str, str], None]) -> Script:
    reader = _Reader(upload, language, warn)
    reader.include(master)
    if "vsource.source" not in reader.script.given:
        raise refusal(
            "no_source",
            f"{master} has no New Circuit, so it is only a part of an OpenDSS model. Give a ZIP archive of all of it.",
        )
    return reader.script


class _Reader:
    def __init__(self, upload: Upload, language: Language, warn: Callable[[str, str], None]) -> None:
        self.script = Script()
        self._upload, self._language, self._warn = upload, language, warn
        self._open_files: list[str] = []
        self._folder = self._place = ""
        self._variables: dict[str, Parameter] = {}
        self._kind = self._name = ""  # of the element that More goes on with
        self._timed_shapes: set[str] = set()
        self._snapshot, self._allow_duplicates = True, False

    def include(self, path: str) -> None:
        if path in self._open_files or len(self._open_files) >= _DEEPEST_INCLUDE:
            raise ValueError(f"{quoted(path)} includes itself, or includes are over {_DEEPEST_INCLUDE} deep")
        self._open_files.append(path)
        self._folder = posixpath.dirname(path)
        for number, words in statements(self._upload.text(path)):
            self._place = f"{path}, line {number}" if self._upload.is_archive else f"Line {number}"
            try:
                self._statement([self._substituted(word) for word in words])
            except InvalidInputError:
                raise
            except ValueError as error:
                raise self._refusal("unknown_statement", f"{error}.") from None
        self._open_files.pop()

    def _refusal(self, code: str, message: str) -> InvalidInputError:
        return refusal(code, f"{self._place}: {message}")

    def _emit(self, *words: object) -> None:
        self.script.commands.append(Command(self._place, " ".join(map(str, words))))

    def _substituted(self, word: Parameter) -> Parameter:
        if "@" not in word.value:
            return word
        value = _VARIABLE.sub(lambda at: self._variables.get(at[0].lower(), Parameter("", at[0])).value, word.value)
        whole = self._variables.get(word.value.lower())
        return Parameter(word.name, value, word.quoted or (whole.quoted if whole else " " in value))

    def _statement(self, words: list[Parameter]) -> None:
        first, *rest = words
        if first.name:  # such as Load.house.kW=3
            element, _, property_ = first.name.rpartition(".")
            if element:
                self._select(element)
            self._edit("edit", [first._replace(name=property_), *rest])
            return
        match command := self._language.commands.get(first.value):
            case "new" | "edit" | "select" | "batchedit":
                self._element(command, rest)
            case "more" | "m" | "~":
                self._edit("edit", rest)
            case "set" | "solve":
                self._set(rest)
                if command == SOLVE and self._snapshot:
                    self._emit(SOLVE)
            case "redirect" | "compile":
                folder = self._folder
                self.include(self._find(_argument(rest)))
                self._folder = folder if command == "redirect" else self._folder
            case "cd":
                self._change_folder(_argument(rest))
            case "clear" | "clearall":
                self._clear()
            case "var":
                self._variables |= {word.name: word for word in rest}
            case "buscoords" | "latlongcoords":
                self._read_points(_argument(rest), latitude_first=command == "latlongcoords")
            case "setbusxy":
                with suppress(KeyError, ValueError):
                    at = {word.name: word.value for word in Names(["bus", "x", "y"]).in_full(rest)}
                    self.script.points[at["bus"].lower()] = float(at["x"]), float(at["y"])
            case None:
                raise ValueError(f"OpenDSS has no command {quoted(first.value)}")
            case _:
                self._other_command(command, rest)

    def _other_command(self, command: str, words: list[Parameter]) -> None:
        if command in vocabulary.PLAIN_COMMANDS:
            self._emit(command)
        elif command in vocabulary.ELEMENT_COMMANDS:
            if not _argument(words).lower().startswith(tuple(f"{kind}." for kind in vocabulary.SKIPPED_CLASSES)):
                self._emit(command, *(Parameter(re.sub(r"\W", "", word.name), word.value, True) for word in words))
        elif command in vocabulary.REWRITING_COMMANDS:
            raise ValueError(f"{command} changes the circuit and is not run. Import what Save Circuit writes after it")
        else:
            self._warn(_NOT_RUN, command)

    def _clear(self) -> None:
        """The default frequency outlives a circuit."""
        kept = [command for command in self.script.commands if command.text.startswith("set defaultbasefrequency=")]
        self.script = Script(kept)
        self._kind = self._name = ""

    def _select(self, element: str) -> None:
        """With no class, it is of the last one."""
        kind, dot, name = element.lower().partition(".")
        self._kind, self._name = (kind, name) if dot else (self._kind, kind)

    def _element(self, command: str, words: list[Parameter]) -> None:
        self._select(_argument(words))
        if command == "batchedit":
            self._name = words[0].value.partition(".")[2]  # a regular expression, in which case matters
        elif self._kind == "circuit":
            self._kind, self._name = "vsource", "source"
            if command == "new":
                if "vsource.source" in self.script.given:
                    raise ValueError("there is a circuit already, and no Clear")
                self._emit(NEW_CIRCUIT)
                command = "edit"
        elif command == "new" and (element := f"{self._kind}.{self._name}") in self.script.given:
            if self._allow_duplicates:
                self._name += f"#{len(self.script.given)}"
            else:
                self._warn("Defined twice, and taken as one element, as in OpenDSS", element)
                command = "edit"
        if command != "select":
            self._edit(command, words[1:])

    def _edit(self, command: str, words: list[Parameter]) -> None:
        kind, element = self._kind, f"{self._kind}.{self._name}"
        if kind in vocabulary.UNRUN_CONTROLS:
            self._warn(CONTROLLERS, element)
        elif kind in vocabulary.CLASSES:
            try:
                named = list(self._language.properties(kind).in_full(words))
            except KeyError as error:
                raise ValueError(f"a {kind} has no property {quoted(error.args[0])}") from None
            self._record(command, element, named)
            self._emit(command, enclosed(element), *(safe for word in named for safe in self._property(word, element)))
        elif not kind:
            raise ValueError("no element has been named yet")
        elif kind not in vocabulary.SKIPPED_CLASSES:
            raise self._refusal("unsupported_element", f"elements of the class {quoted(kind)} are not read.")

    def _record(self, command: str, element: str, words: list[Parameter]) -> None:
        given = self.script.given.setdefault(f"{self._kind}.*" if command == "batchedit" else element, set())
        for word in words:
            given |= (
                self.script.given.get(f"{self._kind}.{word.value.lower()}", set()) if word.name == "like" else set()
            )
            given.add(word.name)

    def _property(self, word: Parameter, element: str) -> list[Parameter]:
        if word.name in vocabulary.PROGRAM_PROPERTIES:
            raise self._refusal("unsupported_element", f"{element} has a {word.name}: a program, which is never run.")
        if vocabulary.is_skipped(self._kind, word.name, word.value):
            return []
        if word.name.endswith("interval") and not word.value.strip("0. "):
            self._timed_shapes.add(element)
        if word.name in arrays.FILE_PROPERTIES:
            path, timed = self._find(word.value), element in self._timed_shapes
            return arrays.read_curve(self._upload, path, self._kind, word.name, timed)
        return [self._in_line(word)]

    def _in_line(self, word: Parameter) -> Parameter:
        """The engine takes a value for a file only if it has an equals sign, so none passes."""
        if "=" not in word.value:
            return word
        file = arrays.named_in(word.value)
        return Parameter(word.name, arrays.read_column(self._upload, self._find(file.name), file), quoted=True)

    def _set(self, words: list[Parameter]) -> None:
        known = [word for word in words if not word.name or self._language.options.get(word.name)]
        for word in words:
            if word not in known:
                self._warn("Options that are not applied", word.name)
        for word in self._language.options.in_full(word for word in known if word.name):
            if word.name in vocabulary.OPTIONS:
                self._emit("set", self._in_line(word))
                self.script.given.setdefault("options", set()).add(word.name)
                if word.name.endswith("frequency") and "vsource.source" in self.script.given:
                    self.script.late_frequency = self._place
            elif word.name in vocabulary.UNAPPLIED_OPTIONS:
                self._warn("Options that are not applied", word.name)
            elif word.name == "mode":
                self._snapshot = word.value[0] in "sS"
            elif word.name == "allowduplicates":
                self._allow_duplicates = word.value[0] in "yYtT"
            elif word.name == "datapath":
                self._change_folder(word.value)
            elif word.name in ("element", "object"):
                self._select(word.value)

    def _change_folder(self, name: str) -> None:
        """A folder on the author's computer means nothing here."""
        if not re.match(r"[/\\]|\w:", name):
            self._folder = posixpath.join(self._folder, name.replace("\\", "/"))

    def _find(self, name: str) -> str:
        if path := self._upload.find(name, self._folder):
            return path
        if path := self._upload.find_moved(name, self._open_files):
            self._warn("Files that are not where the script says, and were found by name", path)
            return path
        advice = (
            "Pack the folder that has all of the model's files" if self._upload.is_archive else "Give a ZIP archive"
        )
        raise self._refusal(
            "missing_file", f"{quoted(name)} is not in the upload, and nothing outside it is read. {advice} with it."
        )

    def _read_points(self, name: str, *, latitude_first: bool) -> None:
        try:
            text = self._upload.text(self._find(name))
        except InvalidInputError:
            self._warn("Coordinates in a file that is missing or is not text, and left out", name)
            return
        self.script.points_in_degrees = latitude_first
        for _, words in statements(text):
            with suppress(ValueError):  # a heading, or a bus with no place
                x, y = (float(word.value) for word in words[1:3])
                self.script.points[words[0].value.lower()] = (y, x) if latitude_first else (x, y)


def _argument(words: list[Parameter]) -> str:
    if not words:
        raise ValueError("the command names no element or file")
    return words[0].value

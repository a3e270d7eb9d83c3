"""Statements that make or change an element, written anew with each property in full and no file among the values."""

from collections.abc import Callable
from typing import NamedTuple

from app.domain.wording import quoted
from app.formats.grids.circuit import CONTROLLERS
from app.formats.grids.opendss import arrays, vocabulary
from app.formats.grids.opendss.syntax import Names, Parameter, StatementError, enclosed, is_yes
from app.formats.grids.opendss.upload import Folder

NEW_CIRCUIT = "new circuit.upload"

_SHAPES = ("loadshape", "tshape", "priceshape")


class _Unread(NamedTuple):
    word: Parameter
    folder: Folder


class Definitions:
    """Those of one circuit."""

    def __init__(
        self, properties: Callable[[str], Names], emit: Callable[..., None], warn: Callable[[str, str], None]
    ) -> None:
        self.given: dict[str, set[str]] = {}
        """The properties that have been set on each `class.name`, and on `class.*` in a batch."""
        self.allow_duplicates = False
        self._properties, self._emit, self._warn = properties, emit, warn
        self._kind = self._name = ""  # of the element that More goes on with
        self._timed_shapes: set[str] = set()
        self._unread: dict[str, list[_Unread]] = {}
        self._shapes_in_kw: set[str] = set()

    @property
    def has_circuit(self) -> bool:
        return "vsource.source" in self.given

    @property
    def _element(self) -> str:
        return f"{self._kind}.{self._name}"

    def select(self, element: str) -> None:
        """With no class, it is of the last one."""
        kind, dot, name = element.lower().partition(".")
        self._kind, self._name = (kind, name) if dot else (self._kind, kind)
        if self._kind == "circuit":
            self._kind, self._name = "vsource", "source"

    def new(self, element: str, words: list[Parameter], folder: Folder) -> None:
        self.select(element)
        command = "new"
        if element.lower().startswith("circuit."):
            if self.has_circuit:
                raise StatementError("there is a circuit already, and no Clear")
            self._emit(NEW_CIRCUIT)
            self.given[self._element] = set()
            command = "edit"
        elif self._element in self.given and self.allow_duplicates:
            self._name += f"#{len(self.given)}"
        elif self._element in self.given:
            self._warn("Defined twice, and taken as one element, as in OpenDSS", self._element)
            command = "edit"
        self.edit(words, folder, command)

    def edit_all(self, pattern: str, words: list[Parameter], folder: Folder) -> None:
        self.select(pattern)
        self._name = pattern.partition(".")[2]  # a regular expression, in which case matters
        self.edit(words, folder, "batchedit")

    def edit(self, words: list[Parameter], folder: Folder, command: str = "edit") -> None:
        kind = self._kind
        if kind in vocabulary.UNRUN_CONTROLS:
            self._warn(CONTROLLERS, self._element)
        elif kind in vocabulary.CLASSES and command == "edit" and self._element not in self.given:
            self._warn("Changed before it is defined, which has no effect", self._element)
        elif kind in vocabulary.CLASSES:
            try:
                named = list(self._properties(kind).in_full(words))
            except KeyError as error:
                raise StatementError(f"a {kind} has no property {quoted(error.args[0])}") from None
            self._record(f"{kind}.*" if command == "batchedit" else self._element, named)
            self._emit(command, enclosed(self._element), *(safe for word in named for safe in self._safe(word, folder)))
        elif not kind:
            raise StatementError("no element has been named yet")
        elif kind not in vocabulary.SKIPPED_CLASSES:
            raise StatementError(f"elements of the class {quoted(kind)} are not read", "unsupported_element")

    def _record(self, element: str, words: list[Parameter]) -> None:
        given = self.given.setdefault(element, set())
        for word in words:
            given.add(word.name)
            if word.name == "like":
                model = f"{self._kind}.{word.value.lower()}"
                given |= self.given.get(model, set())
                self._unread[element] = self._unread.get(model, []).copy()
            elif word.name.endswith("interval") and not word.value.strip("0. "):
                self._timed_shapes.add(element)
            elif word.name == "useactual" and is_yes(word.value):
                self._read_shapes(element)

    def _read_shapes(self, element: str) -> None:
        """A shape's numbers are long, often missing, and matter only if they are kW: their peak is then the load's."""
        self._shapes_in_kw.add(element)
        for shape in list(self._unread) if element == "loadshape.*" else [element]:
            if shape.startswith("loadshape.") and (unread := self._unread.pop(shape, [])):
                self._emit("edit", enclosed(shape), *(safe for each in unread for safe in self._read(shape, *each)))

    def _safe(self, word: Parameter, folder: Folder) -> list[Parameter]:
        element = self._element
        if word.name in vocabulary.PROGRAM_PROPERTIES:
            raise StatementError(f"{element} has a {word.name}: a program, which is never run", "unsupported_element")
        if vocabulary.is_skipped(self._kind, word.name, word.value):
            return []
        from_file = word.name in arrays.FILE_PROPERTIES or "=" in word.value
        if self._kind in _SHAPES and element not in self._shapes_in_kw and (from_file or word.name == "action"):
            self._unread.setdefault(element, []).append(_Unread(word, folder))
            return []
        return self._read(element, word, folder)

    def _read(self, element: str, word: Parameter, folder: Folder) -> list[Parameter]:
        if word.name in arrays.FILE_PROPERTIES:
            return arrays.curve(word, folder, self._kind, timed=element in self._timed_shapes)
        return [arrays.in_line(word, folder)]

"""The files of an upload, found by name as Windows would find them. Nothing here touches the disk."""

import io
import posixpath
import re
import unicodedata
import zipfile
from collections.abc import Callable, Container
from contextlib import suppress
from typing import NamedTuple

from app.domain.errors import InvalidInputError, refusal
from app.domain.wording import listed, quoted
from app.formats.grids.opendss.syntax import StatementError, statements
from app.formats.text import decode_text

ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
MOST_UNPACKED_BYTES = 256 * 2**20
"""Of the files that are read. One that is included again counts again."""

_SINGLE_FILE = "The file"
_UTF8_NAME = 0x800
_CIRCUIT = re.compile(r"""(?im)^[ \t]*new[ \t,]+(?:object[ \t]*=[ \t]*)?["'(\[]?circuit\.""")
_INCLUDE = re.compile(r"(?im)^[ \t]*(?:redir\w*|comp\w*)[ \t]")
_DEFINITION = re.compile(r"""(?im)^[ \t]*(?:new[ \t]+(?:object[ \t]*=[ \t]*)?["']?\w+\.\S|(?:redirect|compile)[ \t])""")


def recognises(text: str) -> bool:
    return _DEFINITION.search(text) is not None


class Upload:
    """One script, or a ZIP archive."""

    def __init__(self, raw: bytes) -> None:
        self.guessed_encoding: str | None = None
        self._raw = raw
        self._unpacked_bytes = 0
        self._members: dict[str, zipfile.ZipInfo] = {}
        self._archive = _open_archive(raw) if raw.startswith(ZIP_MARKS) else None
        for member in self._archive.infolist() if self._archive else ():
            path = _member_path(member)
            if not member.filename.endswith(("/", "\\")) and not posixpath.basename(path).startswith("._"):  # macOS
                self._members[path] = member
        self._by_name: dict[str, list[str]] = {}
        for path in sorted(self._members):
            self._by_name.setdefault(posixpath.basename(path).casefold(), []).append(path)

    @property
    def is_archive(self) -> bool:
        return self._archive is not None

    def read(self, path: str) -> bytes:
        if self._archive is None:
            return self._raw
        member = self._members[path]
        self._unpacked_bytes += member.file_size
        if self._unpacked_bytes > MOST_UNPACKED_BYTES:
            raise refusal(
                "too_large", f"With {quoted(path)} the model's files unpack to over {MOST_UNPACKED_BYTES >> 20} MiB."
            )
        if member.flag_bits & 1:
            raise refusal("invalid_file", f"{quoted(path)} is encrypted. Pack the archive with no password.")
        try:
            with self._archive.open(member) as file:
                return file.read(member.file_size + 1)  # a size in the directory may be false
        except MemoryError:
            raise
        except Exception as error:  # each way of packing has errors of its own
            raise refusal("invalid_file", f"{quoted(path)} cannot be unpacked: {error}.") from None

    def text(self, path: str) -> str:
        raw = self.read(path)
        try:
            decoded = decode_text(raw)
        except InvalidInputError as error:
            raise refusal("unreadable_text", f"{path}: {error}") from None
        self.guessed_encoding = self.guessed_encoding or decoded.guessed_encoding
        return decoded.text

    def find(self, name: str, folder: str) -> str | None:
        """The file that a script in `folder` means."""
        for suffix in ("", ".dss"):
            wanted = posixpath.normpath(posixpath.join(folder, _portable(name) + suffix))
            same = [path for path in self._named_like(wanted) if path.casefold() == wanted.casefold()]
            if same:
                return wanted if wanted in same else same[0]
        return None

    def find_moved(self, name: str, excluded: Container[str] = ()) -> str | None:
        """For a path on its author's computer: the one file whose own path ends most like it."""
        parts = _portable(name).casefold().split("/")
        paths = [path for path in self._named_like(parts[-1]) if path not in excluded]
        for count in range(len(parts), 0, -1):
            if alike := [path for path in paths if path.casefold().split("/")[-count:] == parts[-count:]]:
                return alike[0] if len(alike) == 1 else None
        return None

    def _named_like(self, path: str) -> list[str]:
        return self._by_name.get(posixpath.basename(path).casefold(), [])

    def masters(self, named: str | None) -> list[str]:
        """The file to start from, and then the others that might have been meant."""
        if self._archive is None:
            return [_SINGLE_FILE]
        if named:
            if path := self.find(named, "") or self.find_moved(named):
                return [path]
            raise refusal("missing_file", f"`master` is {quoted(named)}, but the archive has no single such file.")
        sources = self._circuit_sources(".dss") or self._circuit_sources(".txt")
        if not sources:
            raise refusal(
                "unknown_format",
                "The file is a workbook or ZIP archive with no OpenDSS model: no .dss file in it has New Circuit. "
                "Only OpenDSS models are read from an archive; give any other grid file as it is.",
            )
        return _choose_master(sources)

    def _circuit_sources(self, suffix: str) -> dict[str, list[str]]:
        """For each script that defines a circuit, the chain of Redirects from it to the file with New Circuit."""
        chains: dict[str, list[str]] = {}
        includers: dict[str, list[str]] = {}
        for path in sorted(self._members):
            if not path.lower().endswith(suffix):
                continue
            text = ""
            with suppress(InvalidInputError):  # it is refused if it is ever included
                text = self.text(path)
            if _CIRCUIT.search(text) and _defines_circuit(text):
                chains[path] = [path]
            for _, (command, *rest) in statements(text) if _INCLUDE.search(text) else ():
                if rest and command.value.lower().startswith("redir"):
                    name = rest[0].value
                    if target := self.find(name, posixpath.dirname(path)) or self.find_moved(name, [path]):
                        includers.setdefault(target, []).append(path)
        if self._unpacked_bytes > MOST_UNPACKED_BYTES:
            raise refusal("too_large", f"The archive's scripts unpack to over {MOST_UNPACKED_BYTES >> 20} MiB.")
        self._unpacked_bytes = 0
        queue = list(chains)
        for path in queue:
            for includer in includers.get(path, []):
                if includer not in chains:
                    chains[includer] = [includer, *chains[path]]
                    queue.append(includer)
        return chains


class Folder(NamedTuple):
    """The place in an upload from which a script names files."""

    upload: Upload
    path: str
    open_files: tuple[str, ...]
    warn: Callable[[str, str], None]

    def changed_to(self, name: str) -> "Folder":
        """A folder on the author's computer means nothing here."""
        return self if re.match(r"[/\\]|\w:", name) else self._replace(path=posixpath.join(self.path, _portable(name)))

    def find(self, name: str) -> str:
        if path := self.upload.find(name, self.path):
            return path
        if path := self.upload.find_moved(name, self.open_files):
            self.warn("Files that are not where the script says, and were found by name", path)
            return path
        raise StatementError(
            f"{quoted(name)} is not in the upload, and nothing outside it is read. "
            "Give a ZIP archive of the folder that holds all of the model's files",
            "missing_file",
        )


def _defines_circuit(text: str) -> bool:
    """Outside any block comment."""
    return "/*" not in text or any(
        len(words) > 1 and words[1].value.lower().startswith("circuit.") for _, words in statements(text)
    )


def _choose_master(chains: dict[str, list[str]]) -> list[str]:
    """A script that compiles another is a study of it, and no master. One that redirects to another may be either."""
    included = {path for chain in chains.values() for path in chain[1:]}
    outermost = [path for path in chains if path not in included]
    if len({chains[path][-1] for path in outermost}) == 1:  # one circuit
        likely = [path for path in chains if "master" in posixpath.basename(path).lower()]
        likely = likely if len(likely) == 1 else outermost
    else:
        likely = [
            path
            for path in chains
            if posixpath.basename(path).lower() == "master.dss"
            and all(other.startswith(path.removesuffix(posixpath.basename(path))) for other in outermost)
        ]
    if len(likely) != 1:
        raise refusal(
            "several_models", f"The archive has several models: {listed(outermost, 20)}. Set `master` to one of them."
        )
    return [*likely, *(path for path in outermost if path not in likely)]


def _open_archive(raw: bytes) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(io.BytesIO(raw))
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise refusal("unknown_format", "The file is a workbook or ZIP archive that is damaged or cut short.") from None


def _member_path(member: zipfile.ZipInfo) -> str:
    name = member.filename
    if not member.flag_bits & _UTF8_NAME:  # which many programs write without saying so
        with suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return posixpath.normpath(_portable(name)).lstrip("/")


def _portable(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip().replace("\\", "/"))

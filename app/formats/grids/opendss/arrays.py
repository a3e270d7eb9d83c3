"""Numbers that a script keeps in another file, read from the upload so that the engine opens none."""

import re
import struct

from app.domain.wording import quoted
from app.formats.grids.opendss.syntax import Parameter, StatementError, is_yes, split
from app.formats.grids.opendss.upload import Folder, Upload

_BINARY = {"sngfile": "f", "dblfile": "d"}
FILE_PROPERTIES = ("csvfile", "pqcsvfile", *_BINARY)
_COLUMNS = {
    "loadshape": ("hour", "mult"),
    "tshape": ("hour", "temp"),
    "priceshape": ("hour", "price"),
    "xycurve": ("xarray", "yarray"),
    "growthshape": ("year", "mult"),
}
_CELL = re.compile(r"""(?<=")[^",;\s][^"]*(?=")|[^\s,;"']+""")
_COMMENT = re.compile("!.*|//.*")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)


def in_line(word: Parameter, folder: Folder) -> Parameter:
    """For a value such as `file=shape.csv, col=2`. The engine takes for a file only one with an equals sign."""
    if "=" not in word.value:
        return word
    file, *others = split(word.value.strip()) or [Parameter("", "")]
    kind = next((kind for kind in ("file", *_BINARY) if file.name and kind.startswith(file.name)), None)
    options = {option.name[:1]: option.value for option in others}
    if kind is None or not re.fullmatch("[0-9]{1,6}", column := options.get("c", "1")):
        raise StatementError(f"{quoted(word.value)} is neither a value nor a file")
    path = folder.find(file.value)
    if kind in _BINARY:
        numbers = _binary(folder.upload, path, kind)
    else:
        numbers = _column(rows(folder.upload.text(path))[is_yes(options.get("h", "no")) :], int(column) - 1, path)
    return Parameter(word.name, " ".join(numbers), quoted=True)


def curve(file: Parameter, folder: Folder, kind: str, *, timed: bool) -> list[Parameter]:
    """The arrays that one of the `FILE_PROPERTIES` fills. A shape is `timed` if it has no fixed interval."""
    names, path = list(_COLUMNS[kind]) + ["qmult"] * (file.name == "pqcsvfile"), folder.find(file.value)
    if names[0] == "hour" and not timed:
        del names[0]
    if file.name in _BINARY:
        numbers = _binary(folder.upload, path, file.name)
        columns = [numbers[i :: len(names)] for i in range(len(names))]
    else:
        table = rows(folder.upload.text(path))
        columns = [_column(table, i, path) for i in range(len(names))]
    arrays = [Parameter(name, " ".join(column), quoted=True) for name, column in zip(names, columns, strict=True)]
    return [Parameter("npts", str(len(columns[0]))), *arrays]


def _binary(upload: Upload, path: str, kind: str) -> list[str]:
    raw, number = upload.read(path), struct.Struct(f"<{_BINARY[kind]}")
    return [repr(value) for (value,) in number.iter_unpack(raw[: len(raw) - len(raw) % number.size])]


def rows(text: str) -> list[list[str]]:
    """Cells are apart by commas or spaces; or by semicolons, and then a comma is a decimal mark."""
    lines = (line.replace(",", ".") if ";" in line else line for line in text.split("\n"))
    return [row for line in lines if (row := _CELL.findall(_COMMENT.sub("", line)))]


def _column(table: list[list[str]], index: int, path: str) -> list[str]:
    if not table:
        raise StatementError(f"{quoted(path)} has no numbers")
    for row in table:
        if not (0 <= index < len(row) and _NUMBER.fullmatch(row[index])):
            raise StatementError(
                f"{quoted(path)} has no number in column {index + 1} of the row {quoted(' '.join(row))}"
            )
    return [row[index] for row in table]

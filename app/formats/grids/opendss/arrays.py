"""Numbers that a script keeps in another file, read from the upload so that the engine opens none."""

import re
import struct
from typing import NamedTuple

from app.domain.wording import quoted
from app.formats.grids.opendss.syntax import Parameter, split
from app.formats.grids.opendss.upload import Upload

_BINARY = {"sngfile": "f", "dblfile": "d"}
FILE_PROPERTIES = ("csvfile", "pqcsvfile", *_BINARY)
_COLUMNS = {
    "loadshape": ("hour", "mult"),
    "tshape": ("hour", "temp"),
    "priceshape": ("hour", "price"),
    "xycurve": ("xarray", "yarray"),
    "growthshape": ("year", "mult"),
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)


class DataFile(NamedTuple):
    name: str
    kind: str
    """`sngfile` or `dblfile` for binary numbers, and anything else for text."""
    column: int = 1
    header: bool = False


def named_in(value: str) -> DataFile:
    """From a value such as `file=shape.csv, col=2, header=yes`."""
    first, *others = split(value.strip()) or [Parameter("", "")]
    kind = next((kind for kind in ("file", *_BINARY) if first.name and kind.startswith(first.name)), None)
    if kind is None:
        raise ValueError(f"{quoted(value)} is neither a value nor a file")
    options = {option.name[:1]: option.value.lower() for option in others}
    return DataFile(first.value, kind, int(options.get("c", "1")), options.get("h", "no").startswith(("y", "t")))


def read_column(upload: Upload, path: str, file: DataFile) -> str:
    if file.kind in _BINARY:
        return " ".join(_binary(upload, path, file.kind))
    return " ".join(_column(_rows(upload, path)[file.header :], file.column - 1, path))


def read_curve(upload: Upload, path: str, kind: str, property_: str, timed: bool) -> list[Parameter]:
    """The properties that say what a file property does. A shape is `timed` if it has no fixed interval."""
    names = list(_COLUMNS[kind]) + ["qmult"] * (property_ == "pqcsvfile")
    if names[0] == "hour" and not timed:
        del names[0]
    if property_ in _BINARY:
        numbers = _binary(upload, path, property_)
        columns = [numbers[i :: len(names)] for i in range(len(names))]
    else:
        rows = _rows(upload, path)
        columns = [_column(rows, i, path) for i in range(len(names))]
    return [Parameter(name, " ".join(column), quoted=True) for name, column in zip(names, columns, strict=True)]


def _binary(upload: Upload, path: str, kind: str) -> list[str]:
    raw, number = upload.read(path), struct.Struct(f"<{_BINARY[kind]}")
    return [repr(value) for (value,) in number.iter_unpack(raw[: len(raw) - len(raw) % number.size])]


def _rows(upload: Upload, path: str) -> list[list[str]]:
    return [row for line in upload.text(path).split("\n") if (row := re.findall(r"""[^\s,"']+""", line))]


def _column(rows: list[list[str]], index: int, path: str) -> list[str]:
    for row in rows:
        if not (0 <= index < len(row) and _NUMBER.fullmatch(row[index])):
            raise ValueError(f"{quoted(path)} has no number in column {index + 1} of the row {quoted(' '.join(row))}")
    return [row[index] for row in rows]

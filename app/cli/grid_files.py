"""Reads the grid file or folder that a command is given."""

import io
import zipfile
from pathlib import Path

from app.cli.files import read_file
from app.settings import SetupError

_MOST_BYTES = 2**30


def read_grid_file(path: Path) -> bytes:
    """A folder is packed as an OpenDSS model's archive would be. Links that lead out of it are left out."""
    if not path.is_dir():
        return read_file(path)
    root, packed = path.resolve(), io.BytesIO()
    try:
        files = [file for file in sorted(root.rglob("*")) if file.is_file() and file.resolve().is_relative_to(root)]
        if sum(file.stat().st_size for file in files) > _MOST_BYTES:
            raise SetupError(f"{path} holds over {_MOST_BYTES >> 30} GiB. Give a folder with only the model in it.")
        with zipfile.ZipFile(packed, "w", strict_timestamps=False) as archive:
            for file in files:
                archive.write(file, bytes(file.relative_to(root)).decode(errors="replace"))
    except OSError as error:
        raise SetupError(f"Cannot read {error.filename}: {error.strerror}.") from None
    return packed.getvalue()

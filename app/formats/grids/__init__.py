"""Read the grid files of OpenDSS, pandapower, MATPOWER and power-grid-model. They are data: nothing in them is run."""

from app.domain.errors import refusal
from app.formats.grids import matpower, pandapower, pandapower_file, power_grid_model
from app.formats.grids.circuit import Circuit
from app.formats.grids.document import checked, write_grid
from app.formats.grids.opendss import confined, upload
from app.formats.imported_grid import ImportedGrid
from app.formats.json_text import load_json
from app.formats.text import decode_text

__all__ = ["ImportedGrid", "import_grid"]

_FORMATS = (
    "Give pandapower JSON (from to_json), a MATPOWER .m case, power-grid-model input JSON, "
    "an OpenDSS model as one file or a ZIP archive, or tables of buses and lines."
)
_BINARY_FORMATS = {
    b"\x80": "a Python pickle, which is never loaded",
    b"\x1f\x8b": "compressed with gzip",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"MATLAB 5.0 MAT": "a binary MAT-file",
    b"MATLAB 7.3 MAT": "a binary MAT-file",
    b"SQLite format": "an SQLite database",
}


def import_grid(
    raw: bytes,
    *,
    keep_phases: bool = False,
    master: str | None = None,
    max_seconds: float = 120.0,
    max_bytes: int = 2 * 2**30,
) -> ImportedGrid:
    """Tell the format by the content and convert it, or raise `InvalidInputError`.

    The grid is balanced unless `keep_phases` is set or it is an OpenDSS model. The other arguments are for such a
    model: the file in its archive to start from, and bounds on the time and memory of its engine.
    """
    for mark, kind in _BINARY_FORMATS.items():
        if raw.startswith(mark):
            raise refusal("unknown_format", f"The file is {kind}. {_FORMATS}")
    decoded = None if raw.startswith(upload.ZIP_MARKS) else decode_text(raw)
    if decoded is None or (circuit := _read_circuit(decoded.text, keep_phases)) is None:
        return checked(confined.convert(raw, master, max_seconds, max_bytes))
    imported = checked(write_grid(circuit))
    if doubt := decoded.doubt(" ".join(bus.name or "" for bus in imported.grid.buses)):
        imported.warnings.append(f"{doubt}, save it as UTF-8.")
    return imported


def _read_circuit(text: str, keep_phases: bool) -> Circuit | None:
    """Null for an OpenDSS script."""
    if text.lstrip().startswith("{"):
        document = load_json(text, "The file")
        if pandapower_file.recognises(document):
            return pandapower.read(pandapower_file.Net(document), keep_phases)
        if power_grid_model.recognises(document):
            return power_grid_model.read(document, keep_phases)
    elif upload.recognises(text):  # first, as a source may have a baseMVA too
        return None
    elif matpower.recognises(text):
        return matpower.read(text)
    raise refusal("unknown_format", f"The file is {'in no known grid format' if text.strip() else 'empty'}. {_FORMATS}")

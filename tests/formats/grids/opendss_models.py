"""Small OpenDSS models, and ways to import them."""

import io
import zipfile

from app.formats.grids.document import checked, write_grid
from app.formats.grids.opendss.reader import Reader

FEEDER = """\
Clear
Set DefaultBaseFrequency=50
New Circuit.Valley basekv=11 pu=1.02 bus1=Grid MVAsc3=80 MVAsc1=60
New LineCode.Overhead nphases=3 units=km normamps=210
~ rmatrix=(0.42 | 0.09 0.44 | 0.08 0.10 0.43) xmatrix=(0.71 | 0.33 0.69 | 0.28 0.31 0.72)
~ cmatrix=(9 | -2 10 | -1 -2 9)
New LineCode.Cable r1=0.21 x1=0.08 r0=0.8 x0=0.3 c1=500 c0=300 units=km
New Line.Trunk bus1=Grid bus2=Mill linecode=Overhead length=6 units=km
New Transformer.Street buses=[Mill Bar] conns=[delta wye] kvs=[11 0.42] kvas=[250 250] xhl=4 %loadloss=1.3
New Line.Lane bus1=Bar bus2=End linecode=Cable length=240 units=m
New Load.Mill bus1=Mill kv=11 kw=900 kvar=300
New Load.Farm bus1=End.2 phases=1 kv=0.23 kw=21 pf=0.95
"""
BASES = "Set VoltageBases=[11 3.3 0.4]\nCalcVoltageBases\n"


def packed(files: dict[str, str | bytes]) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as writer:
        for name, content in files.items():
            writer.writestr(name, content)
    return archive.getvalue()


def load(model: str | bytes, master: str | None = None):
    """As `import_grid` does, but in this process, which saves the start of another."""
    reader = Reader(model.encode() if isinstance(model, str) else model, master, at=lambda place: None)
    return checked(write_grid(reader.solve()))

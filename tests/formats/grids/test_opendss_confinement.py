"""An OpenDSS upload is data: it runs nothing, writes nothing, reads only itself, and is bounded."""

import subprocess
import sys

import pytest

from app.domain.errors import InvalidInputError
from app.formats.grids import import_grid
from app.formats.grids.opendss import upload
from app.formats.grids.opendss.engine import Language
from app.formats.grids.opendss.script import read_script
from tests.formats.grids.opendss_models import BASES, FEEDER, load, packed

MODEL = FEEDER + BASES


def commands(script):
    found = read_script(upload.Upload(script.encode()), "The file", Language(), lambda text, label: None)
    return [command.text for command in found.commands]


def test_commands_and_properties_that_write_or_run_never_reach_the_engine(tmp_path):
    script = f"""{MODEL}
        Set DataPath={tmp_path}/new editor=touch recorder=yes tracecontrol=yes demandinterval=yes log=yes querylog=yes
        DOScmd touch {tmp_path}/ran
        Export Voltages {tmp_path}/voltages.csv
        Sa Circuit dir={tmp_path}/saved
        Show Voltages
        FileEdit {tmp_path}/any
        AlignFile {tmp_path}/any
        New LoadShape.S act=dblsave memorymapping=yes
        New EnergyMeter.M action=save
        New Generator.G debug=yes"""
    added = commands(script)[len(commands(MODEL)) :]
    assert added == ["new (loadshape.s)", "new (energymeter.m)", "new (generator.g)"]


@pytest.mark.parametrize(
    "statement",
    [
        "Redirect {}",
        "Compile ../../../../../../../..{}",
        "New LoadShape.S useactual=yes npts=1 mult=(file={})",
        "New LoadShape.S useactual=yes npts=1 interval=1 mean=1 stddev=1 {}",  # CSVFile, by its position
        "New XYCurve.C npts=1 sng={}",
        "var @list=(f={})\nSet VoltageBases=@list",
        "Transformer.Street.buses=[file={}]",
    ],
)
def test_a_file_on_the_disk_is_not_found(statement, tmp_path):
    (outside := tmp_path / "outside.dss").write_text("1\n")
    with pytest.raises(InvalidInputError) as error:
        commands(MODEL + statement.format(outside))
    assert error.value.faults[0].code == "missing_file"


@pytest.mark.parametrize("program", ["UserModel=x.so", "userm=x.so", "H=1 1 x.so", "\n~ ShaftModel=x.so"])
def test_a_library_is_never_loaded(program):
    with pytest.raises(InvalidInputError, match="a program, which is never run"):
        commands(f"{MODEL}New Generator.G bus1=End {program}")


def test_a_variable_cannot_add_a_property():
    assert commands(MODEL + "var @d='1,x'\nNew Generator.G D=@d.so")[-1] == "new (generator.g) d=(1,x.so)"


def test_a_sealed_process_opens_no_file_even_if_the_engine_is_told_to(tmp_path):
    (tmp_path / "outside.dss").write_text("New Load.Outside bus1=sourcebus\n")
    program = f"""
import contextlib, sys
from dss import DSS, DSSException
from app.formats.grids.opendss.child import seal
if sys.argv[1] == "sealed":
    seal()
export = "Export Voltages {tmp_path}/" + sys.argv[1]
for command in ("New Circuit.C", "Redirect {tmp_path}/outside.dss", "Solve", export):
    with contextlib.suppress(DSSException):
        DSS.Text.Command = command
print(DSS.ActiveCircuit.Loads.Count)"""
    loads = [subprocess.check_output([sys.executable, "-c", program, how]).strip() for how in ("free", "sealed")]
    assert loads == [b"1", b"0"]
    assert {path.name for path in tmp_path.iterdir()} == {"outside.dss", "free"}


def test_the_child_gives_what_this_process_does():
    model = MODEL.replace("Mill", "Mühle") + "Show Voltages"
    assert import_grid(packed({"Master.dss": model.encode("cp1252")})) == load(model.encode("cp1252"))


def test_a_crash_of_the_engine_is_a_refusal_that_names_the_line():
    with pytest.raises(InvalidInputError, match="Line 15: OpenDSS crashed here"):
        import_grid(f"{MODEL}New XYCurve.C xarray=(1 2) yarray=(1 2)".encode())


def test_time_is_bounded():
    nested = {f"{i}.txt": f"Redirect {i + 1}.txt\n" * 9 for i in range(20)} | {"20.txt": ""}
    with pytest.raises(InvalidInputError, match="takes over 1 s"):
        import_grid(packed(nested | {"m.dss": MODEL + "Redirect 0.txt"}), max_seconds=1)


def test_memory_is_bounded():
    doubling = "var @a=(1 1)\n" + "var @a=(@a @a @a @a)\n" * 13
    with pytest.raises(InvalidInputError, match="needs over 32 MiB"):
        import_grid((MODEL + doubling).encode(), max_bytes=32 * 2**20)


@pytest.mark.parametrize("files", [{"big.dss": " " * 30_000}, {"m.dss": MODEL + "Redirect t\n" * 30, "t": " " * 999}])
def test_the_unpacked_size_is_bounded(files, monkeypatch):
    monkeypatch.setattr(upload, "MOST_UNPACKED_BYTES", 20_000)
    with pytest.raises(InvalidInputError, match="unpack to over"):
        load(packed(files))

"""However an OpenDSS model is written, split into files and packed, it gives the same grid."""

import struct

import pytest

from app.cli.grid_files import read_grid_file
from app.domain.errors import InvalidInputError
from tests.formats.grids.opendss_models import BASES, FEEDER, load, packed

MODEL = FEEDER + BASES
HEAD, CODES, BODY = FEEDER.partition(FEEDER[FEEDER.index("New LineCode.O") : FEEDER.index("New Line.")])
SPLIT = {"study/Feeder/Main.dss": f"{HEAD}Redirect codes.dss\nRedirect Parts\\body\n{BASES}"}
SPLIT |= {"study/Feeder/CODES.DSS": "redirect ..\\Library.txt", "study/library.txt": CODES}
SPLIT |= {"study/Feeder/parts/Body.dss": BODY}
STUDY = "Compile (Main.dss)\nLoad.Farm.kw=1\nSolve"


@pytest.fixture(scope="module")
def plain():
    return load(MODEL)


def refusal(model, master=None):
    with pytest.raises(InvalidInputError) as error:
        load(model, master)
    return error.value.faults[0].code, error.value.faults[0].message


SAME = {
    "includes": packed(SPLIT),
    "backslashes in the archive": packed({name.replace("/", "\\"): text for name, text in SPLIT.items()}),
    "beside a study and clutter": packed(
        SPLIT | {"study/Feeder/Run.dss": STUDY, "__MACOSX/study/._Main.dss": b"\0\5\26\7", "notes.pdf": b"%PDF\0\1"}
    ),
    "the circuit in an included file": packed({"all.dss": f"Redirect a.dss\n{BASES}", "a.dss": FEEDER}),
    "paths of another computer": packed(
        {"m/master.dss": f'{HEAD}Redirect "C:\\My Models\\lib\\x.dss"\n{BODY}{BASES}', "lib/x.dss": CODES, "x.dss": ""}
    ),
    "a Windows code page": packed(
        {"m.dss": f"{HEAD}Redirect Größen.dss\n{BODY}{BASES}".encode("cp1252"), "größen.dss": CODES.encode("utf-16")}
    ),
    "UTF-16 with CRLF": MODEL.replace("\n", "\r\n").encode("utf-16"),
    "short names and positions": MODEL.replace("Line.Lane bus1=Bar bus2=End linecode=", "object = line.LANE Bar, End, ")
    .replace("length=240", "\nmore len = (0.24 1000 *)")
    .replace("CalcVoltageBases", "calcv"),
    "comments": MODEL.replace("kw=21", "kw=21 ! kw=5\n/* New Load.X\nbus1=End */\n// kw=6\n~"),
    "variables": MODEL.replace("New Load.Farm bus1=End.2", "var @at=End @kw=(7 3 *)\nNew Load.Farm bus1=@at.2").replace(
        "kw=21", "kw=@kw"
    ),
    "a change before the definition": MODEL.replace("New Load.Farm", "Load.Farm.model=2\nNew Load.Farm"),
    "an earlier circuit": "New Circuit.Old\nNew Load.Old bus1=sourcebus\n" + MODEL,
    "a time series": MODEL + "Set mode=yearly number=87600000\nSolve",
    "monitors and spectra": MODEL + "New Monitor.M Line.Lane\n~ mode=1\nNew Spectrum.S csvfile=s\nLoad.Farm.spectrum=S",
    "a shape that is not needed": MODEL + "New LoadShape.S npts=9 mult=(file=lost.csv) action=normalize\n"
    "Load.Farm.daily=S",
    "a shape of the engine's own": MODEL + "New LoadShape.Default npts=2 mult=(1 2)\nNew TCC_Curve.TLink npts=1",
}


@pytest.mark.parametrize("case", SAME)
def test_the_same_model_written_another_way(case, plain):
    imported = load(SAME[case])
    assert (imported.grid, imported.loads) == (plain.grid, plain.loads)


def test_a_folder_is_read_as_its_archive_without_links_that_leave_it(tmp_path, plain):
    for name, text in SPLIT.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert load(read_grid_file(tmp_path / "study")) == plain
    (tmp_path / "study/Feeder/library.txt").symlink_to(tmp_path / "study/library.txt")
    code, message = refusal(read_grid_file(tmp_path / "study/Feeder"))
    assert (code, message.partition(" is not in")[0]) == ("missing_file", 'CODES.DSS, line 1: "..\\Library.txt"')


def test_among_several_models_the_master_is_named():
    other = MODEL.replace("kw=21", "kw=5")
    archive = packed({"north/Master.dss": MODEL, "south/Master.dss": other})
    assert refusal(archive)[0] == "several_models"
    assert '"north/Master.dss", "south/Master.dss"' in refusal(archive)[1]
    assert load(archive, "SOUTH\\master.dss").loads[1].p_kw == 5
    assert refusal(archive, "west.dss")[0] == "missing_file"
    chosen = load(packed({"Master.dss": MODEL, "old/Master.dss": other}))
    assert chosen.loads[1].p_kw == 21
    assert "The master file is Master.dss; set `master` to read another: old/Master.dss." in chosen.warnings


@pytest.mark.parametrize(
    ("shape", "data"),
    [
        ("mult=(file=d) useactual=yes", "4\n17\n9\n"),
        ("useactual=yes mult=[file=d, column=2, header=yes]", "hour,kW\n1,4\n2,17\n3,9\n"),
        ("useactual=yes mult=(file=d col=2)", "1;4,5\n2;17,0\n3;9,25\n"),
        ("csv=d\n~ useactual=yes", "4\n17\n9\n"),
        ("interval=0 csvfile=d\nBatchEdit LoadShape..* useactual=true", "20,4\n30,17\n40,9\n"),
        ("mult=(sngfile=d) useactual=yes", struct.pack("<3f", 4, 17, 9)),
        ("dblfile=d useactual=yes", struct.pack("<3d", 4, 17, 9)),
    ],
)
def test_a_shape_in_kw_gives_its_load_the_peak(shape, data):
    script = f"{MODEL}New LoadShape.S npts=3 {shape}\nLoad.Farm.yearly=S"
    assert load(packed({"m.dss": script, "d": data})).loads[1].p_kw == 17


def test_names_keep_their_letters():
    imported = load(MODEL.replace("Mill", "MÜHLE").encode("cp1252"))
    assert imported.grid.buses[1].id == "mühle"
    assert any("read as cp1252" in warning for warning in imported.warnings)


def test_a_second_definition_changes_the_element_unless_duplicates_are_allowed():
    again = "New Load.Farm bus1=End.1 phases=1 kv=0.23 kw=2"
    assert [each.p_kw for each in load(MODEL + again).loads] == [900, 2]
    assert [each.p_kw for each in load(f"{MODEL}Set AllowDuplicates=yes\n{again}").loads] == [900, 21, 2]


@pytest.mark.parametrize(
    ("model", "code", "words"),
    [
        (MODEL + "Redirect Loads.dss", "missing_file", 'Line 15: "Loads.dss" is not in the upload'),
        (BODY, "no_source", "only part of an OpenDSS model"),
        (packed({"a.dss": MODEL + "Redirect b", "b.dss": "Compile a.dss"}), "unknown_statement", "includes itself"),
        (packed({"case.m": "mpc.baseMVA = 1;"}), "unknown_format", "no OpenDSS model"),
        (packed({"a.dss": MODEL})[:-30], "unknown_format", "damaged or cut short"),
        (MODEL + "Nwe Load.X", "unknown_statement", 'Line 15: OpenDSS has no command "Nwe"'),
        (MODEL + "Load.Farm.watts=3", "unknown_statement", 'Line 15: a load has no property "watts"'),
        (MODEL + "Load.Farm.kw=3,5", "invalid_element", "load farm: its PF is 5"),
        (MODEL + "Load.Farm.kw=many", "invalid_element", 'Line 15: OpenDSS says: Invalid inline math entry: "many"'),
        (MODEL + "Line.Lane.linecode=Lost", "invalid_element", "Lost"),
        (MODEL + "New WindGen.W", "unsupported_element", 'class "windgen"'),
        (MODEL + "Reduce", "unknown_statement", "would change the circuit"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_refusals_name_the_line_and_the_cause(model, code, words):
    found, message = refusal(model)
    assert found == code
    assert words in message

"""The commands that work with files, run in this process."""

import gzip
import json
import re
import socket
import sys

import httpx
import pytest

from app.cli import main, remote
from app.cli.progress import share_done
from app.examples import example

CASE = """mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.05 0.95; 2 1 0.8 0.3 0 0 1 1 0 11 1 1.05 0.95
           3 1 0.2 0 0 0 1 1 0 11 1 1.05 0.95; 4 1 -0.1 0 0 0 1 1 0 11 1 1.05 0.95];
mpc.gen = [1 0 0 10 -10 1.02 10 1];
mpc.branch = [1 2 0.05 0.04 0 0 0 0 0 0 1; 2 3 0.05 0.04 0 0 0 0 0 0 1; 2 4 0.05 0.04 0 0 0 0 0 0 1];
"""
FILES = {
    "case.m": CASE,
    "odd.json": '{"loads": 5}',
    "stations.csv": "id,bus,charger_kw\nS1,2,11\n",
    "log.csv": "Wo,arrival,departure,kwh\nS1,2026-01-15 08:10,2026-01-15 09:40,9\n",
    "bus3.csv": "time,3 (kW)\n2026-01-15 08:00,50\n2026-01-15 09:00,70\n",
    "spot.csv": "Von;Gebiet;ct/kWh\n15.01.2026 09:00;N;8\n15.01.2026 08:00;N;30\n15.01.2026 08:00;S;1\n",
    "shapes.csv": "time,homes (pu),sun (pu)\n2026-01-15 08:00,0.5,0.1\n2026-01-15 09:00,0.7,0.3\n",
}
PARTS = "--grid case.m --stations stations.csv --requests log.csv --time-zone Europe/Berlin"
MAPPED = f"{PARTS} --column requests.station=Wo"


@pytest.fixture
def run(tmp_path, monkeypatch, capsysbinary):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run(words, status=0, notes=False):
        """Standard output, or standard error if the command is to fail or `notes` are asked for."""
        monkeypatch.setattr(sys, "argv", ["pev-dispatch", *words.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = (stream.decode() for stream in capsysbinary.readouterr())
        assert ended.value.code == status, err
        return err if status or notes else out

    return run


@pytest.mark.parametrize(
    ("options", "slots", "loads"),
    [
        ("", 4, {"2": (800, None), "3": (200, None)}),
        ("--forecast bus3.csv", 2, {"2": (800, None), "3": ([50, 70], None)}),
        ("--forecast shapes.csv --load-profile homes", 2, {"2": (800, "homes"), "3": (200, "homes")}),
        (
            "--forecast shapes.csv --generation-profile sun --slot-minutes 15",
            8,
            {"2": (800, "homes"), "3": (200, "homes"), "4": (-100, "sun")},
        ),
    ],
)
def test_base_load_comes_from_the_forecast_and_else_from_the_grid_file(run, options, slots, loads):
    forecast = json.loads(run(f"import scenario {MAPPED} {options}"))["forecast"]
    assert (forecast["start"], forecast["slots"]) == ("2026-01-15T08:00:00+01:00", slots)
    assert {load["bus"]: (load["p_kw"], load.get("profile")) for load in forecast["loads"]} == loads


def test_imported_files_give_the_same_scenario_as_the_originals(run):
    run("import grid case.m -o grid.json")
    run("import stations stations.csv -o stations.json")
    run("import requests log.csv --time-zone Europe/Berlin --column station=Wo -o requests.json")
    run("import forecast bus3.csv --time-zone Europe/Berlin -o forecast.json")
    parts = " ".join(f"--{name} {name}.json" for name in ("grid", "stations", "requests", "forecast"))
    direct = run(f"import scenario {MAPPED} --forecast bus3.csv")
    assert run(f"import scenario {parts} --time-zone Europe/Berlin") == direct


def test_prices_join_a_forecast_by_time(run):
    scenario = json.loads(run(f"import scenario {MAPPED} --prices spot.csv --where prices.Gebiet=N"))
    assert scenario["forecast"]["price_per_kwh"] == [30, 30, 8, 8]
    run("import prices spot.csv --time-zone Europe/Berlin --where Gebiet=N -o spot.json")
    forecast = json.loads(run("import forecast bus3.csv --time-zone Europe/Berlin --prices spot.json"))["forecast"]
    assert (forecast["price_per_kwh"], forecast["loads"][0]["p_kw"]) == ([30, 8], [50, 70])


def test_a_folder_of_tables_is_a_grid_and_a_routers_answer_its_roads(run, tmp_path):
    (tmp_path / "net").mkdir()
    (tmp_path / "net/nodes.csv").write_text("id,kv,load (kW)\n1,0.4,\n2,0.4,5\n")
    (tmp_path / "net/lines.csv").write_text("from,to,r_ohm,x_ohm\n2,1,0.1,0.1\n")
    (tmp_path / "stations.csv").write_text("id,bus,charger_kw\nS1,2,11\nS2,1,11\n")
    (tmp_path / "osrm.json").write_text('{"code":"Ok","distances":[[0,900],[900,0]],"durations":[[0,90],[90,0]]}')
    grid = json.loads(run(f"import scenario {MAPPED.replace('case.m', 'net')} --pcc 1 --roads osrm.json"))["grid"]
    assert grid["roads"] == [{"from_node": "S1", "to_node": "S2", "km": 0.9, "direct": True, "minutes": 1.5}]
    assert json.loads(run("import grid net/lines.csv net/nodes.csv --pcc 1"))["grid"]["lines"] == grid["lines"]


def test_a_part_and_options_replace_those_of_a_scenario(run, tmp_path):
    (tmp_path / "old.json.gz").write_bytes(gzip.compress(run(f"import scenario {MAPPED} --option beta=2").encode()))
    (tmp_path / "new.csv").write_text("id,station,arrival,stay_minutes,kwh\nnew,s1,2026-01-15 08:30,30,2\n")
    scenario = json.loads(run("import scenario old.json.gz --requests new.csv --option travel_kmh=null"))
    assert [(request["id"], request["station"]) for request in scenario["requests"]] == [("new", "S1")]
    assert scenario["options"] == {"objective": "paper", "beta": 2, "travel_kmh": None}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"plan {PARTS}", "log.csv: No column was found for station. Set --column to requests.station=HEADER"),
        ("import requests log.csv --column station=Wo", "set --time-zone"),
        (f"plan {PARTS} --column station=Wo", "TABLE.FIELD=HEADER"),
        (f"plan {MAPPED} --forecast shapes.csv", "--load-profile"),
        (f"plan {MAPPED} --option mod=greedy", "mode"),
        (f"plan {MAPPED} --slots 0", "--slots cannot be"),
        (f"plan {MAPPED} --prices spot.csv", "Set --where to prices.Gebiet=VALUE"),
        (f"plan {MAPPED} --prices spot.csv --where prices.Gebiet=N --slots 5", "spot.csv: There are no prices from"),
        ("plan --stations stations.csv", "--grid"),
        ("plan missing.json", "Cannot read missing.json"),
        ("import grid log.csv", "log.csv: The file is in no known grid format"),
        ("import grid case.m -o no/such/folder.json", "Cannot write"),
        ("plan log.csv", "log.csv: The file is not valid JSON"),
        ("import stations odd.json", "odd.json: The file is JSON"),
        (f"plan {MAPPED} --loads odd.json", "/loads: loads must be a list"),
        ("follow job --url localhost:8000", "--url must begin with http://"),
        ("export ocpp log.csv", "is not a plan"),
    ],
)
def test_errors_name_the_file_and_the_option(run, words, message):
    assert message in run(words, status=1)


def test_a_saved_plan_and_a_job_export_alike(run, stack, tmp_path):
    (tmp_path / "scenario.json").write_text(json.dumps(example("five-node")))
    assert "Uncoordinated" in run("plan scenario.json -o plan.json")
    job = run(f"submit scenario.json --url {stack.url}").split()[1]
    for export in ("ocpp --version 2.0.1 --rate-unit A", "openadr", "csv allocation", "csv shifts", "csv schedules"):
        assert run(f"export {export} plan.json") == run(f"export {export} {job} --url {stack.url}")


def test_every_file_may_be_saved_again_by_windows_and_gzipped(run, tmp_path):
    run(f"import scenario {MAPPED} -o scenario.json")
    run("plan scenario.json -o plan.json")
    commands = [f"import scenario {MAPPED}", "import scenario scenario.json", "export ocpp plan.json"]
    expected = [run(command) for command in commands]
    texts = {path: path.read_text() for path in tmp_path.iterdir()}
    for encoding, pack in (("utf-8-sig", bytes), ("utf-16", gzip.compress), ("utf-16-be", bytes)):
        for path, text in texts.items():
            path.write_bytes(pack((text + "\n").replace("\n", "\r\n").encode(encoding)))
        assert [run(command) for command in commands] == expected


def test_a_guessed_code_page_is_said(run, tmp_path):
    (tmp_path / "scenario.json").write_bytes(run(f"import scenario {MAPPED}").replace('"S1"', '"Süd"').encode("cp1252"))
    (tmp_path / "named.m").write_bytes(f"{CASE}mpc.bus_name = {{'A'; 'Süd'; 'C'; 'D'}};".encode("cp1252"))
    for command in ("import scenario scenario.json", "import grid named.m"):
        assert "Süd" in run(command)
        assert 'read as cp1252; if "Süd" is wrong' in run(command, notes=True)


def test_a_small_shortfall_is_not_shown_as_all_served(run, tmp_path):
    rows = [f"S1,2026-01-15 08:00,2026-01-16 08:00,{kwh}" for kwh in [264.5] + [264] * 9]  # 11 kW give 264 kWh a day
    (tmp_path / "log.csv").write_text("\n".join(["Wo,arrival,departure,kwh", *rows]))
    assert re.search(r"on time +99\.9% +99\.9%", run(f"plan {MAPPED}"))


def test_an_unsafe_plan_is_not_exported(run, tmp_path):
    (tmp_path / "scenario.json").write_text(json.dumps(example("five-node")))
    run("plan scenario.json --option mode=greedy -o plan.json")
    assert "breaks a grid limit" in run("export ocpp plan.json", status=1)


def test_a_failed_job_and_an_unknown_one_are_errors(run, stack, tmp_path):
    (tmp_path / "huge.csv").write_text(FILES["bus3.csv"].replace("kW", "MW").replace(",70", ",70000"))
    assert "The job failed" in run(f"submit {MAPPED} --forecast huge.csv --url {stack.url}", status=1)
    assert "no such job" in run(f"follow nothing --url {stack.url}", status=1)


def test_a_service_that_is_not_there_is_reported_at_once(run):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert "pev-dispatch serve" in run(f"follow job --url http://127.0.0.1:{unused.getsockname()[1]}", status=1)


def test_a_call_is_repeated_through_a_restart(monkeypatch):
    monkeypatch.setattr(remote.time, "sleep", lambda seconds: None)
    answers = [httpx.Response(503), httpx.ConnectError("refused"), httpx.Response(202, json={"id": "j"})]

    def answer(request):
        if isinstance(outcome := answers.pop(0), Exception):
            raise outcome
        return outcome

    with httpx.Client(base_url="http://service.invalid", transport=httpx.MockTransport(answer)) as client:
        assert remote.Remote(client).call("POST", "/v1/jobs").json() == {"id": "j"}


def test_the_bar_advances_with_stages_and_residuals():
    steps = [("preparing", None), ("solving", 0.3), ("solving", 1e-3), ("rounding", None), ("verifying", None)]
    reports = [{"stage": stage, "primal_residual": size, "dual_residual": size} for stage, size in steps]
    shares = [share_done({"status": "running", "progress": report}) for report in reports]
    assert shares == sorted(set(shares))
    assert shares[-1] < share_done({"status": "succeeded", "progress": None}) == 1

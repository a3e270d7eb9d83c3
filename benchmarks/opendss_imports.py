"""How far the phase voltages of imported OpenDSS models are from those of OpenDSS itself.

    python -m benchmarks.opendss_imports [--root FOLDER] MASTER.dss ...

Each model is imported from an archive of `--root`, by default the folder above its master's, and solved by our flow.
OpenDSS compiles the same files from the disk with no confinement, so give only models that you trust. It settles the
taps at nominal load, and then solves with each load kept at its model down to 0.5 p.u. Exits 1 if a voltage is off by
more than the tolerance, or a model is refused for anything but a loop.
"""

import argparse
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from dss import DSS

from app.cli.grid_files import read_grid_file
from app.domain.errors import InvalidInputError
from app.domain.phases import bus_supplies
from app.domain.validation import parse_forecast
from app.formats.grids import ImportedGrid, import_grid
from app.grid.network import build_network
from app.grid.phases import PhaseFlow

TOLERANCE_PU = 1e-3

PhaseVoltages = dict[tuple[str, str], float]
"""By bus and phase."""


def phase_voltages(imported: ImportedGrid, load_share: float = 1.0) -> PhaseVoltages:
    """Per-unit, by our own power flow of the file's loads. Empty if it has no solution."""
    loads = [load.model_dump() | {"profile": "share"} for load in imported.loads]
    horizon = {"start": "2026-01-05T00:00:00Z", "slot_minutes": 60, "slots": 1, "loads": loads}
    horizon["profiles"] = {"share": [load_share]}
    network = build_network(imported.grid)
    flow = PhaseFlow(imported.grid, parse_forecast(horizon, imported.grid), network, [])
    state = flow.solve(np.zeros((0, 1)), np.array([0]))
    rows = flow.rows.kinds["max_voltage"]
    found = zip(flow.rows.element[rows], flow.rows.phase[rows], flow.values(state)[rows, 0], strict=True)
    return {(network.bus_ids[bus], "abc"[phase]): pu for bus, phase, pu in found} if state.solved[0] else {}


def largest_phase_difference(imported: ImportedGrid, expected_pu: PhaseVoltages, load_share: float = 1.0) -> float:
    """Infinite if one of the expected voltages is missing."""
    ours = phase_voltages(imported, load_share)
    return max(abs(ours.get(node, np.inf) - pu) for node, pu in expected_pu.items())


def opendss_volts(master: Path, load_share: float) -> dict[str, dict[str, complex]]:
    """To earth, by bus and phase, wherever there is a supply. Empty if it finds no solution."""
    engine = DSS.NewContext()
    engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = False
    engine.Text.Command = f'compile "{master.resolve()}"'
    engine.Text.Command = "solve maxiterations=200 maxcontroliter=100"
    for kind in ("load", "generator", "pvsystem", "storage"):
        engine.Text.Command = f"batchedit {kind}..* vminpu=0.5 vmaxpu=2"
    circuit = engine.ActiveCircuit
    circuit.Solution.LoadMult *= load_share
    engine.Text.Command = "solve controlmode=off tolerance=1e-7"
    volts: dict[str, dict[str, complex]] = defaultdict(dict)
    for name, phasor in zip(circuit.AllNodeNames, circuit.AllBusVolts.view(complex), strict=True):
        bus, node = name.split(".")
        if circuit.Solution.Converged and int(node) <= 3 and abs(phasor) > 1:
            volts[bus]["abc"[int(node) - 1]] = phasor
    return volts


def difference_from_opendss(imported: ImportedGrid, master: Path, load_share: float = 1.0) -> float | None:
    """With no neutral, only stray admittance sets the voltages to earth, so those to the star point are compared."""
    supplies, expected = bus_supplies(imported.grid), {}
    nominal_volts = {bus.id: bus.kv * 1e3 / 3**0.5 for bus in imported.grid.buses}
    for bus, volts in opendss_volts(master, load_share).items():
        floats = bus in supplies and supplies[bus].no_neutral_behind and len(volts) == 3
        star = sum(volts.values()) / 3 if floats else 0
        expected |= {(bus, phase): abs(each - star) / nominal_volts.get(bus, 1.0) for phase, each in volts.items()}
    return largest_phase_difference(imported, expected, load_share) if expected else None


def _compare(master: Path, root: Path) -> bool:
    name = master.resolve().relative_to(root.resolve()).as_posix()
    archive, start = read_grid_file(root), time.perf_counter()
    try:
        imported = import_grid(archive, master=name)
    except InvalidInputError as error:
        print(f"{name:32} refused: {error.faults[0].message[:200]}", flush=True)
        return {fault.code for fault in error.faults} == {"loop"}
    seconds, difference = time.perf_counter() - start, difference_from_opendss(imported, master)
    remark = f"read in {seconds:.1f} s"
    if difference is None:
        remark += (
            f"; at half load, as OpenDSS has no solution (we have {'one' if phase_voltages(imported) else 'none'})"
        )
        difference = difference_from_opendss(imported, master, 0.5) or np.inf
    print(f"{name:32} {len(imported.grid.buses):6} buses  {difference:.1e} p.u.  {remark}", flush=True)
    return difference <= TOLERANCE_PU


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("masters", nargs="+", type=Path)
    parser.add_argument("--root", type=Path, help="a folder that holds all the files that they include")
    args = parser.parse_args()
    results = [_compare(master, args.root or master.resolve().parents[1]) for master in args.masters]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())

"""The rules for a grid's phases: every element has the phases and the neutral that it is wired to."""

import math
from collections.abc import Sequence

from app.domain.grid import Bus, Grid, Line, Pcc, Transformer
from app.domain.phases import (
    Branch,
    Feed,
    drawn_legs,
    end_wirings,
    feeds,
    legs_of,
    phases_in,
    read_vector_group,
    says_phases,
)
from app.domain.scenario import Scenario
from app.domain.validation.references import Places, check_together, given, placed
from app.domain.validation.report import Report, if_readable
from app.domain.wording import quoted

_MATRICES = ("r_matrix_ohm", "x_matrix_ohm", "b_matrix_us")
_ZERO_SEQUENCE = ("r0_ohm", "x0_ohm")
_ROUNDING = 1e-4  # relative, between two entries of a matrix that were printed apart


def check_grid_phases(
    grid: Grid,
    places: Places,
    buses: Sequence[tuple[Bus, Report]],
    branches: Sequence[tuple[Branch, Report]],
    pccs: Sequence[tuple[Pcc, Report]],
) -> None:
    if places.is_balanced:
        return
    for pcc, here in pccs:
        check_together(pcc, _ZERO_SEQUENCE, here)
    for branch, here in branches:
        if isinstance(branch, Transformer):
            _check_windings(branch, here)
        else:
            _check_line_data(branch, here)
    if not places.supplies:
        return
    for bus, here in buses:
        with if_readable:
            for shunt, at_shunt in placed("shunts", bus.shunts, here):
                check_wiring("its shunt", shunt.phases, bus.id, places, at_shunt)
    place_of = {id(branch): here for branch, here in branches}
    for feed in feeds(grid):
        for branch in feed.branches:
            with if_readable:
                near, _ = end_wirings(branch, feed, places.supplies[feed.above.id].phases)
                _check_fed(branch, near, feed.above.id, places, place_of[id(branch)])
        with if_readable:
            _check_bank(feed, places.supplies[feed.above.id].phases, place_of)


def check_wiring(
    what: str,
    wiring: str | None,
    bus: str,
    places: Places,
    report: Report,
    *,
    field: str = "phases",
    star: bool = False,
) -> None:
    """Of something that draws at a bus. With `star` it needs the neutral even if it is on all phases."""
    supply = places.supplies.get(bus)
    if supply is None or not _check_has_phases(what, wiring or "", bus, supply.phases, report.at(field)):
        return
    legs = legs_of(wiring or supply.phases) if star else drawn_legs(wiring, supply)
    if supply.no_neutral_behind and "-" not in legs[0]:
        report.add(
            "no_neutral",
            f"{what} draws against the neutral, and bus {quoted(bus)} has none: it is fed by a winding of transformer "
            f"{quoted(getattr(supply.no_neutral_behind, 'id', ''))} that has none. Wire it between phases, as in "
            '"a-b", or give that transformer a winding with a neutral, as in "Dyn5".',
            field,
        )


def check_solver(scenario: Scenario, report: Report) -> None:
    if scenario.options.solver == "pjadmm_bus" and says_phases(scenario):
        report.add(
            "conflicting_fields",
            'solver "pjadmm_bus" knows only a balanced grid, and this scenario has phases or amperes. '
            'Use "pjadmm" or "central".',
            "solver",
        )


def _check_has_phases(what: str, wiring: str, bus: str, present: str, report: Report) -> bool:
    lacking = "".join(phase for phase in phases_in(wiring) if phase not in present)
    if lacking:
        report.add(
            "missing_phase", f"{what} is on {_named(lacking)}, and bus {quoted(bus)} has only {_named(present)}."
        )
    return not lacking


def _named(phases: str) -> str:
    return f"phase {phases}" if len(phases) == 1 else f"phases {', '.join(phases[:-1])} and {phases[-1]}"


def _check_fed(branch: Branch, wiring: str, bus: str, places: Places, report: Report) -> None:
    """`wiring` is its end at the bus that feeds it."""
    if isinstance(branch, Transformer) and branch.phases is not None:
        field = "lv_phases" if branch.lv_phases and branch.lv_bus == bus else "phases"
        check_wiring("it", wiring, bus, places, report, field=field, star=True)
        return
    _check_has_phases("it", wiring, bus, places.supplies[bus].phases, report.at("phases"))
    for field in _MATRICES:
        if isinstance(rows := getattr(branch, field, None), list) and len(rows) != len(wiring):
            advice = "" if branch.phases else " Say in phases which ones it carries."
            message = f"{field} needs a row for each phase, and has {len(rows)} for {_named(wiring)}.{advice}"
            report.add("bad_matrix", message, field)


def _check_bank(feed: Feed, phases_above: str, place_of: dict[int, Report]) -> None:
    """A winding between two phases sets only their difference, so one of them must be tied to the bank's others."""
    if len(feed.branches) == 1:
        return
    legs = [(branch, leg) for branch in feed.branches for leg in legs_of(end_wirings(branch, feed, phases_above)[1])]
    earthed = {leg for _, leg in legs if "-" not in leg}
    between = [(branch, leg) for branch, leg in legs if "-" in leg]
    if earthed and between and not any(earthed & set(leg) for _, leg in between):
        branch, leg = between[0]
        message = (
            f'it feeds bus {quoted(feed.bus.id)} on "{leg}", beside a branch on {_named("".join(earthed))}, and '
            "nothing ties those two phases to that one or to the neutral. Give each part a bus of its own."
        )
        place_of[id(branch)].add("no_neutral", message, "phases")


def _check_line_data(line: Line, report: Report) -> None:
    check_together(line, _ZERO_SEQUENCE, report)
    check_together(line, _MATRICES[:2], report)
    for field in _MATRICES:
        if (rows := getattr(line, field, None)) and (fault := _matrix_fault(rows, field == "r_matrix_ohm")):
            report.add("bad_matrix", f"{field} {fault}.", field)


def _matrix_fault(rows: list[list[float]], is_resistance: bool) -> str | None:
    if not all(isinstance(row, list) and all(isinstance(entry, float) for entry in row) for row in rows):
        return None  # faulty already
    size, lengths = len(rows), [len(row) for row in rows]
    if lengths not in ([size] * size, list(range(1, size + 1))):
        return f"must be square or a lower triangle; its rows have {', '.join(map(str, lengths))} entries"
    for i in range(size):
        if is_resistance and rows[i][i] < 0:
            return f"has a negative resistance: [{i}][{i}] is {rows[i][i]:g}"
        for k in range(i):
            mutual = rows[i][k]
            if len(rows[k]) > i and not math.isclose(mutual, rows[k][i], rel_tol=_ROUNDING, abs_tol=1e-12):
                return f"must be symmetric; [{i}][{k}] is {mutual:g} and [{k}][{i}] is {rows[k][i]:g}"
            if is_resistance and mutual**2 > rows[i][i] * rows[k][k] * (1 + _ROUNDING):
                return f"has a mutual resistance, {mutual:g} at [{i}][{k}], above its phases' own, which no line has"
    return None


def _check_windings(transformer: Transformer, report: Report) -> None:
    with if_readable:
        if transformer.vector_group is not None and read_vector_group(transformer.vector_group) is None:
            report.add(
                "unknown_vector_group",
                f"there is no vector group {quoted(transformer.vector_group)}. Give the high side (D, Y, YN, Z or ZN), "
                'the low side (d, y, yn, z or zn) and the clock number, as in "Dyn5" or "YNyn0". That number is odd '
                "if just one side is a Y, and else even.",
                "vector_group",
            )
    for part, whole in (("vkr0_percent", "vk0_percent"), ("lv_phases", "phases")):
        if given(transformer, part) and not given(transformer, whole):
            report.add("missing_field", f"{whole} is missing: {part} goes with it.", whole)
    with if_readable:
        size, resistive = transformer.vk0_percent, transformer.vkr0_percent
        if size is not None and resistive is not None and resistive > size:
            message = (
                f"vkr0_percent ({resistive:g}) is above vk0_percent ({size:g}), of which it is the resistive part."
            )
            report.add("impossible_impedance", message, "vkr0_percent")
    with if_readable:
        if transformer.phases is not None:
            _check_units(transformer, transformer.phases, report)


def _check_units(transformer: Transformer, phases: str, report: Report) -> None:
    for field in ("vector_group", "vk0_percent"):
        if getattr(transformer, field) is not None:
            message = f"{field} is for a three-phase transformer, and phases for single-phase units. Give one of them."
            report.add("conflicting_fields", message, field)
    if len(legs_of(transformer.lv_phases or phases)) != len(legs_of(phases)):
        message = f'phases ("{phases}") and lv_phases ("{transformer.lv_phases}") must name equally many windings.'
        report.add("conflicting_fields", message, "lv_phases")

"""Lines, transformers and shunts as equations in per-unit.

Every branch is a few conductors or windings, with currents j:

    near·v_above − impedance·j = far·v_bus,    and it takes nearᴴ·j from the bus above and gives farᴴ·j to its bus.

All branches between two buses are solved together for j and v_bus, which covers parallel ones and banks alike.
"""

import math
from typing import NamedTuple

import numpy as np

from app.domain.grid import Bus, Line, Pcc, Transformer
from app.domain.phases import (
    LINE_ZERO_SEQUENCE_FACTOR,
    Branch,
    Feed,
    Supply,
    drawn_legs,
    end_wirings,
    legs_of,
    vector_group,
    windings,
    zero_sequence_factor,
)
from app.grid.arrays import Floats
from app.grid.phases.phasors import BALANCED, ROOT_3, TO_SEQUENCES, Phasors, from_sequences, incidence

_SINGULAR = 1e-12  # of the largest singular value: below it a voltage floats, or a current's split is free


class Section(NamedTuple):
    """One branch, as seen from the side that feeds it."""

    branch: Branch
    near: Phasors  # conductor x phase
    far: Phasors
    impedance: Phasors  # conductor x conductor
    half_charging: Phasors  # phase x phase, at each end
    near_rating: Floats  # by phase; 0 on one that it lacks, infinite with no rating
    far_rating: Floats


class Link(NamedTuple):
    """All that feeds a bus. Each matrix acts on six phasors: the voltages above, then the currents into the bus."""

    sections: list[Section]
    voltage: Phasors  # at the bus
    taken: Phasors  # the currents from the bus above, without line charging
    conductors: list[Phasors]  # each section's j


class Cables(NamedTuple):
    """Lines of three phases by sequence values, each all that feeds its bus. A city has little else."""

    lines: list[Line]
    voltage: Phasors  # as a `Link` has it; its j is the current into the bus
    half_charging: Phasors
    rating: Floats


def is_cable(feed: Feed, supply: Supply) -> bool:
    line, *others = feed.branches
    return (
        isinstance(line, Line)
        and not others
        and supply.phases == "abc"
        and line.r_matrix_ohm is line.b_matrix_us is None
    )


def cables(feeds: list[Feed], supplies: dict[str, Supply]) -> Cables:
    lines = [line for feed in feeds for line in feed.branches if isinstance(line, Line)]
    kv = np.array([feed.bus.kv for feed in feeds])
    sequences = np.array([(*_sequence_ohm(line), *_sequence_us(line)) for line in lines], complex).reshape(
        -1, 2, 2, 1, 1
    )
    positive, zero = sequences[:, :, 0], sequences[:, :, 1]
    ohm, microsiemens = ((zero - positive) / 3 + positive * np.eye(3)).transpose(1, 0, 2, 3)
    base_ohm = _base_ohm(1.0) * kv[:, None, None] ** 2
    voltage = np.concatenate([np.broadcast_to(np.eye(3), ohm.shape), -ohm / base_ohm], axis=2)
    floats = np.array([supplies[feed.bus.id].no_neutral_behind is not None for feed in feeds], np.bool_)
    voltage[floats] = _star_point("abc") @ voltage[floats]
    amperes = np.array([math.inf if line.max_current_a is None else line.max_current_a for line in lines])
    return Cables(lines, voltage, 0.5e-6j * base_ohm * microsiemens, amperes * kv / ROOT_3 / 1e3)


def source_link(pcc: Pcc, kv: float) -> Link:
    """What feeds a PCC's bus from a balanced 1 p.u."""
    zero = complex(pcc.r_ohm if pcc.r0_ohm is None else pcc.r0_ohm, pcc.x_ohm if pcc.x0_ohm is None else pcc.x0_ohm)
    impedance = from_sequences(complex(pcc.r_ohm, pcc.x_ohm), zero) / _base_ohm(kv)
    return Link([], np.hstack([pcc.voltage_pu * np.eye(3), -impedance]), np.zeros((3, 6), complex), [])


def feed_link(feed: Feed, above: Supply, supply: Supply) -> Link:
    sections = [_section(branch, feed, above) for branch in feed.branches]
    is_line = all(isinstance(branch, Line) for branch in feed.branches)
    link = _single_line(sections[0]) if is_line and len(sections) == 1 else _solved_together(sections)
    # Uneven coupling along a line moves the star point too, but a lateral keeps the one of the bus that feeds it.
    if supply.no_neutral_behind and (supply.phases == "abc" or not is_line):
        return link._replace(voltage=_star_point(supply.phases) @ link.voltage)
    return link


def shunt_admittance(bus: Bus, supply: Supply) -> Phasors:
    admittance = np.zeros((3, 3), complex)
    for wiring, kw, kvar in [(None, bus.shunt_kw, bus.shunt_kvar), *((s.phases, s.kw, s.kvar) for s in bus.shunts)]:
        if kw or kvar:
            legs = incidence(*drawn_legs(wiring, supply))
            admittance += complex(kw, -kvar) / 1e3 / len(legs) * (legs.T @ legs)
    return admittance


def _base_ohm(kv: float) -> float:
    return kv**2 / 3


def _single_line(section: Section) -> Link:
    """The usual case, in which j is the current into the bus."""
    conductors: Phasors = np.zeros((len(section.far), 6), complex)
    conductors[:, 3:] = section.far
    voltage = np.empty((3, 6), complex)
    voltage[:, :3], voltage[:, 3:] = section.far.T @ section.near, -section.far.T @ section.impedance @ section.far
    return Link([section], voltage, section.near.T @ conductors, [conductors])


def _solved_together(sections: list[Section]) -> Link:
    """The least-norm solution lets branches of no impedance share equally, and leaves a floating voltage at 0."""
    near, far = np.vstack([s.near for s in sections]), np.vstack([s.far for s in sections])
    count, starts = len(near), np.cumsum([0, *(len(s.near) for s in sections)])
    scale = max(np.abs(s.impedance).max() for s in sections) or 1.0  # the unknown is scale·j, for conditioning
    system, given = np.zeros((count + 3, count + 3), complex), np.zeros((count + 3, 6), complex)
    for section, start, stop in zip(sections, starts, starts[1:], strict=False):
        system[start:stop, start:stop] = section.impedance / scale
    system[:count, count:], system[count:, :count] = far, far.conj().T
    given[:count, :3], given[count:, 3:] = near, scale * np.eye(3)
    solution = np.asarray(np.linalg.pinv(system, _SINGULAR) @ given, np.complex128)
    conductors = solution[:count] / scale
    return Link(sections, solution[count:], near.conj().T @ conductors, np.split(conductors, starts[1:-1]))


def _star_point(phases: str) -> Phasors:
    """With no neutral only the voltages between phases are set. Refer them to the star point that they imply."""
    if len(phases) == 2:
        between, present = incidence("-".join(phases))[0], incidence(*phases).sum(axis=0)
        return np.outer(BALANCED * present, between) / (between @ BALANCED)  # type: ignore[no-any-return]
    return from_sequences(1, 0)


def _section(branch: Branch, feed: Feed, above: Supply) -> Section:
    near_wiring, far_wiring = end_wirings(branch, feed, above.phases)
    if isinstance(branch, Line):
        return _line(branch, far_wiring, feed.bus.kv)
    near, far = incidence(*legs_of(near_wiring)), incidence(*legs_of(far_wiring))
    unit_mva = branch.rating_kva / 1e3 / len(near)
    ratings = [unit_mva * np.abs(side).sum(axis=0) for side in (near, far)]
    if branch.phases is None:
        sides, impedance = _three_phase_windings(branch, feed)
    else:
        sides, impedance = [near.astype(complex), far.astype(complex)], np.full(len(near), _leakage(branch))
    high = int(branch.hv_bus == feed.bus.id)
    sides[high] = sides[high] / branch.tap_ratio
    ratings[high] = ratings[high] / max(branch.tap_ratio, 1.0)  # a tap with fewer turns has no thicker wire
    return Section(branch, sides[0], sides[1], np.diag(impedance) / unit_mva, np.zeros((3, 3), complex), *ratings)


def _line(line: Line, phases: str, kv: float) -> Section:
    if line.r_matrix_ohm is not None and line.x_matrix_ohm is not None:
        ohm = _symmetric(line.r_matrix_ohm) + 1j * _symmetric(line.x_matrix_ohm)
    else:
        ohm = from_sequences(*_sequence_ohm(line), len(phases))
    if line.b_matrix_us is not None:
        microsiemens = _symmetric(line.b_matrix_us)
    else:
        microsiemens = from_sequences(*_sequence_us(line), len(phases))
    conductors = incidence(*phases).astype(complex)
    half_charging = conductors.T @ (0.5e-6j * _base_ohm(kv) * microsiemens) @ conductors
    most = math.inf if line.max_current_a is None else line.max_current_a * kv / ROOT_3 / 1e3
    rating = np.array([most if phase in phases else 0.0 for phase in "abc"])
    return Section(line, conductors, conductors, ohm / _base_ohm(kv), half_charging, rating, rating)


def _sequence_ohm(line: Line) -> tuple[complex, complex]:
    positive = complex(line.r_ohm, line.x_ohm)
    if line.r0_ohm is None or line.x0_ohm is None:
        return positive, LINE_ZERO_SEQUENCE_FACTOR * positive
    return positive, complex(line.r0_ohm, line.x0_ohm)


def _sequence_us(line: Line) -> tuple[float, float]:
    return line.b_us, line.b_us if line.b0_us is None else line.b0_us


def _symmetric(rows: list[list[float]]) -> Phasors:
    """From its lower triangle."""
    return np.array([[rows[max(i, k)][min(i, k)] for k in range(len(rows))] for i in range(len(rows))], complex)


def _leakage(transformer: Transformer) -> complex:
    return _impedance(transformer.vk_percent, transformer.vkr_percent)


def _impedance(size_percent: float, resistive_percent: float) -> complex:
    return complex(resistive_percent, math.sqrt(max(size_percent**2 - resistive_percent**2, 0.0))) / 100


def _zero_sequence(transformer: Transformer, winding: str, facing: str) -> complex:
    size, leakage = transformer.vk0_percent, _leakage(transformer)
    if size is None:
        return zero_sequence_factor(winding, facing) * leakage
    if transformer.vkr0_percent is not None:
        return _impedance(size, transformer.vkr0_percent)
    return size / 100 * (leakage / abs(leakage) if leakage else 1j)


def _three_phase_windings(transformer: Transformer, feed: Feed) -> tuple[list[Phasors], Phasors]:
    """The near and far side of one equation for each sequence that has a path, and their impedances."""
    (near, far), clock = windings(transformer, feed), vector_group(transformer, feed).clock
    lag = np.exp(-1j * np.pi / 6 * (clock if transformer.lv_bus == feed.bus.id else -clock))
    zero, positive, negative = TO_SEQUENCES
    paths = [(lag * positive, positive, _leakage(transformer)), (negative / lag, negative, _leakage(transformer))]
    if near == far == "yn":  # it passes through, reversed where the windings are
        paths.append(((-1) ** (clock // 2) * zero, zero, _zero_sequence(transformer, far, near)))
    else:  # each side's ends in the transformer
        if far.endswith("n"):
            paths.append((0 * zero, zero, _zero_sequence(transformer, far, near)))
        if near == "zn" or (near, far) == ("yn", "d"):
            paths.append((zero, 0 * zero, _zero_sequence(transformer, near, far)))
    near_side, far_side, impedance = map(np.array, zip(*paths, strict=True))
    return [near_side, far_side], impedance

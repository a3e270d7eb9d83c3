"""The most that one connection can add to a linearised column (see `response`), with the error counted against it.

The added load itself is solved exactly. Its current is followed up the path to the PCC and the voltages down again,
and a subtree beside the path is entered only if its parent's voltages leave its radius. Each limit on the way gives
the *stretch*, the multiple of that current at which it would bind, and the least of them gives the next load to try.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.phases.gauges import POWER, RATIO, SIZE, Gauges, Margins
from app.grid.phases.loads import Legs
from app.grid.phases.phasors import Phasors
from app.grid.phases.response import ADMITTANCE, IMPEDANCE, MOST_ERROR, THROUGH, UP, Response

LEAST_MW, MOST_MW = 1e-6, 1e4
_FIRST_MOVE_PU = 0.02
_AIM, _CLOSE = 0.995, 1.012  # a trial aims this far short of a limit, and ends the search at a stretch up to this
_NEAR, _FAR = 1.05, 30.0  # the most stretch that is looked for: once a limit is found, and before
_ERROR_RESERVE = 1.6
_MOST_TRIALS = 16
_SETTLED = 1e-6  # relative, of the added current
_NOTHING_PU = 1e-12
# The vectors that are kept by node: six real parts, then three sizes.
_ADDED, _VOLTAGE, _CURRENT = range(3)
_MOVE2, _REST, _VOLTAGE_ERROR, _CURRENT_ERROR, _BY_ERROR = range(5)  # the last: the added current's, per p.u.


class Walk(NamedTuple):
    """The tree, and working space by node."""

    parent: Ints
    child: Ints  # the first, or 0
    sibling: Ints  # the next, or 0
    path: Ints
    stack: Ints
    change: Floats  # node x 3 x 6
    sizes: Floats  # node x 5 x phase
    moved: Floats  # node x 4: its voltages' largest move and largest error, then its currents'

    @classmethod
    def over(cls, parent: Ints) -> "Walk":
        nodes = len(parent)
        child, sibling, path, stack = np.zeros((4, nodes), np.int64)
        for k in range(1, nodes):
            sibling[k], child[parent[k]] = child[parent[k]], k
        return cls(parent, child, sibling, path, stack, *(np.zeros((nodes, *s)) for s in ((3, 6), (5, 3), (4,))))


@inline_kernel
def _dot6(matrix: Floats, i: int, x: Floats) -> float:
    half: float = matrix[i, 0] * x[0] + matrix[i, 1] * x[1] + matrix[i, 2] * x[2]
    return half + float(matrix[i, 3] * x[3] + matrix[i, 4] * x[4] + matrix[i, 5] * x[5])


@inline_kernel
def _dot3(matrix: Floats, i: int, x: Floats) -> float:
    return float(matrix[i, 0] * x[0] + matrix[i, 1] * x[1] + matrix[i, 2] * x[2])


@inline_kernel
def _size(z: complex) -> float:
    return float(np.sqrt(z.real * z.real + z.imag * z.imag))


@inline_kernel
def _phasor(parts: Floats, phase: int) -> complex:
    return complex(parts[2 * phase], parts[2 * phase + 1])


@inline_kernel
def _first_root(square: float, linear: float, spare: float) -> float:
    """The least s > 0 with square·s² + 2·linear·s = spare, which is positive."""
    discriminant = linear * linear + square * spare
    if discriminant < 0 or (linear <= 0 and square <= 0):
        return np.inf
    root = float(np.sqrt(discriminant))
    return spare / (linear + root) if linear > 0 else (root - linear) / square


@inline_kernel
def _holds(now: complex, size: float, move: complex, error: float, rise: float, fall: float, stretch: float) -> bool:
    """A quick test for all stretches up to this one. A fall is judged along `now`, so that no dip is stepped over."""
    end, error = complex(now.real + stretch * move.real, now.imag + stretch * move.imag), stretch**2 * error
    rises_less = end.real**2 + end.imag**2 < max(size + rise - error, 0.0) ** 2
    return rises_less and end.real * now.real + end.imag * now.imag >= (size - fall + error) * size


@inline_kernel
def _stretch(now: complex, size: float, move: complex, error: float, rise: float, fall: float) -> float:
    """The s up to which |now + s·move| ± s²·error neither rises nor falls too far."""
    along, move2 = now.real * move.real + now.imag * move.imag, move.real**2 + move.imag**2
    most = np.inf
    if rise < np.inf:
        most = _first_root(move2 + 2 * (size + rise) * error, along, rise * (2 * size + rise))
    if fall < size:
        most = min(most, _first_root((2 * (size - fall) + error) * error - move2, -along, fall * (2 * size - fall)))
    return most


@inline_kernel
def _probe(
    weights: Phasors, sizes: Floats, change: Floats, errors: Floats, above: int, k: int
) -> tuple[complex, float]:
    """Its move, and that move's error."""
    move, error = 0j, 0.0
    for p in range(3):
        move += weights[p] * _phasor(change[above, _VOLTAGE], p) + weights[3 + p] * _phasor(change[k, _CURRENT], p)
        error += sizes[p] * errors[above, _VOLTAGE_ERROR, p] + sizes[3 + p] * errors[k, _CURRENT_ERROR, p]
    return move, error


@inline_kernel
def _compound(
    gauges: Gauges, probed: Phasors, g: int, change: Floats, errors: Floats, above: int, k: int
) -> tuple[complex, float]:
    """Where a gauge of several probes comes to stand, and the error of that."""
    n, weights, sizes, value, error = gauges.probe[g], gauges.weights, gauges.sizes, 0j, 0.0
    pairs, apart = (3, 3) if gauges.kind[g] == POWER else (1, 1)
    for p in range(n, n + pairs):
        one, one_error = _probe(weights[p], sizes[p], change, errors, above, k)
        other, other_error = _probe(weights[p + apart], sizes[p + apart], change, errors, above, k)
        one, other = one + probed[p], other + probed[p + apart]
        if gauges.kind[g] == RATIO:
            return other / one, (other_error + _size(other / one) * one_error) / abs(_size(one) - one_error)
        value += one * other.conjugate()
        error += (_size(one) + one_error) * other_error + _size(other) * one_error
    return value, error


@inline_kernel
def _step_down(maps: Floats, change: Floats, sizes: Floats, above: int, k: int, on_path: bool) -> None:
    added, voltage = change[k, _ADDED], change[k, _VOLTAGE]
    for i in range(6):
        voltage[i] = _dot6(maps[THROUGH], i, change[above, _VOLTAGE])
    for i in range(6 if on_path else 0):
        voltage[i] -= _dot6(maps[IMPEDANCE], i, added)
    for i in range(6):
        change[k, _CURRENT, i] = _dot6(maps[ADMITTANCE], i, voltage) + (added[i] if on_path else 0.0)
    for p in range(3):
        sizes[k, _MOVE2, p] = voltage[2 * p] ** 2 + voltage[2 * p + 1] ** 2


@inline_kernel
def _bound_errors(gains: Floats, change: Floats, sizes: Floats, moved: Floats, above: int, k: int) -> None:
    move2 = error = current2 = current_error = 0.0
    for p in range(3):
        passed = _dot3(gains[THROUGH], p, sizes[above, _VOLTAGE_ERROR])
        sizes[k, _VOLTAGE_ERROR, p] = passed + _dot3(gains[IMPEDANCE], p, sizes[k, _REST])
        move2, error = max(move2, sizes[k, _MOVE2, p]), max(error, sizes[k, _VOLTAGE_ERROR, p])
    for p in range(3):
        sizes[k, _CURRENT_ERROR, p] = _dot3(gains[ADMITTANCE], p, sizes[k, _VOLTAGE_ERROR]) + sizes[k, _REST, p]
        current2 = max(current2, change[k, _CURRENT, 2 * p] ** 2 + change[k, _CURRENT, 2 * p + 1] ** 2)
        current_error = max(current_error, sizes[k, _CURRENT_ERROR, p])
    moved[k, 0], moved[k, 1], moved[k, 2], moved[k, 3] = np.sqrt(move2), error, np.sqrt(current2), current_error


@inline_kernel
def _follow_path(response: Response, walk: Walk, depth: int, own_error: float) -> None:
    """The moves along it and their errors, from the current added at its first node and that node's assumed error."""
    maps, path, change, sizes = response.maps, walk.path, walk.change, walk.sizes
    for n in range(depth - 1):
        for i in range(6):
            change[path[n + 1], _ADDED, i] = _dot6(maps[path[n], UP], i, change[path[n], _ADDED])
    for n in range(depth - 1, -1, -1):
        _step_down(maps[path[n]], change, sizes, walk.parent[path[n]], path[n], True)
    for n in range(depth):
        k, below = path[n], path[max(n - 1, 0)]
        for p in range(3):
            rest = _dot3(response.bend[k], p, sizes[k, _MOVE2])
            if n:  # the subtree on the path counts with its own moves
                rest = max(rest - _dot3(response.bend_above[below], p, sizes[k, _MOVE2]), 0.0)
                rest += _dot3(response.gains[below, UP], p, sizes[below, _REST])
            else:
                rest += own_error * sizes[k, _BY_ERROR, p]
            sizes[k, _REST, p] = rest
    for n in range(depth - 1, -1, -1):
        _bound_errors(response.gains[path[n]], change, sizes, walk.moved, walk.parent[path[n]], path[n])


@inline_kernel
def _wait_for_children(walk: Walk, k: int, but: int, waiting: int) -> int:
    below = walk.child[k]
    while below:
        if below != but:
            walk.stack[waiting] = below
            waiting += 1
        below = walk.sibling[below]
    return waiting


@inline_kernel
def _least_stretch(
    response: Response, gauges: Gauges, margins: Margins, walk: Walk, depth: int, most: float, beside: bool
) -> tuple[float, float]:
    """Over the path, and if asked the subtrees `beside` it. Also the same limit's with the error in its favour."""
    path, stack, change, sizes, moved = walk.path, walk.stack, walk.change, walk.sizes, walk.moved
    hoped, waiting, done = np.inf, 0, 0
    for n in range(depth - 1 if beside else -1, -1, -1):  # the nearest go on top, as they are the likeliest to bind
        waiting = _wait_for_children(walk, path[n], path[n - 1] if n else 0, waiting)
    while done < depth or waiting:
        if done < depth:
            k, done = path[done], done + 1
            above = walk.parent[k]
        else:
            k, waiting = stack[waiting - 1], waiting - 1
            above = walk.parent[k]
            if most * (moved[above, 0] + most * moved[above, 1]) <= response.radius[k]:
                continue
            _step_down(response.maps[k], change, sizes, above, k, False)
            for p in range(3):
                sizes[k, _REST, p] = _dot3(response.bend[k], p, sizes[k, _MOVE2])
            _bound_errors(response.gains[k], change, sizes, moved, above, k)
            waiting = _wait_for_children(walk, k, 0, waiting)
        move, error = moved[k, 0], moved[k, 1]
        if most * move > response.most_move[k] or most * error > MOST_ERROR * move + _NOTHING_PU:
            most, hoped = min(response.most_move[k] / move, (MOST_ERROR * move + _NOTHING_PU) / error), np.inf
        by_voltage = most * (moved[above, 0] + most * moved[above, 1])
        by_current = most * (moved[k, 2] + most * moved[k, 3])
        for g in range(gauges.start[k], gauges.start[k + 1]):
            if margins.by_voltage[g] * by_voltage + margins.by_current[g] * by_current <= margins.least[g]:
                continue
            if gauges.kind[g] == SIZE:
                n = gauges.probe[g]
                step, doubt = _probe(gauges.weights[n], gauges.sizes[n], change, sizes, above, k)
            else:
                step, doubt = _compound(gauges, margins.probed, g, change, sizes, above, k)
                step -= margins.now[g]
            now, size, rise, fall = margins.now[g], margins.size[g], margins.rise[g], margins.fall[g]
            if not _holds(now, size, step, doubt, rise, fall, most):
                own = _stretch(now, size, step, doubt, rise, fall)
                if own < most:
                    most, hoped = own, _stretch(now, size, step, -doubt, rise, fall)
    return most, hoped


@inline_kernel
def _draw(
    legs: Legs, first: int, stop: int, mw: float, voltage: Phasors, thevenin: Floats, change: Floats, by_error: Floats
) -> float:
    """Solve for the current that these legs add. Return their voltage over what it was, or 0 if there is none."""
    added, move, drawn = change[_ADDED], change[_VOLTAGE], change[_CURRENT]
    move[:] = 0.0
    for _ in range(40):
        drawn[:], by_error[:] = 0.0, 0.0
        was = now = 0.0
        for n in range(first, stop):
            before = after = 0j
            for end in range(2):
                before += legs.weight[n, end] * voltage[legs.phase[n, end]]
                after += legs.weight[n, end] * (voltage[legs.phase[n, end]] + _phasor(move, legs.phase[n, end]))
            size = _size(after)
            was, now, factor = was + _size(before), now + size, mw / (stop - first) / size
            factor = factor if legs.exponent[n] else factor / size
            span = abs(legs.weight[n, 0]) + abs(legs.weight[n, 1])
            for end in range(2):
                by_error[legs.phase[n, end]] += abs(legs.weight[n, end]) * span * factor
                drawn[2 * legs.phase[n, end]] += legs.weight[n, end] * factor * after.real
                drawn[2 * legs.phase[n, end] + 1] += legs.weight[n, end] * factor * after.imag
        step = 0.0
        for i in range(6):
            step, added[i], move[i] = step + abs(drawn[i] - added[i]), drawn[i], -_dot6(thevenin, i, drawn)
        if step <= _SETTLED * mw:
            return now / was
    return 0.0


@lean_kernel
def fill_reach(
    response: Response,
    gauges: Gauges,
    margins: Margins,
    walk: Walk,
    legs: Legs,
    first_leg: Ints,
    voltage: Phasors,
    guess: Floats,
    safe: Floats,
    hoped: Floats,
) -> None:
    """By connection, the MW that are `safe`, and those `hoped` for at best; infinite if that is unknown."""
    for c in range(len(safe)):
        first, node, depth = first_leg[c], legs.node[first_leg[c]], 0
        k = node
        while k:
            walk.path[depth], depth, k = k, depth + 1, walk.parent[k]
        thevenin, change, impedance = response.thevenin[node], walk.change[node], 0.0
        for i in range(6):
            impedance = max(impedance, abs(thevenin[i, i]) + abs(thevenin[i, i ^ 1]))
        mw = guess[c] if guess[c] > 100 * LEAST_MW else min(_FIRST_MOVE_PU / impedance, MOST_MW)
        most, beside, error_by_mw2 = _FAR, False, 0.0
        safe[c], hoped[c] = 0.0, np.inf
        for trial in range(_MOST_TRIALS):
            change[_ADDED] = 0.0
            kept = _draw(
                legs, first, first_leg[c + 1], mw, voltage[node], thevenin, change, walk.sizes[node, _BY_ERROR]
            )
            if not kept > 0:
                mw /= 4
                continue
            # The added current errs as its own voltage does. Assume an error from the last trial's, and check it.
            assumed = _ERROR_RESERVE * error_by_mw2 * mw * mw
            _follow_path(response, walk, depth, assumed)
            error_by_mw2 = walk.moved[node, 1] / (mw * mw)
            stretch, at_best = _least_stretch(response, gauges, margins, walk, depth, most, beside)
            if beside and stretch >= 1 and walk.moved[node, 1] <= assumed + _NOTHING_PU:
                safe[c] = max(safe[c], mw)
                if stretch <= _CLOSE or mw == MOST_MW:
                    hoped[c] = min(mw * at_best, MOST_MW)
                    break
            if beside and mw * stretch < LEAST_MW:
                hoped[c] = mw * at_best
                break
            # At constant power, a current that is so much larger meets a voltage that is lower.
            sagged = 1.0 if legs.exponent[first] else max((1 + stretch * (kept - 1)) / kept, 0.5)
            mw = max(min(mw * stretch * sagged * _AIM, MOST_MW), LEAST_MW)
            beside = beside or trial > 0 or 0.5 < stretch < 2
            most = _NEAR if beside and stretch < most else _FAR

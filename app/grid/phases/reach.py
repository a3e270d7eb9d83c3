"""The most that one connection can add to a linearised column (see `response`), with the error counted against it.

The added load itself is solved exactly. Its current is followed up the path to the PCC and the voltages down again,
and a subtree beside the path is entered only if its parent's voltages leave its radius. Each limit on the way gives
the *stretch*, the multiple of that current at which it would bind, and the least of them gives the next load to try.

Eight connections that are near each other are tried at once, one to a lane, along the union of their paths.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import LANES, Lanes, each, greater, least, lesser, load, most, root, store, where
from app.grid.phases.circuit import subtree_ends
from app.grid.phases.gauges import POWER, RATIO, SIZE, Gauges, Margins
from app.grid.phases.loads import Legs
from app.grid.phases.phasors import Phasors
from app.grid.phases.response import ADMITTANCE, IMPEDANCE, MOST_ERROR, THROUGH, UP, Response
from app.grid.phases.solver import Solver, aligned_zeros

LEAST_MW, MOST_MW = 1e-6, 1e4
_FIRST_MOVE_PU = 0.02
_AIM, _CLOSE = 0.995, 1.012  # a trial aims this far short of a limit, and ends the search at a stretch up to this
_NEAR, _FAR = 1.05, 30.0  # the most stretch that is looked for: once a limit is found, and before
_ERROR_RESERVE = 1.6
_MOST_TRIALS = 16
_SETTLED = 1e-6  # relative, of the added current
_NOTHING_PU = 1e-12
# Where a node's vectors begin: six real parts each; three sizes each; and the largest move and error of three.
_ADDED, _VOLTAGE, _CURRENT, _MOVE2, _REST, _VOLTAGE_ERROR, _CURRENT_ERROR = 0, 6, 12, 18, 21, 24, 27
_LARGEST_MOVE, _LARGEST_ERROR, _VECTORS = 30, 31, 32
# Of a lane's trial: its load; the most stretch that is sought, the one found, and that with the error in its favour;
# the share of its voltage that it keeps; and that voltage's error over the load's square.
_MW, _SOUGHT, _STRETCH, _HOPED, _KEPT, _ERROR = range(6)

_Complex = tuple[Lanes, Lanes]


class Asked(NamedTuple):
    """Connections, each with the legs up to the next one's first."""

    legs: Legs
    first_leg: Ints
    order: Ints  # by their nodes


class Walk(NamedTuple):
    """The tree, and working space. Nodes on the paths have places of their own, and others one for each depth."""

    parent: Ints
    depth: Ints
    end: Ints  # of its subtree
    place: Ints  # by node
    path: Ints  # by place: its node
    vectors: Floats  # place x vector x lane
    trial: Floats  # the six above x lane
    own: Floats  # 3 x 6: of one lane's connection

    @classmethod
    def over(cls, solver: Solver) -> "Walk":
        parent, depth = solver.ladder.parent, solver.rungs.depth
        places, place = (LANES + 1) * int(depth.max()) + 2, np.zeros(len(parent), np.int64)
        work = aligned_zeros((places, _VECTORS, LANES)), np.zeros((6, LANES)), np.zeros((3, 6))
        return cls(parent, depth, subtree_ends(parent), place, np.zeros(places, np.int64), *work)


@inline_kernel
def _get(at_node: Floats, n: int) -> Lanes:
    return load(at_node, n * LANES, LANES)


@inline_kernel
def _put(at_node: Floats, n: int, lanes: Lanes) -> None:
    store(at_node, n * LANES, LANES, lanes)


@inline_kernel
def _three(at_node: Floats, n: int) -> tuple[Lanes, ...]:
    return _get(at_node, n), _get(at_node, n + 1), _get(at_node, n + 2)


@inline_kernel
def _six(at_node: Floats, n: int) -> tuple[Lanes, ...]:
    return _three(at_node, n) + _three(at_node, n + 3)


@inline_kernel
def _dot3(matrix: Floats, i: int, x: tuple[Lanes, ...]) -> Lanes:
    return matrix[i, 0] * x[0] + matrix[i, 1] * x[1] + matrix[i, 2] * x[2]


@inline_kernel
def _dot6(matrix: Floats, i: int, x: tuple[Lanes, ...]) -> Lanes:
    half = matrix[i, 0] * x[0] + matrix[i, 1] * x[1] + matrix[i, 2] * x[2]
    return half + (matrix[i, 3] * x[3] + matrix[i, 4] * x[4] + matrix[i, 5] * x[5])


@inline_kernel
def _size2(z: _Complex) -> Lanes:
    return z[0] * z[0] + z[1] * z[1]


@inline_kernel
def _first_root(square: Lanes, linear: Lanes, spare: float) -> Lanes:
    """The least s > 0 with square·s² + 2·linear·s = spare, which is positive."""
    discriminant = linear * linear + square * spare
    size, is_rising = root(greater(discriminant, 0.0)), linear > 0.0
    found = where(is_rising, spare, size - linear) / where(is_rising, linear + size, square)
    return where((discriminant >= 0.0) & (greater(linear, square) > 0.0), found, np.inf)


@inline_kernel
def _stretch(margins: Margins, g: int, move: _Complex, error: Lanes) -> Lanes:
    """The s up to which |now + s·move| ± s²·error neither rises nor falls too far."""
    now, size, rise, fall = margins.now[g], margins.size[g], margins.rise[g], margins.fall[g]
    along, move2, found = now.real * move[0] + now.imag * move[1], _size2(move), each(np.inf)
    if rise < np.inf:
        found = _first_root(move2 + 2 * (size + rise) * error, along, rise * (2 * size + rise))
    if fall < size:
        square = (2 * (size - fall) + error) * error - move2
        found = lesser(found, _first_root(square, 0.0 - along, fall * (2 * size - fall)))
    return found


@inline_kernel
def _holds(margins: Margins, g: int, move: _Complex, error: Lanes, stretch: Lanes) -> Lanes:
    """1 where it does for all stretches up to this one. A fall is judged along `now`, so no dip is stepped over."""
    now, size, error = margins.now[g], margins.size[g], stretch * stretch * error
    end, highest = (now.real + stretch * move[0], now.imag + stretch * move[1]), size + margins.rise[g] - error
    falls_less = end[0] * now.real + end[1] * now.imag >= (size - margins.fall[g] + error) * size
    return where((highest > 0.0) & (_size2(end) < highest * highest) & falls_less, 1.0, 0.0)


@inline_kernel
def _probe(gauges: Gauges, n: int, above: Floats, here: Floats) -> tuple[_Complex, Lanes]:
    """Its move, and that move's error."""
    real, imag, error = each(0.0), each(0.0), each(0.0)
    for i in range(np.uint64(gauges.term[n]), np.uint64(gauges.term[n + 1])):
        p, weight = gauges.terminal[i], gauges.weight[i]
        at_node = above if p < 3 else here  # a node's currents follow its voltages
        a, b = _get(at_node, _VOLTAGE + 2 * p), _get(at_node, _VOLTAGE + 2 * p + 1)
        real, imag = real + (weight.real * a - weight.imag * b), imag + (weight.real * b + weight.imag * a)
        error += gauges.size[i] * _get(at_node, _VOLTAGE_ERROR + p)
    return (real, imag), error


@inline_kernel
def _compound(gauges: Gauges, margins: Margins, g: int, above: Floats, here: Floats) -> tuple[_Complex, Lanes]:
    """The same for a gauge of several probes."""
    n, probed, real, imag, error = gauges.probe[g], margins.probed, each(0.0), each(0.0), each(0.0)
    pairs = 3 if gauges.kind[g] == POWER else 1
    for p in range(n, n + pairs):
        (one, one_error), (other, other_error) = _probe(gauges, p, above, here), _probe(gauges, p + pairs, above, here)
        one = one[0] + probed[p].real, one[1] + probed[p].imag
        other = other[0] + probed[p + pairs].real, other[1] + probed[p + pairs].imag
        real, imag = real + (one[0] * other[0] + one[1] * other[1]), imag + (one[1] * other[0] - one[0] * other[1])
        one_size, other_size = root(_size2(one)), root(_size2(other))
        if gauges.kind[g] == RATIO:
            real, imag = real / _size2(one), (0.0 - imag) / _size2(one)
            error = (other_error + other_size / one_size * one_error) / greater(one_size - one_error, _NOTHING_PU)
        else:
            error += (one_size + one_error) * other_error + other_size * one_error
    return (real - margins.now[g].real, imag - margins.now[g].imag), error


@inline_kernel
def _step_down(response: Response, k: int, above: Floats, here: Floats, on_path: bool) -> None:
    """A node's moves, and to its rest what its subtree adds by bending."""
    maps, passed, added = response.maps[k], _six(above, _VOLTAGE), _six(here, _ADDED)
    for i in range(6):
        part = _dot6(maps[THROUGH], i, passed)
        _put(here, _VOLTAGE + i, part - _dot6(maps[IMPEDANCE], i, added) if on_path else part)
    voltage = _six(here, _VOLTAGE)
    for i in range(6):
        part = _dot6(maps[ADMITTANCE], i, voltage)
        _put(here, _CURRENT + i, part + _get(here, _ADDED + i) if on_path else part)
    move2 = _size2((voltage[0], voltage[1])), _size2((voltage[2], voltage[3])), _size2((voltage[4], voltage[5]))
    for p in range(3):
        part = _dot3(response.bend[k], p, move2)
        _put(here, _MOVE2 + p, move2[p])
        _put(here, _REST + p, part + _get(here, _REST + p) if on_path else part)
    _put(here, _LARGEST_MOVE, root(greater(greater(move2[0], move2[1]), move2[2])))


@inline_kernel
def _bound_errors(gains: Floats, above: Floats, here: Floats) -> None:
    passed, rest = _three(above, _VOLTAGE_ERROR), _three(here, _REST)
    for p in range(3):
        _put(here, _VOLTAGE_ERROR + p, _dot3(gains[THROUGH], p, passed) + _dot3(gains[IMPEDANCE], p, rest))
    error = _three(here, _VOLTAGE_ERROR)
    for p in range(3):
        _put(here, _CURRENT_ERROR + p, _dot3(gains[ADMITTANCE], p, error) + rest[p])
    _put(here, _LARGEST_ERROR, greater(greater(error[0], error[1]), error[2]))


@inline_kernel
def _follow_paths(response: Response, walk: Walk, places: int) -> None:
    """The moves along them and their errors, from the currents that are added and the rests of those."""
    vectors, path = walk.vectors, walk.path
    for n in range(places - 1, 0, -1):
        if walk.parent[path[n]]:
            above, added = vectors[walk.place[walk.parent[path[n]]]], _six(vectors[n], _ADDED)
            for i in range(6):
                _put(above, _ADDED + i, _get(above, _ADDED + i) + _dot6(response.maps[path[n], UP], i, added))
    for n in range(1, places):
        _step_down(response, path[n], vectors[walk.place[walk.parent[path[n]]]], vectors[n], True)
    for n in range(places - 1, 0, -1):  # a subtree on a path counts with its own moves
        if walk.parent[path[n]]:
            above, rest = vectors[walk.place[walk.parent[path[n]]]], _three(vectors[n], _REST)
            for p in range(3):
                own = _dot3(response.gains[path[n], UP], p, rest)
                counted = _dot3(response.bend_above[path[n]], p, _three(above, _MOVE2))
                _put(above, _REST + p, greater(_get(above, _REST + p) - counted, 0.0) + own)
    for n in range(1, places):
        _bound_errors(response.gains[path[n]], vectors[walk.place[walk.parent[path[n]]]], vectors[n])


@inline_kernel
def _farthest(at_node: Floats, stretch: Lanes) -> float:
    return most(stretch * (_get(at_node, _LARGEST_MOVE) + stretch * _get(at_node, _LARGEST_ERROR)))


@inline_kernel
def _shorten(
    response: Response, gauges: Gauges, margins: Margins, k: int, above: Floats, here: Floats, trial: Floats
) -> None:
    """Lower the stretches to what a node's limits allow. The hoped one is that with the error in its favour."""
    stretch, hoped = _get(trial, _STRETCH), _get(trial, _HOPED)
    move, error = _get(here, _LARGEST_MOVE), _get(here, _LARGEST_ERROR)
    most_error = MOST_ERROR * move + _NOTHING_PU
    if most(greater(stretch * move - response.most_move[k], stretch * error - most_error)) > 0:
        valid = lesser(response.most_move[k] / move, most_error / error)
        stretch, hoped = lesser(valid, stretch), where(valid < stretch, np.inf, hoped)
    j, errors = _six(here, _CURRENT), _three(here, _CURRENT_ERROR)
    current = root(greater(greater(_size2((j[0], j[1])), _size2((j[2], j[3]))), _size2((j[4], j[5]))))
    by_current = most(stretch * (current + stretch * greater(greater(errors[0], errors[1]), errors[2])))
    by_voltage = _farthest(above, stretch)
    for g in range(np.uint64(gauges.start[k]), np.uint64(gauges.start[k + 1])):
        if margins.by_voltage[g] * by_voltage + margins.by_current[g] * by_current <= margins.least[g]:
            continue
        if gauges.kind[g] == SIZE:
            step, doubt = _probe(gauges, gauges.probe[g], above, here)
        else:
            step, doubt = _compound(gauges, margins, g, above, here)
        holds = _holds(margins, g, step, doubt, stretch)
        if not least(holds):
            own = where(holds > 0.0, np.inf, _stretch(margins, g, step, doubt))
            hoped = where(own < stretch, _stretch(margins, g, step, 0.0 - doubt), hoped)
            stretch = lesser(own, stretch)
    _put(trial, _STRETCH, stretch)
    _put(trial, _HOPED, hoped)


@inline_kernel
def _least_stretch(response: Response, gauges: Gauges, margins: Margins, walk: Walk, places: int, beside: bool) -> None:
    """Over the paths, and if asked the subtrees `beside` them. The nearest, the likeliest to bind, come first."""
    vectors, place = walk.vectors, walk.place
    _put(walk.trial, _STRETCH, _get(walk.trial, _SOUGHT))
    _put(walk.trial, _HOPED, each(np.inf))
    for is_beside in range(1 + beside):
        for n in range(places - 1, 0, -1):
            k = walk.path[n] + is_beside
            while k < (walk.end[walk.path[n]] if is_beside else walk.path[n] + 1):
                above = vectors[place[walk.parent[k]]]
                if is_beside:
                    is_on_path = place[k] < places and walk.path[place[k]] == k
                    if is_on_path or _farthest(above, _get(walk.trial, _STRETCH)) <= response.radius[k]:
                        k = walk.end[k]
                        continue
                    place[k] = places + walk.depth[k]
                    _step_down(response, k, above, vectors[place[k]], False)
                    _bound_errors(response.gains[k], above, vectors[place[k]])
                _shorten(response, gauges, margins, k, above, vectors[place[k]], walk.trial)
                k += 1


@inline_kernel
def _draw(legs: Legs, first: int, stop: int, mw: float, voltage: Phasors, thevenin: Floats, own: Floats) -> float:
    """Solve for the current that these legs add, and its error for a p.u. of their voltage's: the first two of `own`.

    Return their voltage over what it was, or 0 if there is none.
    """
    added, by_error, move = own[0], own[1], own[2]
    for i in range(6):
        added[i] = move[i] = 0.0
    for _ in range(40):
        before = load(added, 0, 6)
        for i in range(6):
            added[i] = by_error[i] = 0.0
        was2 = now2 = 0.0
        for n in range(first, stop):
            old = new = 0j
            for end in range(2 if legs.weight[n, 1] else 1):
                p = legs.phase[n, end]
                old += legs.weight[n, end] * voltage[p]
                new += legs.weight[n, end] * (voltage[p] + complex(move[2 * p], move[2 * p + 1]))
            size2, span = new.real**2 + new.imag**2, abs(legs.weight[n, 0]) + abs(legs.weight[n, 1])
            was2, now2 = was2 + old.real**2 + old.imag**2, now2 + size2
            factor = mw / ((stop - first) * (np.sqrt(size2) if legs.exponent[n] else size2))
            for end in range(2 if legs.weight[n, 1] else 1):
                p, part = legs.phase[n, end], legs.weight[n, end] * factor
                by_error[p] += abs(part) * span
                added[2 * p], added[2 * p + 1] = added[2 * p] + part * new.real, added[2 * p + 1] + part * new.imag
        step = load(added, 0, 6) - before
        if most(step * step) <= (_SETTLED * mw) ** 2:
            return float(np.sqrt(now2 / was2))
        drawn = added[0], added[1], added[2], added[3], added[4], added[5]
        for i in range(6):
            move[i] = -_dot6(thevenin, i, drawn)
    return 0.0


@inline_kernel
def _lay_paths(walk: Walk, asked: Asked, own: Ints) -> int:
    """Give the nodes on these connections' paths places, each after its parent's. Returns how many there are."""
    places = 1
    for c in own:
        node = k = asked.legs.node[asked.first_leg[c]]
        while not (walk.place[k] < places and walk.path[walk.place[k]] == k):
            k = walk.parent[k]
        places += walk.depth[node] - walk.depth[k]
        for n in range(places - 1, places - 1 - walk.depth[node] + walk.depth[k], -1):
            walk.place[node], walk.path[n], node = n, node, walk.parent[node]
    return places


@inline_kernel
def _add_currents(response: Response, walk: Walk, asked: Asked, own: Ints, voltage: Phasors, places: int) -> None:
    trial = walk.trial
    for n in range(1, places):
        for i in (0, 1, 2, 3, 4, 5, _REST, _REST + 1, _REST + 2):
            _put(walk.vectors[n], i, each(0.0))
    for lane, c in enumerate(own):
        first, mw = asked.first_leg[c], trial[_MW, lane]
        if trial[_SOUGHT, lane]:
            k = asked.legs.node[first]
            kept = _draw(asked.legs, first, asked.first_leg[c + 1], mw, voltage[k], response.thevenin[k], walk.own)
            trial[_KEPT, lane], here = kept, walk.vectors[walk.place[k]]
            for i in range(6 if kept > 0 else 0):
                here[_ADDED + i, lane] = walk.own[0, i]
            # The added current errs as its own voltage does. Assume an error from the last trial's, and check it.
            for p in range(3 if kept > 0 else 0):
                here[_REST + p, lane] = _ERROR_RESERVE * trial[_ERROR, lane] * mw * mw * walk.own[1, p]


@lean_kernel
def fill_reach(
    response: Response, gauges: Gauges, margins: Margins, walk: Walk, asked: Asked, voltage: Phasors, guess: Floats,
    safe: Floats, hoped: Floats,
) -> None:  # fmt: skip
    """By connection, the MW that are `safe`, and those `hoped` for at best; infinite if that is unknown."""
    trial, legs = walk.trial, asked.legs
    for start in range(0, len(safe), LANES):
        own = asked.order[start : start + LANES]
        places = _lay_paths(walk, asked, own)
        _put(trial, _SOUGHT, each(0.0))  # a lane with no stretch to look for is idle
        for lane, c in enumerate(own):
            thevenin, impedance = response.thevenin[legs.node[asked.first_leg[c]]], 0.0
            for i in range(6):
                impedance = max(impedance, abs(thevenin[i, i]) + abs(thevenin[i, i ^ 1]))
            trial[_MW, lane] = guess[c] if guess[c] > 100 * LEAST_MW else min(_FIRST_MOVE_PU / impedance, MOST_MW)
            trial[_SOUGHT, lane], trial[_ERROR, lane], safe[c], hoped[c] = _FAR, 0.0, 0.0, np.inf
        for count in range(_MOST_TRIALS):
            if not most(_get(trial, _SOUGHT)):
                break
            _add_currents(response, walk, asked, own, voltage, places)
            _follow_paths(response, walk, places)
            _least_stretch(response, gauges, margins, walk, places, count > 0)
            for lane, c in enumerate(own):
                if trial[_SOUGHT, lane]:
                    first = asked.first_leg[c]
                    error = walk.vectors[walk.place[legs.node[first]], _LARGEST_ERROR, lane]
                    _judge(trial[:, lane], error, count > 0, legs.exponent[first], safe[c : c + 1], hoped[c : c + 1])


@inline_kernel
def _judge(trial: Floats, error: float, is_whole: bool, exponent: int, safe: Floats, hoped: Floats) -> None:
    """Note what one lane's trial has shown, and set its next one, or end its search."""
    mw, stretch, kept = trial[_MW], trial[_STRETCH], trial[_KEPT]
    if not kept > 0:
        trial[_MW] /= 4
        return
    holds = is_whole and stretch >= 1 and error <= _ERROR_RESERVE * trial[_ERROR] * mw * mw + _NOTHING_PU
    safe[0] = max(safe[0], mw * holds)
    if (holds and (stretch <= _CLOSE or mw == MOST_MW)) or (is_whole and mw * stretch < LEAST_MW):
        hoped[0], trial[_SOUGHT] = min(mw * trial[_HOPED], MOST_MW), 0.0
        return
    # At constant power, a current that is so much larger meets a voltage that is lower.
    sagged = 1.0 if exponent else max((1 + stretch * (kept - 1)) / kept, 0.5)
    trial[_MW], trial[_ERROR] = max(min(mw * stretch * sagged * _AIM, MOST_MW), LEAST_MW), error / (mw * mw)
    trial[_SOUGHT] = _NEAR if stretch < trial[_SOUGHT] else _FAR

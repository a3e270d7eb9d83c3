"""Limits over time as chargers take them: whole numbers that change on whole seconds. Every rounding is downward."""

import heapq
import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from itertools import accumulate, pairwise
from operator import itemgetter

Steps = list[tuple[int, int]]
"""Pairs of a second and the level from then on. The first second is 0, and no level equals the one before."""


def on_whole_seconds(edges: list[float], levels: list[int], duration: int) -> Steps:
    """`levels[i]` holds from `edges[i]` to the next edge, and 0 outside them. A split second gets its lowest."""
    edges, levels = [-math.inf, *edges], [0, *levels, 0]
    rounded = {round_(edge) for edge in edges[1:] for round_ in (math.floor, math.ceil)}
    seconds = sorted({0, duration} | {second for second in rounded if 0 < second < duration})
    return _without_repeats(
        (start, min(levels[bisect_right(edges, start) - 1 : bisect_left(edges, end)]))
        for start, end in pairwise(seconds)
    )


def total(parts: Iterable[Steps]) -> Steps:
    changes: Counter[int] = Counter({0: 0})
    for steps in parts:
        before = 0
        for second, level in steps:
            changes[second] += level - before
            before = level
    seconds = sorted(changes)
    return _without_repeats(zip(seconds, accumulate(changes[second] for second in seconds), strict=True))


def highest(parts: Iterable[Steps]) -> Steps:
    return _without_repeats((second, max(levels)) for second, levels in side_by_side(*parts))


def side_by_side(*parts: Steps) -> list[tuple[int, list[int]]]:
    """Each second in which any part changes, with every part's level from then on."""
    seconds = sorted({second for steps in parts for second, _ in steps})
    return [(at, [steps[bisect_right(steps, at, key=itemgetter(0)) - 1][1] for steps in parts]) for at in seconds]


def spans(steps: Steps, duration: int) -> list[tuple[int, int, int]]:
    """Start, end and level."""
    return [(start, end, level) for (start, level), (end, _) in pairwise([*steps, (duration, 0)])]


def window(steps: Steps, duration: int, start: int, most: int) -> tuple[Steps, int]:
    """At most `most` steps, of which the first is at `start` and the last is 0; and until when they follow `steps`."""
    level = next((level for second, level in reversed(steps) if second <= start), 0)
    ahead = _without_repeats([(start, level), *(step for step in steps if step[0] > start), (duration, 0)])
    kept, rest = ahead[: most - 1], ahead[most - 1 :]
    ending = [(second, 0) for second, _ in rest[:1]]
    return _without_repeats(kept + ending), next((second for second, level in rest if level), duration)


def merged(steps: Steps, duration: int, most: int) -> Steps:
    """At most `most` steps, by lowering one to its neighbour's level again and again, where that loses the least."""
    level = dict(steps)
    after = {start: end for start, end, _ in spans(steps, duration)}
    before = {end: start for start, end in after.items()}

    def loss(left: int) -> int:
        right = after[left]
        higher = left if level[left] > level[right] else right
        return abs(level[left] - level[right]) * (after[higher] - higher)

    queue = [(loss(start), start) for start, _ in steps[:-1]]
    heapq.heapify(queue)
    while len(level) > most:
        lost, left = heapq.heappop(queue)
        if left not in level or after[left] == duration or lost != loss(left):
            continue  # out of date since a neighbour was merged
        right = after[left]
        level[left] = min(level[left], level.pop(right))
        after[left] = after[right]
        before[after[left]] = left
        for start in (before.get(left), left):
            if start is not None and after[start] != duration:
                heapq.heappush(queue, (loss(start), start))
    return _without_repeats(level.items())


def _without_repeats(pairs: Iterable[tuple[int, int]]) -> Steps:
    steps: Steps = []
    for second, level in pairs:
        if not steps or steps[-1][1] != level:
            steps.append((second, level))
    return steps or [(0, 0)]

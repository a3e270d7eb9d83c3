"""Seeded grids of the rarer elements in any order, each written as a document and for OpenDSS."""

import numpy as np

from tests.grid.phases.opendss_feeder import MODELS, Feeder

_GROUPS = "Dyn1", "Dyn11", "YNyn0", "YNd1", "YNd11", "Dd0", "Yd1", "Dy11"


def odd_feeder(seed, buses=8, kw=250):
    """Its `supply` has each bus's phases, and whether it has a neutral."""
    rng, feeder = np.random.default_rng(seed), Feeder()
    feeder.supply = {"head": ("abc", True)}
    for n in range(buses):
        above, bus = str(rng.choice(list(feeder.supply)[-3:])), f"n{n}"
        phases, earthed = feeder.supply[above]
        grow = rng.choice([_line, _line, _units, _three_phase if phases == "abc" else _line])
        phases, earthed = feeder.supply[bus] = grow(rng, feeder, above, bus, phases, earthed)
        if not earthed:
            feeder.floating.add(bus)
        wirings = [*phases] * earthed + [w for w in ("a-b", "b-c", "c-a", "a-b-c") if set(w) <= {*phases, "-"}]
        for _ in range(rng.integers(3)):
            feeder.load(bus, str(rng.choice(wirings)), kw * rng.uniform(-0.6, 1), str(rng.choice(list(MODELS))))
        if rng.random() < 0.2:
            feeder.capacitor(bus, str(rng.choice(wirings)), 100)
    return feeder


def _line(rng, feeder, above, bus, phases, earthed):
    carried = "".join(rng.permutation(list(phases))[: rng.choice([1, 2, 3, 3, 3, 3]) if earthed else 3])
    feeder.line(above, bus, carried, charged=earthed)
    if rng.random() < 0.3:  # one beside it, on some of its phases
        feeder.line(above, bus, carried[::-1][: rng.integers(1, 4)], charged=earthed)
    return "".join(sorted(carried)), earthed


def _units(rng, feeder, above, bus, phases, earthed):
    feeder.kv[bus] = feeder.kv[above]
    if phases == "abc" and (not earthed or rng.random() < 0.5):
        banks = [(["a-b", "c-b"], ["a-b", "c-b"]), (["a-b", "b-c", "c-a"], "abc"), (["c-a"], "b")]
        near, far = [*banks, ("ab", ["a-b", "b-c"]), ("abc", ["a-b", "b-c", "c-a"])][rng.integers(3 + 2 * earthed)]
    else:
        near = far = phases
    for wirings in zip(near, far, strict=True):
        way = int(rng.choice([-1, 1]))
        high, low = wirings[::way]
        feeder.transformer(*(above, bus)[::way], (high, low), tap=rng.uniform(0.99, 1.01), phases=high, lv_phases=low)
    return "".join(phase for phase in "abc" if phase in "".join(far)), "-" not in far[0]


def _three_phase(rng, feeder, above, bus, phases, earthed):
    group, way = str(rng.choice(_GROUPS)), int(rng.choice([-1, 1]))
    feeder.kv[bus] = feeder.kv[above] * 1.5**-way
    sides = [group.rstrip("dyn01").lower(), group.lstrip("DYN").rstrip("01")]
    wirings = ["a-b-c" if side == "d" else "abc" for side in sides]
    ends, tap = (above, bus)[::way], rng.uniform(0.98, 1.02)
    for _ in range(rng.choice([1, 1, 2])):
        more = "leadlag=lead" * group.endswith("11")
        for n in (n for n in (0, 1) if sides[n] == "y"):
            more += f" wdg={n + 1} bus={ends[n]}.1.2.3.{10 + len(feeder.script)} rneut=-1"
        feeder.transformer(*ends, wirings, more, tap=tap, vector_group=group)
    near, far = sides[::way]
    return phases, far == "yn" and (earthed or near == "d")

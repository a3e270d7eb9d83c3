"""The sharing's own linear program, against HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from app.dispatch.simplex import Program


def planes_like(kind, rng, count, totals):
    if kind == "nested":  # lines of a feeder, each of which carries all behind it
        return (np.arange(totals) >= rng.integers(totals, size=(count, 1))) * 1.0
    if kind == "tangents":  # of a few limits, at points that are close together
        limits = rng.random((3, totals)) * (rng.random((3, totals)) < 0.7)
        return limits[rng.integers(3, size=count)] * (1 + 1e-4 * rng.standard_normal((count, totals)))
    if kind == "helping":  # voltages, which load on other phases lifts
        return rng.uniform(-0.5, 1.0, (count, totals))
    return 10.0 ** rng.uniform(-9, 0, (count, totals)) * 10.0 ** rng.uniform(-6, 0, (count, 1))


@pytest.mark.parametrize("kind", ["nested", "tangents", "helping", "badly scaled"])
@pytest.mark.parametrize("has_ties", [False, True])
def test_it_finds_the_most_worth_as_planes_are_added(kind, has_ties):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        totals, tiers = rng.integers(1, 40), rng.integers(1, 200)
        total, width = rng.integers(totals, size=tiers), rng.integers(1, 9, tiers) * 1.0
        worth = rng.integers(1, 3, tiers) * 1.0 if has_ties else 10.0 ** rng.uniform(-3, 2, tiers)
        program, slope, left = Program(total, width, worth, totals), np.zeros((0, totals)), np.zeros(0)
        for count in rng.integers(1, 25, 3):
            new = planes_like(kind, rng, count, totals)
            shares = rng.choice([0.0, 0.25, 0.5, 0.5, 1.2], count, p=[0.02, 0.2, 0.3, 0.3, 0.18])
            bounds = shares * (new.clip(min=0.0)[:, total] @ width)
            program.add(new, bounds)
            scale = np.abs(new).max(axis=1).clip(min=1e-30)
            slope, left = np.vstack([slope, new / scale[:, None]]), np.append(left, bounds / scale)

            amounts = program.solve()

            assert (slope[:, total] @ amounts - left).max() < 1e-5, seed
            best = linprog(-worth, slope[:, total], left, bounds=np.c_[np.zeros(tiers), width])
            assert worth @ amounts >= -best.fun - 1e-6 * (worth @ width), seed


def test_with_no_tiers_nothing_is_taken():
    program = Program(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), 2)
    program.add(np.ones((1, 2)), np.zeros(1))
    assert program.solve().tolist() == []

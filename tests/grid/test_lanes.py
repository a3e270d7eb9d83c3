"""Vectors in kernels, and work shared with a second thread."""

import os
import threading

import numba
import numpy as np
import pytest

from app.grid import threads
from app.grid.lanes import (
    LANES,
    each,
    gather,
    greater,
    least,
    lesser,
    load,
    most,
    prefetch,
    root,
    starts,
    store,
    total,
    where,
)
from app.grid.threads import in_parts


def mixture(numbers, begin, end, out):
    sums = highest = each(0.0)
    for j in range(begin, end, LANES):
        prefetch(numbers, j + 1000)
        some = load(numbers, j, end - j)
        sums += where((some > 0.2) & (some <= 0.9), 2.0 * some / (some + 1), 0.0 - some)
        highest = greater(highest, some)
        store(out, j, end - j, root(lesser(some, 0.5)))
    return total(sums), most(highest), least(highest)


def test_compiled_lanes_round_as_their_python_does_and_stay_inside_their_run():
    numbers, compiled = np.random.default_rng(0).random(40), numba.njit(mixture)
    for begin, end in (0, 40), (3, 4), (5, 22), (7, 7):
        ours, plain, run = np.full(40, -1.0), np.full(40, -1.0), numbers[begin:end]
        found = compiled(numbers, begin, end, ours)
        assert found == mixture(numbers, begin, end, plain)
        assert found[0] == pytest.approx(np.where((run > 0.2) & (run <= 0.9), 2 * run / (run + 1), -run).sum())
        assert found[1] == run.max(initial=0.0)
        expected = [*[-1.0] * begin, *np.sqrt(np.minimum(run, 0.5)), *[-1.0] * (40 - end)]
        assert ours.tolist() == plain.tolist() == expected


def column_sums(table, sums):
    for column in range(table.shape[1]):
        for row in starts(len(table)):
            sums[column] += total(gather(table, row * table.shape[1] + column, len(table) - row, table.shape[1]))


@pytest.mark.parametrize("rows", [0, 1, 8, 19])
def test_lanes_can_walk_down_a_column(rows):
    table = np.arange(3.0 * rows).reshape(rows, 3)
    for function in column_sums, numba.njit(column_sums):
        function(table, sums := np.zeros(3))
        assert sums.tolist() == table.sum(axis=0).tolist()


def both_threads_take_a_part():
    meeting, takers = threading.Barrier(2, timeout=20), set()
    in_parts(lambda n: (takers.add(threading.get_ident()), meeting.wait()), 2)
    return len(takers) == 2


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core has no helper")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_helper_takes_parts_also_in_a_forked_child():
    threads._helper.cache_clear()  # an earlier one may be resting
    assert both_threads_take_a_part()
    if not (child := os.fork()):
        status = 1
        try:
            status = int(not both_threads_take_a_part())
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0


def test_every_part_is_done_once_and_a_fault_in_any_reaches_the_caller():
    done = []
    in_parts(done.append, 50)
    assert sorted(done) == list(range(50))
    for faulty in range(4):
        with pytest.raises(ZeroDivisionError):
            in_parts(lambda n, faulty=faulty: 1 / (n - faulty), 4)

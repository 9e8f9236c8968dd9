"""Blocks that kernels reuse: counted by numba's own runtime, and never given to two arrays at once."""

import gc
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba.core.runtime import rtsys

from cisar_core.inversion.default.passes import forward_step
from cisar_core.inversion.default.records import state_of
from cisar_core.kernels.compiler import kernel
from cisar_core.kernels.parcels import Parcel
from cisar_core.kernels.recycling import ALIGNMENT, MOST_IDLE
from tests.retrieval.problems import prepared
from tests.retrieval.support import observe, states
from tests.support import ROOT


@kernel
def juggled(sizes, mark):
    """Keeps a few arrays alive while others come and go, and counts the values that were overwritten."""
    held, spoilt = [np.full(size, mark + i) for i, size in enumerate(sizes[:5])], 0
    for i in range(5, len(sizes)):
        spoilt += (held[i % 5] != mark + i - 5).sum()
        held[i % 5] = np.full(sizes[i], mark + i)
    return spoilt, held[(len(sizes) - 1) % 5]


@kernel
def made_and_dropped(sizes):
    total = 0.0
    for size in sizes:
        total += np.ones(size)[-1]
    return total


def test_no_two_arrays_share_a_block_even_in_threads():
    def juggle(seed):
        sizes = np.random.default_rng(seed).choice([0, 1, 7, 8, 9, 10, 11, 63, 64, 65, 500], 40_000)
        sizes[-1] = 9
        return juggled(sizes, seed * 10**6)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(juggle, range(16)))
    for seed, (spoilt, last) in enumerate(results):
        assert spoilt == 0 and last.tolist() == [seed * 10**6 + 39_999] * 9
        assert last.ctypes.data % ALIGNMENT == 0


def test_a_parcel_keeps_its_arrays_after_python_has_let_go_of_them():
    parcel = Parcel((np.arange(1000.0), juggled(np.full(5, 1000), 7)[1]))
    gc.collect()
    made_and_dropped(np.full(10, 1000))
    assert parcel.content[0].tolist() == list(range(1000)) and (parcel.content[1] == 11).all()


def test_an_impossible_size_is_a_memory_error():
    with pytest.raises(MemoryError):
        made_and_dropped(np.array([2**58]))


def counted(count):
    """numba counts only if told so before it starts."""
    code = f"import {count.__module__} as tests; print(*tests.{count.__name__}())"
    environment = os.environ | {"NUMBA_NRT_STATS": "1"}
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return [int(number) for number in run.stdout.split()]


def allocations_in_a_window():
    run, series, window = prepared(observe(states(days=5, minutes=30)))
    seen = run.method.survey(series, window, run.method.prescreen(series, window, state_of(None)))
    given = run.method.given(seen, is_forward=True)[0]

    def allocations(most_iterations):
        limited = Parcel(given.content._replace(max_iterations=most_iterations))
        before = rtsys.get_allocation_stats().alloc
        forward_step(limited)
        return rtsys.get_allocation_stats().alloc - before

    first = allocations(20)
    return first, allocations(1), allocations(20), forward_step(given)[1].content.iterations


@pytest.mark.slow
def test_iterations_ask_for_no_memory():
    first, with_one, with_all, iterations = counted(allocations_in_a_window)
    assert first > 100 and iterations > 3
    assert with_all == with_one < 20  # the parcels that it returns, and the lists in its start


def clear_the_shelves():
    """All but one block."""
    made_and_dropped(np.array([MOST_IDLE // 4, MOST_IDLE // 2]))


def blocks_kept():
    sizes = np.geomspace(MOST_IDLE // 64, MOST_IDLE // 4, 16).astype(int)  # of 8 bytes each
    made_and_dropped(sizes[:1])
    before = rtsys.get_allocation_stats()
    made_and_dropped(sizes)
    after = rtsys.get_allocation_stats()
    return after.alloc - before.alloc, (after.alloc - after.free) - (before.alloc - before.free)


@pytest.mark.slow
def test_idle_blocks_are_given_back():
    made, kept = counted(blocks_kept)
    assert made >= 14 and kept <= 1

"""Kernels do not count all their references. No array may be lost, or freed too soon."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import cisar_core
from tests.kernels.test_recycling import clear_the_shelves, counted
from tests.retrieval.support import observe, states


def arrays_left_by_a_retrieval():
    from numba.core.runtime import rtsys

    observations, counts = observe(states(days=60, minutes=60)), []
    for _ in range(3):
        cisar_core.retrieve(observations, "seviri")
        clear_the_shelves()
        counts.append(rtsys.get_allocation_stats())
    assert counts[2].mi_alloc - counts[1].mi_alloc > 1000
    return np.diff([each.mi_alloc - each.mi_free for each in counts])[-1:]


def test_a_retrieval_frees_every_array_that_its_kernels_make():
    assert counted(arrays_left_by_a_retrieval) == [0]


def test_threads_that_share_their_plans_get_the_same_numbers():
    observations = observe(states(days=7, minutes=60))
    expected = cisar_core.retrieve(observations, "seviri").aod550
    with ThreadPoolExecutor(4) as threads:
        for result in threads.map(cisar_core.retrieve, [observations] * 16, ["seviri"] * 16):
            np.testing.assert_array_equal(result.aod550, expected)

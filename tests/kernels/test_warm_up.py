"""A worker must not stop to compile in mid-job, and a container's cache cannot be written."""

import gc
import subprocess
import sys

import numpy as np
import pytest
from numba.extending import is_jitted

import cisar_core
from benchmarks.grid_scene import simulated_coast
from cisar_core.formats.own.records import pack, unpack
from cisar_core.retrieval import warm_up
from tests.retrieval.problems import prepared
from tests.retrieval.support import SNOW, observe, sea, states
from tests.support import ROOT

# They are compiled and cached with their callers, and loaded apart only when Python first calls them.
CALLED_BY_KERNELS = ("band_aod", "glint_of")


def signatures():
    kernels = (each for each in gc.get_objects() if is_jitted(each) and each.stats.cache_path)
    return {(kernel.py_func.__qualname__, str(types)) for kernel in kernels for types in kernel.signatures}


def signatures_added():
    warm_up()
    before = signatures()
    cloudy = states(days=7, minutes=30).assign(cod550_WS=lambda table: 5.0 * (table.index % 9 == 0))
    for table, sensor, options in (
        (cloudy, "seviri", {"all_sky": True}),
        (cloudy.assign(surface="water"), "seviri", {}),
        (sea("seviri", 2), "seviri", {}),
        (states("probav", 30, ground=SNOW), "probav", {}),
        *((states("probav", 30), "probav", {"method": name}) for name in ("paper", "lda", "operational")),
    ):
        observations = (
            observe(table, sensor).drop(columns="cloud").assign(aod550_prior=0.2, aod550_prior_sigma=0.1)
        )
        observations.iloc[3, observations.columns.get_loc("VIS008" if sensor == "seviri" else "NIR")] = np.nan
        cisar_core.retrieve(observations, sensor, **options)
    cisar_core.retrieve(simulated_coast((2, 6), days=2, minutes=120, seed=0)[0], "seviri")
    run, series, window = prepared(observe(states(days=2, minutes=60)))
    state, fit = (unpack(pack(record)) for record in run.forward(series, window, None))
    message, part = (unpack(pack(record)) for record in run.backward(series, window, fit, None))
    run.backward(series, window, fit, message), run.forward(series, window, state), run.assemble([part])
    assert {"forward_step", "backward_step", "eliminate"} <= {name for name, _ in before}
    return sorted(name for name, _ in signatures() - before if name not in CALLED_BY_KERNELS)


@pytest.mark.slow
def test_no_kind_of_retrieval_needs_a_kernel_that_warming_up_left_out():
    code = "from tests.kernels.test_warm_up import signatures_added; print(signatures_added())"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert run.stdout.strip() == "[]", run.stderr

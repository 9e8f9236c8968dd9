"""Each kernel that a retrieval calls, against its own source run as plain Python on the same arguments.

There NumPy stands in for the strips. The solver, which cannot run so, has a twin of its own.
"""

import sys
from copy import deepcopy

import numpy as np
import pytest
from numba.extending import is_jitted

import cisar_core
from benchmarks.grid_scene import simulated_coast
from cisar_core.kernels.parcels import Parcel
from tests.retrieval.support import SNOW, observe, sea, states

SCENES = {
    "few samples": lambda: (observe(states("probav", 32), "probav"), "probav"),
    "many samples": lambda: (observe(states(days=7, minutes=45)).drop(columns="cloud"), "seviri"),
    "outside estimates": lambda: (
        observe(states(days=2, minutes=120)).assign(aod550_prior=0.2, aod550_prior_sigma=0.1),
        "seviri",
    ),
    "snow, less a band": lambda: (
        observe(states(days=2, minutes=120, ground=SNOW).assign(surface="snow")).drop(columns="VIS008"),
        "seviri",
    ),
    "water": lambda: (observe(sea("seviri", 2)[::3]), "seviri"),
    "a grid": lambda: (simulated_coast((1, 3), days=1, minutes=90)[0], "seviri"),
}


def assert_alike(compiled, plain, name):
    if isinstance(plain, Parcel):
        assert_alike(compiled.content, plain.content, name)
    elif isinstance(plain, tuple):
        for i, parts in enumerate(zip(compiled, plain, strict=True)):
            assert_alike(*parts, f"{name}.{getattr(plain, '_fields', range(len(plain)))[i]}")
    else:
        plain = np.asarray(plain, float)
        size = np.abs(plain[np.isfinite(plain)]).max(initial=0)
        np.testing.assert_allclose(compiled, plain, atol=1e-6 * size, rtol=0, err_msg=name)


def calls_of(work, monkeypatch):
    calls = []

    def recorded(kernel):
        def call(*arguments):
            calls.append((kernel, deepcopy(arguments)))
            return kernel(*arguments)

        return call

    work()  # kernels cannot be compiled while those that they call are hidden
    with monkeypatch.context() as patch:
        for module in [module for name, module in sys.modules.items() if name.startswith("cisar_core.")]:
            for name in [name for name, value in vars(module).items() if is_jitted(value)]:
                if name in ("_wrapped", "_opened"):  # copying a parcel calls them
                    continue
                patch.setattr(module, name, recorded(getattr(module, name)))
        work()
    return calls


@pytest.mark.parametrize("scene", SCENES)
def test_the_compiled_kernels_are_the_plain_ones(scene, monkeypatch):
    observations, sensor = SCENES[scene]()
    calls = calls_of(lambda: cisar_core.retrieve(observations, sensor), monkeypatch)
    assert {"prescreened", "forward_step", "backward_step", "_part"} <= {each.__name__ for each, _ in calls}
    for kernel, arguments in calls:
        if kernel.__name__ != "simulated":
            with np.errstate(all="ignore"):
                plain = kernel.py_func(*deepcopy(arguments))
            assert_alike(kernel(*arguments), plain, kernel.__name__)

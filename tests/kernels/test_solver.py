"""The solver against its plain twin, and a look at its machine code."""

import pickle
import platform
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from cisar_core.forward.atmosphere import LAYERED, ONE_LAYER
from cisar_core.forward.samples import simulated
from cisar_core.kernels.compiler import cache_folder
from tests.forward.support import BLUE, RED, SURFACES, SWIR, everywhere, scene_of
from tests.kernels.plain_solver import Sample
from tests.support import need_program

SCALAR = replace(LAYERED, polarised=False)
ANGLES = ([0, 35, 62, 70], [48, 35, 10, 66], [90, 0, 130, 175])
SKIES = {
    "clean": (BLUE, {"FN": 0.02}),
    "mixed": (BLUE, {"FN": 0.3, "FA": 0.2, "DU": 0.4}),
    "cirrus over smoke": (RED, {"IC": 1.5, "FA": 0.8}),
    "thick cloud": (SWIR, {"WS": 40.0, "FN": 0.1}),
}


def both(band, depths, surface, structure):
    """The kernel's BRF, and the twin of each sample."""
    scene = scene_of(*ANGLES, depths, structure, band)
    brf = scene.simulate(everywhere(scene, depths.values()), everywhere(scene, surface), 0).brf[band]
    return brf, [Sample(scene, band, row, depths.values()) for row in range(len(brf))]


@pytest.mark.parametrize("structure", [SCALAR, ONE_LAYER], ids=["layered", "one layer"])
@pytest.mark.parametrize("surface", ["black", "crop rpv", "ross-li"])
@pytest.mark.parametrize("sky", SKIES)
def test_doubling_and_adding(sky, surface, structure):
    surface = SURFACES[surface]
    brf, twins = both(*SKIES[sky], surface, structure)
    expected = [twin.first_order(surface) + twin.higher_orders(surface) for twin in twins]
    # The twin doubles from next to nothing, and sums every mode. The kernel starts from up to 0.1.
    np.testing.assert_allclose(brf, expected, rtol=1e-3)


@pytest.mark.parametrize("vertex", ["FA", "DU", "WL"])
def test_single_scattering_is_all_there_is_in_a_thin_sky(vertex):
    scene = scene_of(*ANGLES, [vertex], SCALAR, SWIR, surface_pressure=1.0)
    brf = scene.simulate(everywhere(scene, [1e-5]), everywhere(scene, SURFACES["black"]), 0).brf[SWIR]
    expected = [Sample(scene, SWIR, row, [1e-5]).first_order(SURFACES["black"]) for row in range(len(brf))]
    # The second order adds some ten times the depth, and the kernel's mean attenuation is good to 1e-5.
    np.testing.assert_allclose(brf, expected, rtol=3e-4)


@pytest.mark.parametrize("sky", SKIES)
def test_polarised_path(sky):
    polarised, twins = both(*SKIES[sky], SURFACES["black"], LAYERED)
    scalar, _ = both(*SKIES[sky], SURFACES["black"], SCALAR)
    expected = [twin.polarised_path() for twin in twins]
    assert np.abs(expected).max() > 1e-5
    # The same sums in another order, but for the rounding of the two BRFs that are subtracted.
    np.testing.assert_allclose(polarised - scalar, expected, rtol=1e-3, atol=3e-7)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 instructions")
def test_the_machine_code_is_packed(tmp_path):
    """numba will not show cached code, so this disassembles the object file that it keeps."""
    need_program("objdump")
    both(*SKIES["clean"], SURFACES["black"], LAYERED)
    stored = list(cache_folder().rglob("samples.simulated-*.nbc"))
    assert stored
    for path in stored:
        _, _, (machine_code, _) = pickle.loads(path.read_bytes())[0]
        (tmp_path / "solve.o").write_bytes(machine_code)
        command = ["objdump", "--disassemble", "--no-show-raw-insn", tmp_path / "solve.o"]
        listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        listing = next(part for part in listing.split("\n\n") if re.match(r"\w+ <\w*solver5solve", part))
        kinds = re.findall(r"\tv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)(ps|ss|sd)\s", listing)
        # One 4 x 4 product is 64 operations and there are dozens; scalars only count loops and degrees.
        assert kinds.count("ps") > 1000
        assert kinds.count("ps") > 0.95 * len(kinds)


def test_a_second_atmosphere_gives_what_it_would_alone():
    scene = scene_of(*ANGLES, ["FN", "DU"])
    depths = np.array([everywhere(scene, each) for each in ([0.1, 0.05], [0.4, 0.9])])
    surface, packed = everywhere(scene, SURFACES["ross-li"]), scene._prepared.packed
    alone = [simulated(packed, depths[:1], surface, 2), simulated(packed, depths[1:], surface, 0)]
    np.testing.assert_array_equal(simulated(packed, depths, surface, 2), np.concatenate(alone))

"""The compiled glint of a scene, against the functions of whole arrays that are held to 6S."""

import numpy as np
import pytest

from cisar_core import tuning
from cisar_core.forward.quadrature import COSINES, MODES, WEIGHTS
from cisar_core.forward.sea_glint import Wind, glint_of, glint_optics
from cisar_core.surface.glint import glint_brf
from cisar_core.surface.glint_modes import glint_modes

WAVELENGTHS, ROWS = (0.46, 0.82, 1.6), 21


@pytest.mark.parametrize("seed", range(3))
def test_each_sample_has_its_own_glint_and_dry_ones_none(seed):
    random, shape = np.random.default_rng(seed), (len(WAVELENGTHS), ROWS)
    sza, saa, speed = random.uniform(0, [[75], [360], [20]], (3, ROWS))
    vza, vaa = random.uniform(0, 70, shape), (saa + random.normal(180, 40, shape)) % 360
    vza[1], vaa[1] = vza[0], vaa[0]
    wanted, is_wet = random.random(shape) < 0.8, random.random(ROWS) < 0.8
    wind = Wind(
        speed, np.full(ROWS, 2.0), np.where(random.random(ROWS) < 0.5, random.uniform(0, 360, ROWS), np.nan)
    )
    glint, error = glint_of(glint_optics(WAVELENGTHS), sza, saa, vza, vaa, wanted, is_wet, wind)

    wavelengths = np.array(WAVELENGTHS)
    less, expected, more = (
        glint_brf(wavelengths[:, None], sza, saa, vza, vaa, np.maximum(speed + step, 0), wind.direction)
        * wanted
        * is_wet
        for step in (-2, 0, 2)
    )
    assert expected.max() > 0.05
    np.testing.assert_allclose(glint.brf[0], expected, rtol=1e-9)
    np.testing.assert_allclose(error, np.hypot((more - less) / 2, tuning.GLINT_SCATTER * expected), rtol=1e-9)

    bands, rows = np.nonzero(wanted)
    cosines = np.cos(np.radians([sza[rows], vza[bands, rows]]))
    modes = glint_modes(wavelengths[bands], *cosines, speed[rows], COSINES, WEIGHTS, MODES) * is_wet[rows]
    by_batch = np.concatenate(glint.modes, axis=-2)[:, 0]
    np.testing.assert_allclose(np.concatenate(by_batch, axis=-1)[..., : len(rows)], modes, atol=1e-6)

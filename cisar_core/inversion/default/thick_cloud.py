"""How bright thick cloud is, from the optics of its particles."""

from collections.abc import Sequence

import numpy as np

from cisar_core import tuning
from cisar_core.optics.sensors import Band
from cisar_core.optics.vertices import BandOptics, load_vertex


def thick_clouds(bands: Sequence[Band]) -> np.ndarray:
    """(phase, 3, band): the albedo, the σ of that by the particles' size, and the transmittance."""
    found = []
    for sizes in tuning.CLOUD_SIZES:
        clouds, depth = map(load_vertex, sizes), tuning.THICK_CLOUD[0]
        slabs = np.array([[thick_slab(cloud.in_band(band), depth) for band in bands] for cloud in clouds])
        albedo, transmittance = slabs.mean(axis=0).T
        found.append([albedo, slabs[..., 0].std(axis=0), transmittance])
    return np.array(found)


def thick_slab(optics: BandOptics, depth550: float) -> tuple[float, float]:
    """The spherical albedo and transmittance of a thick layer that absorbs weakly.

    Asymptotic theory in its exponential form (Kokhanovsky 2004, Earth-Sci. Rev. 64, 189; as recalled).
    """
    absorbed, turned = max(1 - optics.ssa, 1e-9), 1 - optics.asymmetry
    x, y = depth550 * optics.extinction * np.sqrt(3 * absorbed * turned), 4 * np.sqrt(absorbed / (3 * turned))
    transmittance = np.sinh(y) / np.sinh(x + 1.07 * y)
    return np.exp(-y) - transmittance * np.exp(-x - y), transmittance

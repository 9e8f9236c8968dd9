"""RPV's Fourier modes for one batch of samples, and the BRF's derivatives in its parameters.

A mode is a 4 x 6 matrix: the reflection into the streams from the streams, the Sun and the view.
"""

from typing import NamedTuple

import numpy as np

from cisar_core.forward.operators import DIRECTIONS, SUN, sun, view
from cisar_core.forward.quadrature import (
    AZIMUTH_COSINES,
    AZIMUTH_WEIGHTS,
    AZIMUTHS,
    COSINES,
    MODES,
    MU,
    SCALE,
    STREAMS,
)
from cisar_core.kernels.compiler import inlined
from cisar_core.kernels.lanes import Batch, beside, columns, exp, load, rows, spread, store, total, zeros
from cisar_core.surface.rpv import azimuthal_terms, minnaert_log, phase_and_hot_spot

GROUND = (MODES, 3, STREAMS, DIRECTIONS)
# (one of `phase_and_hot_spot`, stream, stream, azimuth)
BETWEEN_STREAMS = np.array(
    phase_and_hot_spot(COSINES[:, None, None], COSINES[:, None], AZIMUTH_COSINES), np.float32
)


class KernelModes(NamedTuple):
    """Those of the fixed shapes that add to RPV: (batch, kernel, mode, stream, -, lane)."""

    streams: np.ndarray  # from the streams; one batch stands for all if they are alike
    beams: np.ndarray  # from the Sun and the view


@inlined
def kernel_mode(modes: KernelModes, batch: int, kernel: int, mode: int) -> Batch:
    streams = load(modes.streams, (min(batch, len(modes.streams) - 1), kernel, mode), 0, STREAMS, STREAMS)
    return beside(streams, load(modes.beams, (batch, kernel, mode), 0, STREAMS, 2))


@inlined
def tabulate_ground(
    cosines: Batch, k: Batch, theta: Batch, rhoc: Batch, ground: np.ndarray
) -> tuple[Batch, Batch]:
    """The modes of RPV's `azimuthal_terms`, between the streams and every direction.

    Returns the Minnaert factor, which needs no azimuth, with the streams' scaling; and its logarithm.
    """
    azimuths = spread(AZIMUTH_COSINES, (0,), AZIMUTHS, 1)
    for i in range(STREAMS):
        for j in range(i, DIRECTIONS):
            if j < STREAMS:
                cos_phase = spread(BETWEEN_STREAMS, (0, i, j), AZIMUTHS, 1)
                hot_spot = spread(BETWEEN_STREAMS, (1, i, j), AZIMUTHS, 1)
            else:
                beam = sun(cosines) if j == STREAMS else view(cosines)
                cos_phase, hot_spot = phase_and_hot_spot(spread(MU, (i,), 1, 1), beam, azimuths)
            value, by_theta, by_rhoc = azimuthal_terms(cos_phase, hot_spot, theta, rhoc)
            terms = beside(value, beside(by_theta, by_rhoc))
            for mode in range(MODES):
                in_mode = spread(AZIMUTH_WEIGHTS, (mode,), 1, AZIMUTHS) @ terms
                _store_terms(ground, mode, i, j, in_mode)
                if j < STREAMS:  # by reciprocity
                    _store_terms(ground, mode, j, i, in_mode)
    streams, scales = spread(MU, (0,), STREAMS, 1), spread(SCALE, (0,), STREAMS, 1)
    bowl_log = minnaert_log(streams, beside(streams.T, cosines))
    return exp((k - 1) * bowl_log) * scales * beside(scales.T, zeros(1, 2) + 1), bowl_log


@inlined
def _store_terms(ground: np.ndarray, mode: int, i: int, j: int, terms: Batch) -> None:
    store(ground, (mode, 0, i, j), 0, columns(terms, 0, 1))
    store(ground, (mode, 1, i, j), 0, columns(terms, 1, 1))
    store(ground, (mode, 2, i, j), 0, columns(terms, 2, 1))


@inlined
def ground_mode(ground: np.ndarray, mode: int, term: int) -> Batch:
    return load(ground, (mode, term), 0, STREAMS, DIRECTIONS)


@inlined
def illumination(from_sun: Batch, from_view: Batch) -> Batch:
    """∂BRF/∂(one mode of the surface), from the light that each beam puts on it in each direction."""
    sun_diffuse, sun_direct = rows(from_sun, 1, STREAMS), rows(from_sun, SUN, 1)
    view_diffuse, view_direct = rows(from_view, 1, STREAMS), rows(from_view, 0, 1)
    return beside(view_diffuse * sun_diffuse.T, beside(view_diffuse * sun_direct, sun_diffuse * view_direct))


@inlined
def rpv_jacobian(
    lit: Batch, ground: np.ndarray, mode: int, shape: Batch, bowl: Batch, bowl_log: Batch
) -> Batch:
    """One mode of ∂BRF/∂(ρ0, k, Θ, ρc)."""
    by_rho0, by_k = total(lit * shape), total(lit * shape * bowl_log)
    by_theta = total(lit * bowl * ground_mode(ground, mode, 1))
    by_rhoc = total(lit * bowl * ground_mode(ground, mode, 2))
    return beside(beside(by_rho0, by_k), beside(by_theta, by_rhoc))

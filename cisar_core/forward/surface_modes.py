"""The Fourier modes of the Ross-Li kernels, as the solver takes them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from cisar_core.forward.ground_modes import KernelModes
from cisar_core.forward.quadrature import COSINES, MODES, SCALES, STREAMS
from cisar_core.kernels.compiler import subroutine
from cisar_core.kernels.lane_codegen import LANES
from cisar_core.surface.ross_li import KERNELS, ross_li_kernels

# The modes are interpolated in the beam's zenith angle between these, evenly spaced from 0.
ZENITH_STEP = np.radians(2.0)
ZENITH_COUNT = 44
AZIMUTH_COUNT = 48


class ModeTables(NamedTuple):
    streams: np.ndarray  # as in `KernelModes`
    beams: np.ndarray  # (tabulated zenith, kernel and mode and stream)


@cache
def ross_li_tables(wanted: bool) -> ModeTables:
    """They hold no kernel unless `wanted`."""
    azimuths = (np.arange(AZIMUTH_COUNT) + 0.5) * np.pi / AZIMUTH_COUNT
    others = np.concatenate([COSINES, np.cos(ZENITH_STEP * np.arange(ZENITH_COUNT))])
    values = ross_li_kernels(COSINES[:, None, None], others[:, None], np.cos(azimuths))[
        : len(KERNELS) * wanted
    ]
    harmonics = np.cos(np.outer(np.arange(MODES), azimuths + np.pi)) / AZIMUTH_COUNT
    modes = np.einsum("kija,ma,i->kmij", values, harmonics, SCALES)
    streams = np.repeat((modes[..., :STREAMS] * SCALES)[None, ..., None], LANES, axis=-1)
    beams = modes[..., STREAMS:].reshape(-1, ZENITH_COUNT).T
    return ModeTables(streams.astype(np.float32, "C"), beams.astype(np.float32, "C"))


@subroutine
def interpolated_modes(tables: ModeTables, cosines: np.ndarray) -> KernelModes:
    """For the (Sun or view, sample) zenith cosines."""
    batches, table = cosines.shape[1] // LANES, tables.beams
    beams, along = (
        np.empty((batches, table.shape[1], 2, LANES), np.float32),
        np.empty(table.shape[1], np.float32),
    )
    for beam in range(2):
        for s, cosine in enumerate(cosines[beam]):
            if not s or cosine != cosines[beam, s - 1]:
                position = np.arccos(min(cosine, 1.0)) / ZENITH_STEP
                node = min(max(int(position), 0), ZENITH_COUNT - 2)
                lower = np.float32(max(1 - abs(position - node), 0.0))
                upper = np.float32(max(1 - abs(position - node - 1), 0.0))
                for i in range(len(along)):
                    along[i] = lower * table[node, i] + upper * table[node + 1, i]
            for i in range(len(along)):
                beams[s // LANES, i, beam, s % LANES] = along[i]
    return KernelModes(
        tables.streams, beams.reshape(batches, tables.streams.shape[1], MODES, STREAMS, 2, LANES)
    )


@subroutine
def joined(first: KernelModes, second: KernelModes) -> KernelModes:
    """The kernels of both, where the second's modes are each batch's own."""
    return KernelModes(_joined(first.streams, second.streams), _joined(first.beams, second.beams))


@subroutine
def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    both = np.empty((len(second), first.shape[1] + second.shape[1], *second.shape[2:]), np.float32)
    for batch in range(len(both)):
        whole, left, right = (
            both[batch].ravel(),
            first[min(batch, len(first) - 1)].ravel(),
            second[batch].ravel(),
        )
        for i in range(len(whole)):
            whole[i] = left[i] if i < len(left) else right[i - len(left)]
    return both

"""From arrays over the bands that a window measured to those over all of the instruments'."""

import numpy as np

from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import set_scaled


@subroutine
def in_all_bands(values: np.ndarray, bands: np.ndarray, count: int, fill: float) -> np.ndarray:
    """For (-, band, row)."""
    if len(bands) == count:
        return values
    whole = np.full((len(values), count, values.shape[2]), fill)
    for i in range(len(values)):
        for b, band in enumerate(bands):
            set_scaled(1.0, values[i, b], whole[i, band])
    return whole


@inlined
def one_in_all_bands(values: np.ndarray, bands: np.ndarray, count: int, fill: float) -> np.ndarray:
    """For (band, row)."""
    return in_all_bands(values.reshape((1, *values.shape)), bands, count, fill)[0]

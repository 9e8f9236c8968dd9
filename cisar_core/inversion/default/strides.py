"""Damping for iterations that swing to and fro."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.kernels.compiler import subroutine


class Strides(NamedTuple):
    """The share of each value's step to take. It halves if a step undoes most of the last, then recovers."""

    shares: np.ndarray
    last: np.ndarray


@subroutine
def full_strides(count: int) -> Strides:
    return Strides(np.ones(count), np.zeros(count))


@subroutine
def strides_after(strides: Strides, change: np.ndarray) -> np.ndarray:
    """The shares for this step. It updates `strides` in place."""
    shares, last = strides
    for i, share in enumerate(shares):
        swings = change[i] * last[i] < -tuning.SWING * last[i] ** 2
        shares[i] = max(share / 2, tuning.LEAST_STRIDE) if swings else min(tuning.RECOVERY * share, 1.0)
        last[i] = change[i]
    return shares

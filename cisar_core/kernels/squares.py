"""Small square matrices, and their vectors, padded with zeros to a multiple of a strip's width.

Their loops then have fixed lengths. As in `matrices`, each function is given in NumPy and in strips.
"""

import numpy as np

from cisar_core.kernels.compiler import in_kernels
from cisar_core.kernels.strips import NARROW, blank, read, write


def set_padded(values: np.ndarray, result: np.ndarray) -> None:
    result[:] = np.pad(values, (0, len(result) - len(values)))


@in_kernels(set_padded)
def _set_padded(values: np.ndarray, result: np.ndarray) -> None:
    for j in range(0, len(result), NARROW):
        write(result, (j,), NARROW, read(values, (j,), len(values) - j, NARROW))


def set_times(vector: np.ndarray, square: np.ndarray, result: np.ndarray) -> None:
    result[:] = vector @ square


@in_kernels(set_times)
def _set_times(vector: np.ndarray, square: np.ndarray, result: np.ndarray) -> None:
    for j in range(0, len(square), NARROW):
        total = blank(NARROW)
        for first in range(0, len(square), NARROW):
            for k in range(NARROW):
                total += vector[first + k] * read(square, (first + k, j), NARROW, NARROW)
        write(result, (j,), NARROW, total)


def add_outer(factor: float, left: np.ndarray, right: np.ndarray, square: np.ndarray) -> None:
    square += np.outer(left, factor * right)


@in_kernels(add_outer)
def _add_outer(factor: float, left: np.ndarray, right: np.ndarray, square: np.ndarray) -> None:
    for j in range(0, len(square), NARROW):
        strip = factor * read(right, (j,), NARROW, NARROW)
        for first in range(0, len(square), NARROW):
            for k in range(NARROW):
                place = (first + k, j)
                write(square, place, NARROW, read(square, place, NARROW, NARROW) + left[first + k] * strip)


def set_faded(shares: np.ndarray, square: np.ndarray, result: np.ndarray) -> None:
    """Multiplies both the rows and the columns by the shares."""
    result[:] = shares[:, None] * square * shares


@in_kernels(set_faded)
def _set_faded(shares: np.ndarray, square: np.ndarray, result: np.ndarray) -> None:
    for j in range(0, len(square), NARROW):
        strip = read(shares, (j,), NARROW, NARROW)
        for first in range(0, len(square), NARROW):
            for k in range(NARROW):
                place = (first + k, j)
                write(result, place, NARROW, shares[first + k] * read(square, place, NARROW, NARROW) * strip)

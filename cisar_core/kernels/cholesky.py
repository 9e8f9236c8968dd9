"""Inverting positive definite matrices inside kernels. Any other matrix gives NaN.

A matrix A is factored from its last row up: A = Lᵀ L, with L lower triangular. Its inverse is then X Xᵀ,
where X = L⁻¹. A row vector that ends in zeros still does so when multiplied by X, which saves work.
"""

import numpy as np

from cisar_core.kernels.compiler import in_place, subroutine
from cisar_core.kernels.matrices import (
    BLOCK,
    LOWER_RESULT,
    LOWER_RIGHT,
    UPPER_RIGHT,
    add_product,
    add_scaled,
    copied,
    mirror_lower,
    multiply,
    product,
    set_scaled,
    transposed,
)


@in_place
def _factorise(matrix: np.ndarray) -> None:
    """Turns A, of which the lower half is read, into L (Cholesky)."""
    size = len(matrix)
    for first in range((size - 1) // BLOCK * BLOCK, -1, -BLOCK):
        last = min(first + BLOCK, size)
        add_product(matrix[last:, first:last].T, matrix[last:, :last], -1.0, matrix[first:last, :last])
        for i in range(last - 1, first - 1, -1):
            row = matrix[i]
            for k in range(i + 1, last):
                add_scaled(-matrix[k, i], matrix[k, :last], row)
            set_scaled(1 / np.sqrt(row[i]), row[:last], row)
            for j in range(i + 1, size):
                row[j] = 0.0


@in_place
def _invert(factor: np.ndarray, panel: np.ndarray) -> None:
    """Turns L into X. `panel` is room for `BLOCK` rows."""
    for first in range(0, len(factor), BLOCK):
        last = min(first + BLOCK, len(factor))
        multiply(factor[first:last, :first], factor[:first, :first], -1.0, LOWER_RIGHT, panel[:, :])
        for i in range(first, last):
            row = panel[i - first, :last]
            for j in range(first, last):
                row[j] = j == i
            for k in range(first, i):
                add_scaled(-factor[i, k], factor[k, :last], row)
            set_scaled(1 / factor[i, i], row, factor[i])


@subroutine
def to_inverse_factor(matrix: np.ndarray) -> None:
    """Turns A, of which the lower half is read, into X."""
    _factorise(matrix)
    _invert(matrix, np.empty((BLOCK, len(matrix))))


@subroutine
def inverse_from(factor: np.ndarray) -> np.ndarray:
    """A⁻¹, from X."""
    result = product(factor, transposed(factor), LOWER_RESULT | UPPER_RIGHT)
    mirror_lower(result)
    return result


@subroutine
def inverse(matrix: np.ndarray) -> np.ndarray:
    factor = copied(matrix)
    to_inverse_factor(factor)
    return inverse_from(factor)


@in_place
def log_determinant(factor: np.ndarray) -> float:
    """Of A, from X."""
    total = 0.0
    for i in range(len(factor)):
        total -= 2 * np.log(factor[i, i])
    return total

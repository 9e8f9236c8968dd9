"""Linear maps that are mostly zeros, in a form that kernels can read."""

from typing import NamedTuple

import numpy as np

from cisar_core.kernels.compiler import inlined, kernel, subroutine
from cisar_core.kernels.matrices import add_scaled, set_scaled, transposed

PLACE = np.uint32  # unsigned, so that a kernel need not ask whether it counts from the end


class Sparse(NamedTuple):
    """Compressed rows: the entries of row i lie from starts[i] up to starts[i + 1].

    Those and the columns are of the type `PLACE`.
    """

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@kernel
def from_dense(matrix: np.ndarray) -> Sparse:
    starts, count = np.zeros(len(matrix) + 1, PLACE), 0
    for value in matrix.ravel():
        count += value != 0
    columns, values, end = np.empty(count, PLACE), np.empty(count), 0
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            if matrix[row, column] != 0:
                columns[end], values[end] = column, matrix[row, column]
                end += 1
        starts[row + 1] = end
    return Sparse(starts, columns, values)


@subroutine
def transposed_sparse(matrix: Sparse, columns: int) -> Sparse:
    starts, rows, values = np.zeros(columns + 2, PLACE), matrix.columns.copy(), matrix.values.copy()
    for column in matrix.columns:
        starts[column + 2] += 1
    for column in range(columns):
        starts[column + 2] += starts[column + 1]
    for row in range(len(matrix.starts) - 1):
        for entry in range(matrix.starts[row], matrix.starts[row + 1]):
            after = matrix.columns[entry] + 1
            rows[starts[after]], values[starts[after]] = row, matrix.values[entry]
            starts[after] += 1
    return Sparse(starts[:-1], rows, values)


@inlined
def row_times(matrix: Sparse, row: int, vector: np.ndarray) -> float:
    total = 0.0
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        total += matrix.values[entry] * vector[matrix.columns[entry]]
    return total


@inlined
def add_row(matrix: Sparse, row: int, factor: float, result: np.ndarray) -> None:
    """result += factor · matrix[row]"""
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        result[matrix.columns[entry]] += factor * matrix.values[entry]


@inlined
def append_row(matrix: Sparse, row: int, factor: float, result: Sparse, end: int) -> int:
    """Writes factor · matrix[row] into the result's entries from `end` on, and gives their new end."""
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        result.columns[end], result.values[end] = matrix.columns[entry], factor * matrix.values[entry]
        end += 1
    return end


@subroutine
def sparse_product(left: Sparse, right: np.ndarray) -> np.ndarray:
    result = np.empty((len(left.starts) - 1, right.shape[1]))
    for i in range(len(result)):
        first, stop = left.starts[i], left.starts[i + 1]
        if first == stop:
            result[i] = 0.0
        for entry in range(first, stop):
            if entry == first:
                set_scaled(left.values[entry], right[left.columns[entry]], result[i])
            else:
                add_scaled(left.values[entry], right[left.columns[entry]], result[i])
    return result


@subroutine
def sparse_times(matrix: Sparse, vector: np.ndarray) -> np.ndarray:
    result = np.empty(len(matrix.starts) - 1)
    for row in range(len(result)):
        result[row] = row_times(matrix, row, vector)
    return result


@subroutine
def congruent(matrix: Sparse, symmetric: np.ndarray) -> np.ndarray:
    """matrix @ symmetric @ matrix.T"""
    return sparse_product(matrix, transposed(sparse_product(matrix, symmetric)))

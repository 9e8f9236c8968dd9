"""Products of vectors and matrices inside kernels, where a call to BLAS would cost more than most of them do.

Each is given twice: in NumPy, which says what it means and is what Python runs, and in strips, which is what
a kernel runs. The rows of every argument but `left` must be contiguous.
"""

from collections.abc import Callable

import numpy as np

from cisar_core.kernels.compiler import in_kernels, in_place, inlined, subroutine
from cisar_core.kernels.strips import ALIGNED, MEDIUM, NARROW, WIDE, Strip, blank, read, summed, turned, write

BLOCK = 4  # rows of a product that share the strips which they read
CACHED_ROWS = 96  # of a tall matrix, that stay in the processor's cache together
# The form of a product is a sum of these. It replaces the result unless it is to `ADD`. Of a `LOWER_RESULT`,
# what lies right of the diagonal may be passed over. The others say that a factor is triangular.
ADD, LOWER_RESULT, LOWER_LEFT, UPPER_LEFT, LOWER_RIGHT, UPPER_RIGHT = (1 << bit for bit in range(6))


def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Over the length of `left`."""
    return float(left @ right[: len(left)])


@in_kernels(dot)
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total, rest = blank(NARROW), len(left) % NARROW
    whole = len(left) - rest
    for j in range(0, whole, NARROW):
        total += read(left, (j,), NARROW, NARROW) * read(right, (j,), NARROW, NARROW)
    return summed(total + read(left, (whole,), rest, NARROW) * read(right, (whole,), rest, NARROW))


def add_scaled(factor: float, values: np.ndarray, result: np.ndarray) -> None:
    result[: len(values)] += factor * values


@in_kernels(add_scaled)
def _add_scaled(factor: float, values: np.ndarray, result: np.ndarray) -> None:
    rest = len(values) % NARROW
    whole = len(values) - rest
    for j in range(0, whole, NARROW):
        write(
            result,
            (j,),
            NARROW,
            read(result, (j,), NARROW, NARROW) + factor * read(values, (j,), NARROW, NARROW),
        )
    last = read(result, (whole,), rest, NARROW) + factor * read(values, (whole,), rest, NARROW)
    write(result, (whole,), rest, last)


def set_scaled(factor: float, values: np.ndarray, result: np.ndarray) -> None:
    result[: len(values)] = factor * values


@in_kernels(set_scaled)
def _set_scaled(factor: float, values: np.ndarray, result: np.ndarray) -> None:
    rest = len(values) % NARROW
    whole = len(values) - rest
    for j in range(0, whole, NARROW):
        write(result, (j,), NARROW, factor * read(values, (j,), NARROW, NARROW))
    write(result, (whole,), rest, factor * read(values, (whole,), rest, NARROW))


def set_product(factor: float, left: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    """Number by number, over the length of `left`. Past its own end, `right` counts as 0."""
    result[: len(left)] = factor * left * np.pad(right, (0, len(left) - len(right)))


@in_kernels(set_product)
def _set_product(factor: float, left: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    for j in range(0, len(left), NARROW):
        strip = read(left, (j,), len(left) - j, NARROW) * read(right, (j,), len(right) - j, NARROW)
        write(result, (j,), len(left) - j, factor * strip)


def add_small_product(left: np.ndarray, right: np.ndarray, factor: float, result: np.ndarray) -> None:
    """For a few rows and columns."""
    result[:, : right.shape[1]] += factor * left @ right[: left.shape[1]]


@in_kernels(add_small_product)
def _add_small_product(left: np.ndarray, right: np.ndarray, factor: float, result: np.ndarray) -> None:
    for j in range(0, right.shape[1], NARROW):
        count = right.shape[1] - j
        for i in range(len(left)):
            total = blank(NARROW)
            for k in range(left.shape[1]):
                total += left[i, k] * read(right, (k, j), count, NARROW)
            write(result, (i, j), count, read(result, (i, j), count, NARROW) + factor * total)


def combine_rows(weights: np.ndarray, rows: np.ndarray, kept: float, result: np.ndarray) -> None:
    """result = kept · result + weights @ rows, for a few long rows. If none is `kept`, it is not read."""
    part = result[: rows.shape[1]]
    part[:] = (kept * part if kept else 0.0) + weights @ rows[: len(weights)]


@in_kernels(combine_rows)
def _combine_rows(weights: np.ndarray, rows: np.ndarray, kept: float, result: np.ndarray) -> None:
    first = 0
    while len(weights) - first > BLOCK:
        _four_rows(weights, rows, first, 1.0 if first else kept, result)
        first += BLOCK
    count, share = len(weights) - first, 1.0 if first else kept
    if count == 4:
        _four_rows(weights, rows, first, share, result)
    elif count == 3:
        _three_rows(weights, rows, first, share, result)
    elif count == 2:
        _two_rows(weights, rows, first, share, result)
    elif count == 1:
        _one_row(weights, rows, first, share, result)
    else:
        _no_row(weights, rows, first, share, result)


def _rows_at_once(count: int) -> Callable[..., None]:
    """The function that combines so many rows, with their weights held in registers."""

    @inlined
    def combine(weights: np.ndarray, rows: np.ndarray, first: int, kept: float, result: np.ndarray) -> None:
        a, b = weights[first] if count > 0 else 0.0, weights[first + 1] if count > 1 else 0.0
        c, d = weights[first + 2] if count > 2 else 0.0, weights[first + 3] if count > 3 else 0.0

        def strip(j: int, left: int) -> None:
            total = kept * read(result, (j,), left, NARROW) if kept else blank(NARROW)
            total = total + a * read(rows, (first, j), left, NARROW) if count > 0 else total
            total = total + b * read(rows, (first + 1, j), left, NARROW) if count > 1 else total
            total = total + c * read(rows, (first + 2, j), left, NARROW) if count > 2 else total
            total = total + d * read(rows, (first + 3, j), left, NARROW) if count > 3 else total
            write(result, (j,), left, total)

        rest = rows.shape[1] & (NARROW - 1)
        for j in range(0, rows.shape[1] - rest, NARROW):
            strip(j, NARROW)
        if rest:
            strip(rows.shape[1] - rest, rest)

    return combine


_no_row, _one_row, _two_rows, _three_rows, _four_rows = map(_rows_at_once, range(BLOCK + 1))


def multiply(left: np.ndarray, right: np.ndarray, factor: float, form: int, result: np.ndarray) -> None:
    """factor · left @ right, for large matrices."""
    part = result[: len(left), : right.shape[1]]
    part[:] = (part if form & ADD else 0.0) + factor * left @ right[: left.shape[1]]


@in_kernels(multiply, inline=False)
def _multiply(left: np.ndarray, right: np.ndarray, factor: float, form: int, result: np.ndarray) -> None:
    for i in range(0, len(left), BLOCK):
        j, width = 0, min(i + BLOCK, right.shape[1]) if form & LOWER_RESULT else right.shape[1]
        while width - j >= WIDE:
            _wide_block(left, right, factor, form, result, i, j, WIDE)
            j += WIDE
        while WIDE > NARROW and width - j > NARROW:
            _medium_block(left, right, factor, form, result, i, j, width - j)
            j += MEDIUM
        if width - j > ALIGNED:
            _narrow_block(left, right, factor, form, result, i, j, width - j)
        elif j < width:
            _last_block(left, right, factor, form, result, i, j, width - j)


def _blocks_of(width: int) -> Callable[..., None]:
    """The function that gives `BLOCK` rows of a product, in strips of this width."""

    @inlined
    def put(result: np.ndarray, i: int, j: int, count: int, kept: bool, strip: Strip) -> None:
        write(result, (i, j), count, read(result, (i, j), count, width) + strip if kept else strip)

    @inlined
    def block(
        left: np.ndarray,
        right: np.ndarray,
        factor: float,
        form: int,
        result: np.ndarray,
        i: int,
        j: int,
        count: int,
    ) -> None:
        last, kept, stop = len(left) - 1, form & ADD != 0, left.shape[1]
        first = max(i if form & UPPER_LEFT else 0, j if form & LOWER_RIGHT else 0, 0)
        stop = min(stop, i + BLOCK if form & LOWER_LEFT else stop, j + width if form & UPPER_RIGHT else stop)
        a = b = c = d = blank(width)
        for k in range(first, stop):
            strip = read(right, (k, j), count, width)
            a += left[i, k] * strip
            b += left[min(i + 1, last), k] * strip
            c += left[min(i + 2, last), k] * strip
            d += left[min(i + 3, last), k] * strip
        put(result, i, j, count, kept, factor * a)
        if i + 1 <= last:
            put(result, i + 1, j, count, kept, factor * b)
        if i + 2 <= last:
            put(result, i + 2, j, count, kept, factor * c)
        if i + 3 <= last:
            put(result, i + 3, j, count, kept, factor * d)

    return block


_wide_block, _medium_block, _narrow_block, _last_block = map(_blocks_of, (WIDE, MEDIUM, NARROW, ALIGNED))


@inlined
def add_product(left: np.ndarray, right: np.ndarray, factor: float, result: np.ndarray) -> None:
    multiply(left[:, :], right[:, :], factor, ADD, result[:, :])


@inlined
def add_row_products(left: np.ndarray, right: np.ndarray, factor: float, result: np.ndarray) -> None:
    """result += factor · left @ right.T, over as many columns as `left` has. All rows are contiguous."""
    for i in range(len(left)):
        for j in range(len(right)):
            result[i, j] += factor * dot(left[i], right[j])


@subroutine
def product(left: np.ndarray, right: np.ndarray, form: int) -> np.ndarray:
    """left @ right, over as many rows of `right` as `left` has columns."""
    result = np.empty((len(left), right.shape[1]))
    multiply(left[:, :], right[:, :], 1.0, form, result[:, :])
    return result


@subroutine
def banded_product(left: np.ndarray, right: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """left @ right, where column j of `right` is 0 outside the rows `spans[j]`. No bound falls with j."""
    result = np.empty((len(left), len(spans)))
    for first in range(0, len(spans), WIDE):
        stop = min(first + WIDE, len(spans))
        inner = slice(spans[first, 0], spans[stop - 1, 1])
        multiply(left[:, inner], right[inner, first:stop], 1.0, 0, result[:, first:stop])
    return result


@subroutine
def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """matrix @ vector, over the vector's length."""
    result = np.empty(len(matrix))
    for i in range(len(matrix)):
        result[i] = dot(vector, matrix[i])
    return result


@subroutine
def weighted_sum(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """weights @ rows, over the length of `weights`."""
    result = np.empty(rows.shape[1])
    combine_rows(weights, rows, 0.0, result)
    return result


def turn_square(matrix: np.ndarray, i: int, j: int, result: np.ndarray) -> None:
    """Transposes the square of side `ALIGNED` from matrix[i, j] on, into its mirrored place in `result`."""
    result[j : j + ALIGNED, i : i + ALIGNED] = matrix[i : i + ALIGNED, j : j + ALIGNED].T


@in_kernels(turn_square)
def _turn_square(matrix: np.ndarray, i: int, j: int, result: np.ndarray) -> None:
    a, b = read(matrix, (i, j), ALIGNED, ALIGNED), read(matrix, (i + 1, j), ALIGNED, ALIGNED)
    c, d = read(matrix, (i + 2, j), ALIGNED, ALIGNED), read(matrix, (i + 3, j), ALIGNED, ALIGNED)
    a, b, c, d = turned((a, b, c, d))
    write(result, (j, i), ALIGNED, a)
    write(result, (j + 1, i), ALIGNED, b)
    write(result, (j + 2, i), ALIGNED, c)
    write(result, (j + 3, i), ALIGNED, d)


@subroutine
def transposed(matrix: np.ndarray) -> np.ndarray:
    """A copy with contiguous rows."""
    (height, width), result = matrix.shape, np.empty((matrix.shape[1], len(matrix)))
    tall, wide = height & -ALIGNED, width & -ALIGNED
    for j in range(0, wide, ALIGNED):
        for i in range(0, tall, ALIGNED):
            turn_square(matrix, i, j, result)
    for j in range(width):
        for i in range(tall if j < wide else 0, height):
            result[j, i] = matrix[i, j]
    return result


@subroutine
def copied(matrix: np.ndarray) -> np.ndarray:
    """numba's own copy goes number by number."""
    result = np.empty(matrix.shape)
    set_scaled(1.0, matrix.reshape(matrix.size), result.reshape(matrix.size))
    return result


@in_place
def add_lower_gram(rows: np.ndarray, factor: float, result: np.ndarray) -> None:
    """result += factor · rows.T @ rows, at least in its lower half."""
    for top in range(0, len(rows), CACHED_ROWS):
        some = rows[top : top + CACHED_ROWS]
        multiply(some[:, :].T, some[:, :], factor, ADD | LOWER_RESULT, result[:, :])


@in_place
def mirror_lower(matrix: np.ndarray) -> None:
    """Copies the lower half to the upper."""
    whole = len(matrix) & -ALIGNED
    for j in range(0, whole, ALIGNED):
        for i in range(j + ALIGNED, whole, ALIGNED):
            turn_square(matrix, i, j, matrix)
    for i in range(len(matrix)):
        for j in range(i & -ALIGNED if i < whole else 0, i):
            matrix[j, i] = matrix[i, j]


@inlined
def add_gram(rows: np.ndarray, factor: float, result: np.ndarray) -> None:
    """Likewise for the whole of a symmetric `result`."""
    add_lower_gram(rows, factor, result)
    mirror_lower(result)


@inlined
def padded(count: int, multiple: int) -> int:
    return count + -count % multiple

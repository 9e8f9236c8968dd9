"""The compiled products against NumPy, at sizes on either side of a strip's width."""

import numba
import numpy as np
import pytest
from scipy.linalg import block_diag

from cisar_core.kernels import cholesky, matrices, squares
from cisar_core.kernels.exponential import LARGEST, decay
from cisar_core.kernels.linking import Whole
from tests.algebra.dense import assert_same, positive_definite

SIZES = [1, 3, 7, 8, 9, 31, 32, 33, 70]
compiled = numba.njit(pipeline_class=Whole)


@compiled
def add_products(left, right, small, large):
    matrices.add_small_product(left, right, 0.5, small)
    matrices.add_product(left, right, 0.5, large)


@compiled
def combine(values, result):
    matrices.set_scaled(2.0, values, result)
    matrices.add_scaled(1.0, values, result)
    return matrices.dot(values, result)


@compiled
def combine_rows(weights, rows, kept, result):
    matrices.combine_rows(weights, rows, kept, result)


@compiled
def product(left, right, form):
    return matrices.product(left, right, form)


@compiled
def banded_product(left, right, spans):
    return matrices.banded_product(left, right, spans)


@compiled
def inverse_gram(rows, start):
    matrices.add_gram(rows, 2.0, start)
    return cholesky.inverse(start)


@compiled
def inverse_factor(matrix):
    cholesky.to_inverse_factor(matrix)
    return cholesky.log_determinant(matrix), matrices.transposed(matrix)


@compiled
def on_a_square(values, vector, square, shares, result):
    squares.set_padded(values, shares)
    squares.add_outer(0.5, shares, vector, square)
    squares.set_faded(shares, square, square)
    squares.set_times(vector, square, result)
    matrices.set_product(2.0, result, values, result)


@pytest.mark.parametrize("width", SIZES)
def test_products_fill_their_block_and_nothing_beside_it(width):
    random = np.random.default_rng(width)
    for height in range(1, 10):
        left, right = random.normal(size=(height, 5)), random.normal(size=(5, width))
        expected = random.normal(size=(height + 2, width + 2))
        small, large = expected.copy(), expected.copy()
        add_products(left, right, small[1:, 1:], large[1:, 1:])
        expected[1:-1, 1:-1] += 0.5 * left @ right
        assert_same([small, large], [expected, expected])


@pytest.mark.parametrize("count", [0, *SIZES])
def test_vectors_end_where_the_first_does(count):
    values, result = np.random.default_rng(count).normal(size=count), np.full(count + 8, np.nan)
    assert combine(values, result) == pytest.approx(3 * values @ values)
    assert_same(result[:count], 3 * values)
    assert np.isnan(result[count:]).all()


@pytest.mark.parametrize("width", SIZES)
def test_combined_rows_read_the_result_only_if_some_is_kept(width):
    random = np.random.default_rng(width)
    for count in range(10):
        weights, rows, result = (
            random.normal(size=count),
            random.normal(size=(10, width)),
            np.full(width + 8, np.nan),
        )
        combine_rows(weights, rows, 0.0, result)
        combine_rows(weights, rows, 0.5, result)
        assert_same(result[:width], 1.5 * weights @ rows[:count])
        assert np.isnan(result[width:]).all()


@pytest.mark.parametrize("size", SIZES)
def test_products_pass_over_nothing_but_a_triangle_s_zeros(size):
    left, right = np.random.default_rng(size).normal(size=(2, size, size))
    for form, factors in {
        matrices.LOWER_LEFT: (np.tril(left), right),
        matrices.UPPER_LEFT: (np.triu(left), right),
        matrices.LOWER_RIGHT: (left, np.tril(right)),
        matrices.UPPER_RIGHT: (left, np.triu(right)),
    }.items():
        expected = np.matmul(*factors)
        assert_same(product(*factors, form), expected)
        assert_same(np.tril(product(*factors, form | matrices.LOWER_RESULT)), np.tril(expected))


@pytest.mark.parametrize("sizes", [(1,), (40,), (1, 1, 5, 33, 1), (9, 2)])
def test_a_product_with_independent_blocks(sizes):
    random, ends = np.random.default_rng(sum(sizes)), np.cumsum(sizes)
    left, right = random.normal(size=(5, ends[-1])), block_diag(*(random.normal(size=(n, n)) for n in sizes))
    spans = np.repeat(np.column_stack([ends - sizes, ends]), sizes, axis=0)
    assert_same(banded_product(left, right, spans), left @ right)


@pytest.mark.parametrize("size", SIZES)
def test_the_gram_matrix_and_the_inverse(size):
    random = np.random.default_rng(size)
    rows, start = random.normal(size=(2 * size + 3, size)), positive_definite(random, size)
    expected = np.linalg.inv(start + 2 * rows.T @ rows)
    assert_same(inverse_gram(rows, start), expected)


@pytest.mark.parametrize("size", SIZES)
def test_the_inverse_factor_comes_from_the_lower_half(size):
    matrix = positive_definite(np.random.default_rng(size), size)
    log_determinant, transposed = inverse_factor(np.where(np.tri(size), matrix, np.nan))
    assert_same(transposed.T, np.linalg.cholesky(np.linalg.inv(matrix)))
    assert_same(log_determinant, np.linalg.slogdet(matrix)[1])


@pytest.mark.parametrize("count, size", [(3, 8), (8, 8), (9, 16)])
def test_padded_squares(count, size):
    random = np.random.default_rng(count)
    values, vector, square = (
        random.normal(size=count),
        random.normal(size=size),
        random.normal(size=(size, size)),
    )
    shares, (room, result) = np.pad(values, (0, size - count)), np.full((2, size), np.nan)
    expected = np.outer(shares, shares) * (square + 0.5 * np.outer(shares, vector))
    on_a_square(values, vector, square, room, result)
    assert_same(square, expected)
    assert_same(result, 2 * shares * (vector @ expected))


def test_the_decay_is_the_exponential_s():
    for x in (0.0, *np.geomspace(1e-6, LARGEST, 200)):
        assert decay(x) == pytest.approx(np.exp(-x), rel=1e-10, abs=0)
    assert 0 < decay(np.inf) < 1e-86 and np.isnan(decay(np.nan))


def test_a_transposed_matrix_is_refused():
    with pytest.raises(numba.TypingError):
        add_products(np.ones((2, 2)), np.ones((2, 2)).T, np.ones((2, 2)), np.ones((2, 2)))

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cisar_core.inversion.small_matrices import invert, invert_cholesky
from cisar_core.inversion.sparse import (
    add_row,
    congruent,
    from_dense,
    row_times,
    sparse_product,
    transposed_sparse,
)
from tests.algebra.dense import assert_same, positive_definite

seeds, sizes = st.integers(0, 999), st.integers(1, 10)


@given(seeds, sizes)
def test_the_inverse_factor_comes_from_the_lower_half_of_one_block(seed, size):
    matrix = positive_definite(np.random.default_rng(seed), size)
    blocks = np.array([matrix, np.where(np.tri(size), matrix, np.nan)])
    invert_cholesky(blocks, 1)
    assert_same(blocks, [matrix, np.linalg.inv(np.linalg.cholesky(matrix))])


def test_a_singular_matrix_gives_no_nan():
    direction = np.array([[[0.1], [0.7], [0.3]]])
    blocks = direction @ direction.mT
    invert_cholesky(blocks, 0)
    # The vector lies in the matrix's range, so the form has a limit; the least pivot magnifies its rounding.
    np.testing.assert_allclose(((blocks @ direction) ** 2).sum(), 1, rtol=1e-6)


@given(seeds, sizes)
def test_one_block_s_inverse_is_numpy_s(seed, size):
    blocks = np.array([positive_definite(np.random.default_rng(seed + k), size) for k in range(3)])
    expected = [blocks[0].copy(), np.linalg.inv(blocks[1]), blocks[2].copy()]
    invert(blocks, 1)
    assert_same(blocks, expected)


@given(seeds, sizes, sizes)
def test_a_sparse_map_acts_as_the_dense_one(seed, rows, columns):
    random = np.random.default_rng(seed)
    dense = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.4)
    sparse, vector, total = from_dense(dense), random.normal(size=columns), np.zeros(columns)
    assert_same([row_times(sparse, row, vector) for row in range(rows)], dense @ vector)
    for row in range(rows):
        add_row(sparse, row, row + 1.0, total)
    assert_same(total, np.arange(1, rows + 1) @ dense)
    symmetric = positive_definite(random, columns)
    assert_same(congruent(sparse, symmetric), dense @ symmetric @ dense.T)
    assert_same(sparse_product(transposed_sparse(sparse, columns), np.eye(rows)), dense.T)

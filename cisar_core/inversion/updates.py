"""A prior after measurements. Its covariance Σ is seldom needed whole, so it stays in factors.

With many measurements, Σ is the inverse of the summed precisions (the n-form; Rodgers 2000, Eq. 4.3). With
few, it is the prior's less rootᵀ root (the m-form; Eq. 4.6).
"""

from typing import NamedTuple

import numpy as np

from cisar_core.inversion.gaussian import Belief, Evidence, Prior
from cisar_core.inversion.sparse import Sparse, congruent, from_dense, row_times, sparse_product, sparse_times
from cisar_core.kernels.cholesky import inverse_from, log_determinant, to_inverse_factor
from cisar_core.kernels.compiler import in_place, inlined, subroutine
from cisar_core.kernels.matrices import (
    BLOCK,
    CACHED_ROWS,
    LOWER_LEFT,
    LOWER_RESULT,
    LOWER_RIGHT,
    UPPER_LEFT,
    add_gram,
    add_lower_gram,
    add_product,
    add_row_products,
    add_scaled,
    banded_product,
    combine_rows,
    copied,
    dot,
    mirror_lower,
    multiply,
    padded,
    product,
    set_scaled,
    times,
    transposed,
    weighted_sum,
)
from cisar_core.kernels.strips import ALIGNED

FEWEST_ROWS = 24  # that are worth a product of their own


class Measurements(NamedTuple):
    """values = slopes @ state + independent errors of variance 1."""

    slopes: np.ndarray
    values: np.ndarray
    reach: np.ndarray  # of each: from this element on, its slopes are 0. It never falls from one to the next


class Update(NamedTuple):
    mean: np.ndarray
    prior: Prior
    factor: np.ndarray  # `cholesky`'s X of Σ⁻¹, or in the m-form of the measurements' covariance
    gram: np.ndarray  # the lower half of the measurements' precision, or in the m-form of their covariance
    # In the m-form:
    joint: np.ndarray  # their covariance with the state, in the prior
    root: np.ndarray


class Quantities(NamedTuple):
    """Linear functions of the state. The covariance of two is the one's `slopes` times the other's `joint`.

    In the m-form these are their derivatives, and their covariance with the state. In the n-form they are one
    and the same array, since it takes both in coordinates whose covariance is the identity.
    """

    slopes: np.ndarray
    joint: np.ndarray


@inlined
def is_n_form(prior: Prior) -> bool:
    return len(prior.precision) > 0


@inlined
def first_of(rows: Measurements, count: int) -> Measurements:
    return Measurements(rows.slopes[:count], rows.values[:count], rows.reach[:count])


@subroutine
def residuals(rows: Measurements, x: np.ndarray) -> np.ndarray:
    found = copied(rows.values)
    for i in range(len(found)):
        found[i] -= dot(x, rows.slopes[i])
    return found


@subroutine
def chi_square(rows: Measurements, x: np.ndarray) -> float:
    misfit = residuals(rows, x)
    return dot(misfit, misfit)


@in_place
def _next_rows(reach: np.ndarray, top: int, size: int) -> tuple[int, int]:
    """Where a group of measurements from `top` on ends, and the leading elements on which it depends."""
    stop, width = top, 0
    while stop < min(len(reach), top + CACHED_ROWS):
        following = min(stop + BLOCK, len(reach))
        needed = reach[following - 1]
        if needed > width and stop - top >= FEWEST_ROWS:
            break
        stop, width = following, needed
    return stop, min(padded(width, ALIGNED), size)


@in_place
def _add_measurements(rows: Measurements, gram: np.ndarray, information: np.ndarray) -> None:
    top = 0
    while top < len(rows.values):
        stop, width = _next_rows(rows.reach, top, len(gram))
        add_lower_gram(rows.slopes[top:stop, :width], 1.0, gram)
        combine_rows(rows.values[top:stop], rows.slopes[top:stop, :width], 1.0, information)
        top = stop


@subroutine
def _in_n_form(prior: Prior, gram: np.ndarray, information: np.ndarray) -> Update:
    factor, pull = np.empty(gram.shape), copied(information)
    for i in range(len(gram)):
        stop = padded(i + 1, ALIGNED)
        set_scaled(1.0, prior.precision[i, :stop], factor[i])
        add_scaled(1.0, gram[i, :stop], factor[i])
    to_inverse_factor(factor)
    add_scaled(1.0, prior.information, pull)
    nothing = np.empty((0, 0))
    return Update(times(factor, weighted_sum(pull, factor)), prior, factor, gram, nothing, nothing)


@subroutine
def _in_m_form(prior: Prior, rows: Measurements, covariance: np.ndarray, joint: np.ndarray) -> Update:
    """`covariance` and `joint` may go on with those of further measurements."""
    count, mean = len(rows.values), copied(prior.mean)
    factor, root = np.empty((count, count)), np.empty(rows.slopes.shape)
    for i in range(count):
        set_scaled(1.0, covariance[i, :count], factor[i])
    to_inverse_factor(factor)
    multiply(factor[:, :].T, joint[:, :], 1.0, UPPER_LEFT, root[:, :])
    combine_rows(weighted_sum(residuals(rows, mean), factor), root, 1.0, mean)
    return Update(mean, prior, factor, covariance, joint, root)


@subroutine
def measured(prior: Prior, rows: Measurements) -> Update:
    count, size = rows.slopes.shape
    if is_n_form(prior):
        gram, information = np.zeros((size, size)), np.zeros(size)
        _add_measurements(rows, gram, information)
        return _in_n_form(prior, gram, information)
    joint = banded_product(rows.slopes, prior.covariance, prior.blocks)
    covariance = product(joint, transposed(rows.slopes), LOWER_RESULT)
    for i in range(count):
        covariance[i, i] += 1.0
    return _in_m_form(prior, rows, covariance, joint)


@subroutine
def measured_quantities(update: Update, rows: Measurements) -> tuple[Quantities, np.ndarray]:
    """What the first of the update's own `rows` measured, in new arrays; and their residuals."""
    count, size = rows.slopes.shape
    if not is_n_form(update.prior):
        joint = product(update.factor[:count], update.root, LOWER_LEFT)
        return Quantities(copied(rows.slopes), joint), residuals(rows, update.mean)
    slopes, misfit, top = np.empty((count, size)), copied(rows.values), 0
    while top < count:
        stop, width = _next_rows(rows.reach, top, size)
        multiply(
            rows.slopes[top:stop, :width], update.factor[:, :width], 1.0, LOWER_RIGHT, slopes[top:stop, :]
        )
        for i in range(top, stop):
            slopes[i, width:] = 0.0
            misfit[i] -= dot(update.mean[:width], rows.slopes[i])
        top = stop
    return Quantities(slopes, slopes), misfit


@subroutine
def quantities(update: Update, slopes: np.ndarray) -> Quantities:
    """Any others, from their derivatives in the state."""
    if is_n_form(update.prior):
        whitened = product(slopes, update.factor, LOWER_RIGHT)
        return Quantities(whitened, whitened)
    along_root = np.zeros((len(slopes), len(update.root)))
    add_row_products(slopes, update.root, 1.0, along_root)
    joint = banded_product(slopes, update.prior.covariance, update.prior.blocks)
    add_product(along_root, update.root, -1.0, joint)
    return Quantities(slopes, joint)


@subroutine
def sparse_quantities(update: Update, slopes: np.ndarray) -> Quantities:
    """The same, sooner, for derivatives that are mostly 0."""
    few = from_dense(slopes)
    if is_n_form(update.prior):
        whitened = sparse_product(few, update.factor)
        return Quantities(whitened, whitened)
    joint, along_root = (
        sparse_product(few, update.prior.covariance),
        np.empty((len(slopes), len(update.root))),
    )
    for i in range(len(slopes)):
        for k in range(len(update.root)):
            along_root[i, k] = row_times(few, i, update.root[k])
    add_product(along_root, update.root, -1.0, joint)
    return Quantities(slopes, joint)


@subroutine
def with_state(update: Update, joint: np.ndarray) -> np.ndarray:
    """One quantity's covariance with the state, from its `joint`."""
    return times(update.factor, joint) if is_n_form(update.prior) else joint


@subroutine
def covariance_at(update: Update, places: np.ndarray) -> np.ndarray:
    """Σ among these elements."""
    block = np.empty((len(places), len(places)))
    if is_n_form(update.prior):
        for i, place in enumerate(places):
            for j in range(i + 1):
                block[i, j] = block[j, i] = dot(update.factor[place], update.factor[places[j]])
        return block
    root = np.empty((len(update.root), len(places)))
    for i, place in enumerate(places):
        for j, other in enumerate(places):
            block[i, j] = update.prior.covariance[place, other]
        for k in range(len(root)):
            root[k, i] = update.root[k, place]
    add_gram(root, -1.0, block)
    return block


@subroutine
def belief_of(update: Update) -> Belief:
    if is_n_form(update.prior):
        return Belief(update.mean, inverse_from(update.factor))
    covariance = copied(update.prior.covariance)
    add_gram(update.root, -1.0, covariance)
    return Belief(update.mean, covariance)


@subroutine
def shrinkage(update: Update) -> tuple[float, float]:
    """The χ² of the mean's departure from the prior's, and ln(det of the prior's covariance / det Σ)."""
    prior, volume = update.prior, log_determinant(update.factor)
    factor, departure = copied(prior.covariance), copied(update.mean)
    to_inverse_factor(factor)
    add_scaled(-1.0, prior.mean, departure)
    whitened = weighted_sum(departure, factor)
    return dot(whitened, whitened), volume + log_determinant(factor) * is_n_form(prior)


@subroutine
def evidence_of(update: Update, rows: Measurements, count: int, tilt: np.ndarray) -> Evidence:
    """That of the first `count` of the update's own `rows`, times exp(-tiltᵀ x)."""
    size, information = len(tilt), copied(tilt)
    if is_n_form(update.prior):
        precision = copied(update.gram)
        add_lower_gram(rows.slopes[count:, :], -1.0, precision)
    else:
        precision = np.zeros((size, size))
        add_lower_gram(rows.slopes[:count, :], 1.0, precision)
    mirror_lower(precision)
    combine_rows(rows.values[:count], rows.slopes, -1.0, information)
    return Evidence(precision, information)


@subroutine
def passed_on(update: Update, rows: Measurements, count: int, tilt: np.ndarray, matrix: Sparse) -> Belief:
    """The belief about matrix @ x, from the update's prior and that evidence."""
    prior = update.prior
    if is_n_form(prior):
        precision, information = evidence_of(update, rows, count, tilt)
        found = _in_n_form(prior, precision, information)
        root = sparse_product(matrix, found.factor)
        covariance = product(root, transposed(root), LOWER_RESULT)
        mirror_lower(covariance)
    else:
        found = _in_m_form(prior, first_of(rows, count), update.gram, update.joint)
        add_scaled(-1.0, quantities(found, tilt.reshape(1, len(tilt))).joint[0], found.mean)
        covariance = congruent(matrix, prior.covariance)
        add_gram(transposed(sparse_product(matrix, transposed(found.root))), -1.0, covariance)
    return Belief(sparse_times(matrix, found.mean), covariance)

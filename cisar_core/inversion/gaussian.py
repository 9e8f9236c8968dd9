"""A Kalman smoother's algebra: beliefs pass forward, and evidence back (Fraser and Potter 1969)."""

from typing import NamedTuple

import numpy as np

from cisar_core.inversion.small_matrices import invert
from cisar_core.inversion.sparse import Sparse, congruent, sparse_times
from cisar_core.kernels.cholesky import inverse, to_inverse_factor
from cisar_core.kernels.compiler import in_place, inlined, subroutine
from cisar_core.kernels.matrices import (
    BLOCK,
    UPPER_LEFT,
    add_gram,
    add_scaled,
    copied,
    dot,
    multiply,
    set_scaled,
    times,
    weighted_sum,
)

LEAST_VARIANCE = 1e-60  # gives an element that is known exactly a precision


def outer(vectors: np.ndarray) -> np.ndarray:
    """v vᵀ, for vectors along the last axis."""
    return vectors[..., :, None] * vectors[..., None, :]


class Evidence(NamedTuple):
    """A likelihood exp(-½ xᵀ precision x + informationᵀ x). Its precision may be singular."""

    precision: np.ndarray
    information: np.ndarray


class Belief(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray


class Prior(NamedTuple):
    """A belief that will be updated many times. `updates` says what the two forms are."""

    mean: np.ndarray
    covariance: np.ndarray
    blocks: np.ndarray  # of the covariance, as in `Transition`
    # The same as evidence, for the n-form. If these are empty, the m-form is the quicker.
    precision: np.ndarray
    information: np.ndarray


class Transition(NamedTuple):
    """later = offset + persistence * earlier + a random part, whose blocks are independent of each other.

    The later state may go on with new elements. Each block is positive definite, or 0.
    """

    persistence: np.ndarray
    offset: np.ndarray
    noise: np.ndarray  # (element, -): the covariance, where each row starts at its block's first column
    blocks: np.ndarray  # (element, 2): where its block begins and ends


@inlined
def is_sound(vector: np.ndarray) -> bool:
    """Kernels cannot raise without a leak. After a matrix that is not positive definite, they give NaN."""
    return np.isfinite(dot(vector, vector))


@subroutine
def add_evidence(more: Evidence, total: Evidence) -> None:
    add_scaled(1.0, more.precision.reshape(more.precision.size), total.precision.reshape(more.precision.size))
    add_scaled(1.0, more.information, total.information)


@subroutine
def predicted(transition: Transition, earlier: Belief) -> Belief:
    (persistence, offset, noise, blocks), size = transition, len(transition.offset)
    mean, covariance = copied(offset), np.zeros((size, size))
    for i in range(size):
        set_scaled(1.0, noise[i, : blocks[i, 1] - blocks[i, 0]], covariance[i, blocks[i, 0] :])
    for i, kept in enumerate(persistence):
        mean[i] += kept * earlier.mean[i]
        _add_faded(kept, persistence, earlier.covariance[i], covariance[i])
    return Belief(mean, covariance)


@subroutine
def as_prior(belief: Belief, transition: Transition, measurements: int) -> Prior:
    """For a belief that this transition `predicted`, and about so many measurements."""
    (mean, covariance), blocks, old = belief, transition.blocks.copy(), len(transition.persistence)
    for i in range(old):
        blocks[i, 0], blocks[i, 1] = 0, old
    if measurements < len(mean):
        return Prior(mean, covariance, blocks, np.empty((0, 0)), np.empty(0))
    precision = np.zeros(covariance.shape)
    _add_precision(transition, belief, precision)
    return Prior(mean, covariance, blocks, precision, times(precision, mean))


@subroutine
def with_evidence(belief: Belief, transition: Transition, evidence: Evidence) -> Prior:
    """Likewise, after this evidence. It is in the n-form alone: its mean and covariance are empty."""
    precision, information = copied(evidence.precision), copied(evidence.information)
    _add_precision(transition, belief, precision)
    add_scaled(1.0, times(precision, belief.mean), information)
    add_scaled(-1.0, times(evidence.precision, belief.mean), information)
    return Prior(np.empty(0), np.empty((0, 0)), transition.blocks, precision, information)


@subroutine
def after(belief: Belief, evidence: Evidence) -> Belief:
    """Rodgers (2000), Eq. 4.3."""
    precision, mean, pull = inverse(belief.covariance), copied(belief.mean), copied(evidence.information)
    add_scaled(1.0, evidence.precision.reshape(precision.size), precision.reshape(precision.size))
    add_scaled(-1.0, times(evidence.precision, mean), pull)
    covariance = inverse(precision)
    add_scaled(1.0, times(covariance, pull), mean)
    return Belief(mean, covariance)


@subroutine
def pulled_back(evidence: Evidence, back: Sparse) -> Evidence:
    """Evidence on x, from that on back.T @ x."""
    return Evidence(congruent(back, evidence.precision), sparse_times(back, evidence.information))


@subroutine
def retrodicted(transition: Transition, later: Evidence) -> Evidence:
    """What evidence on the later state says of the earlier one. The new elements are integrated out first."""
    persistence, count = transition.persistence, len(transition.persistence)
    information = copied(later.information)
    add_scaled(-1.0, times(later.precision, transition.offset), information)
    of_old = _diluted(Evidence(later.precision, information), transition, count)
    diluted, precision = _diluted(of_old, transition, 0), np.zeros((count, count))
    for i, kept in enumerate(persistence):
        diluted.information[i] *= kept
        _add_faded(kept, persistence, diluted.precision[i], precision[i])
    return Evidence(precision, diluted.information)


@in_place
def _add_faded(factor: float, persistence: np.ndarray, row: np.ndarray, result: np.ndarray) -> None:
    for j in range(len(persistence)):
        result[j] += factor * persistence[j] * row[j]


@subroutine
def _diluted(evidence: Evidence, transition: Transition, first: int) -> Evidence:
    """On the old elements, when those from `first` on gain their noise Q.

    Its precision Λ becomes Λ - Λ (Q⁻¹ + Λ)⁻¹ Λ (Woodbury), for which Λ need have no inverse.
    """
    size, count = len(evidence.information) - first, len(transition.persistence)
    factor, precision, lost = np.empty((size, size)), np.empty((count, count)), np.empty((size, count))
    for i in range(size):
        set_scaled(1.0, evidence.precision[first + i, first:], factor[i])
    _add_inverse_noise(transition, first, factor[:, :])
    to_inverse_factor(factor)
    multiply(factor[:, :].T, evidence.precision[first:, :count], 1.0, UPPER_LEFT, lost[:, :])
    for i in range(count):
        set_scaled(1.0, evidence.precision[i, :count], precision[i])
    add_gram(lost, -1.0, precision)
    information = copied(evidence.information[:count])
    add_scaled(-1.0, weighted_sum(weighted_sum(evidence.information[first:], factor), lost), information)
    return Evidence(precision, information)


@subroutine
def _add_precision(transition: Transition, belief: Belief, result: np.ndarray) -> None:
    """That of a belief which this transition `predicted`."""
    old = len(transition.persistence)
    _add_inverse(belief.covariance[:old, :old], np.empty((1, old, old)), result[:, :])
    _add_inverse_noise(transition, old, result[old:, old:])


@subroutine
def _add_inverse_noise(transition: Transition, first: int, result: np.ndarray) -> None:
    """That of the elements from `first` on, as far as `result` has rows."""
    start, room = first, np.empty(transition.noise.shape[1] ** 2)
    while start < first + len(result):
        size, at = transition.blocks[start, 1] - start, start - first
        block = room[: size * size].reshape(1, size, size)
        _add_inverse(transition.noise[start : start + size, :size], block, result[at:, at:])
        start += size


@subroutine
def _add_inverse(matrix: np.ndarray, room: np.ndarray, result: np.ndarray) -> None:
    """To the corner of `result`. `room` is one block of the matrix's shape."""
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            room[0, i, j] = matrix[i, j]
        room[0, i, i] += LEAST_VARIANCE
    if len(matrix) <= BLOCK:
        invert(room, 0)
    found = room[0] if len(matrix) <= BLOCK else inverse(room[0])
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            result[i, j] += found[i, j]

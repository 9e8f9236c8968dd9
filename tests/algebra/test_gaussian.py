"""The smoother's two passes against one dense solve of the whole chain."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from cisar_core.inversion import gaussian, updates
from cisar_core.inversion.gaussian import Belief, Evidence, Transition
from cisar_core.inversion.sparse import from_dense
from cisar_core.inversion.updates import Measurements
from tests.algebra.dense import assert_same, positive_definite, prior_of


def random_transition(random, earlier, later):
    """Its noise has blocks of random sizes, and some of the old elements' are 0."""
    ends = sorted({0, earlier, later, *random.integers(later, size=2).tolist()})
    noise, blocks = np.zeros((later, later)), np.zeros((later, 2), int)
    for first, stop in pairwise(ends):
        is_still = stop <= earlier and random.random() < 0.4
        noise[first:stop, : stop - first] = 0 if is_still else positive_definite(random, stop - first)
        blocks[first:stop] = first, stop
    return Transition(random.uniform(0.3, 1, earlier), random.normal(size=later), noise, blocks)


def dense_noise(transition):
    spans = sorted(set(map(tuple, transition.blocks)))
    return block_diag(*(transition.noise[first:stop, : stop - first] for first, stop in spans))


def random_chain(random, sizes):
    """Each state is seen through one number, so the evidence is singular. So is the transitions' noise."""
    first = Belief(random.normal(size=sizes[0]), positive_definite(random, sizes[0]))
    transitions, evidence = [random_transition(random, *pair) for pair in pairwise(sizes)], []
    for size in sizes:
        seen = random.normal(size=size)
        evidence.append(Evidence(np.outer(seen, seen), seen * random.normal()))
    return first, transitions, evidence


def updated(belief, evidence):
    gain = np.linalg.inv(np.eye(len(belief.mean)) + belief.covariance @ evidence.precision)
    return Belief(gain @ (belief.mean + belief.covariance @ evidence.information), gain @ belief.covariance)


def whole_chain(first, transitions, evidence, parts):
    """All states as one vector x = steps @ x + offsets + noise, given all the evidence."""
    steps = np.zeros((parts[-1].stop,) * 2)
    for (earlier, later), transition in zip(pairwise(parts), transitions, strict=True):
        steps[later, earlier] = (
            np.eye(len(transition.offset), len(transition.persistence)) * transition.persistence
        )
    response = np.linalg.inv(np.eye(len(steps)) - steps)
    offsets = np.concatenate([first.mean, *(each.offset for each in transitions)])
    noise = block_diag(first.covariance, *map(dense_noise, transitions))
    precision = block_diag(*(each.precision for each in evidence))
    information = np.concatenate([each.information for each in evidence])
    return updated(
        Belief(response @ offsets, response @ noise @ response.T), Evidence(precision, information)
    )


@given(st.integers(0, 999), st.lists(st.integers(1, 9), min_size=2, max_size=5).map(sorted))
def test_the_two_passes_give_the_marginals_of_the_whole_chain(seed, sizes):
    first, transitions, evidence = random_chain(np.random.default_rng(seed), sizes)
    parts = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]))]
    whole = whole_chain(first, transitions, evidence, parts)

    filtered = [updated(first, evidence[0])]
    for transition, seen in zip(transitions, evidence[1:], strict=True):
        filtered.append(updated(gaussian.predicted(transition, filtered[-1]), seen))
    future = Evidence(np.zeros((sizes[-1],) * 2), np.zeros(sizes[-1]))
    for index in reversed(range(len(sizes))):
        smoothed, part, own = updated(filtered[index], future), parts[index], evidence[index]
        assert_same(smoothed.mean, whole.mean[part])
        assert_same(smoothed.covariance, whole.covariance[part, part])
        if index:
            known = Evidence(future.precision + own.precision, future.information + own.information)
            past = gaussian.predicted(transitions[index - 1], filtered[index - 1])
            both = gaussian.with_evidence(past, transitions[index - 1], known)
            assert_same(np.linalg.inv(both.precision), smoothed.covariance)
            assert_same(np.linalg.solve(both.precision, both.information), smoothed.mean)
            future = gaussian.retrodicted(transitions[index - 1], known)


@given(st.integers(0, 999), st.integers(1, 14), st.integers(1, 70), st.booleans())
def test_both_forms_give_the_posterior_of_their_evidence(seed, size, count, n_form):
    random = np.random.default_rng(seed)
    prior, reach = (
        Belief(random.normal(size=size), positive_definite(random, size)),
        np.sort(random.integers(1, size + 1, count)),
    )
    slopes = random.normal(size=(count, size)) * (np.arange(size) < reach[:, None])
    rows, tilt, matrix = (
        Measurements(slopes, random.normal(size=count), reach),
        random.normal(size=size),
        random.normal(size=(2, size)),
    )
    update, places = updates.measured(prior_of(prior, n_form), rows), random.permutation(size)[:3]
    mean, covariance = updated(prior, Evidence(slopes.T @ slopes, rows.values @ slopes))
    (left, right), misfit = updates.measured_quantities(update, rows)
    others, departure = updates.quantities(update, matrix), mean - prior.mean
    volume = np.linalg.slogdet(prior.covariance)[1] - np.linalg.slogdet(covariance)[1]

    lasting = count // 2
    evidence = Evidence(
        slopes[:lasting].T @ slopes[:lasting], rows.values[:lasting] @ slopes[:lasting] - tilt
    )
    kept = updated(prior, evidence)
    for found, expected in (
        (updates.belief_of(update), (mean, covariance)),
        ((left @ right.T, misfit), (slopes @ covariance @ slopes.T, rows.values - slopes @ mean)),
        ([left @ others.joint.T], [slopes @ covariance @ matrix.T]),
        (updates.sparse_quantities(update, matrix), others),
        ([updates.covariance_at(update, places)], [covariance[np.ix_(places, places)]]),
        (updates.shrinkage(update), (departure @ np.linalg.solve(prior.covariance, departure), volume)),
        (updates.evidence_of(update, rows, lasting, tilt), evidence),
        (gaussian.after(prior, evidence), kept),
        (
            updates.passed_on(update, rows, lasting, tilt, from_dense(matrix)),
            (matrix @ kept.mean, matrix @ kept.covariance @ matrix.T),
        ),
        (
            gaussian.pulled_back(evidence, from_dense(matrix)),
            (matrix @ evidence.precision @ matrix.T, matrix @ evidence.information),
        ),
    ):
        for part, wanted in zip(found, expected, strict=True):
            assert_same(part, wanted)


@pytest.mark.parametrize("place", [0, 20, 39])
@pytest.mark.parametrize("fault", [-1.0, np.nan])
@pytest.mark.parametrize("n_form", [False, True])
def test_a_covariance_that_is_not_positive_definite_is_noticed(place, fault, n_form):
    covariance, rows = np.eye(40), Measurements(3 * np.eye(40), np.zeros(40), np.full(40, 40))
    assert gaussian.is_sound(updates.measured(prior_of(Belief(np.zeros(40), covariance), n_form), rows).mean)
    covariance[place, place] = fault
    with np.errstate(invalid="ignore"):
        update = updates.measured(prior_of(Belief(np.zeros(40), covariance), n_form), rows)
    assert not gaussian.is_sound(update.mean)

"""The structured equations' plain twins. A dense state is the local part, by element, and then the border."""

import numpy as np

from cisar_core.inversion.gaussian import Transition, as_prior
from cisar_core.inversion.normal_equations import NO_DERIVATIVES, State, Terms


def flat(state):
    return np.concatenate([state.local.ravel(), state.border])


def split(vector, elements, count):
    return State(vector[: elements * count].reshape(elements, count), vector[elements * count :])


def random_terms(random, count, elements, border, rows=3, entries=2, previous=True):
    """A third of the derivatives are 0, which the kernels skip, and a row may name a border element twice."""

    def derivatives(size):
        return random.normal(size=(size, rows, count)) * (random.random((size, rows, count)) > 1 / 3)

    return Terms(
        random.normal(size=(rows, count)),
        derivatives(elements),
        derivatives(elements) if previous else NO_DERIVATIVES,
        random.integers(border, size=(entries, rows, count)),
        derivatives(entries),
    )


def jacobian(terms, elements, border):
    """(row, observation, dense state)"""
    rows, count = terms.residual.shape
    dense = np.zeros((rows, count, elements * count + border))
    for row, t in np.ndindex(rows, count):
        for i, value in enumerate(terms.by_local[:, row, t]):
            dense[row, t, i * count + t] += value
        for i in range(len(terms.by_previous) if t else 0):
            dense[row, t, i * count + t - 1] += terms.by_previous[i, row, t]
        for k, value in enumerate(terms.by_border[:, row, t]):
            dense[row, t, elements * count + terms.border_index[k, row, t]] += value
    return dense


def positive_definite(random, size):
    root = random.normal(size=(size, size))
    return root @ root.T + np.eye(size)


def assert_same(found, expected):
    """Double precision's rounding, times the condition numbers of up to 1e5 that random problems have."""
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def prior_of(belief, n_form):
    size = len(belief.mean)
    all_new = Transition(np.zeros(0), belief.mean, belief.covariance, np.tile([0, size], (size, 1)))
    return as_prior(belief, all_new, size * n_form)

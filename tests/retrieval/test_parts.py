"""What a method hands over is checked before a kernel, which checks no bounds, reads it."""

from dataclasses import replace

import numpy as np
import pytest

from cisar_core.inversion.findings import findings_of
from cisar_core.inversion.method import Fit, Solution
from tests.retrieval.problems import prepared
from tests.retrieval.support import observe, states


@pytest.fixture(scope="module")
def made_up():
    run, series, window = prepared(observe(states(days=1, minutes=120)))
    rows, bands, count = np.array([1, 3]), 3, len(run.method.vertices)
    fit = Fit(
        rows,
        np.full((count, 2), 0.1),
        np.zeros((2, count, count)),
        np.full((count, bands, 2), 0.1),
        np.zeros((bands, 2, count, count)),
        np.ones((7, 2)),
        {"toc_brf": np.array([[1, 2], [3, 4], [5, 6]])},
    )
    solution = Solution(np.zeros(len(series), np.int8), np.zeros(len(series)), fit)
    return lambda given: run.results.part(series, window, findings_of(given)), solution


def test_a_fit_is_placed_at_its_rows(made_up):
    part_of, solution = made_up
    part = part_of(solution)
    assert np.flatnonzero(np.isfinite(part["aod550"])).tolist() == [1, 3]
    assert part["aod550"][1] == pytest.approx(solution.fit.aod550[:, 0].sum())
    assert part["toc_brf"][:, [1, 3]].tolist() == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    "change",
    [
        {"variables": {"toc_brf": np.ones((2, 2))}},
        {"variables": {"toc_brf": np.ones((3, 1))}},
        {"variables": {"toc_bfr": np.ones(2)}},
        {"tests": np.ones((6, 2))},
        {"band_aod_covariance": np.ones((2, 2, 2, 2))},
    ],
)
def test_a_fit_of_the_wrong_shape_is_refused(made_up, change):
    part_of, solution = made_up
    with pytest.raises(ValueError, match=r"shape|not among"):
        part_of(replace(solution, fit=replace(solution.fit, **change)))


def test_a_status_for_too_few_rows_is_refused(made_up):
    part_of, solution = made_up
    with pytest.raises(ValueError, match="each of the window's rows"):
        part_of(replace(solution, status=solution.status[1:]))

"""The forward and backward pass over the windows.

The forward pass fits each window knowing the past, and its chain is what the service stores. On the way back
each window is fitted again, now knowing the future too. A window that cannot be explained is passed over by
both.
"""

from dataclasses import dataclass, replace

import numpy as np

from cisar_core import tuning
from cisar_core.formats.own.records import Record
from cisar_core.inversion import gaussian
from cisar_core.inversion.default import fit, search
from cisar_core.inversion.default.chain import Background, Message, from_record, to_record
from cisar_core.inversion.default.clouds import with_clouds
from cisar_core.inversion.default.iteration import Estimate
from cisar_core.inversion.default.outcome import outcome, with_all_vertices
from cisar_core.inversion.default.prescreening import Prescreening
from cisar_core.inversion.default.site_model import site_model
from cisar_core.inversion.default.sky import Contamination
from cisar_core.inversion.default.state import USUAL_AEROSOL, Point
from cisar_core.inversion.default.statistics import BOUNDS
from cisar_core.inversion.default.verdicts import unexplained, unfitted
from cisar_core.inversion.default.window import (
    Problem,
    WindowRows,
    first_background,
    pose,
    screen_window,
    window_rows,
)
from cisar_core.inversion.gaussian import Evidence, checked, predicted, retrodicted
from cisar_core.inversion.method import Setup, Solution, aerosol_vertices
from cisar_core.observations.series import Series
from cisar_core.observations.windows import Window

# A window's own record holds the background that it started from, its prescreening, and what the forward pass
# made of it, if anything.
BACKGROUND, SCREENING, FOUND, UNEXPLAINED = "background.", "screening.", "found.", "unexplained"


@dataclass(frozen=True)
class Found:
    estimate: Estimate  # over the rows that are eligible
    statistics: Evidence
    iterations: int


class Smoother:
    revision = 4

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.vertices = aerosol_vertices(setup.options, tuning.MARINE_VERTICES)
        inland = aerosol_vertices(setup.options, tuning.VERTICES)
        self.site_model = site_model(setup.instruments.sensors, inland, self.vertices)

    def forward(self, series: Series, window: Window, state: Record | None) -> tuple[Record, Record]:
        state = state or to_record(first_background(self.site_model), BACKGROUND)
        background = from_record(Background, state, BACKGROUND)
        whole = window_rows(self.setup, series, window, screen_window(self.setup, series, background))
        own = state | to_record(whole.screening, SCREENING)
        if not whole.screening.trusted[whole.eligible].any():
            return state, own
        if not background.processes and whole.screening.take(whole.eligible).only_glimpses:
            return state, own  # cloud that founded the chain as its ground would spoil all later windows
        problem = pose(self.setup, self.site_model, whole, window, whole.eligible, background)
        try:
            fitted, learnt = fit.learn(problem, self.setup.options.max_iterations)
            if fit.is_explained(problem, fitted):
                found = Found(fitted.estimate, learnt.statistics, fitted.iterations)
                return to_record(_next_background(problem, fitted, learnt), BACKGROUND), own | to_record(
                    found, FOUND
                )
        except np.linalg.LinAlgError:
            pass
        return state, own | {UNEXPLAINED: np.array(True)}

    def backward(
        self, series: Series, window: Window, fit: Record, message: Record | None
    ) -> tuple[Record, Solution]:
        background, message = from_record(Background, fit, BACKGROUND), message or {}
        whole = window_rows(self.setup, series, window, from_record(Prescreening, fit, SCREENING))
        if UNEXPLAINED in fit:
            return message, unexplained(whole)
        rows, all_sky = whole.reported(self.setup.options.all_sky), self.setup.options.all_sky
        found = from_record(Found, fit, FOUND) if any(name.startswith(FOUND) for name in fit) else None
        # With no ground known from either side, glimpses are all that there is to go by.
        glimpsed = not message and whole.screening.trusted[rows].any()
        may_be_clear = glimpsed or (bool(background.processes) and whole.screening.eligible[rows].any())
        if not len(rows) or not (found or all_sky or may_be_clear):
            return message, unfitted(whole)
        problem = pose(self.setup, self.site_model, whole, window, rows, background)
        try:
            earlier, solution = self._smooth(
                problem, whole, found, from_record(Message, message) if message else None
            )
        except np.linalg.LinAlgError:
            return message, unexplained(whole)
        return to_record(earlier) if earlier else message, with_all_vertices(solution, len(self.vertices))

    def _smooth(
        self, problem: Problem, whole: WindowRows, found: Found | None, later: Message | None
    ) -> tuple[Message | None, Solution]:
        """A window that the forward pass left out is judged by the past alone, and leaves no message."""
        layout, statistics = problem.model.layout, problem.statistics_prior
        later = later if found else None
        if found:
            said = found.statistics.plus(later.statistics) if later else found.statistics
            statistics = gaussian.given(statistics, said).belief
            estimate = _over_all_rows(problem, found.estimate, whole.eligible)
            estimate = estimate._replace(statistics=statistics.mean.clip(*BOUNDS))
        else:
            estimate = search.first_estimate(problem, predicted(problem.inward, problem.background.site))
        inward = search.inward(problem, estimate)
        past = predicted(inward, problem.background.site)
        future, later_share = (
            (gaussian.pulled_back(later.site, layout.onward), later.prior_share) if later else (None, 0.0)
        )
        missing_share = max(1 - problem.prior_share - later_share, 0.0)
        prior = gaussian.as_prior(past, problem.model.observed.size, future)
        fitted = fit.refit(problem, estimate, prior, missing_share, self.setup.options.max_iterations)
        fitted = replace(fitted, iterations=fitted.iterations + (found.iterations if found else 0))

        solution = outcome(problem, fitted, whole, past, statistics, self.setup)
        if self.setup.options.all_sky:
            solution = with_clouds(solution, problem, fitted)
        if not found:
            return None, solution
        evidence = gaussian.evidence_of(fitted.solved.lasting, fitted.solved.occam)
        site = checked(retrodicted(inward, evidence.plus(future) if future else evidence))
        share = problem.step.faded(later_share + problem.step.running_share)
        return Message(site, retrodicted(problem.statistics_inward, said), share), solution


def _next_background(problem: Problem, fitted: fit.Fitted, learnt: fit.Learnt) -> Background:
    layout, solved = problem.model.layout, fitted.solved
    return Background(
        tuple(layout.places),
        int(problem.days[-1]),
        checked(gaussian.passed_on(learnt.prior, solved.lasting, solved.occam, layout.onward)),
        gaussian.given(problem.statistics_prior, learnt.statistics).belief,
        problem.prior_share,
        fitted.estimate.point.site[layout.places[USUAL_AEROSOL]],
        fitted.estimate.point.site[layout.common.rpv],
    )


def _over_all_rows(problem: Problem, estimate: Estimate, eligible: np.ndarray) -> Estimate:
    """The forward pass fits the rows that are eligible. The others start from their day's AOD."""
    point, model, places = estimate.point, problem.model, np.searchsorted(problem.rows, eligible)

    def placed(values: np.ndarray, default: np.ndarray | float) -> np.ndarray:
        whole = np.full((len(problem.rows), *values.shape[1:]), default, values.dtype)
        whole[places] = values
        return whole

    aod = placed(point.aod, point.daily_aod[model.day])
    return estimate._replace(
        point=Point(point.site, point.daily_aod, aod, placed(point.exchange, 0.0)),
        assimilated=placed(estimate.assimilated, False),
        contamination=Contamination(
            placed(estimate.contamination.mean, 0.0), placed(estimate.contamination.covariance, 0.0)
        ),
        widening=placed(estimate.widening, 1.0),
        aod_variance=placed(estimate.aod_variance, 0.0),
    )

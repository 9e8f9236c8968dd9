"""One window's step of the forward and of the backward pass, each as one kernel."""

from typing import NamedTuple

import numpy as np

from cisar_core.inversion.default import events, fit
from cisar_core.inversion.default.aerosol_prior import faded, running_share
from cisar_core.inversion.default.chain import NO_EVIDENCE, Background, Message
from cisar_core.inversion.default.iteration import Estimate
from cisar_core.inversion.default.outcome import ClearFit, Request, outcome
from cisar_core.inversion.default.sky import Contamination
from cisar_core.inversion.default.start import first_estimate, over_all_rows, start_of
from cisar_core.inversion.default.state import Point, Statistic
from cisar_core.inversion.default.statistics import BOUNDS
from cisar_core.inversion.default.survey import OTHER_OBSERVATIONS
from cisar_core.inversion.default.window import USUAL, Given, is_founded, pose
from cisar_core.inversion.findings import Findings
from cisar_core.inversion.gaussian import (
    Evidence,
    add_evidence,
    after,
    as_prior,
    is_sound,
    predicted,
    pulled_back,
    retrodicted,
    with_evidence,
)
from cisar_core.inversion.sparse import transposed_sparse
from cisar_core.inversion.updates import evidence_of, passed_on
from cisar_core.kernels.compiler import inlined, outermost_kernel, subroutine
from cisar_core.kernels.matrices import copied, mirror_lower
from cisar_core.kernels.parcels import Parcel
from cisar_core.observations.readings import at


class Found(NamedTuple):
    """What the forward pass made of a window."""

    estimate: Estimate  # over the rows that are eligible
    statistics: Evidence
    iterations: int


def _not_found() -> Found:
    line, flat, deep = np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0, 0))
    point, added = Point(line, line, line, line), Contamination(flat, deep)
    return Found(Estimate(point, line, flat, line, np.zeros(0, bool), added, line, line), NO_EVIDENCE, 0)


NOT_FOUND = _not_found()


@outermost_kernel
def forward_step(given: Parcel[Given]) -> tuple[bool, Parcel[Found], Parcel[Background]]:
    """Whether the window could be explained, what was found, and the next window's background."""
    is_explained, found, background = _forward(given.content)
    # Only lower halves are stored, and a step must give the same whether its input was stored or not.
    for matrix in (background.site.covariance, background.statistics.covariance, found.statistics.precision):
        mirror_lower(matrix)
    for t in range(len(found.estimate.assimilated)):
        mirror_lower(found.estimate.contamination.covariance[t])
    return is_explained, Parcel(found), Parcel(background)


@outermost_kernel
def backward_step(
    given: Parcel[Given], found: Parcel[Found], later: Parcel[Message], request: Request
) -> tuple[bool, Parcel[Findings], Parcel[ClearFit], Parcel[Message]]:
    """Whether the algebra held, the result, and what this and later windows say to earlier ones.

    A window that the forward pass did not find is judged by the past alone. Its message means nothing.
    """
    is_valid, findings, clear, message = _backward(given.content, found.content, later.content, request)
    mirror_lower(message.site.precision)
    mirror_lower(message.statistics.precision)
    return is_valid, Parcel(findings), Parcel(clear), Parcel(message)


@subroutine
def _forward(given: Given) -> tuple[bool, Found, Background]:
    plan, problem = given.plan, pose(given, False)
    known = problem.statistics_prior
    learnt = fit.learn(problem.fixed, start_of(given, problem), known, given.max_iterations)
    solved, site = learnt.solved, learnt.estimate.point.site
    if len(plan.shaping) and not problem.fixed.sightings.screening.alone.all():  # those are too few to tell
        reshaping = known.mean[Statistic.RESHAPING]
        fit.add_reshaping(plan.shaping, problem.inward, solved.posterior.site, reshaping, learnt.statistics)
    background = Background(
        given.last_day,
        passed_on(solved.posterior.site, solved.measurements, solved.lasting, solved.occam, problem.onward),
        after(known, learnt.statistics),
        problem.prior_share,
        copied(site[plan.places.usual_amount :][:USUAL]),
        at(site, plan.places.rpv),
    )
    found = Found(learnt.estimate, learnt.statistics, learnt.iterations)
    return learnt.is_explained and is_sound(background.site.mean), found, background


@subroutine
def _backward(
    given: Given, found: Found, later: Message, request: Request
) -> tuple[bool, Findings, ClearFit, Message]:
    samples = len(given.whole.eligible), len(given.plan.bands)
    if found.iterations and found.estimate.contamination.mean.shape != samples:
        raise ValueError(OTHER_OBSERVATIONS)
    problem, background = pose(given, True), given.background
    fixed, inward, statistics = problem.fixed, problem.inward, problem.statistics_prior
    said = Evidence(copied(found.statistics.precision), copied(found.statistics.information))
    has_future = found.iterations > 0 and len(later.site.information) > 0
    if has_future:
        add_evidence(later.statistics, said)
    if found.iterations:
        statistics = after(statistics, said)
        estimate = over_all_rows(given, fixed.samples.day, found.estimate, _within_bounds(statistics.mean))
    else:
        estimate = first_estimate(given, problem, predicted(inward, background.site))
    events.change_noise(inward, fixed.changes, estimate.statistics, estimate.events)
    past, future, later_share = predicted(inward, background.site), later.site, later.prior_share * has_future
    if has_future:
        future = pulled_back(later.site, transposed_sparse(problem.onward, len(past.mean)))
        prior = with_evidence(past, inward, future)
    else:
        prior = as_prior(past, inward, fixed.samples.observed.size)
    missing_share = max(1 - problem.prior_share - later_share, 0.0)
    fitted = fit.refit(fixed, estimate, prior, missing_share, given.max_iterations)
    findings, clear = outcome(given, problem, fitted, past, statistics, found.iterations, request)

    solved, earlier = fitted.solved, Evidence(np.empty((0, 0)), np.empty(0))
    if found.iterations and is_founded(background):
        evidence = evidence_of(solved.posterior.site, solved.measurements, solved.lasting, solved.occam)
        if has_future:
            add_evidence(future, evidence)
        earlier, said = retrodicted(inward, evidence), retrodicted(problem.statistics_inward, said)
    message = Message(earlier, said, faded(later_share + running_share(problem.walk), problem.walk))
    return is_sound(fitted.site.mean) and is_sound(earlier.information), findings, clear, message


@inlined
def _within_bounds(statistics: np.ndarray) -> np.ndarray:
    bounded = np.empty(len(statistics))
    for i, value in enumerate(statistics):
        bounded[i] = min(max(value, BOUNDS[0]), BOUNDS[1])
    return bounded

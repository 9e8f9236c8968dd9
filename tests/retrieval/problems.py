"""The default method's first window, posed but not yet fitted."""

from typing import NamedTuple

from cisar_core.inversion.default.iteration import Estimate
from cisar_core.inversion.default.plan import Planned
from cisar_core.inversion.default.records import state_of
from cisar_core.inversion.default.start import first_estimate
from cisar_core.inversion.default.window import Problem, pose
from cisar_core.inversion.gaussian import Belief, predicted
from cisar_core.observations.reading import read_observations
from cisar_core.optics.sensors import load_sensor
from cisar_core.options import Options
from cisar_core.retrieval import Retrieval


class Posed(NamedTuple):
    problem: Problem
    plans: Planned
    prior: Belief
    estimate: Estimate


def prepared(observations):
    read = read_observations(observations, load_sensor("seviri"))
    run = Retrieval([read.sensor], read.site, Options())
    series = run.prepare([read.table])
    return run, series, run.calendar.holding(series.time)[0]


def first_problem(observations):
    run, series, window = prepared(observations)
    seen = run.method.survey(series, window, run.method.prescreen(series, window, state_of(None)))
    parcel, plans = run.method.given(seen, is_forward=True)
    given = parcel.content
    problem = pose(given, True)
    prior = predicted(problem.inward, given.background.site)
    return Posed(problem, plans, prior, first_estimate(given, problem, prior))

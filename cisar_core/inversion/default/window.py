"""A window made ready for its fit: its rows' model, and what the chain says beforehand."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.forward.gas_depths import depths_in_bands
from cisar_core.forward.preparation import Glint, Prepared, directions_of, prepared, responses_of
from cisar_core.inversion.default.aerosol import aerosol_model
from cisar_core.inversion.default.aerosol_prior import faded, running_share, set_walk, walk_over
from cisar_core.inversion.default.chain import Background
from cisar_core.inversion.default.course import Course, course_of
from cisar_core.inversion.default.errors import Budget, WeatherModel, noise_budget, weather_model
from cisar_core.inversion.default.events import Changes, changes_of
from cisar_core.inversion.default.ground import ground_map
from cisar_core.inversion.default.model import Samples, World
from cisar_core.inversion.default.optics import window_optics
from cisar_core.inversion.default.outside import Outside, outside_estimates
from cisar_core.inversion.default.plan import Plan
from cisar_core.inversion.default.prescreening import Prescreening, of_rows
from cisar_core.inversion.default.radiance import Atmosphere
from cisar_core.inversion.default.rows import WindowRows
from cisar_core.inversion.default.state import Statistic, Usual
from cisar_core.inversion.default.water import Water
from cisar_core.inversion.gaussian import Belief, Transition, predicted
from cisar_core.inversion.sparse import Sparse
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import set_scaled
from cisar_core.observations.readings import Readings, air_of, at, in_bands_at, taken
from cisar_core.observations.windows import DAY_SECONDS

STATISTICS, USUAL = len(Statistic), len(Usual)


class Given(NamedTuple):
    """All that a pass is given of one window."""

    plan: Plan
    readings: Readings  # these three cover all its rows
    screening: Prescreening
    whole: WindowRows
    rows: np.ndarray  # those to fit
    water: Water
    background: Background  # what the windows before say
    last_day: int  # the last that this one observes, from the calendar's origin
    elapsed_days: float  # from the background's to that
    climatology: float  # the prior AOD
    prior_shares: np.ndarray  # the climatology's mixture
    max_iterations: int


class Assumptions(NamedTuple):
    budget: Budget
    weather: WeatherModel
    outside: Outside
    climatology: float
    running_share: float  # see `aerosol_prior`


class Sightings(NamedTuple):
    """What is known of the sky in each row before the fit."""

    screening: Prescreening
    called_clear: np.ndarray  # by the mask
    overpass: np.ndarray  # numbers the rows so that the views of one platform at one time are alike
    most_usual: np.ndarray  # the usual aerosol of the past, which a veil in this window has not raised


class Fixed(NamedTuple):
    """All of a problem that its iterations read."""

    samples: Samples
    world: World
    assumptions: Assumptions
    sightings: Sightings
    changes: Changes


class Problem(NamedTuple):
    fixed: Fixed
    readings: Readings  # of its rows and the measured bands
    scene: Prepared  # likewise
    inward: Transition  # of the site, with the default daily changes and no events
    onward: Sparse  # the matrix that gives what the chain holds next
    statistics_inward: Transition
    statistics_prior: Belief
    walk: float  # see `aerosol_prior`
    prior_share: float  # that of the usual aerosol's priors that the chain holds after this window


def first_background() -> Background:
    nothing = Belief(np.zeros(0), np.zeros((0, 0)))
    statistics = Belief(np.zeros(STATISTICS), tuning.STATISTICS_SPREAD**2 * np.eye(STATISTICS))
    return Background(0, nothing, statistics, 0.0, np.zeros(USUAL), np.zeros(0))


@inlined
def is_founded(background: Background) -> bool:
    return len(background.site.mean) > 0


@subroutine
def pose(given: Given, with_flux_slopes: bool) -> Problem:
    plan, rows, background = given.plan, given.rows, given.background
    screening = of_rows(given.screening, rows)
    readings = taken(given.readings, given.screening.surface, plan.bands, rows)
    wanted, day = in_bands_at(given.whole.measured, plan.bands, rows), at(given.whole.day, rows)
    scene = _scene(plan, readings, wanted, given.water.glint, with_flux_slopes)
    course = course_of(plan.drift, _elapsed(given.whole.days, given.elapsed_days))
    samples = _samples(plan, readings, scene, wanted, day, given.prior_shares, course)
    atmosphere = Atmosphere(scene.packed, scene.extinction[len(plan.aerosol.kind) :])
    walk = walk_over(given.elapsed_days)
    assumptions = Assumptions(
        noise_budget(plan.instrument.noise_terms, readings, given.water.glint_error, samples.optics.air_mass),
        weather_model(day, samples.gaps, screening.near_cloud),
        outside_estimates(readings, plan.outside_bias),
        given.climatology,
        running_share(walk),
    )
    fixed = Fixed(
        samples,
        World(atmosphere, ground_map(plan.patches, readings, day, course), given.water.sea),
        assumptions,
        _sightings(readings, screening, background),
        changes_of(plan.nights, course.inward),
    )
    statistics_inward = _statistics_inward(given.elapsed_days)
    statistics = predicted(statistics_inward, background.statistics)
    _adapt(plan, background, walk, statistics.mean[Statistic.RESHAPING], course.inward.noise)
    prior_share = faded(background.prior_share, walk) + running_share(walk)
    return Problem(
        fixed, readings, scene, course.inward, course.onward, statistics_inward, statistics, walk, prior_share
    )


@inlined
def _elapsed(days: np.ndarray, until_last: float) -> np.ndarray:
    elapsed = np.empty(len(days))
    for i, day in enumerate(days):
        elapsed[i] = until_last - (days[-1] - day)
    return elapsed


@inlined
def _scene(
    plan: Plan, readings: Readings, wanted: np.ndarray, glint: Glint, with_flux_slopes: bool
) -> Prepared:
    """As a `Scene` has it."""
    medium, pressure = plan.medium, readings.surface_pressure
    directions = directions_of(readings.sza, readings.saa, readings.band_vza, readings.band_vaa, wanted)
    response = responses_of(medium, readings.unit, plan.bands)
    gases = depths_in_bands(medium.tables.gases, response, directions.air_mass, air_of(readings))
    return prepared(medium, wanted, directions, response, pressure, gases, glint, with_flux_slopes)


@subroutine
def _samples(
    plan: Plan,
    readings: Readings,
    scene: Prepared,
    wanted: np.ndarray,
    day: np.ndarray,
    prior_shares: np.ndarray,
    course: Course,
) -> Samples:
    bands, rows = wanted.shape
    gaps, measured, observed = np.empty(rows), np.empty((rows, bands), np.bool_), np.empty((rows, bands))
    before = -np.inf
    for t, second in enumerate(readings.seconds):
        now = (second - readings.seconds[0]) / DAY_SECONDS
        gaps[t], before = now - before, now
        for b in range(bands):
            measured[t, b], observed[t, b] = wanted[b, t], readings.brf[b, t] if wanted[b, t] else 0.0
    optics = window_optics(plan.instrument, plan.aerosol.kind, readings, scene, day, course)
    return Samples(
        day, gaps, measured, observed, plan.places, optics, aerosol_model(plan.aerosol, prior_shares, course)
    )


@subroutine
def _sightings(readings: Readings, screening: Prescreening, background: Background) -> Sightings:
    called_clear, overpass = np.empty(len(readings.unit), np.bool_), np.zeros(len(readings.unit), np.int64)
    for t, unit in enumerate(readings.unit):
        called_clear[t] = readings.cloud[t] == 0
        if t:
            overpass[t] = overpass[t - 1] + (
                readings.seconds[t] != readings.seconds[t - 1] or unit != readings.unit[t - 1]
            )
    is_known = is_founded(background) and not screening.alone.all()
    return Sightings(
        screening, called_clear, overpass, background.usual if is_known else np.full(USUAL, np.inf)
    )


@subroutine
def _statistics_inward(days: float) -> Transition:
    """Each forgets over a season, and is independent of the others."""
    kept, blocks = np.exp(-days / tuning.SEASON), np.empty((STATISTICS, 2), np.int64)
    for i in range(STATISTICS):
        blocks[i, 0], blocks[i, 1] = i, i + 1
    noise = np.full((STATISTICS, 1), (1 - kept**2) * tuning.STATISTICS_SPREAD**2)
    return Transition(np.full(STATISTICS, kept), np.zeros(STATISTICS), noise, blocks)


@subroutine
def _adapt(plan: Plan, background: Background, walk: float, reshaping: float, noise: np.ndarray) -> None:
    """Changes the default `Transition.noise` by what the site has shown of itself."""
    if is_founded(background):
        set_walk(walk, background.usual[Usual.AMOUNT], noise[plan.places.usual_amount :])
    for place in plan.shaping:
        set_scaled(np.exp(2 * reshaping), noise[place], noise[place])

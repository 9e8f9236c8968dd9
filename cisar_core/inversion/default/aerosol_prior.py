"""What is known of the usual aerosol before any observation. None of it is Gaussian in the AOD.

A Gaussian stand-in fits only near the point where it was made. Had the chain carried the first window's, a
site under weeks of smoke would stay tied to clean air. So the chain carries the usual amount as a random
walk, and the priors come in as measurements, linearised anew in each window. An Ornstein-Uhlenbeck process is
exactly such a walk, with a running share of its stationary prior taken at each step, and the rest at the
ends. Each prior fills in rows of measurements, as `kalman.solve` takes them.
"""

import math

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.aerosol import DailyAerosol
from cisar_core.inversion.default.layout import Places
from cisar_core.inversion.default.state import Point, Process
from cisar_core.kernels.compiler import inlined
from cisar_core.kernels.matrices import dot, set_scaled

# Too wide to matter: the priors below take its place.
UNKNOWN_AEROSOL = Process(np.array(tuning.VAGUE_MEAN), np.diag(tuning.VAGUE_SPREAD) ** 2, np.inf)


@inlined
def walk_over(days: float) -> float:
    """The variance that the walk gains from one window to the next, over the stationary variance."""
    return min(2 * days / tuning.SEASON, tuning.LONGEST_WALK)


@inlined
def running_share(walk: float) -> float:
    """Of the climatology's prior and the scatter's, the share that this step passes on for good."""
    return math.tanh(walk / 2) / 2


@inlined
def faded(share: float, walk: float) -> float:
    """What is left, after the step, of the share of the priors that a belief held."""
    return share / (1 + share * walk)


@inlined
def set_walk(walk: float, usual_amount: float, covariance: np.ndarray) -> None:
    """To that which the usual aerosol gains. Its scatter follows its amount."""
    amount, together = usual_amount + tuning.AOD_FLOOR, walk * tuning.USUAL_SPREAD[0] ** 2
    covariance[0, 0], covariance[0, 1], covariance[1, 0] = (
        together * amount**2,
        together * amount,
        together * amount,
    )
    covariance[1, 1] = together + walk * tuning.STATISTICS_SPREAD**2


@inlined
def expected_log_scatter(usual_aod: float) -> float:
    return math.log(tuning.DAILY_SCATTER * (usual_aod + tuning.CLEAN_AOD))


@inlined
def climatology_residual(places: Places, site: np.ndarray, climatology: float) -> float:
    usual = site[places.usual_amount] + tuning.AOD_FLOOR
    return math.log(usual / (climatology + tuning.AOD_FLOOR)) - site[places.prior_shift]


@inlined
def climatology_spread(residual: float) -> float:
    """A climatology is far more often much too low than too high."""
    below, above = tuning.USUAL_SPREAD
    spread = below + (above - below) * min(max(residual + 0.5, 0.0), 1.0)
    return math.sqrt(spread**2 + max(residual, 0.0) ** 2 / tuning.TAIL_DEGREES)


@inlined
def climatology_prior(
    places: Places, site: np.ndarray, climatology: float, share: float, row: np.ndarray
) -> None:
    """ln(usual AOD / climatology) is near 0. The row holds this `share` of the prior."""
    residual = climatology_residual(places, site, climatology)
    row[places.usual_amount] = 1 / (site[places.usual_amount] + tuning.AOD_FLOOR)
    row[places.prior_shift] = -1.0
    _linearise(site, residual, math.sqrt(share) / climatology_spread(residual), row)


@inlined
def scatter_prior(places: Places, site: np.ndarray, share: float, row: np.ndarray) -> None:
    """The day-to-day scatter is about a fixed share of the usual AOD. So air that changes much is hazy."""
    usual = site[places.usual_amount]
    residual = site[places.log_scatter] - expected_log_scatter(usual)
    row[places.usual_amount], row[places.log_scatter] = -1 / (usual + tuning.CLEAN_AOD), 1.0
    _linearise(site, residual, math.sqrt(share) / tuning.STATISTICS_SPREAD, row)


@inlined
def scatter_found(places: Places, precision: float, information: float, row: np.ndarray) -> None:
    """What the window's days say of the logarithm of their scatter."""
    weight = math.sqrt(precision + 1e-9)
    row[places.log_scatter], row[-1] = weight, information / weight


@inlined
def cleanest_day_prior(places: Places, point: Point, daily: DailyAerosol, rows: np.ndarray) -> None:
    """A skewed distribution is pressed against 0: a day is seldom cleaner than a scatter or two.

    There is a row for each day. How skewed it is, is the same for all of them, so together they count as one.
    """
    scatters, spread, most = tuning.CLEANEST_DAYS
    cleanest, below = min(scatters * math.exp(point.site[places.log_scatter]), most) + tuning.CLEAN_AOD, 0
    for aod in point.daily_aod:
        below += aod + tuning.CLEAN_AOD < cleanest
    for day, aod in enumerate(point.daily_aod):
        raised = aod + tuning.CLEAN_AOD
        if raised < cleanest:
            weight = 1 / (spread * math.sqrt(below))
            set_scaled(weight / raised, daily.amount_by_site[day], rows[day])
            rows[day, -1] = weight * (aod / raised - math.log(raised / cleanest))


@inlined
def _linearise(site: np.ndarray, residual: float, weight: float, row: np.ndarray) -> None:
    """Completes a row that holds the residual's slopes. `weight` is one over its σ."""
    row[-1] = dot(site, row) - residual
    set_scaled(weight, row, row)

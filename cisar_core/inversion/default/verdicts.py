"""What is said of each row besides its values: the status, the cloud in it, and the tests of its quality."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default import events
from cisar_core.inversion.default.iteration import Estimate
from cisar_core.inversion.default.sky import DEPTHS, IS_CLEAR, IS_FAULTY, IS_SHADOW, IS_VISIBLE, chance
from cisar_core.inversion.default.uncertainty import ReportedAod
from cisar_core.inversion.default.window import WindowRows
from cisar_core.inversion.method import Solution
from cisar_core.inversion.quality import MAX_AOD
from cisar_core.inversion.status import Status
from cisar_core.kernels.compiler import inlined, kernel

IS_ALL_BUT_CLEAR, IS_WRONG = DEPTHS < tuning.HIDING_DEPTH, IS_SHADOW | IS_FAULTY
SQUARED_DEPTHS = (1 + tuning.RUNG_WIDTH**2) * DEPTHS**2


class Verdicts(NamedTuple):
    seen: np.ndarray  # the row had a say, and showed the ground
    status: np.ndarray
    cloud_probability: np.ndarray
    residual_cloud: np.ndarray  # (2, row): its expected optical depth, and the σ of that
    tests: np.ndarray  # (7, row): Part 2's. p0 and p2, which hold for the whole window, are left at 1


def unfitted(whole: WindowRows, reason: Status = Status.TOO_FEW_OBSERVATIONS) -> Solution:
    """By the prescreening alone. `reason` is for the rows that look clear."""
    usable, trusted = whole.measured.any(axis=0), whole.screening.trusted
    status = np.where(trusted, int(reason), int(Status.CLOUDY))
    status[~usable] = Status.HIGH_ZENITH
    status[np.isnan(whole.series.brf).all(axis=0)] = Status.NO_REFLECTANCE
    cloudy = 1 - 1 / (1 + whole.screening.cloud_odds)
    cloudy = np.where(trusted, np.minimum(cloudy, 0.5), np.maximum(cloudy, 1 - tuning.RISK))
    return Solution(status, np.where(usable, cloudy, np.nan))


def unexplained(whole: WindowRows) -> Solution:
    return unfitted(whole, Status.POOR_FIT)


@inlined
def aerosol_test(aod: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """p5: the AOD's σ against what GCOS's threshold allows."""
    least, share = tuning.AOD_THRESHOLD
    return 1 / (1 + (sigma / (2 * np.maximum(least, share * aod))) ** 2)


@kernel
def verdicts(
    days: np.ndarray,
    gaps: np.ndarray,
    cloud_odds: np.ndarray,
    glint: np.ndarray,
    estimate: Estimate,
    probability: np.ndarray,
    reported: ReportedAod,
    all_sky: bool,
    ground_known: bool,
) -> Verdicts:
    """`glint` is each row's largest. The last four tests are graded by what predicts the error."""
    rows, assimilated, unsettled = len(days), estimate.assimilated, events.unsettled(estimate.events)
    clear = np.empty(rows, np.bool_)
    seen, cloudy, residual_cloud = np.empty(rows, np.bool_), np.empty(rows), np.empty((2, rows))
    for t in range(rows):
        seen[t] = (
            assimilated[t]
            and chance(probability[t], IS_ALL_BUT_CLEAR) > 0.5
            and chance(probability[t], IS_WRONG) < 0.5
        )
        cloudy[t] = 1.0 if np.isinf(cloud_odds[t]) else chance(probability[t], IS_VISIBLE)
        clear[t] = seen[t] and cloudy[t] <= 0.5
        residual_cloud[0, t] = depth = chance(probability[t], DEPTHS)
        residual_cloud[1, t] = np.sqrt(max(chance(probability[t], SQUARED_DEPTHS) - depth**2, 1e-6))

    status, near = np.empty(rows, np.int64), _near(gaps, clear)
    anywhere = all_sky and (ground_known or seen.any())
    tests, loss = np.ones((7, rows)), tuning.QUALITY_LOSS
    for t, day in enumerate(days):
        thin_and_passing = assimilated[t] and near[t] and residual_cloud[0, t] <= tuning.THIN_CLOUD_LIMIT[0]
        if np.isinf(cloud_odds[t]):
            status[t] = Status.CLOUDY.value
        elif glint[t] > tuning.MAX_GLINT:
            status[t] = Status.SUN_GLINT.value
        elif chance(probability[t], IS_FAULTY) > 0.5:
            status[t] = Status.POOR_FIT.value
        elif chance(probability[t], IS_SHADOW) > 0.5:
            status[t] = Status.SHADOW.value
        elif cloudy[t] > 0.5 and not thin_and_passing:
            status[t] = Status.CLOUDY.value
        elif assimilated[t] or near[t] or anywhere:
            status[t] = Status.RETRIEVED.value
        else:
            status[t] = Status.TOO_FEW_OBSERVATIONS.value
        tests[1, t] = reported.aod[t] < MAX_AOD
        tests[3, t] = 1 - loss * max(1 - chance(probability[t], IS_CLEAR), 0.0 if assimilated[t] else 0.5)
        tests[4, t] = 1 - loss * (1 - reported.sensitivity[t])
        tests[5, t] = aerosol_test(reported.aod[t], reported.sigma[t])
        tests[6, t] = 1 - loss * unsettled[day] / tuning.MOST_UNSETTLED
        tests[6, t] *= 1 - loss * min(glint[t] / tuning.MAX_GLINT, 1.0)
    return Verdicts(seen, status, cloudy, residual_cloud, tests)


@inlined
def _near(gaps: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Whether one of the rows `seen` lies within `tuning.CLOUD_MEMORY`, before or after."""
    near, since, until, reach = np.empty(len(seen), np.bool_), np.inf, np.inf, tuning.CLOUD_MEMORY + 1e-9
    for t in range(len(seen)):
        since = 0.0 if seen[t] else since + gaps[t]
        near[t] = since <= reach
    for t in range(len(seen) - 1, -1, -1):
        until = 0.0 if seen[t] else until
        near[t] |= until <= reach
        until += gaps[t]
    return near

"""What is said of each row besides its values: the status, the cloud in it, and the tests of its quality."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default import events
from cisar_core.inversion.default.fit import Fitted
from cisar_core.inversion.default.prescreening import Prescreening
from cisar_core.inversion.default.rows import WindowRows
from cisar_core.inversion.default.sky import DEPTHS, IS_CLEAR, IS_FAULTY, IS_SHADOW, IS_VISIBLE, chance
from cisar_core.inversion.default.uncertainty import ReportedAod
from cisar_core.inversion.default.window import Fixed
from cisar_core.inversion.quality import MAX_AOD
from cisar_core.inversion.status import Status
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.observations.readings import Readings

IS_ALL_BUT_CLEAR, IS_WRONG = 1.0 * (DEPTHS < tuning.HIDING_DEPTH), IS_SHADOW + IS_FAULTY
SQUARED_DEPTHS = (1 + tuning.RUNG_WIDTH**2) * DEPTHS**2


class Verdicts(NamedTuple):
    seen: np.ndarray  # the row had a say, and showed the ground
    status: np.ndarray
    cloud_probability: np.ndarray
    residual_cloud: np.ndarray  # (2, row): its expected optical depth, and the σ of that
    tests: np.ndarray  # (7, row): Part 2's. p2, which is the surface's, is left at 1


@subroutine
def unfitted(
    readings: Readings, screening: Prescreening, whole: WindowRows, reason: int
) -> tuple[np.ndarray, np.ndarray]:
    """The status and cloud probability by the prescreening alone. `reason` is for rows that look clear."""
    bands, rows = whole.measured.shape
    status, cloudy = np.empty(rows, np.int64), np.full(rows, np.nan)
    for t, odds in enumerate(screening.cloud_odds):
        is_usable = is_present = False
        for b in range(bands):
            is_usable, is_present = (
                is_usable or whole.measured[b, t],
                is_present or not np.isnan(readings.brf[b, t]),
            )
        if not is_usable:
            status[t] = Status.HIGH_ZENITH.value if is_present else Status.NO_REFLECTANCE.value
        elif screening.trusted[t]:
            status[t], cloudy[t] = reason, min(1 - 1 / (1 + odds), 0.5)
        else:
            status[t], cloudy[t] = Status.CLOUDY.value, max(1 - 1 / (1 + odds), 1 - tuning.RISK)
    return status, cloudy


@inlined
def aerosol_test(aod: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """p5: the AOD's σ against what GCOS's threshold allows."""
    least, share = tuning.AOD_THRESHOLD
    return 1 / (1 + (sigma / (2 * np.maximum(least, share * aod))) ** 2)


@subroutine
def verdicts(
    fixed: Fixed,
    glint_brf: np.ndarray,
    fitted: Fitted,
    reported: ReportedAod,
    all_sky: bool,
    ground_known: bool,
) -> Verdicts:
    """`glint_brf` is as in `Glint`. The last four tests are graded by what predicts the error."""
    days, gaps, cloud_odds = fixed.samples.day, fixed.samples.gaps, fixed.sightings.screening.cloud_odds
    probability, unsettled = fitted.judgement.classes.probability, events.unsettled(fitted.estimate.events)
    rows, bands = fitted.solved.used.shape
    clear, assimilated, glint = np.empty(rows, np.bool_), np.zeros(rows, np.bool_), np.zeros(rows)
    for t in range(rows):
        for b in range(bands):
            # A row that only the last classification admitted has not moved the fit.
            assimilated[t] |= fitted.estimate.assimilated[t] and fitted.solved.used[t, b]
            glint[t] = max(glint[t], glint_brf[0, b, t] if len(glint_brf) else 0.0)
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
        tests[0, t], tests[1, t] = fitted.converged, reported.aod[t] < MAX_AOD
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

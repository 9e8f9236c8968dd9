"""The quality indicator and its seven tests (Part 2, section 5), and the status of unused observations."""

import numpy as np

from cisar_core.inversion.status import Status
from cisar_core.kernels.compiler import inlined
from cisar_core.observations.screening import Screening

MAX_AOD = 5.0


def ramp(value: np.ndarray | float, bad: float, good: float, least: float) -> np.ndarray:
    """0 beyond `bad`, 1 beyond `good`, and between them a sigmoid that rises from `least` (Eq. 11)."""
    position = (np.asarray(value) - bad) / (good - bad)
    between = least + (1 - least) / (1 + np.exp(-10 * (np.clip(position, 0, 1) - 0.5)))
    return np.where(position < 0, 0.0, np.where(position > 1, 1.0, between))


@inlined
def quality_indicator(tests: np.ndarray) -> float:
    """Eq. 16, for one observation's p0 to p6."""
    lost = (1 - tests[3]) + (1 - tests[4]) + (1 - tests[5]) + (1 - tests[6])
    return tests[0] * tests[1] * tests[2] * np.maximum(1 - lost, 0.0)


def screened_status(screening: Screening) -> tuple[np.ndarray, np.ndarray]:
    """The status and cloud probability before any inversion: a clear observation still lacks a retrieval."""
    status = np.select(
        [screening.blank, screening.oblique, screening.clear],
        [Status.NO_REFLECTANCE, Status.HIGH_ZENITH, Status.TOO_FEW_OBSERVATIONS],
        Status.CLOUDY,
    )
    return status, np.where(screening.usable, ~screening.clear, np.nan)

"""Which of a window's rows each pass fits, and what they show."""

from typing import NamedTuple

import numpy as np

from cisar_core.inversion.default.prescreening import Prescreening, is_measured, only_glimpses
from cisar_core.kernels.compiler import subroutine
from cisar_core.observations.readings import Readings, where
from cisar_core.observations.windows import DAY_SECONDS


class Outline(NamedTuple):
    """What decides whether a window is fitted, and by which plan. It is all about the window's own rows."""

    days: int  # that have a row to report
    bands: np.ndarray
    units: np.ndarray
    has_outside_estimates: bool
    has_eligible: bool  # these three are the prescreening's
    has_trusted: bool
    only_glimpses: bool
    # Sets, with one bit for each surface:
    surfaces: int
    eligible_surfaces: int
    reported_surfaces: int


class WindowRows(NamedTuple):
    """A window fits only rows that it reports and that have a band, its own, so that none counts twice."""

    measured: np.ndarray  # (band, row): a reflectance at zeniths that can be used
    eligible: np.ndarray  # the forward pass's. One with an outside estimate is among them even under cloud
    reported: np.ndarray  # the backward pass's: all but those that the mask calls cloudy, unless all-sky
    days: np.ndarray  # those that the reported rows lie in, from the window's first own one
    day: np.ndarray  # (row): its place among those


@subroutine
def window_rows(
    readings: Readings,
    screening: Prescreening,
    own_seconds: tuple[int, int],
    max_zenith: float,
    all_sky: bool,
) -> tuple[WindowRows, Outline]:
    (bands, rows), (midnight, end) = readings.brf.shape, own_seconds
    measured, day = np.empty((bands, rows), np.bool_), np.zeros(rows, np.int64)
    eligible, reported = np.zeros(rows, np.bool_), np.zeros(rows, np.bool_)
    seen_bands, seen_units = (
        np.zeros(bands, np.bool_),
        np.zeros(readings.unit.max() + 1 if rows else 0, np.bool_),
    )
    days, count = np.empty(rows, np.int64), 0
    has_eligible = has_trusted = has_outside = False
    surfaces = eligible_surfaces = reported_surfaces = 0
    for t, second in enumerate(readings.seconds):
        is_own, in_time = False, midnight <= second < end
        for b in range(bands):
            measured[b, t] = is_measured(
                readings.brf[b, t], readings.sza[t], readings.band_vza[b, t], max_zenith
            )
            if in_time and measured[b, t]:
                is_own = seen_bands[b] = True
        if not is_own:
            continue
        is_estimated, surface = np.isfinite(readings.aod550_prior[t]), 1 << screening.surface[t]
        eligible[t] = screening.eligible[t] or is_estimated
        reported[t] = np.isfinite(screening.cloud_odds[t]) or is_estimated or all_sky
        seen_units[readings.unit[t]] = True
        has_outside, has_trusted = has_outside or is_estimated, has_trusted or screening.trusted[t]
        has_eligible = has_eligible or screening.eligible[t]
        surfaces |= surface
        eligible_surfaces |= surface * eligible[t]
        reported_surfaces |= surface * reported[t]
        if reported[t] and (not count or (second - midnight) // DAY_SECONDS != days[count - 1]):
            days[count], count = (second - midnight) // DAY_SECONDS, count + 1
        day[t] = count - 1
    whole = WindowRows(measured, where(eligible), where(reported), days[:count], day)
    return whole, Outline(
        count,
        where(seen_bands),
        where(seen_units),
        has_outside,
        has_eligible,
        has_trusted,
        only_glimpses(screening, whole.eligible),
        surfaces,
        eligible_surfaces,
        reported_surfaces,
    )

"""A window before any fit: the kernels that prescreen it, and gather what a pass is given."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.chain import Background
from cisar_core.inversion.default.plan import Plan
from cisar_core.inversion.default.prescreening import Prescreening, prescreen
from cisar_core.inversion.default.rows import Outline, WindowRows, window_rows
from cisar_core.inversion.default.verdicts import unfitted
from cisar_core.inversion.default.water import SeaTables, Water, water_of
from cisar_core.inversion.default.window import Given, is_founded
from cisar_core.inversion.findings import Findings, no_fit, no_response, no_surface
from cisar_core.kernels.compiler import brief_kernel, inlined
from cisar_core.kernels.parcels import Parcel
from cisar_core.observations.readings import Observed, Readings, between
from cisar_core.observations.windows import DAY, DAY_SECONDS, EPOCH, Seconds

OTHER_OBSERVATIONS = "the window's fit was made from other observations"
NOON_BEFORE_EPOCH = int((EPOCH - DAY // 2).astype(np.int64))


class Survey(NamedTuple):
    times: Seconds
    readings: Readings
    screening: Prescreening
    whole: WindowRows


@brief_kernel
def prescreened(
    series: Parcel[Observed],
    times: Seconds,
    wavelengths_um: np.ndarray,
    max_zenith: float,
    ground_known: bool,
) -> Parcel[Prescreening]:
    readings = between(series.content.readings, times.start, times.end)
    return Parcel(prescreen(readings, wavelengths_um, max_zenith, ground_known))


@brief_kernel
def surveyed(
    series: Parcel[Observed],
    times: Seconds,
    screening: Parcel[Prescreening],
    max_zenith: float,
    all_sky: bool,
) -> tuple[Parcel[Survey], Outline]:
    readings, screened = between(series.content.readings, times.start, times.end), screening.content
    if len(screened.surface) != len(readings.surface):
        raise ValueError(OTHER_OBSERVATIONS)
    whole, outline = window_rows(readings, screened, (times.own_start, times.own_end), max_zenith, all_sky)
    return Parcel(Survey(times, readings, screened, whole)), outline


@inlined
def _rows_to_fit(whole: WindowRows, is_forward: bool) -> np.ndarray:
    return whole.eligible if is_forward else whole.reported


@brief_kernel
def water_for(
    survey: Parcel[Survey], is_forward: bool, series: Parcel[Observed], tables: SeaTables, bands: np.ndarray
) -> Parcel[Water]:
    (times, readings, screening, whole), observed = survey.content, series.content
    first, rows = np.searchsorted(observed.readings.seconds, times.start), _rows_to_fit(whole, is_forward)
    return Parcel(water_of(tables, observed, first, readings, screening.surface, whole.measured, bands, rows))


@brief_kernel
def given_for(
    survey: Parcel[Survey],
    is_forward: bool,
    plan: Parcel[Plan],
    water: Parcel[Water],
    background: Parcel[Background],
    prior_aod: float,
    prior_shares: np.ndarray,
    max_iterations: int,
) -> Parcel[Given]:
    (times, readings, screening, whole), before = survey.content, background.content
    first_day = (times.own_start - NOON_BEFORE_EPOCH) // DAY_SECONDS
    last_day = first_day + whole.days[-1]
    last_known = before.day if is_founded(before) else first_day + whole.days[0] - 1
    return Parcel(
        Given(
            plan.content,
            readings,
            screening,
            whole,
            _rows_to_fit(whole, is_forward),
            water.content,
            before,
            last_day,
            float(last_day - last_known),
            max(prior_aod, tuning.CLEAN_AOD),
            prior_shares,
            max_iterations,
        )
    )


@brief_kernel
def passed_over(survey: Parcel[Survey], reason: int) -> Parcel[Findings]:
    """The findings of a window with no fit."""
    _, readings, screening, whole = survey.content
    status, cloudy = unfitted(readings, screening, whole, reason)
    return Parcel(
        Findings(status, cloudy, no_fit(), no_surface(), np.empty(0), np.empty((0, 0)), no_response())
    )

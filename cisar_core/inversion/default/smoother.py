"""The forward and backward pass over the windows.

The forward pass fits each window knowing the past, and its chain is what the service stores. On the way back
each window is fitted again, now knowing the future too. A window that cannot be explained is passed over by
both.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.formats.own.records import Record
from cisar_core.forward.sea_glint import wind_of
from cisar_core.inversion.default.chain import NO_MESSAGE, Background, Message, from_record, to_record
from cisar_core.inversion.default.clouds import with_clouds
from cisar_core.inversion.default.outcome import Request
from cisar_core.inversion.default.passes import NOT_FOUND, Found, backward_step, forward_step
from cisar_core.inversion.default.plan import Planned, planned
from cisar_core.inversion.default.prescreening import Prescreening, only_glimpses, prescreen
from cisar_core.inversion.default.rows import WindowRows, window_rows
from cisar_core.inversion.default.site_model import site_model
from cisar_core.inversion.default.solution import solution_of, with_all_vertices
from cisar_core.inversion.default.verdicts import unfitted
from cisar_core.inversion.default.water import NO_WATER, Water, sea_tables, water_of
from cisar_core.inversion.default.window import Given, first_background
from cisar_core.inversion.method import Setup, Solution, aerosol_vertices
from cisar_core.inversion.status import Status
from cisar_core.observations.readings import Readings, readings_of
from cisar_core.observations.series import WATER, Series
from cisar_core.observations.windows import DAY, DAY_SECONDS, EPOCH, Window

# A window's own record holds the background that it started from, its prescreening, and what the forward pass
# made of it, if anything.
BACKGROUND, SCREENING, FOUND, UNEXPLAINED = "background.", "screening.", "found.", "unexplained"
PROCESSES = BACKGROUND + "processes"
OTHER_OBSERVATIONS = "the window's fit was made from other observations"
NOON_BEFORE_EPOCH = int((EPOCH - DAY // 2).astype(np.int64))


class Survey(NamedTuple):
    """A window before any fit."""

    series: Series
    window: Window
    readings: Readings
    screening: Prescreening
    whole: WindowRows

    def unfitted(self, reason: Status) -> Solution:
        return Solution(*unfitted(self.readings, self.screening, self.whole, reason.value))

    def series_at(self, rows: np.ndarray) -> Series:
        return replace(self.series, surface=self.screening.surface).take(rows)


class Smoother:
    revision = 5

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.vertices = aerosol_vertices(setup.options, tuning.MARINE_VERTICES)
        inland = aerosol_vertices(setup.options, tuning.VERTICES)
        self.site_model = site_model(setup.instruments.sensors, inland, self.vertices)

    def forward(self, series: Series, window: Window, state: Record | None) -> tuple[Record, Record]:
        state = state or first_state()
        is_founded = len(state[PROCESSES]) > 0
        survey = self.survey(series, window, is_founded)
        whole, own = survey.whole, state | to_record(survey.screening, SCREENING)
        if not whole.has_trusted:
            return state, own
        if not is_founded and only_glimpses(survey.screening, whole.eligible):
            return state, own  # cloud that founded the chain as its ground would spoil all later windows
        given, plans, last_day = self.given(survey, state, whole.eligible, whole.eligible_surfaces)
        is_explained, found, background = forward_step(given, last_day)
        if not is_explained:
            return state, own | {UNEXPLAINED: np.array(True)}
        return to_record(background, BACKGROUND) | {PROCESSES: plans.processes}, own | to_record(found, FOUND)

    def backward(
        self, series: Series, window: Window, fit: Record, message: Record | None
    ) -> tuple[Record, Solution]:
        message, all_sky, is_founded = message or {}, self.setup.options.all_sky, len(fit[PROCESSES]) > 0
        screening = from_record(Prescreening, fit, SCREENING)
        if len(screening.surface) != len(series):  # kernels check no bounds
            raise ValueError(OTHER_OBSERVATIONS)
        survey = self.survey(series, window, is_founded, screening)
        if UNEXPLAINED in fit:
            return message, survey.unfitted(Status.POOR_FIT)
        rows, was_found = survey.whole.reported, FOUND + "iterations" in fit
        if not len(rows) or not (
            was_found
            or all_sky
            or (is_founded and screening.eligible[rows].any())
            # With no ground known from either side, glimpses are all that there is to go by.
            or (not message and screening.trusted[rows].any())
        ):
            return message, survey.unfitted(Status.TOO_FEW_OBSERVATIONS)

        given, plans, _ = self.given(survey, fit, rows, survey.whole.reported_surfaces)
        found = from_record(Found, fit, FOUND) if was_found else NOT_FOUND
        if was_found and found.estimate.contamination.mean.shape != (
            len(survey.whole.eligible),
            len(given.plan.bands),
        ):
            raise ValueError(OTHER_OBSERVATIONS)
        later = from_record(Message, message) if message else NO_MESSAGE
        request = Request(plans.reporting, window.seconds.centre, all_sky, self.setup.with_response)
        is_sound, outcome, earlier = backward_step(given, found, later, request)
        if not is_sound:
            return message, survey.unfitted(Status.POOR_FIT)
        wind_speed = float(series.wind_speed[rows].mean()) if len(given.water.sea.rows) else 0.0
        solution = solution_of(outcome, rows, wind_speed)
        if all_sky:
            try:
                solution = with_clouds(
                    solution, outcome, survey.series_at(rows), given, plans, self.site_model
                )
            except np.linalg.LinAlgError:
                return message, survey.unfitted(Status.POOR_FIT)
        return to_record(earlier) if was_found else message, with_all_vertices(solution, len(self.vertices))

    def survey(
        self, series: Series, window: Window, is_founded: bool, screening: Prescreening | None = None
    ) -> Survey:
        readings, options = readings_of(series), self.setup.options
        max_zenith, own = float(options.max_zenith), (window.seconds.own_start, window.seconds.own_end)
        screening = screening or prescreen(
            readings, self.setup.instruments.wavelengths, max_zenith, is_founded
        )
        whole = window_rows(readings, screening, own, max_zenith, options.all_sky)
        return Survey(series, window, readings, screening, whole)

    def given(
        self, survey: Survey, state: Record, rows: np.ndarray, surfaces: int
    ) -> tuple[Given, Planned, int]:
        """To fit these rows, which show these `surfaces`. Also gives the window's last observed day."""
        whole, window, chained = survey.whole, survey.window, tuple(state[PROCESSES].tolist())
        background = from_record(Background, state, BACKGROUND)
        first_day = (window.seconds.own_start - NOON_BEFORE_EPOCH) // DAY_SECONDS
        last_day = first_day + whole.days.item(-1)
        before = background.day if chained else first_day + whole.days.item(0) - 1
        plans = planned(
            self.site_model,
            chained,
            len(whole.days),
            tuple(whole.bands.tolist()),
            tuple(whole.units.tolist()),
            whole.has_outside_estimates,
            whole.surfaces,
            surfaces,
        )
        aod, fine_fraction = self.setup.climatology.at(window.seconds.centre)
        given = Given(
            plans.plan,
            survey.readings,
            survey.screening,
            whole,
            rows,
            self._water(survey, rows) if surfaces >> WATER & 1 else NO_WATER,
            background,
            float(last_day - before),
            max(aod, tuning.CLEAN_AOD),
            plans.mixture.prior_shares(bool(whole.surfaces >> WATER & 1), fine_fraction),
            self.setup.options.max_iterations,
        )
        return given, plans, last_day

    def _water(self, survey: Survey, rows: np.ndarray) -> Water:
        series, whole = survey.series, survey.whole
        tables = sea_tables(self.site_model.instruments, tuple(whole.bands.tolist()))
        chlorophyll = np.ascontiguousarray(series.chlorophyll)
        return water_of(
            tables, survey.readings, wind_of(series), chlorophyll, survey.screening.surface, whole, rows
        )


def first_state() -> Record:
    return to_record(first_background(), BACKGROUND) | {PROCESSES: np.array((), str)}

"""The forward and backward pass over the windows.

The forward pass fits each window knowing the past, and its chain is what the service stores. On the way back
each window is fitted again, now knowing the future too. A window that cannot be explained is passed over by
both.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.formats.own.records import Storable
from cisar_core.inversion.default import records
from cisar_core.inversion.default.chain import NO_MESSAGE
from cisar_core.inversion.default.clouds import with_clouds
from cisar_core.inversion.default.outcome import NAMES, ClearFit, Request
from cisar_core.inversion.default.passes import NOT_FOUND, backward_step, forward_step
from cisar_core.inversion.default.plan import Planned, planned
from cisar_core.inversion.default.records import Own, State
from cisar_core.inversion.default.rows import Outline
from cisar_core.inversion.default.site_model import site_model
from cisar_core.inversion.default.solution import solution_of, with_salt
from cisar_core.inversion.default.survey import (
    Survey,
    given_for,
    passed_over,
    prescreened,
    surveyed,
    water_for,
)
from cisar_core.inversion.default.water import NO_WATER, sea_tables
from cisar_core.inversion.default.window import Given
from cisar_core.inversion.findings import CompiledMethod, Findings, NamedFindings, Names, findings_of
from cisar_core.inversion.method import Setup, aerosol_vertices
from cisar_core.inversion.status import Status
from cisar_core.kernels.parcels import Parcel
from cisar_core.observations.series import WATER, Series
from cisar_core.observations.windows import Window


class Surveyed(NamedTuple):
    """A window before any fit."""

    series: Series
    window: Window
    own: Own
    survey: Parcel[Survey]
    outline: Outline

    def unfitted(self, reason: Status) -> NamedFindings:
        return NamedFindings(passed_over(self.survey, reason.value), Names())


class Smoother(CompiledMethod):
    revision = 5

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.vertices = aerosol_vertices(setup.options, tuning.MARINE_VERTICES)
        inland = aerosol_vertices(setup.options, tuning.VERTICES)
        self.site_model = site_model(setup.instruments.sensors, inland, self.vertices)
        self._max_zenith = float(setup.options.max_zenith)

    def forward(self, series: Series, window: Window, state: Storable | None) -> tuple[Storable, Storable]:
        seen = self.survey(series, window, self.prescreen(series, window, records.state_of(state)))
        own, following = seen.own, seen.own.state
        # Cloud that founded the chain as its ground would spoil all later windows.
        if seen.outline.has_trusted and (own.state.processes or not seen.outline.only_glimpses):
            given, plans = self.given(seen, is_forward=True)
            is_explained, found, background = forward_step(given)
            own = Own(own.state, own.screening, found if is_explained else None, not is_explained)
            following = State(background, plans.processes) if is_explained else following
        return records.state_record(following), records.own_record(own)

    def backward(
        self, series: Series, window: Window, fit: Storable, message: Storable | None
    ) -> tuple[Storable, NamedFindings]:
        own, later, all_sky = records.own_of(fit), records.message_of(message), self.setup.options.all_sky
        seen, unchanged = self.survey(series, window, own), {} if message is None else message
        if own.is_unexplained:
            return unchanged, seen.unfitted(Status.POOR_FIT)
        if not seen.outline.days or not (
            own.found
            or all_sky
            or (own.state.processes and seen.outline.has_eligible)
            # With no ground known from either side, glimpses are all that there is to go by.
            or (not later and seen.outline.has_trusted)
        ):
            return unchanged, seen.unfitted(Status.TOO_FEW_OBSERVATIONS)

        (given, plans), nothing = self.given(seen, is_forward=False), _nothing()
        request = Request(window.seconds.centre, all_sky, self.setup.with_response)
        is_sound, findings, clear, earlier = backward_step(
            given, own.found or nothing.found, later or nothing.message, request
        )
        if not is_sound:
            return unchanged, seen.unfitted(Status.POOR_FIT)
        names = NAMES
        if all_sky:
            try:
                findings, names = self._with_clouds(
                    seen, given.content, plans, findings.content, clear.content
                )
            except np.linalg.LinAlgError:
                return unchanged, seen.unfitted(Status.POOR_FIT)
        if len(plans.mixture.vertices) < len(self.vertices):
            findings = with_salt(findings)
        return records.message_record(earlier) if own.found else unchanged, NamedFindings(findings, names)

    def prescreen(self, series: Series, window: Window, state: State) -> Own:
        wavelengths, is_founded = self.setup.instruments.wavelengths, bool(state.processes)
        return Own(
            state, prescreened(series.for_kernels, window.seconds, wavelengths, self._max_zenith, is_founded)
        )

    def survey(self, series: Series, window: Window, own: Own) -> Surveyed:
        all_sky = self.setup.options.all_sky
        found = surveyed(series.for_kernels, window.seconds, own.screening, self._max_zenith, all_sky)
        return Surveyed(series, window, own, *found)

    def given(self, seen: Surveyed, is_forward: bool) -> tuple[Parcel[Given], Planned]:
        series, window, own, survey, outline = seen
        fitted = outline.eligible_surfaces if is_forward else outline.reported_surfaces
        bands = tuple(outline.bands.tolist())
        plans = planned(
            self.site_model,
            own.state.processes,
            outline.days,
            bands,
            tuple(outline.units.tolist()),
            outline.has_outside_estimates,
            outline.surfaces,
            fitted,
        )
        water = _nothing().water
        if fitted >> WATER & 1:
            tables = sea_tables(self.site_model.instruments, bands)
            water = water_for(survey, is_forward, series.for_kernels, tables, outline.bands)
        aod, fine_fraction = self.setup.climatology.at(window.seconds.centre)
        shares = plans.mixture.prior_shares(bool(outline.surfaces >> WATER & 1), fine_fraction)
        most = self.setup.options.max_iterations
        return given_for(
            survey, is_forward, plans.plan, water, own.state.background, aod, shares, most
        ), plans

    def _with_clouds(
        self, seen: Surveyed, given: Given, plans: Planned, findings: Findings, clear: ClearFit
    ) -> NamedFindings:
        inside = seen.series.between(seen.window.start, seen.window.end)
        fitted = replace(inside, surface=given.screening.surface).take(given.rows)
        return findings_of(with_clouds(solution_of(findings), clear, fitted, given, plans, self.site_model))


class _Nothing(NamedTuple):
    found: Parcel
    message: Parcel
    water: Parcel


@cache
def _nothing() -> _Nothing:
    """Not made on import, since that would load kernels."""
    return _Nothing(Parcel(NOT_FOUND), Parcel(NO_MESSAGE), Parcel(NO_WATER))

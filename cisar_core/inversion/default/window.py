"""A window made ready for its fit: the rows, their model, and what the chain says beforehand."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.forward.scene import Scene
from cisar_core.inversion.default import state
from cisar_core.inversion.default.aerosol_prior import Step, expected_log_scatter
from cisar_core.inversion.default.chain import Background
from cisar_core.inversion.default.errors import Budget, WeatherModel, noise_budget, weather_model
from cisar_core.inversion.default.events import KINDS, Changes, Steps
from cisar_core.inversion.default.layout import Layout
from cisar_core.inversion.default.model import WindowModel
from cisar_core.inversion.default.outside import Outside, outside_estimates
from cisar_core.inversion.default.prescreening import Prescreening, prescreen
from cisar_core.inversion.default.site_model import SiteModel
from cisar_core.inversion.default.state import Statistic, Usual
from cisar_core.inversion.gaussian import Belief, Transition, predicted
from cisar_core.inversion.method import Setup
from cisar_core.observations.series import WATER, Series
from cisar_core.observations.windows import DAY, EPOCH, Window
from cisar_core.optics.vertices import load_vertex

THIN_CLOUDS = ("WS", "IC")
NOON_BEFORE_EPOCH = EPOCH - DAY // 2

cloud_vertex = cache(load_vertex)


@dataclass(frozen=True)
class WindowRows:
    """All of a window's rows, before any fit."""

    series: Series  # with snow marked
    measured: np.ndarray  # (band, row): a reflectance at zeniths that can be used
    screening: Prescreening
    # The window reports this row, and it has a band. It inverts no other, so none counts twice.
    own: np.ndarray

    @cached_property
    def eligible(self) -> np.ndarray:
        """The rows of the forward pass. One with an outside estimate is among them even under cloud."""
        return np.flatnonzero(self.own & (self.screening.eligible | np.isfinite(self.series.aod550_prior)))

    def reported(self, all_sky: bool) -> np.ndarray:
        """The rows of the backward pass: all but those that the mask calls cloudy, unless it is all-sky."""
        wanted = np.isfinite(self.screening.cloud_odds) | np.isfinite(self.series.aod550_prior)
        return np.flatnonzero(self.own & (wanted | all_sky))


def window_rows(setup: Setup, series: Series, window: Window, screening: Prescreening) -> WindowRows:
    measured = _measured(setup, series)
    own = (series.time >= window.own_start) & (series.time < window.own_end) & measured.any(axis=0)
    return WindowRows(replace(series, surface=screening.surface), measured, screening, own)


def screen_window(setup: Setup, series: Series, background: Background) -> Prescreening:
    return prescreen(
        series, _measured(setup, series), setup.instruments.wavelengths, bool(background.processes)
    )


def _measured(setup: Setup, series: Series) -> np.ndarray:
    return np.isfinite(series.brf) & (np.maximum(series.sza, series.band_vza) <= setup.options.max_zenith)


def first_background(site_model: SiteModel) -> Background:
    nothing = Belief(np.zeros(0), np.zeros((0, 0)))
    statistics = Belief(site_model.statistics.mean, site_model.statistics.covariance)
    return Background((), 0, nothing, statistics, 0.0, np.zeros(len(Usual)), np.zeros(0))


class Assumptions(NamedTuple):
    """What kernels read of a problem, besides its samples."""

    budget: Budget
    weather: WeatherModel
    outside: Outside
    climatology: float  # the prior AOD
    running_share: float  # see `Step`


class Sightings(NamedTuple):
    """What is known of the sky in each row before the fit."""

    screening: Prescreening
    called_clear: np.ndarray  # by the mask
    overpass: np.ndarray  # numbers the rows so that the views of one platform at one time are alike
    most_usual: np.ndarray  # the usual aerosol of the past, which a veil in this window has not raised


@dataclass(frozen=True)
class Problem:
    model: WindowModel
    assumptions: Assumptions
    screening: Prescreening  # of the model's rows
    rows: np.ndarray  # their places in the window
    days: np.ndarray  # those observed, from the calendar's origin
    centre: np.datetime64
    background: Background  # what the windows before say
    step: Step  # from there
    inward: Transition  # of the site, with the default daily changes and no events
    statistics_inward: Transition
    statistics_prior: Belief

    @property
    def usual_guess(self) -> np.ndarray:
        if self.background.processes:
            return self.background.usual
        return np.array([self.assumptions.climatology, expected_log_scatter(self.assumptions.climatology)])

    @cached_property
    def prior_share(self) -> float:
        """That of the usual aerosol's priors that the chain holds after this window."""
        return self.step.faded(self.background.prior_share) + self.step.running_share

    @cached_property
    def changes(self) -> Changes:
        layout, site_model = self.model.layout, self.model.site_model
        bands = len(site_model.instruments.bands)
        unseen = Steps(np.zeros((0, bands), np.int64), np.zeros((0, bands, bands)))
        amount, land, gains = (
            Steps(layout.innovations[name], layout.default_noise[name])
            if name in layout.innovations
            else unseen
            for name in (state.DAILY_AMOUNT, *KINDS)
        )
        return Changes(amount, (land, gains), site_model.event_correlations, site_model.event_roots)

    @cached_property
    def sightings(self) -> Sightings:
        series, starts = self.model.scene.series, self.model.gaps > 0
        starts[1:] |= series.unit[1:] != series.unit[:-1]
        known = self.background.processes and not self.screening.alone.all()
        most_usual = self.background.usual if known else np.full(len(Usual), np.inf)
        return Sightings(self.screening, series.cloud == 0, starts.cumsum() - 1, most_usual)


def pose(
    setup: Setup,
    site_model: SiteModel,
    whole: WindowRows,
    window: Window,
    rows: np.ndarray,
    background: Background,
) -> Problem:
    """For these of the window's rows. The layout is the same for any, so both passes share it."""
    midnight, series, own = window.own_start, whole.series, whole.own
    surfaces, units = set(series.surface[own].tolist()), set(series.unit[own].tolist())
    seen = site_model.seen_by(surfaces, units, np.isfinite(series.aod550_prior[own]).any())
    day_of = series.days_since(midnight).astype(int)
    days = np.flatnonzero(np.bincount(day_of[whole.reported(setup.options.all_sky)]))
    since_origin = days + int((midnight - NOON_BEFORE_EPOCH) // DAY)
    before = background.day if background.processes else since_origin[0] - 1
    gaps = since_origin - np.concatenate([[float(before)], since_origin[:-1]])
    layout = site_model.layouts.of(background.processes, seen, gaps)

    mixture, centre = site_model.mixture(surfaces), np.array([window.centre])
    vertices = (*mixture.vertices, *map(cloud_vertex, THIN_CLOUDS))
    scene = Scene(
        series.take(rows), site_model.instruments, vertices, whole.measured.take(rows, 1), ross_li=True
    )
    shares = mixture.prior_shares(WATER in surfaces, setup.climatology.fine_fraction(centre)[0])
    bands = np.flatnonzero(whole.measured[:, own].any(axis=1))
    model = WindowModel(
        site_model, mixture, scene, layout, np.searchsorted(days, day_of[rows]), shares, bands
    )

    elapsed, screening, statistics = gaps.sum(), whole.screening.take(rows), site_model.statistics
    kept, step = statistics.persistence(elapsed) * np.eye(len(Statistic)), Step.over(float(elapsed))
    statistics_inward = Transition(kept, statistics.mean, statistics.innovation(elapsed))
    statistics_prior, noise = predicted(statistics_inward, background.statistics), layout.inward.noise.copy()
    if background.processes:
        noise[_block(layout, state.USUAL_AEROSOL)] = step.walk(background.usual[Usual.AMOUNT])
    for name in site_model.shaping(background.processes):
        noise[_block(layout, name)] *= np.exp(2 * statistics_prior.mean[Statistic.RESHAPING])
    assumptions = Assumptions(
        noise_budget(model),
        weather_model(model, screening.near_cloud),
        outside_estimates(model),
        max(float(setup.climatology.aod550(centre)[0]), tuning.CLEAN_AOD),
        step.running_share,
    )
    return Problem(
        model,
        assumptions,
        screening,
        rows,
        since_origin,
        window.centre,
        background,
        step,
        layout.inward._replace(noise=noise),
        statistics_inward,
        statistics_prior,
    )


def _block(layout: Layout, process: str) -> tuple[slice, slice]:
    places = layout.places[process]
    return (slice(places.flat[0], places.flat[-1] + 1),) * 2

"""Sudden changes: of the land, such as rain or a harvest, and of the calibration.

Each night may hold an event of one of a few sizes, which adds to the σ of that night's innovation. Events are
`(kind, day)` arrays of those sizes.
"""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default import state
from cisar_core.inversion.default.state import Statistic
from cisar_core.inversion.default.statistics import Innovations
from cisar_core.inversion.gaussian import Prior, Transition
from cisar_core.inversion.small_matrices import invert, invert_cholesky
from cisar_core.inversion.updates import is_n_form
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import add_small_product, copied, dot, set_scaled

KINDS = (state.LAND_LEVEL, state.GAIN_WANDER)
KIND_STATISTICS = np.array([Statistic.DRIFT, Statistic.WANDER])  # which scale their ordinary changes
SIZES = np.array([0.0, *tuning.EVENT_SIZES])


class Steps(NamedTuple):
    """A daily process's innovations. It has no day if the window does not see that process."""

    places: np.ndarray  # (day, element)
    default: np.ndarray  # (day, element, element): their covariance, by default and with no events


class Changes(NamedTuple):
    """From day to day."""

    amount: Steps  # of the aerosol
    kinds: tuple[Steps, Steps]
    correlations: np.ndarray  # (kind, band, band): of an event
    roots: np.ndarray  # their Cholesky factors


class Nights(NamedTuple):
    """What many windows share of that: of the steps, only the places."""

    amount: np.ndarray
    kinds: tuple[np.ndarray, np.ndarray]
    correlations: np.ndarray
    roots: np.ndarray


@inlined
def changes_of(nights: Nights, default: Transition) -> Changes:
    kinds = _steps(nights.kinds[0], default.noise), _steps(nights.kinds[1], default.noise)
    return Changes(_steps(nights.amount, default.noise), kinds, nights.correlations, nights.roots)


@subroutine
def _steps(places: np.ndarray, noise: np.ndarray) -> Steps:
    days, count = places.shape
    default = np.empty((days, count, count))
    for day in range(days):
        for i, place in enumerate(places[day]):
            set_scaled(1.0, noise[place, :count], default[day, i])
    return Steps(places, default)


@subroutine
def _covariances(changes: Changes, kind: int, statistics: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Those of one kind's innovations, as these statistics and events have them."""
    default, factor = changes.kinds[kind].default, np.exp(2 * statistics[KIND_STATISTICS[kind]])
    blocks, bands = np.empty(default.shape), default.shape[1]
    for day in range(len(blocks)):
        for b in range(bands):
            for c in range(bands):
                sudden = events[kind, day] ** 2 * changes.correlations[kind, b, c]
                blocks[day, b, c] = factor * default[day, b, c] + sudden
    return blocks


@subroutine
def change_noise(
    transition: Transition, changes: Changes, statistics: np.ndarray, events: np.ndarray
) -> None:
    for kind, (places, _) in enumerate(changes.kinds):
        blocks = _covariances(changes, kind, statistics, events)
        for day in range(len(places)):
            for b, place in enumerate(places[day]):
                set_scaled(1.0, blocks[day, b], transition.noise[place])


@subroutine
def change_prior(prior: Prior, changes: Changes, statistics: np.ndarray, events: np.ndarray) -> None:
    """The innovations are independent of all else, and have the mean 0. So only their own blocks change."""
    for kind, (places, _) in enumerate(changes.kinds):
        blocks = _covariances(changes, kind, statistics, events)
        for day in range(len(places)):
            for b, place in enumerate(places[day]):
                set_scaled(1.0, blocks[day, b], prior.covariance[place, places[day, 0] :])
            if is_n_form(prior):
                invert(blocks, day)
                for b, place in enumerate(places[day]):
                    set_scaled(1.0, blocks[day, b], prior.precision[place, places[day, 0] :])


@subroutine
def unsettled(events: np.ndarray) -> np.ndarray:
    """The σ of ln level within each day: rain may begin on the day before an event, and soil dries for two.

    Either kind counts, since over land one cannot always be told from the other.
    """
    days = events.shape[1]
    sigma = np.zeros(days)
    for day in range(days):
        for near in range(max(day - 1, 0), min(day + 2, days)):
            sigma[day] += max(events[0, near], events[1, near])
        sigma[day] = min(sigma[day], tuning.MOST_UNSETTLED)
    return sigma


@subroutine
def event_evidence(said: Innovations, root: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(size, day): ln evidence for an event, over that for none, where the fit had events of these `sizes`.

    `root` is the Cholesky factor of an event's correlation among the bands.
    """
    days, bands = said.pull.shape
    evidence, widened = np.zeros((len(SIZES), days)), np.empty((1, bands, bands))
    half = np.zeros((days, bands, bands))
    stiffness = np.zeros((days, bands, bands))
    pull = np.zeros((days, bands))
    add_small_product(said.pull, root, 1.0, pull)
    for day in range(days):
        part = slice(day * bands, (day + 1) * bands)
        add_small_product(said.stiffness[part, part], root, 1.0, half[day])
        add_small_product(root.T, half[day], 1.0, stiffness[day])
        for size in range(len(SIZES)):
            added = SIZES[size] ** 2 - sizes[day] ** 2
            for b in range(bands):
                for c in range(bands):
                    widened[0, b, c] = (b == c) + added * stiffness[day, b, c]
            invert_cholesky(widened, 0)
            for b in range(bands):
                evidence[size, day] += added * dot(widened[0, b], pull[day]) ** 2 / 2 + np.log(
                    widened[0, b, b]
                )
        for size in range(len(SIZES) - 1, -1, -1):
            evidence[size, day] -= evidence[0, day]
    return evidence


@subroutine
def best_change(
    events: np.ndarray, evidence: tuple[np.ndarray, np.ndarray], witnesses: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, float]:
    """The events after the one change, of any night's size, that raises the evidence most; and by how much.

    `evidence` is (size, day) for each kind. `witnesses` counts each day's clear times: an event cannot gain
    more than calling them all cloudy would. Only nights whose count in `free` is above 0 may change.
    """
    best, changed, odds = 0.0, copied(events), np.empty(len(SIZES))
    for day in range(len(witnesses)):
        most = tuning.WITNESS_LOG_ODDS * _support(events, witnesses, day)
        for kind, of_kind in enumerate(evidence):
            now = 0.0
            for size, spread in enumerate(SIZES):
                odds[size] = min(of_kind[size, day], most + tuning.WITNESS_EXCESS * of_kind[size, day])
                odds[size] += tuning.EVENT_LOG_ODDS * (size > 0)
                now += odds[size] * (spread == events[kind, day])
            for size, spread in enumerate(SIZES):
                if free[kind, day] > 0 and odds[size] - now > best:
                    best, changed = odds[size] - now, copied(events)
                    changed[kind, day] = spread
    return changed, best


@inlined
def _support(events: np.ndarray, witnesses: np.ndarray, night: int) -> float:
    """The witnesses of the shortest spell that an event in this night would begin or end."""
    after = before = 0.0
    for day in range(night, len(witnesses)):
        if day > night and max(events[0, day], events[1, day]) > 0:
            break
        after += witnesses[day]
    for day in range(night - 1, -1, -1):
        before += witnesses[day]
        if max(events[0, day], events[1, day]) > 0:
            return min(before, after)
    return after

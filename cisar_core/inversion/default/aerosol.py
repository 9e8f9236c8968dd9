"""The aerosol from day to day: its amount around what is usual at the site, and its type.

The AOD is linear in the state. How far it may move grows with the AOD, but that scale is held fixed within an
iteration, as in a generalised linear model. Minimising over it too, as a logarithmic state does, would reward
a high AOD for its room to absorb errors.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from cisar_core import tuning
from cisar_core.inversion.default.course import Course, daily_values
from cisar_core.inversion.default.layout import Layout, Places
from cisar_core.inversion.default.state import ANGSTROM, DAILY_AMOUNT, PHASE, Point, Process
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import add_scaled, copied, dot
from cisar_core.optics.vertices import REFERENCE_WAVELENGTH_UM, Vertex


class Mixture:
    """Describes a type by log-ratios of the vertices' shares: fine against coarse, then within each kind."""

    def __init__(self, name: str, vertices: tuple[Vertex, ...]) -> None:
        self.vertices = vertices
        self.usual_type, self.daily_type = f"usual {name} type", f"daily {name} type"
        self.fine = np.array([vertex.kind == "fine" for vertex in vertices])
        self.kinds = np.array([self.fine, ~self.fine], float)  # (kind, vertex)
        self.kind = (~self.fine).astype(np.int64)  # of each vertex
        self._shares = lru_cache(maxsize=16)(self._find_shares)
        self.has_both_kinds = bool(self.kinds.any(axis=1).all())
        identity = np.eye(len(vertices))
        within = [helmert(int(kind.sum())) @ identity[kind] for kind in (self.fine, ~self.fine) if kind.any()]
        self.contrasts = np.vstack([(self.fine - 0.5) * self.has_both_kinds, *within])  # (log-ratio, vertex)

    @cached_property
    def towards_absorption(self) -> np.ndarray:
        """The log-ratios that favour the vertices of a low ω."""
        ssa = np.array([vertex.at(REFERENCE_WAVELENGTH_UM).ssa for vertex in self.vertices])
        return np.linalg.lstsq(self.contrasts.T, tuning.DARK_PLUME * (ssa.mean() - ssa))[0]

    def processes(self) -> dict[str, Process]:
        count = len(self.contrasts)
        usual, daily = (
            tuning.USUAL_TYPE**2 * np.eye(count),
            np.diag(np.repeat(tuning.DAILY_TYPE, [1, count - 1]) ** 2),
        )
        return {
            self.usual_type: Process(np.zeros(count), usual, tuning.SEASON),
            self.daily_type: Process(np.zeros(count), daily, tuning.WEEK, daily=True),
        }

    def angstrom_errors(self) -> Process:
        """Of each kind of vertex. The default's fine ones are extremes; others are taken as given."""
        extreme = all(vertex.name in tuning.VERTICES for vertex in self.vertices if vertex.kind == "fine")
        mean = np.array([tuning.FINE_ANGSTROM_OFFSET * extreme, 0.0])
        return Process(mean, np.diag(tuning.ANGSTROM_ERROR) ** 2, tuning.SEASON)

    def prior_shares(self, over_water: bool, fine_fraction: float) -> np.ndarray:
        """The climatology's mixture. `fine_fraction` is NaN if it gives none."""
        fine = min(max(fine_fraction, tuning.LEAST_SHARE), 1 - tuning.LEAST_SHARE)
        return self._shares(over_water, tuning.FINE_SHARE[over_water] if math.isnan(fine_fraction) else fine)

    def _find_shares(self, over_water: bool, fine: float) -> np.ndarray:
        rare = tuning.RARE_VERTICES[over_water]
        shares = np.array([tuning.RARE_SHARE if vertex.name in rare else 1.0 for vertex in self.vertices])
        shares *= np.where(self.fine, fine, 1 - fine) / (shares @ self.kinds.T @ self.kinds)
        return shares / shares.sum()

    def in_window(self, layout: Layout) -> "AerosolPlan":
        places = layout.places
        optical = [places[name] for name in (ANGSTROM, PHASE, self.usual_type, self.daily_type)]
        return AerosolPlan(
            self.kind,
            self.contrasts,
            places[self.usual_type],
            np.concatenate([*optical, layout.innovations[self.daily_type]], axis=None),
            places[DAILY_AMOUNT],
            places[self.daily_type],
            self.towards_absorption,
        )


class AerosolPlan(NamedTuple):
    """What many windows share of an `AerosolModel`. Of the daily processes it has only the places."""

    kind: np.ndarray
    contrasts: np.ndarray
    usual_type: np.ndarray
    optical: np.ndarray
    daily_amount: np.ndarray
    daily_type: np.ndarray
    towards_absorption: np.ndarray


class AerosolModel(NamedTuple):
    """A mixture in one window."""

    prior_shares: np.ndarray
    kind: np.ndarray
    contrasts: np.ndarray
    usual_type: np.ndarray  # its places
    optical: np.ndarray  # the places whose effect on the BRF is in proportion to the AOD
    daily_amount: np.ndarray  # (day, site): gives that process's values
    daily_type: np.ndarray  # (day, log-ratio, site): likewise
    towards_absorption: np.ndarray


@inlined
def aerosol_model(plan: AerosolPlan, prior_shares: np.ndarray, course: Course) -> AerosolModel:
    amount = daily_values(course, plan.daily_amount)
    return AerosolModel(
        prior_shares,
        plan.kind,
        plan.contrasts,
        plan.usual_type,
        plan.optical,
        amount.reshape(len(amount), amount.shape[2]),
        daily_values(course, plan.daily_type),
        plan.towards_absorption,
    )


class DailyAerosol(NamedTuple):
    """Each day's AOD is `amount_by_site @ site`, shared among the vertices. The day is the first axis."""

    amount_by_site: np.ndarray  # (day, site)
    departure_by_site: np.ndarray  # the same without the usual amount
    shares: np.ndarray  # (day, vertex)
    shares_by_site: np.ndarray  # (day, vertex, site)
    fine: np.ndarray  # (day): the fine vertices' share
    exchange: np.ndarray  # (day, vertex): how a unit of AOD that turns from coarse to fine is shared


@inlined
def haze(usual_aod: float, daily_aod: float) -> float:
    """How many times the usual AOD a day's is, or 1 if it is less."""
    return max((daily_aod + tuning.AOD_FLOOR) / (usual_aod + tuning.AOD_FLOOR), 1.0)


@inlined
def daily_scatter(log_scatter: float, hazy: float) -> float:
    """The σ of a day's departure, as an AOD. It grows on hazy days, which gives the long upper tail."""
    return np.exp(log_scatter) * hazy


@subroutine
def daily_aerosol(model: AerosolModel, places: Places, point: Point) -> DailyAerosol:
    """Linearised at the point, with the scatter that goes with its AODs."""
    site, days, count = point.site, len(point.daily_aod), len(model.kind)
    departure, shares_by_site = np.zeros((days, len(site))), np.zeros((days, count, len(site)))
    shares, exchange, fine = np.empty((days, count)), np.empty((days, count)), np.zeros(days)
    for day in range(days):
        hazy = haze(site[places.usual_amount], point.daily_aod[day])
        add_scaled(daily_scatter(site[places.log_scatter], hazy), model.daily_amount[day], departure[day])
        # A plume is of a type of its own.
        _mix(model, site, day, min(hazy, tuning.MOST_TYPE_FREEDOM), shares[day], shares_by_site[day])
        for vertex in range(count):
            fine[day] += shares[day, vertex] * (model.kind[vertex] == 0)
        for vertex in range(count):
            of_kind = 1 - fine[day] if model.kind[vertex] else fine[day]
            exchange[day, vertex] = 2 * model.contrasts[0, vertex] * shares[day, vertex] / of_kind
    amount = copied(departure)
    amount[:, places.usual_amount] = 1.0
    return DailyAerosol(amount, departure, shares, shares_by_site, fine, exchange)


@inlined
def _mix(
    model: AerosolModel, site: np.ndarray, day: int, freedom: float, shares: np.ndarray, by_site: np.ndarray
) -> None:
    """Fills in the day's shares, in proportion to prior share · exp(log-ratios @ contrasts), and slopes."""
    total, shares[:] = 0.0, 0.0
    for ratio, place in enumerate(model.usual_type):
        value = site[place] + freedom * dot(model.daily_type[day, ratio], site)
        add_scaled(
            min(max(value, -tuning.MOST_LOG_RATIO), tuning.MOST_LOG_RATIO), model.contrasts[ratio], shares
        )
    for vertex in range(len(shares)):
        shares[vertex] = model.prior_shares[vertex] * np.exp(shares[vertex])
        total += shares[vertex]
    for vertex in range(len(shares)):
        shares[vertex] /= total
    for ratio, place in enumerate(model.usual_type):
        mean = dot(shares, model.contrasts[ratio])
        for vertex in range(len(shares)):
            by_site[vertex, place] = slope = shares[vertex] * (model.contrasts[ratio, vertex] - mean)
            add_scaled(freedom * slope, model.daily_type[day, ratio], by_site[vertex])

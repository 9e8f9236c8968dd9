"""A window's `Solution` as kernels make and read it: its variables are the lines of a few arrays."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cisar_core.formats.own.records import Storable
from cisar_core.inversion.method import DIAGNOSTICS, AngstromErrors, Fit, Method, Response, Solution, Surface
from cisar_core.kernels.compiler import subroutine
from cisar_core.kernels.parcels import Parcel, as_kernels_take
from cisar_core.observations.series import Series
from cisar_core.observations.windows import Window


class FitLines(NamedTuple):
    """As in `Fit`."""

    rows: np.ndarray
    aod550: np.ndarray
    aod550_covariance: np.ndarray
    band_aod: np.ndarray
    band_aod_covariance: np.ndarray
    tests: np.ndarray
    variables: np.ndarray  # (line, row that was fitted)
    angstrom_errors: AngstromErrors


class Findings(NamedTuple):
    """As in `Solution`. What that would lack has empty arrays."""

    status: np.ndarray
    cloud_probability: np.ndarray
    fit: FitLines
    surface: Surface
    diagnostics: np.ndarray  # in the order of `DIAGNOSTICS`
    cloud_variables: np.ndarray  # (line, row)
    response: Response


class Names(NamedTuple):
    """Those of the lines, in order. A variable with bands has a line for each."""

    variables: tuple[str, ...] = ()
    cloud_variables: tuple[str, ...] = ()
    type_errors: tuple[tuple[str, float], ...] = ()


class NamedFindings(NamedTuple):
    findings: Parcel[Findings]
    names: Names


class CompiledMethod(ABC):
    """As a `Method`, but it picks the window's rows from a whole series, and gives findings."""

    @abstractmethod
    def forward(
        self, series: Series, window: Window, state: Storable | None
    ) -> tuple[Storable, Storable]: ...

    @abstractmethod
    def backward(
        self, series: Series, window: Window, fit: Storable, message: Storable | None
    ) -> tuple[Storable, NamedFindings]: ...


class Adapted(CompiledMethod):
    """A plain `Method`, called as a compiled one."""

    def __init__(self, method: Method) -> None:
        self._method = method

    def forward(self, series: Series, window: Window, state: Storable | None) -> tuple[Storable, Storable]:
        inside = series.between(window.start, window.end)
        return self._method.forward(inside, window, None if state is None else dict(state))

    def backward(
        self, series: Series, window: Window, fit: Storable, message: Storable | None
    ) -> tuple[Storable, NamedFindings]:
        inside, later = series.between(window.start, window.end), None if message is None else dict(message)
        earlier, solution = self._method.backward(inside, window, dict(fit), later)
        return earlier, findings_of(solution)


@subroutine
def no_fit() -> FitLines:
    flat, deep, tilts = np.empty((0, 0)), np.empty((0, 0, 0)), AngstromErrors(np.empty(0), np.empty((0, 0)))
    return FitLines(np.empty(0, np.int64), flat, deep, deep, np.empty((0, 0, 0, 0)), flat, flat, tilts)


@subroutine
def no_surface() -> Surface:
    return Surface(np.empty((0, 0)), np.empty((0, 0, 0)), 0.0, (np.nan, np.nan))


@subroutine
def no_response() -> Response:
    return Response(0.0, np.empty(0), np.empty((0, 0, 0)), np.empty((0, 0)))


def findings_of(solution: Solution) -> NamedFindings:
    fit, surface, diagnostics = solution.fit, solution.surface or no_surface(), solution.diagnostics
    parameters, covariance, wind_speed, (amount, sigma) = surface
    findings = Findings(
        np.array(solution.status, np.int64),
        _plain(solution.cloud_probability),
        fit_lines(fit) if fit else no_fit(),
        Surface(_plain(parameters), _plain(covariance), float(wind_speed), (float(amount), float(sigma))),
        np.array([diagnostics.get(name, np.nan) for name in DIAGNOSTICS], float),
        _lines(solution.cloud_variables.values()),
        solution.response or no_response(),
    )
    variables, type_errors = (fit.variables, fit.type_errors) if fit else ({}, {})
    names = Names(tuple(variables), tuple(solution.cloud_variables), tuple(type_errors.items()))
    return NamedFindings(Parcel(findings), names)


def fit_lines(fit: Fit) -> FitLines:
    return FitLines(
        np.array(fit.rows, np.int64),
        _plain(fit.aod550),
        _plain(fit.aod550_covariance),
        _plain(fit.band_aod),
        _plain(fit.band_aod_covariance),
        _plain(fit.tests),
        _lines(fit.variables.values()),
        fit.angstrom_errors or no_fit().angstrom_errors,
    )


def _plain(values: np.ndarray) -> np.ndarray:
    return as_kernels_take(values, float)


def _lines(variables: Iterable[np.ndarray]) -> np.ndarray:
    return _plain(np.vstack(list(variables) or [np.empty((0, 0))]))

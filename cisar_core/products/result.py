"""The result Dataset: each window gives a part, and the parts are joined."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from cisar_core.errors import InputError
from cisar_core.formats.own.records import Record
from cisar_core.inversion.method import Setup, Solution
from cisar_core.observations.geometry import noon_zenith
from cisar_core.observations.series import Instruments, Series
from cisar_core.observations.windows import Window
from cisar_core.optics.sensors import Sensor
from cisar_core.optics.vertices import Vertex
from cisar_core.products.aerosol import AerosolProducts
from cisar_core.products.metadata import describe
from cisar_core.products.table import Table
from cisar_core.surface.albedo import surface_variables

TESTS = tuple(f"p{number}" for number in range(7))
ANGLES = ("sza", "saa", "vza", "vaa")
FLUXES = ("surface_flux_direct", "surface_flux_diffuse")
CLOUDS = ("cod550", "ice_fraction", "effective_radius")
SURFACE = ("rho0", "k", "theta", "rhoc", "bhr", "dhr")
COUNTS = {"converged": np.int8, "iterations": np.int32, "observation_count": np.int32}
DIAGNOSTICS = (*COUNTS, "cost", "degrees_of_freedom", "aerosol_entropy", "surface_entropy")
WINDOW_VARIABLES = (*DIAGNOSTICS, "chlorophyll", "chlorophyll_uncertainty")  # those with no band
RESPONSE = "response."  # before a name: see `inversion.method.Response`
RESPONDING = ("aod550", *FLUXES, "toc_brf")
RESPONSE_STEP = 0.1  # of 1σ, over which the albedos are differenced
SURFACES_AT_ONCE = 64  # keeps the quadratures in the processor's cache
LOWEST_NOON_SUN = np.cos(np.radians(85.0))


def _with_uncertainty(dimensions: tuple[str, ...], *names: str) -> dict[str, tuple[str, ...]]:
    return {name + suffix: dimensions for name in names for suffix in ("", "_uncertainty")}


ROW_VARIABLES = {
    **_with_uncertainty(("time",), "aod550", "fmf550", "ssa550", "angstrom", "aerosol_effective_radius"),
    "aod550_sensitivity": ("time",),
    "qi": ("time",),
    "cloud_probability": ("time",),
    **_with_uncertainty(("time", "band"), "aod", "ssa", "asymmetry", *FLUXES),
    **_with_uncertainty(("time", "vertex"), "aod550_vertex"),
    "qi_test": ("time", "test"),
    **_with_uncertainty(("observation", "band"), "toa_brf", "toa_brf_fitted", "toc_brf"),
}


class ResultBuilder:
    def __init__(self, setup: Setup, vertices: tuple[Vertex, ...], attributes: Mapping[str, Any]) -> None:
        self.setup, self.attributes = setup, attributes
        self.labels = {
            "band": setup.instruments.bands,
            "vertex": [vertex.name for vertex in vertices],
            "test": TESTS,
        }
        self.variables = ROW_VARIABLES | (
            _with_uncertainty(("time",), *CLOUDS) if setup.options.all_sky else {}
        )
        sizes = {
            name: len(self.labels[axes[1]]) if axes[1:] else None for name, axes in self.variables.items()
        }
        self._table = _table(tuple(sizes.items()), vertices, setup.instruments.sensors)

    def part(self, series: Series, window: Window, solution: Solution) -> Record:
        """The window's own observations, on the last axis, and its surface and diagnostics."""
        own, bands, surface = (
            series.rows_between(window.own_start, window.own_end),
            len(series.brf),
            solution.surface,
        )
        times = window.seconds
        part = self._table.filled(series.brf, solution, own)
        part |= {name: getattr(series, name)[own] for name in ("time", "unit", *ANGLES)}
        part |= self._response(solution, series, own) if self.setup.with_response else {}
        return part | {
            "status": solution.status[own].astype(np.int8),
            "window": np.array([times.start, times.centre, times.end], np.int64).view("datetime64[s]"),
            "diagnostics": np.array([solution.diagnostics.get(name, np.nan) for name in DIAGNOSTICS], float),
            "surface": surface.parameters if surface else np.full((8, bands), np.nan),
            "surface_covariance": surface.covariance if surface else np.zeros((bands, 8, 8)),
            "wind_speed": np.array(surface.wind_speed if surface else 0.0),
            "chlorophyll": np.array(surface.chlorophyll if surface else (np.nan, np.nan), np.float32),
        }

    def _response(self, solution: Solution, series: Series, own: slice) -> Record:
        bands = len(series.brf)
        lines, sigma, surface = (
            np.zeros((len(RESPONDING), bands, len(series)), np.float32),
            0.0,
            np.zeros((8, bands)),
        )
        if solution.fit and (response := solution.response):
            sigma, surface = response.sigma, response.surface
            for values, name in zip(lines, RESPONDING, strict=True):
                values[:, solution.fit.rows] = response.variables[name]
        found = dict(zip(RESPONDING, lines[..., own], strict=True))
        found |= {"aod550": found["aod550"][0], "sigma": np.array(sigma), "surface": surface}
        return {RESPONSE + name: values for name, values in found.items()}

    def assemble(
        self, parts: Sequence[Record], first: np.datetime64 | None, last: np.datetime64 | None
    ) -> xr.Dataset:
        """The times from `first` to `last`, both included, and every window of `parts`."""
        data, coordinates = self.arrays(parts, first, last)
        observed = np.isfinite(data["toa_brf"][1]).any(axis=0)
        result = xr.Dataset(data, coordinates, dict(self.attributes))
        return describe(result.isel(band=observed) if observed.any() and not observed.all() else result)

    def arrays(
        self, parts: Sequence[Record], first: np.datetime64 | None, last: np.datetime64 | None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The Dataset's variables and coordinates, which a grid joins without building one for each pixel."""

        def joined(name: str) -> np.ndarray:
            # A part that an earlier release stored may lack a variable over time.
            pieces = [part[name] if name in part else np.nan * part["qi"] for part in parts]
            return np.concatenate(pieces, axis=-1)

        times = joined("time") if parts else np.zeros(0, "datetime64[s]")
        start = 0 if first is None else np.searchsorted(times, first)
        observations = np.arange(start, len(times) if last is None else np.searchsorted(times, last, "right"))
        if not len(observations):
            raise InputError("there is no observation in the period")
        status = joined("status")
        rows = {
            "observation": observations,
            "time": _one_for_each_time(observations, times, status, joined("qi")),
        }
        data: dict[str, Any] = {"status": ("time", status[rows["time"]])}
        for name, dimensions in self.variables.items():
            data[name] = (dimensions, joined(name).T[rows[dimensions[0]]])
        if self.setup.with_response:
            for name in RESPONDING:
                dimensions = ROW_VARIABLES[name]
                data[RESPONSE + name] = (dimensions, joined(RESPONSE + name).T[rows[dimensions[0]]])
            window = np.repeat(np.arange(len(parts)), [len(part["time"]) for part in parts])
            data |= {f"{RESPONSE}window of {name}": (name, window[index]) for name, index in rows.items()}
        windows = np.array([part["window"] for part in parts])
        data |= self._window_variables(parts, windows[:, 1])
        data["window_bounds"] = (("window", "bounds"), windows[:, ::2])

        instruments = self.setup.instruments
        coordinates = {
            "time": times[rows["time"]],
            "window": windows[:, 1],
            **{name: np.array(labels) for name, labels in self.labels.items()},
            "wavelength": ("band", instruments.wavelengths),
            "observation_time": ("observation", times[observations]),
            "platform": ("observation", instruments.platforms[joined("unit")[observations]]),
            **{name: ("observation", joined(name)[observations]) for name in ANGLES},
            **vars(self.setup.site),
        }
        return data, coordinates

    def _window_variables(self, parts: Sequence[Record], centres: np.ndarray) -> dict[str, Any]:
        data: dict[str, Any] = {}
        for name, values in zip(
            DIAGNOSTICS, np.array([part["diagnostics"] for part in parts]).T, strict=True
        ):
            data[name] = ("window", np.nan_to_num(values).astype(COUNTS[name]) if name in COUNTS else values)

        chlorophyll = np.array([part.get("chlorophyll", (np.nan, np.nan)) for part in parts], np.float32)
        data |= {
            name: ("window", values)
            for name, values in zip(WINDOW_VARIABLES[-2:], chlorophyll.T, strict=True)
        }

        parameters = np.concatenate([part["surface"] for part in parts], axis=1)
        found = self._surface_variables(parts, centres, parameters)
        if self.setup.with_response:
            step = RESPONSE_STEP * np.concatenate([part[RESPONSE + "surface"] for part in parts], axis=1)
            moved = self._surface_variables(parts, centres, parameters + step)
            found |= {
                RESPONSE + name: (moved[name] - found[name]) / np.float32(RESPONSE_STEP) for name in SURFACE
            }
            data[RESPONSE + "sigma"] = ("window", np.array([part[RESPONSE + "sigma"] for part in parts]))
        return data | {
            name: (("window", "band"), values.reshape(len(parts), -1)) for name, values in found.items()
        }

    def _surface_variables(
        self, parts: Sequence[Record], centres: np.ndarray, parameters: np.ndarray
    ) -> Record:
        wavelengths = self.setup.instruments.wavelengths
        covariance = np.concatenate([part["surface_covariance"] for part in parts])
        wind = np.array([part["wind_speed"] for part in parts])
        mu_noon = np.maximum(np.cos(np.radians(noon_zenith(centres, self.setup.site))), LOWEST_NOON_SUN)
        flat = {
            name: np.full(parameters.shape[1], np.nan, np.float32) for name in _with_uncertainty((), *SURFACE)
        }
        known = np.flatnonzero(np.isfinite(parameters[0]))
        for first in range(0, len(known), SURFACES_AT_ONCE):
            some = known[first : first + SURFACES_AT_ONCE]
            window, band = np.divmod(some, len(wavelengths))
            found = surface_variables(
                parameters[:, some], covariance[some], mu_noon[window], wavelengths[band], wind[window]
            )
            for name, values in found.items():
                flat[name][some] = values
        return flat


@lru_cache(maxsize=16)
def _table(
    sizes: tuple[tuple[str, int | None], ...], vertices: tuple[Vertex, ...], sensors: tuple[Sensor, ...]
) -> Table:
    """A grid's pixels share one."""
    return Table(dict(sizes), AerosolProducts(vertices, Instruments(sensors)))


def _one_for_each_time(
    observations: np.ndarray, times: np.ndarray, status: np.ndarray, qi: np.ndarray
) -> np.ndarray:
    """Where platforms share a time, the observation with the best retrieval speaks for it."""
    order = observations[
        np.lexsort((-np.nan_to_num(qi[observations]), status[observations], times[observations]))
    ]
    return order[np.append(True, times[order][1:] != times[order][:-1])]

"""The result Dataset: each window gives a part, and the parts are joined."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from cisar_core.errors import InputError
from cisar_core.formats.own.records import Deferred, Record, Storable, value_of
from cisar_core.inversion.findings import NamedFindings
from cisar_core.inversion.method import DIAGNOSTICS, Setup
from cisar_core.observations.geometry import noon_zenith
from cisar_core.observations.series import Instruments, Series
from cisar_core.observations.site import Site
from cisar_core.observations.windows import Window
from cisar_core.optics.sensors import Sensor
from cisar_core.optics.vertices import Vertex
from cisar_core.products.aerosol import AerosolProducts
from cisar_core.products.metadata import describe
from cisar_core.products.parts import RESPONDING, RESPONSE, Table, joined
from cisar_core.surface.albedo import surface_variables

TESTS = tuple(f"p{number}" for number in range(7))
ANGLES = ("sza", "saa", "vza", "vaa")
FLUXES = ("surface_flux_direct", "surface_flux_diffuse")
CLOUDS = ("cod550", "ice_fraction", "effective_radius")
SURFACE = ("rho0", "k", "theta", "rhoc", "bhr", "dhr")
COUNTS = {"converged": np.int8, "iterations": np.int32, "observation_count": np.int32}
WINDOW_VARIABLES = (*DIAGNOSTICS, "chlorophyll", "chlorophyll_uncertainty")  # those with no band
RESPONSE_STEP = 0.1  # of 1σ, over which the albedos are differenced
SURFACES_AT_ONCE = 64  # keeps the quadratures in the processor's cache
LOWEST_NOON_SUN = np.cos(np.radians(85.0))
NO_OBSERVATION = "there is no observation in the period"

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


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
        responding = RESPONDING if setup.with_response else ()
        self._by_row = self.variables | {RESPONSE + name: ROW_VARIABLES[name] for name in responding}
        sizes = {name: len(self.labels[axes[1]]) if axes[1:] else None for name, axes in self._by_row.items()}
        self._table = _table(tuple(sizes.items()), vertices, setup.instruments.sensors)

    def part(self, series: Series, window: Window, findings: NamedFindings) -> Storable:
        """The window's own observations, and its surface and diagnostics."""
        return Deferred(self._table.part(series, window, findings), self._table.to_record)

    def joined(self, parts: Sequence[Storable]) -> Storable:
        """Successive parts as one."""
        whole = joined([value_of(part, self._table.from_record) for part in parts])
        return Deferred(whole, self._table.to_record)

    def end_to_end(self, parts: Sequence[Storable]) -> Record:
        """The variables of all the parts, with the rows on the last axis or the windows on the first."""
        if not parts:
            raise InputError(NO_OBSERVATION)
        return self._table.to_record(*(value_of(part, self._table.from_record) for part in parts))

    def assemble(
        self, parts: Sequence[Storable], first: np.datetime64 | None, last: np.datetime64 | None
    ) -> xr.Dataset:
        """The times from `first` to `last`, both included, and every window of `parts`."""
        record, instruments = self.end_to_end(parts), self.setup.instruments
        times, windows, inside = record["time"], record["window"], rows_in(record["time"], first, last)
        found = self.of_pixels(record, [self.setup.site], inside)
        data = {name: (dimensions, values[..., 0]) for name, (dimensions, values) in found.items()}
        data["window_bounds"] = (("window", "bounds"), windows[:, ::2])
        coordinates = {
            "time": times[inside][time_starts(times[inside])],
            "window": windows[:, 1],
            **{name: np.array(labels) for name, labels in self.labels.items()},
            "wavelength": ("band", instruments.wavelengths),
            "observation_time": ("observation", times[inside]),
            "platform": ("observation", instruments.platforms[record["unit"][inside]]),
            **{name: ("observation", record[name][inside]) for name in ANGLES},
            **vars(self.setup.site),
        }
        observed = np.isfinite(data["toa_brf"][1]).any(axis=0)
        result = xr.Dataset(data, coordinates, dict(self.attributes))
        return describe(result.isel(band=observed) if observed.any() and not observed.all() else result)

    def of_pixels(self, record: Record, sites: Sequence[Site], inside: slice) -> Variables:
        """The result's variables with their dimensions, and one more axis for pixels that share their times.

        `record` holds one pixel after another, `end_to_end`. Those `inside` of each one's rows are reported.
        """

        def by_row(name: str) -> np.ndarray:
            values = record[name]
            return np.moveaxis(values.reshape(*values.shape[:-1], len(sites), -1)[..., inside], -1, 0)

        best = _best_at_each_time(by_row("time")[:, 0], by_row("status"), by_row("qi"))
        data: Variables = {}
        for name, dimensions in ({"status": ("time",)} | self._by_row).items():
            values = by_row(name)
            if best is not None and dimensions[0] == "time":
                values = np.take_along_axis(values, best[:, None] if dimensions[1:] else best, axis=0)
            data[name] = (dimensions, values)
        for name, values in self._window_variables(record, sites).items():
            by_pixel = values.reshape(len(sites), -1, *values.shape[1:])
            data[name] = (("window", "band")[: values.ndim], np.moveaxis(by_pixel, 0, -1))
        return data

    def _window_variables(self, record: Record, sites: Sequence[Site]) -> Record:
        """By window, and some by band too."""
        data = dict(zip(DIAGNOSTICS, record["diagnostics"].T, strict=True))
        data |= {name: np.nan_to_num(data[name]).astype(kind) for name, kind in COUNTS.items()}
        data |= dict(zip(WINDOW_VARIABLES[-2:], record["chlorophyll"].T, strict=True))

        places = Site(*np.array([astuple(site) for site in sites]).T[..., None])
        zenith = noon_zenith(record["window"][:, 1].reshape(len(sites), -1), places).ravel()
        mu_noon = np.maximum(np.cos(np.radians(zenith)), LOWEST_NOON_SUN)
        found = self._surface_variables(record, mu_noon, record["surface"])
        if self.setup.with_response:
            step = RESPONSE_STEP * record["response_surface"]
            moved = self._surface_variables(record, mu_noon, record["surface"] + step)
            found |= {
                RESPONSE + name: (moved[name] - found[name]) / np.float32(RESPONSE_STEP) for name in SURFACE
            }
            data[RESPONSE + "sigma"] = record["response_sigma"]
        return data | found

    def _surface_variables(self, record: Record, mu_noon: np.ndarray, parameters: np.ndarray) -> Record:
        """(window, band), from `parameters` over (window, parameter, band)."""
        wavelengths, is_known = self.setup.instruments.wavelengths, np.isfinite(parameters[:, 0])
        variables = {
            name: np.full(is_known.shape, np.nan, np.float32) for name in _with_uncertainty((), *SURFACE)
        }
        known = np.argwhere(is_known)
        for first in range(0, len(known), SURFACES_AT_ONCE):
            window, band = known[first : first + SURFACES_AT_ONCE].T
            found = surface_variables(
                parameters[window, :, band].T,
                record["surface_covariance"][window, band],
                mu_noon[window],
                wavelengths[band],
                record["wind_speed"][window],
            )
            for name, values in found.items():
                variables[name][window, band] = values
        return variables


def rows_in(times: np.ndarray, first: np.datetime64 | None, last: np.datetime64 | None) -> slice:
    start = 0 if first is None else int(np.searchsorted(times, first))
    stop = len(times) if last is None else int(np.searchsorted(times, last, "right"))
    if start >= stop:
        raise InputError(NO_OBSERVATION)
    return slice(start, stop)


@lru_cache(maxsize=16)
def _table(
    sizes: tuple[tuple[str, int | None], ...], vertices: tuple[Vertex, ...], sensors: tuple[Sensor, ...]
) -> Table:
    """A grid's pixels share one."""
    return Table(dict(sizes), AerosolProducts(vertices, Instruments(sensors)))


def time_starts(times: np.ndarray) -> np.ndarray:
    """The first row of each time."""
    return np.flatnonzero(np.append(True, times[1:] != times[:-1]))


def _best_at_each_time(times: np.ndarray, status: np.ndarray, qi: np.ndarray) -> np.ndarray | None:
    """(time, pixel): where platforms share a time, the row with the best retrieval speaks for it.

    None if none do.
    """
    if len(starts := time_starts(times)) == len(times):
        return None
    seconds = np.broadcast_to(times.view(np.int64)[:, None], status.shape)
    return np.lexsort((-np.nan_to_num(qi), status, seconds), axis=0)[starts]

"""The properties of a mixture of vertices, with their 1σ (Part 1, Eq. 3, 8, 9 and 22, with covariances)."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.findings import FitLines, fit_lines
from cisar_core.inversion.method import AngstromErrors, Fit
from cisar_core.kernels.compiler import inlined, kernel, subroutine
from cisar_core.kernels.matrices import copied
from cisar_core.observations.series import Instruments
from cisar_core.optics.sensors import Band
from cisar_core.optics.vertices import REFERENCE_WAVELENGTH_UM, Vertex

ANGSTROM_UM = (0.44, 0.87)  # as AERONET's
OVER_550 = tuple(wavelength / REFERENCE_WAVELENGTH_UM for wavelength in ANGSTROM_UM)
# A vertex file gives no cross-section, so its extinction efficiency at 550 nm is estimated from its effective
# radius in µm. This is Mie theory for m = 1.40 + 0.008i and a lognormal with a σ of 0.45 in ln r.
EFFICIENCY_RADII = (0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1.0, 2.0, 5.0)
EFFICIENCIES = (0.0528, 0.351, 0.872, 1.46, 2.41, 3.0, 2.88, 2.56, 2.28, 2.15)
MOST_SHARE_SIGMA, MOST_RADIUS_SIGMA, MOST_ANGSTROM_SIGMA = 0.5, 2.0, 2.0
LEAST_DEPTH = 1e-9  # a sky with no aerosol has the type of an even mixture
AT_550, IN_BANDS = (
    ("aod550", "fmf550", "ssa550", "aerosol_effective_radius", "angstrom"),
    ("aod", "ssa", "asymmetry"),
)
RADIUS, ANGSTROM = map(AT_550.index, ("aerosol_effective_radius", "angstrom"))


class _Ratios(NamedTuple):
    """Each property but the depth itself is a ratio of two weighted sums of the vertices' depths."""

    weights: np.ndarray  # (property, above or below, band, vertex)
    most_sigma: np.ndarray  # a ratio's linear σ grows without bound as τ vanishes, although the ratio cannot


class AerosolTables(NamedTuple):
    at550: _Ratios
    in_bands: _Ratios
    fine: np.ndarray
    growth: np.ndarray  # at a given AOD, a vertex's area goes as radius^-growth


class AerosolProducts:
    def __init__(self, vertices: tuple[Vertex, ...], instruments: Instruments) -> None:
        self.tables, bands = _tables(vertices, instruments.nominal), len(instruments.bands)
        # Where each variable lies among the lines of `properties`.
        self.places: dict[str, int | slice] = {}
        self.count = 0
        for suffix in ("", "_uncertainty"):
            for name, size in (dict.fromkeys(AT_550, 0) | dict.fromkeys(IN_BANDS, bands)).items():
                self._add(name + suffix, size)
            self._add("aod550_vertex" + suffix, len(vertices))

    def _add(self, name: str, size: int) -> None:
        self.places[name] = slice(self.count, self.count + size) if size else self.count
        self.count += size or 1

    def by_line(self, type_errors: Iterable[tuple[str, float]]) -> np.ndarray:
        by_line = np.zeros(self.count // 2)
        for name, error in type_errors:
            by_line[self.places[name]] = error
        return by_line

    def variables(self, fit: Fit) -> dict[str, np.ndarray]:
        lines = properties(self.tables, fit_lines(fit), self.by_line(fit.type_errors.items()))
        return {name: lines[place] for name, place in self.places.items()}


@lru_cache(maxsize=16)
def _tables(vertices: tuple[Vertex, ...], bands: tuple[Band, ...]) -> AerosolTables:
    radius = np.array([vertex.effective_radius_um for vertex in vertices])
    area, each = 1 / extinction_efficiency(radius), np.ones(len(vertices))  # projected, for unit AOD
    fine = np.array([vertex.kind == "fine" for vertex in vertices])
    pairs = [
        (fine, each),
        ([vertex.at(REFERENCE_WAVELENGTH_UM).ssa for vertex in vertices], each),
        (area * radius, area),  # Hansen and Travis (1974), Eq. 2.53: the mean radius, weighted by area
        [[vertex.at(at).extinction for vertex in vertices] for at in ANGSTROM_UM],
    ]
    most = np.array([MOST_SHARE_SIGMA, MOST_SHARE_SIGMA, MOST_RADIUS_SIGMA, np.inf])
    optics = [[vertex.in_band(band) for vertex in vertices] for band in bands]
    ssa, asymmetry = (
        np.array([[getattr(entry, name) for entry in row] for row in optics]) for name in ("ssa", "asymmetry")
    )
    in_bands = _Ratios(
        np.array([(ssa, each + 0 * ssa), (ssa * asymmetry, ssa)]), np.full(2, MOST_SHARE_SIGMA)
    )
    growth = np.log(extinction_efficiency(radius * np.exp(tuning.SIZE_SPREAD)) * area) / tuning.SIZE_SPREAD
    return AerosolTables(_Ratios(np.array(pairs, float)[:, :, None].copy(), most), in_bands, fine, growth)


def extinction_efficiency(effective_radius_um: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(np.log(effective_radius_um), np.log(EFFICIENCY_RADII), np.log(EFFICIENCIES)))


@kernel
def properties(tables: AerosolTables, fit: FitLines, type_errors: np.ndarray) -> np.ndarray:
    """All the variables of `AerosolProducts.places`, as (line, row)."""
    aod550, covariance, tilts = fit.aod550, fit.aod550_covariance, fit.angstrom_errors
    (count, rows), lines = aod550.shape, np.empty((2 * len(type_errors), aod550.shape[1]))
    values, sigmas = lines[: len(type_errors)], lines[len(type_errors) :]
    at550, span = (
        _Ratios(copied(tables.at550.weights), tables.at550.most_sigma),
        np.log(ANGSTROM_UM[1] / ANGSTROM_UM[0]),
    )
    for side, wavelength in enumerate(OVER_550):
        for v, tilt in enumerate(tilts.mean):
            at550.weights[ANGSTROM - 1, side, 0, v] *= wavelength**-tilt
    as_a_band = aod550.reshape(count, 1, rows), covariance.reshape(1, rows, count, count)
    _sum_and_ratios(at550, *as_a_band, values, sigmas)
    in_bands = fit.band_aod, fit.band_aod_covariance
    _sum_and_ratios(tables.in_bands, *in_bands, values[len(AT_550) :], sigmas[len(AT_550) :])
    for t in range(rows):
        ratio, own = values[ANGSTROM, t], sigmas[ANGSTROM, t] / values[ANGSTROM, t] / span
        values[ANGSTROM, t] = np.log(ratio) / span
        sigmas[ANGSTROM, t] = np.minimum(
            np.sqrt(own**2 + _tilt_variance(tilts, aod550, t)), MOST_ANGSTROM_SIGMA
        )
        from_size = values[RADIUS, t] ** 2 * _size_variance(tables, aod550, t)
        sigmas[RADIUS, t] = np.minimum(np.sqrt(sigmas[RADIUS, t] ** 2 + from_size), MOST_RADIUS_SIGMA)
        for v in range(count):
            values[v - count, t], sigmas[v - count, t] = (
                aod550[v, t],
                np.sqrt(np.maximum(covariance[t, v, v], 0.0)),
            )
    for line, error in enumerate(type_errors):
        for t in range(rows if error else 0):
            sigmas[line, t] = np.minimum(np.sqrt(sigmas[line, t] ** 2 + error**2), MOST_SHARE_SIGMA)
    return lines


@inlined
def _tilt_variance(tilts: AngstromErrors, aod550: np.ndarray, t: int) -> float:
    """What the vertices' Ångström errors add to the mixture's exponent."""
    total, variance = LEAST_DEPTH, 0.0
    for v in range(len(aod550)):
        total += aod550[v, t]
    for v in range(len(tilts.mean)):
        for w in range(len(tilts.mean)):
            variance += aod550[v, t] * tilts.covariance[v, w] * aod550[w, t]
    return variance / total**2


@inlined
def _size_variance(tables: AerosolTables, aod550: np.ndarray, t: int) -> float:
    """Of ln effective radius, because real particles of each kind are not of the vertices' sizes."""
    volumes, areas = tables.at550.weights[RADIUS - 1, 0, 0], tables.at550.weights[RADIUS - 1, 1, 0]
    volume = area = by_fine = by_coarse = 0.0
    for v in range(len(aod550)):
        depth = np.maximum(aod550[v, t], LEAST_DEPTH)
        volume, area = volume + volumes[v] * depth, area + areas[v] * depth
    for v, growth in enumerate(tables.growth):
        slope = ((1 - growth) * volumes[v] / volume + growth * areas[v] / area) * np.maximum(
            aod550[v, t], LEAST_DEPTH
        )
        by_fine, by_coarse = by_fine + slope * tables.fine[v], by_coarse + slope * (not tables.fine[v])
    return tuning.SIZE_SPREAD**2 * (by_fine**2 + by_coarse**2)


@subroutine
def _sum_and_ratios(
    ratios: _Ratios, depths: np.ndarray, covariance: np.ndarray, values: np.ndarray, sigmas: np.ndarray
) -> None:
    """Fills in the first lines: each band's Σ τ, and then its Σ above·τ / Σ below·τ for each ratio."""
    count, bands, rows = depths.shape
    slopes = np.empty(count)
    for b in range(bands):
        for t in range(rows):
            total = 0.0
            for v in range(count):
                total, slopes[v] = total + depths[v, b, t], 1.0
            values[b, t], sigmas[b, t] = total, _sigma(slopes, covariance[b, t])
            for q, most in enumerate(ratios.most_sigma):
                above, below, upper, lower = ratios.weights[q, 0, b], ratios.weights[q, 1, b], 0.0, 0.0
                for v in range(count):
                    upper += above[v] * (depths[v, b, t] + LEAST_DEPTH)
                    lower += below[v] * (depths[v, b, t] + LEAST_DEPTH)
                ratio, line = upper / lower, (q + 1) * bands + b
                for v in range(count):
                    slopes[v] = above[v] - ratio * below[v]
                values[line, t] = ratio
                sigmas[line, t] = np.minimum(_sigma(slopes, covariance[b, t]) / abs(lower), most)


@inlined
def _sigma(slopes: np.ndarray, covariance: np.ndarray) -> float:
    variance = 0.0
    for v in range(len(slopes)):
        joint = 0.0
        for w in range(len(slopes)):
            joint += covariance[v, w] * slopes[w]
        variance += slopes[v] * joint
    return np.sqrt(np.maximum(variance, 0.0))

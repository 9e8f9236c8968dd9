"""The properties of a mixture of vertices, with their 1σ (Part 1, Eq. 3, 8, 9 and 22, with covariances)."""

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.method import AngstromErrors, Fit
from cisar_core.inversion.normal_equations import deviations
from cisar_core.kernels.compiler import kernel
from cisar_core.kernels.matrices import dot
from cisar_core.observations.series import Instruments
from cisar_core.optics.vertices import REFERENCE_WAVELENGTH_UM, Vertex

ANGSTROM_UM = (0.44, 0.87)  # as AERONET's
# A vertex file gives no cross-section, so its extinction efficiency at 550 nm is estimated from its effective
# radius in µm. This is Mie theory for m = 1.40 + 0.008i and a lognormal with a σ of 0.45 in ln r.
EFFICIENCY_RADII = (0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1.0, 2.0, 5.0)
EFFICIENCIES = (0.0528, 0.351, 0.872, 1.46, 2.41, 3.0, 2.88, 2.56, 2.28, 2.15)
MOST_SHARE_SIGMA, MOST_RADIUS_SIGMA = 0.5, 2.0
LEAST_DEPTH = 1e-9  # a sky with no aerosol has the type of an even mixture


class AerosolProducts:
    def __init__(self, vertices: tuple[Vertex, ...], instruments: Instruments) -> None:
        radius = np.array([vertex.effective_radius_um for vertex in vertices])
        area, each = 1 / extinction_efficiency(radius), np.ones(len(vertices))  # projected, for unit AOD
        fine = np.array([vertex.kind == "fine" for vertex in vertices])
        self._sizes = _Sizes(radius, fine)
        short, long = ([vertex.at(at).extinction for vertex in vertices] for at in ANGSTROM_UM)
        # Each property is a ratio of two weighted sums of the vertices' depths, and its σ has a limit.
        at550 = {
            "fmf550": (fine, each, MOST_SHARE_SIGMA),
            "ssa550": (
                [vertex.at(REFERENCE_WAVELENGTH_UM).ssa for vertex in vertices],
                each,
                MOST_SHARE_SIGMA,
            ),
            # Hansen and Travis (1974), Eq. 2.53: the mean radius, weighted by area.
            "aerosol_effective_radius": (area * radius, area, MOST_RADIUS_SIGMA),
            "angstrom": (short, long, np.inf),
        }
        optics = [[vertex.in_band(band) for vertex in vertices] for band in instruments.nominal]
        ssa, asymmetry = (
            np.array([[getattr(entry, name) for entry in row] for row in optics])
            for name in ("ssa", "asymmetry")
        )
        in_bands = {
            "ssa": (ssa, each + 0 * ssa, MOST_SHARE_SIGMA),
            "asymmetry": (ssa * asymmetry, ssa, MOST_SHARE_SIGMA),
        }
        self._at550, self._in_bands = (
            (
                tuple(ratios),
                np.array([pair for *pair, _ in ratios.values()], float).reshape(
                    len(ratios), 2, -1, len(each)
                ),
                np.array([most for *_, most in ratios.values()]),
            )
            for ratios in (at550, in_bands)
        )

    def variables(self, fit: Fit) -> dict[str, np.ndarray]:
        pairs = {"aod550_vertex": (fit.aod550, deviations(fit.aod550_covariance))}
        names, weights, most_sigma = self._at550
        from_tilt: np.ndarray | float = 0.0
        if fit.angstrom_errors is not None:
            weights, from_tilt = _tilted(weights, fit.angstrom_errors, fit.aod550)
        found = _sum_and_ratios(
            weights,
            most_sigma,
            *map(np.ascontiguousarray, (fit.aod550[:, None], fit.aod550_covariance[None])),
        )
        pairs |= zip(("aod550", *names), found[:, :, 0], strict=True)
        names, *ratios = self._in_bands
        found = _sum_and_ratios(*ratios, *map(np.ascontiguousarray, (fit.band_aod, fit.band_aod_covariance)))
        pairs |= zip(("aod", *names), found, strict=True)
        (ratio, sigma), span = pairs["angstrom"], np.log(ANGSTROM_UM[1] / ANGSTROM_UM[0])
        pairs["angstrom"] = np.log(ratio) / span, np.minimum(np.hypot(sigma / ratio / span, from_tilt), 2.0)
        radius, sigma = pairs["aerosol_effective_radius"]
        sigma = np.hypot(sigma, radius * self._sizes.relative_error(fit.aod550))
        pairs["aerosol_effective_radius"] = radius, np.minimum(sigma, MOST_RADIUS_SIGMA)
        for name, error in fit.type_errors.items():
            value, sigma = pairs[name]
            pairs[name] = value, np.minimum(np.hypot(sigma, error), MOST_SHARE_SIGMA)
        values = {name: pair[0] for name, pair in pairs.items()}
        return values | {f"{name}_uncertainty": pair[1] for name, pair in pairs.items()}


class _Sizes:
    """What it does to a mixture's effective radius that real particles are not of the vertices' sizes."""

    def __init__(self, radius: np.ndarray, fine: np.ndarray) -> None:
        efficiency, kinds = extinction_efficiency(radius), np.array([fine, ~fine])
        # At a given AOD, area goes as radius^-growth and volume as radius^(1 - growth).
        growth = (
            np.log(extinction_efficiency(radius * np.exp(tuning.SIZE_SPREAD)) / efficiency)
            / tuning.SIZE_SPREAD
        )
        self._area, self._volume = 1 / efficiency, radius / efficiency
        self._area_lost, self._volume_gained = (
            kinds * growth * self._area,
            kinds * (1 - growth) * self._volume,
        )

    def relative_error(self, aod550: np.ndarray) -> np.ndarray:
        """1σ, for each row of these (vertex, row) depths."""
        depths = np.maximum(aod550, LEAST_DEPTH)
        by_volume = self._volume_gained @ depths / (self._volume @ depths)
        by_area = self._area_lost @ depths / (self._area @ depths)
        return tuning.SIZE_SPREAD * np.hypot(*(by_volume + by_area))


def _tilted(weights: np.ndarray, errors: AngstromErrors, aod550: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights with the errors in their last pair, the Ångström exponent's; and the σ that they add."""
    count, tilted = len(errors.mean), weights.copy()
    tilted[-1, :, 0, :count] *= np.divide(ANGSTROM_UM, REFERENCE_WAVELENGTH_UM)[:, None] ** -errors.mean
    shares = aod550[:count] / (aod550.sum(axis=0) + LEAST_DEPTH)
    return tilted, np.sqrt((shares * (errors.covariance @ shares)).sum(axis=0))


def extinction_efficiency(effective_radius_um: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(np.log(effective_radius_um), np.log(EFFICIENCY_RADII), np.log(EFFICIENCIES)))


@kernel
def _sum_and_ratios(
    weights: np.ndarray, most_sigma: np.ndarray, depths: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """(quantity, value or σ, band, row): Σ τ, and then Σ above·τ / Σ below·τ for each pair of `weights`.

    A ratio's linear σ grows without bound as τ vanishes, although the ratio cannot.
    """
    count, bands, rows = depths.shape
    found = np.zeros((1 + len(weights), 2, bands, rows))
    for b in range(bands):
        for t in range(rows):
            for v in range(count):
                found[0, 0, b, t] += depths[v, b, t]
            found[0, 1, b, t] = np.sqrt(np.maximum(covariance[b, t].sum(), 0.0))
            for q, most in enumerate(most_sigma):
                above, below, upper, lower, variance = weights[q, 0, b], weights[q, 1, b], 0.0, 0.0, 0.0
                for v in range(count):
                    upper += above[v] * (depths[v, b, t] + LEAST_DEPTH)
                    lower += below[v] * (depths[v, b, t] + LEAST_DEPTH)
                ratio = upper / lower
                for v in range(count):
                    row = covariance[b, t, v]
                    variance += (above[v] - ratio * below[v]) * (dot(row, above) - ratio * dot(row, below))
                found[q + 1, 0, b, t] = ratio
                found[q + 1, 1, b, t] = np.minimum(np.sqrt(np.maximum(variance, 0.0)) / abs(lower), most)
    return found

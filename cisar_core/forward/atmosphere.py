"""What the atmosphere is made of, and how it is stacked.

Its components are the vertices, then air, water vapour and the mixed gases. Ozone lies above them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cisar_core.forward import layout
from cisar_core.forward.gas_depths import GasTables, gas_tables
from cisar_core.forward.quadrature import MODES
from cisar_core.optics.sensors import Band
from cisar_core.optics.vertices import SCATTERING_ANGLES, BandOptics, Vertex
from cisar_core.tuning import UPPER_AEROSOL_SHARE

AEROSOL_SCALE_KM = 2.0
AIR_SCALE_KM = 8.0
WATER_VAPOUR_SCALE_KM = 2.0
CLOUD_LEVELS_KM = {"water": (1.5, 3.0), "ice": (8.0, 12.0)}
GASES = ("air", "vapour", "mixed")


def share_above(component: str, levels_km: np.ndarray) -> np.ndarray:
    if component in CLOUD_LEVELS_KM:
        return np.interp(levels_km, CLOUD_LEVELS_KM[component], (1, 0))
    scales = {"air": AIR_SCALE_KM, "mixed": AIR_SCALE_KM, "vapour": WATER_VAPOUR_SCALE_KM}
    return np.exp(-levels_km / scales.get(component, AEROSOL_SCALE_KM))


def upper_share(component: str) -> float:
    """A component's share in the upper of two homogeneous layers.

    Cutting the profiles at a height would blur them. Instead, the chance that a bit of the component lies
    above a bit of aerosol is kept as it truly is: in two layers it is (1 + share - aerosol's share) / 2.
    """
    aerosol_heights = -AEROSOL_SCALE_KM * np.log((np.arange(400) + 0.5) / 400)
    chance_above = share_above(component, aerosol_heights).mean()
    return min(2 * chance_above - 1 + UPPER_AEROSOL_SHARE, 1.0)


@dataclass(frozen=True)
class Structure:
    """Slabs for the first orders of scattering, and one or two homogeneous layers for the rest."""

    levels_km: tuple[float, ...]  # the slabs' bounds above the surface, from the top down
    two_layers: bool
    polarised: bool

    @lru_cache(maxsize=64)  # noqa: B019 (the instances are module constants)
    def shares(self, kinds: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """By component and slab, and by component and layer. Absorbers above the top level are left out."""
        components = (*kinds, *GASES)
        above = np.array([share_above(component, np.array(self.levels_km)) for component in components])
        above[:-2, 0] = 0  # every scatterer is inside
        middle = [[*map(upper_share, components)]] if self.two_layers else []
        layer_bounds = np.column_stack([above[:, 0], *middle, above[:, -1]])
        return np.diff(above).astype(np.float32), np.diff(layer_bounds).astype(np.float32)


# Part 1, Fig. 4: one scalar scattering layer, under one that only absorbs.
ONE_LAYER = Structure(levels_km=(4.0, 0.0), two_layers=False, polarised=False)
LAYERED = Structure(levels_km=(np.inf, 8.0, 3.0, 1.5, 0.0), two_layers=True, polarised=True)


def air_optics(band: Band) -> BandOptics:
    """Rayleigh scattering with depolarisation (Hansen and Travis 1974, Eq. 2.15)."""
    anisotropy = (1 - band.depolarisation) / (1 + band.depolarisation / 2)
    zeroth, second = np.eye(MODES + 1)[[0, 2]]
    cosines = np.cos(np.radians(SCATTERING_ANGLES))
    return BandOptics(
        extinction=1.0,
        ssa=1.0,
        asymmetry=0.0,
        phase=1 + anisotropy * (3 * cosines**2 - 1) / 4,
        moments=zeroth + anisotropy / 10 * second,
        polarisation=anisotropy * np.sqrt(6) / 10 * second,
        alpha2=anisotropy * 3 / 5 * second,
        alpha3=0 * second,
    )


def solver_properties(optics: BandOptics) -> np.ndarray:
    """The rows of `layout` for unit optical depth, after delta-M (Part 1, Eq. 4 to 6); PHASE is left 0."""
    ssa, peak, degrees = optics.ssa, optics.moments[MODES], 2 * np.arange(MODES) + 1
    rows = np.zeros(layout.PROPERTIES)
    rows[layout.EXTINCTION] = 1 - ssa * peak
    # Scattering does not end a beam's power to polarise, nor light's polarisation: each keeps the
    # share that its second moment gives. Discounting that stands in for the orders past the second.
    rows[layout.BEAM_EXTINCTION] = 1 - ssa * optics.moments[2]
    rows[layout.FLIGHT_EXTINCTION] = 1 - ssa * optics.alpha2[2]
    rows[layout.SCATTERING :][:MODES] = ssa * degrees * (optics.moments[:MODES] - peak)
    rows[layout.POLARISING :][:MODES] = ssa * degrees * optics.polarisation[:MODES]
    return rows


@dataclass(frozen=True)
class BandTables:
    """The components' optics in one band."""

    properties: np.ndarray  # (component, PROPERTIES)
    phase: np.ndarray  # (component, angle): ω P
    extinction: np.ndarray  # (vertex): relative to 550 nm


@lru_cache(maxsize=1024)
def band_tables(band: Band, vertices: Sequence[Vertex]) -> BandTables:
    scatterers = [*(vertex.in_band(band) for vertex in vertices), air_optics(band)]
    absorbers = np.zeros((2, layout.PROPERTIES))
    absorbers[:, [layout.EXTINCTION, layout.BEAM_EXTINCTION, layout.FLIGHT_EXTINCTION]] = 1
    phase = [*(optics.ssa * optics.phase for optics in scatterers), *np.zeros((2, len(SCATTERING_ANGLES)))]
    return BandTables(
        properties=np.vstack([*map(solver_properties, scatterers), absorbers]).astype(np.float32),
        phase=np.array(phase, np.float32),
        extinction=np.array([optics.extinction for optics in scatterers[:-1]]),
    )


class ResponseTables(NamedTuple):
    """Those of several responses, which lie on the last axis but for the gases'."""

    properties: np.ndarray
    phase: np.ndarray  # (component, response and angle)
    extinction: np.ndarray
    rayleigh_depth: np.ndarray
    solar_irradiance: np.ndarray
    gases: GasTables


@lru_cache(maxsize=64)
def response_tables(responses: tuple[Band, ...], vertices: Sequence[Vertex]) -> ResponseTables:
    tables = [band_tables(response, vertices) for response in responses]
    return ResponseTables(
        np.stack([table.properties for table in tables], axis=-1),
        np.concatenate([table.phase for table in tables], axis=1),
        np.stack([table.extinction for table in tables], axis=-1),
        np.array([response.rayleigh_depth for response in responses]),
        np.array([response.solar_irradiance for response in responses]),
        gas_tables(responses),
    )

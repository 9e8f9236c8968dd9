"""The observations of a site as plain arrays, which the retrieval slices window by window."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from operator import attrgetter

import numpy as np
import pandas as pd

from cisar_core.errors import InputError
from cisar_core.kernels.parcels import Parcel, as_kernels_take
from cisar_core.observations.completion import Columns, filled_columns
from cisar_core.observations.readings import Observed, Readings
from cisar_core.observations.site import Site
from cisar_core.optics.sensors import Band, Sensor

SURFACES = ("land", "water", "snow")  # a surface's code is its index
LAND, WATER, SNOW = range(3)
TYPICAL_CHLOROPHYLL = 0.2  # mg m⁻³, the open sea's

_ROW_COLUMNS = (
    *("sza", "saa", "vza", "vaa", "cloud", "tcwv", "tco3", "surface_pressure"),
    *("tcwv_sigma", "tco3_sigma", "pressure_sigma"),
    *("wind_speed", "wind_speed_sigma", "wind_direction", "chlorophyll"),
    *("aod550_prior", "aod550_prior_sigma"),
)


class Instruments:
    """One or more sensors as a single list of bands.

    A unit is one platform and camera of one sensor, with its own responses and its own calibration.
    """

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        names = [sensor.name for sensor in sensors]
        if not names or len(set(names)) < len(names):
            raise InputError("give each sensor once; put several platforms of one sensor in one file")
        self.sensors = tuple(sensors)
        self.members = [(sensor, band) for sensor in sensors for band in sensor.bands]
        self.bands = tuple(f"{s.name}_{band}" if len(sensors) > 1 else band for s, band in self.members)
        self.units = [(s, p, c) for s in sensors for p in s.platforms for c in s.cameras or ("",)]
        self.nominal = tuple(sensor.band(band) for sensor, band in self.members)
        self.wavelengths = np.array([band.wavelength_um for band in self.nominal])
        # (band, unit): whether the unit has the band, and its response there or else the nominal one
        self.carries = np.array([[owner == s for s, _, _ in self.units] for owner, _ in self.members])
        self.responses: list[list[Band]] = [
            [s.band(band, p, c) if owner == s else owner.band(band) for s, p, c in self.units]
            for owner, band in self.members
        ]

    def table(self, attribute: str) -> np.ndarray:
        """An attribute of `Band`, by band and unit."""
        return np.array([[getattr(response, attribute) for response in row] for row in self.responses])

    @cached_property
    def platforms(self) -> np.ndarray:
        return np.array([platform for _, platform, _ in self.units])


@dataclass(frozen=True)
class Series:
    """Observations in time order, on the last axis of every array. Units are the observation file's."""

    time: np.ndarray
    unit: np.ndarray
    surface: np.ndarray
    # by band, then observation
    brf: np.ndarray
    sigma: np.ndarray
    band_vza: np.ndarray
    band_vaa: np.ndarray
    # by observation
    sza: np.ndarray
    saa: np.ndarray
    vza: np.ndarray
    vaa: np.ndarray
    cloud: np.ndarray
    tcwv: np.ndarray
    tco3: np.ndarray
    surface_pressure: np.ndarray
    tcwv_sigma: np.ndarray
    tco3_sigma: np.ndarray
    pressure_sigma: np.ndarray
    wind_speed: np.ndarray
    wind_speed_sigma: np.ndarray
    wind_direction: np.ndarray
    chlorophyll: np.ndarray
    aod550_prior: np.ndarray
    aod550_prior_sigma: np.ndarray

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: slice | np.ndarray) -> "Series":
        if isinstance(rows, slice) or rows.dtype == bool:
            return Series(*[array[..., rows] for array in _arrays(self)])
        return Series(*[array.take(rows, -1) for array in _arrays(self)])

    def between(self, start: np.datetime64, end: np.datetime64) -> "Series":
        """From `start` up to, but not including, `end`."""
        return self.take(slice(*self.time.searchsorted(np.array((start, end))).tolist()))

    @property
    def seconds(self) -> np.ndarray:
        """From 1970."""
        return self.time.astype("datetime64[s]", copy=False).view(np.int64)

    @cached_property
    def for_kernels(self) -> Parcel[Observed]:
        readings, of_sea = (
            [as_kernels_take(getattr(self, name)) for name in names]
            for names in (Readings._fields, Observed._fields[1:])
        )
        return Parcel(Observed(Readings(*readings), *of_sea))

    def days_since(self, origin: np.datetime64) -> np.ndarray:
        return (self.time - origin) / np.timedelta64(86400, "s")


_arrays = attrgetter(*(field.name for field in fields(Series)))


def build_series(tables: Sequence[Columns], instruments: Instruments, site: Site) -> Series:
    """Merges one checked table for each sensor."""
    parts = [
        sensor_series(table, sensor, instruments, site)
        for table, sensor in zip(tables, instruments.sensors, strict=True)
    ]
    merged = parts[0]
    if len(parts) > 1:
        merged = Series(
            *(np.concatenate([getattr(part, field.name) for part in parts], -1) for field in fields(Series))
        )
    return merged.take(np.lexsort((merged.unit, merged.time)))


def sensor_series(table: Columns, sensor: Sensor, instruments: Instruments, site: Site) -> Series:
    """One sensor's table, completed, with its rows in the order given."""
    time = np.asarray(table.get("time", ()), "datetime64[s]")
    filled, absent = filled_columns(table, sensor, site) if len(time) else {}, np.full(len(time), np.nan)

    def column(name: str) -> np.ndarray:
        return filled[name] if name in filled else np.asarray(table.get(name, absent), float)

    def by_band(suffix: str, default: np.ndarray = absent) -> np.ndarray:
        values = [column(band + suffix) if owner == sensor else absent for owner, band in instruments.members]
        return np.where(np.isnan(values), default, values)

    def codes(name: str, known: Sequence[str]) -> np.ndarray:
        if not len(time):
            return np.zeros(0, int)
        found, labels = pd.factorize(table[name])
        return np.array([known.index(label) for label in labels])[found]

    cameras = sensor.cameras or ("",)
    first_unit = instruments.units.index((sensor, sensor.platforms[0], cameras[0]))
    return Series(
        time=time,
        unit=first_unit + codes("platform", sensor.platforms) * len(cameras) + codes("camera", cameras),
        surface=codes("surface", SURFACES),
        brf=by_band(""),
        sigma=by_band("_sigma"),
        band_vza=by_band("_vza", column("vza")),
        band_vaa=by_band("_vaa", column("vaa")),
        **{name: column(name) for name in _ROW_COLUMNS},
    )

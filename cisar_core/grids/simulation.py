"""The forward model over a grid of states, tile by tile."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cisar_core.errors import InputWarning
from cisar_core.formats.own.observation_files import with_units
from cisar_core.formats.own.records import Record
from cisar_core.formats.tables.time_columns import read_times
from cisar_core.grids.files import PLACE, GridFile, open_grid
from cisar_core.grids.maps import Maps
from cisar_core.grids.reading import cameras, label_codes, read_places, refuse_position
from cisar_core.grids.tiles import Tile, Tiling
from cisar_core.observations.columns import state_resolver
from cisar_core.observations.labels import read_labels, with_platforms
from cisar_core.observations.location import checked_coordinate
from cisar_core.observations.reading import state_columns
from cisar_core.observations.series import SURFACES
from cisar_core.observations.site import Site
from cisar_core.optics.sensors import Sensor
from cisar_core.sites.simulation import simulate_table, simulated_attributes

SIDE = 8


@contextmanager
def simulating(
    states: Any,
    sensor: Sensor,
    method: str,
    vertices: Sequence[Any],
    *,
    latitude: float | None = None,
    longitude: float | None = None,
    altitude: float | None = None,
) -> Iterator[Maps]:
    """Gives a grid of observations, whose tiles are computed as they are read."""
    attributes = simulated_attributes(sensor, method)
    with open_grid(states, state_resolver(sensor)) as file:
        refuse_position(file, latitude, longitude)
        grid = _StateGrid(file, sensor, checked_coordinate("altitude", altitude))
        tiles = ((tile, grid.simulate(tile, method, vertices)) for tile in Tiling(file.shape, SIDE))
        first = next(tiles)
        yield Maps(grid.frame(first[1], attributes), chain([first], tiles))
        for note in grid.notes:
            warnings.warn(note, InputWarning, stacklevel=2)


class _StateGrid:
    def __init__(self, file: GridFile, sensor: Sensor, altitude: float | None) -> None:
        self.file, self.sensor, self.altitude = file, sensor, altitude
        self.times = read_times(file.common, need_clock=False)
        self.notes = dict.fromkeys(file.common.notes)
        # The labels that may differ from pixel to pixel, and are written as CF flags.
        self.flags: dict[str, tuple[str, ...]] = {"surface": SURFACES}
        if sensor.cameras and file.varies_by_pixel("camera"):
            self.flags["camera"] = cameras(sensor)

    def simulate(self, tile: Tile, method: str, vertices: Sequence[Any]) -> Record:
        table = self.file.table(tile)
        place = read_places(table, self.altitude)
        table.refuse(np.isnan(place["latitude"]), "latitude", lambda _: "the pixel has no position")
        labels, columns = state_columns(table, self.sensor, self.times)
        self.notes |= dict.fromkeys(table.notes)
        pixels = []
        for y, x in tile.pixels():
            states = {"time": self.times} | {
                name: cells[:, y, x] for name, cells in (labels | columns).items()
            }
            site = Site(*(float(place[name][y, x]) for name in PLACE))
            observed = simulate_table(pd.DataFrame(states), self.sensor, site, method, vertices)
            kept = [name for name in observed if name not in (*labels, *PLACE, "time", *self.sensor.bands)]
            numbers = observed.reindex(columns=[*kept, *self._bands(columns)]).astype(float)
            pixels.append({str(name): values.to_numpy() for name, values in numbers.items()})
        flags = {name: label_codes(labels[name], known).astype(np.int8) for name, known in self.flags.items()}
        return _stacked(pixels, tile.shape) | flags | place

    def frame(self, tile: Record, attributes: dict[str, str]) -> xr.Dataset:
        variables: dict[str, Any] = {
            name: (("time",)[: values.ndim - 2], values[..., 0, 0]) for name, values in tile.items()
        }
        common = read_labels(self.file.common, self.sensor)
        common["platform"] = with_platforms(self.file.common, common["platform"], self.sensor, self.times)
        for name, labels in common.items():
            if name in self.flags:
                codes = np.arange(len(self.flags[name]), dtype=np.int8)
                variables[name] += ({"flag_values": codes, "flag_meanings": " ".join(self.flags[name])},)
            elif any(labels):
                variables[name] = ("time", labels)
        frame = xr.Dataset(variables, {"time": self.times, **self.file.axes()}, attributes)
        return with_units(frame.set_coords(PLACE))

    def _bands(self, columns: Record) -> list[str]:
        """The same for every pixel, although the sea needs no surface to be given."""
        return [band for band in self.sensor.bands if f"rho0_{band}" in columns] or list(self.sensor.bands)


def _stacked(pixels: Sequence[Record], shape: tuple[int, int]) -> Record:
    """A tile's Record, with y and x as the last axes, from those of its pixels, row by row."""
    return {
        name: np.stack([pixel[name] for pixel in pixels], axis=-1).reshape(*np.shape(first), *shape)
        for name, first in pixels[0].items()
    }

"""The retrieval of a grid's pixels, each as a site, all cut by one calendar of windows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from cisar_core.formats.own.records import Record
from cisar_core.grids.constraint import TOLD
from cisar_core.grids.files import PLACE
from cisar_core.grids.reading import pixel_columns
from cisar_core.inversion.status import USABLE_QI, Status
from cisar_core.observations.series import WATER, Series
from cisar_core.observations.site import Site
from cisar_core.observations.windows import Window
from cisar_core.optics.sensors import Sensor
from cisar_core.options import Options
from cisar_core.products.metadata import describe
from cisar_core.products.result import ANGLES
from cisar_core.sites.retrieval import Retrieval


@dataclass
class States:
    """One pixel's chain of priors. The state after the window `wanted` is set aside as `kept`."""

    wanted: int | None = None
    latest: Record | None = None
    kept: Record | None = None

    def advance(self, run: Retrieval, series: Series, window: Window) -> Record:
        """Gives the window's fit."""
        self.latest, fit = run.forward(series, window, self.latest)
        if window.index == self.wanted:
            self.kept = self.latest
        return fit


@dataclass(frozen=True)
class GridRetrieval:
    """Every step is pure, and gives a pixel the same numbers whichever tile it is in.

    `tiles` is always one checked tile for each sensor. `period` is the first and last time to report.
    `windows` are those to report, if not all that hold an observation. The chain first passes through those
    of `lead_in`.
    """

    sensors: tuple[Sensor, ...]
    centre: Site
    options: Options
    period: tuple[np.datetime64 | None, np.datetime64 | None] = (None, None)
    windows: range | None = None
    lead_in: tuple[int, ...] = ()

    @property
    def constrained(self) -> bool:
        """Whether the neighbours' estimate follows each pixel's own. Only the default method takes it."""
        return self.options.spatial_constraint and self.options.method == "default"

    def alone(self, tiles: Sequence[Record], y: int, x: int, states: States | None = None) -> Record:
        """Each variable of the frame that differs from pixel to pixel, and what a constraint needs."""
        run, series = self._prepared(tiles, y, x, self.constrained)
        earlier, windows = list(map(run.calendar.window, self.lead_in)), self._windows(run, series)
        states = states or States()
        for window in earlier:
            states.advance(run, series, window)
        parts = _parts(run, series, windows, states)
        in_order = np.argsort(np.concatenate([tile["time"] for tile in tiles]), kind="stable")
        corrupt = np.concatenate([tile["corrupt"][:, y, x] for tile in tiles])[in_order]
        for part, window in zip(parts, windows, strict=True):
            part["status"] = np.where(
                corrupt[_own_rows(series, window)], np.int8(Status.CORRUPT_LINE), part["status"]
            )

        data, coordinates = run.arrays(parts, *self.period)
        bands = self._bands(tiles)
        values = {
            name: array[..., bands] if "band" in dims else array
            for name, (dims, array) in data.items()
            if name != "window_bounds"
        }
        place = {name: tiles[0][name][y, x] for name in PLACE}
        unknown = np.float32(0 * place["latitude"])
        values |= place | {name: coordinates[name][1].astype(np.float32) + unknown for name in ANGLES}
        if self.constrained:
            surface = np.concatenate([series.surface[_own_rows(series, window)] for window in windows])
            told = _told(parts) | place | {"water": (surface == WATER).astype(np.float32)}
            values |= {TOLD + name: array for name, array in told.items()}
        return values

    def frame(self, tiles: Sequence[Record], axes: Mapping[str, xr.Variable]) -> xr.Dataset:
        """A site's result with nothing retrieved, and the grid's axes: all that the pixels have in common."""
        blank = [
            {name: values for name, values in tile.items() if name not in sensor.bands}
            for tile, sensor in zip(tiles, self.sensors, strict=True)
        ]
        run, series = self._prepared(blank, 0, 0)
        parts = _parts(run, series, self._windows(run, series), None)
        site = run.assemble(parts, *self.period).isel(band=self._bands(tiles))
        site.attrs["spatial_constraint"] = int(self.constrained)
        return describe(site.assign_coords(axes))

    def _prepared(
        self, tiles: Sequence[Record], y: int, x: int, with_response: bool = False
    ) -> tuple[Retrieval, Series]:
        site = Site(*(float(tiles[0][name][y, x]) for name in PLACE))
        run = Retrieval(
            self.sensors, site if np.isfinite(site.latitude) else self.centre, self.options, with_response
        )
        run.calendar = replace(run.calendar, longitude=self.centre.longitude)
        tables = [pixel_columns(tile, sensor, y, x) for tile, sensor in zip(tiles, self.sensors, strict=True)]
        return run, run.prepare(tables)

    def _windows(self, run: Retrieval, series: Series) -> list[Window]:
        holding = run.calendar.holding(series.time)
        return [window for window in holding if self.windows is None or window.index in self.windows]

    def _bands(self, tiles: Sequence[Record]) -> np.ndarray:
        return np.array(
            [band in tile for tile, sensor in zip(tiles, self.sensors, strict=True) for band in sensor.bands]
        )


def stacked(pixels: Sequence[Record], shape: tuple[int, int]) -> Record:
    """A tile's Record, with y and x as the last axes, from those of its pixels, row by row."""
    return {
        name: np.stack([pixel[name] for pixel in pixels], axis=-1).reshape(*np.shape(first), *shape)
        for name, first in pixels[0].items()
    }


def _parts(run: Retrieval, series: Series, windows: Sequence[Window], states: States | None) -> list[Record]:
    """As `Retrieval.parts`, going on from earlier states."""
    states = states or States()
    fits = [states.advance(run, series, window) for window in windows]
    message, parts = None, []
    for window in reversed(windows):
        message, part = run.backward(series, window, fits.pop(), message)
        parts.append(part)
    return parts[::-1]


def _told(parts: Sequence[Record]) -> Record:
    """What a pixel has to tell its neighbours, for all rows of its windows."""
    aod, sigma, qi = (
        np.concatenate([part[name] for part in parts]) for name in ("aod550", "aod550_uncertainty", "qi")
    )
    unusable = np.where((qi >= USABLE_QI) & (sigma > 0), 0, np.float32(np.nan))
    return {
        "aod": aod + unusable,
        "sigma": sigma + unusable,
        "rows": np.array([len(part["qi"]) for part in parts]),
    }


def _own_rows(series: Series, window: Window) -> slice:
    return series.rows_between(window.own_start, window.own_end)

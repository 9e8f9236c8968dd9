"""The retrieval of a grid's pixels, each as a site, all cut by one calendar of windows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from cisar_core.formats.own.records import Record, Storable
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
from cisar_core.products.result import ANGLES, rows_in, time_starts
from cisar_core.sites.retrieval import Retrieval, one_thread


@dataclass
class States:
    """One pixel's chain of priors. The state after the window `wanted` is set aside as `kept`."""

    wanted: int | None = None
    latest: Storable | None = None
    kept: Storable | None = None

    def advance(self, run: Retrieval, series: Series, window: Window) -> Storable:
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

    def alone(self, tiles: Sequence[Record], y: int, x: int, states: States | None = None) -> Storable:
        """A pixel's windows, inverted as a site's."""
        run, series = self._prepared(tiles, y, x, self.constrained)
        states = states or States()
        for index in self.lead_in:
            states.advance(run, series, run.calendar.window(index))
        return run.results.joined(_parts(run, series, self._windows(run, series), states))

    def products(self, tiles: Sequence[Record], pixels: Sequence[Storable]) -> Record:
        """Each variable of the frame that differs from pixel to pixel, and what a constraint needs.

        `pixels` are all of the tile's, row by row. In the result, y and x are the last axes.
        """
        place, bands = {name: tiles[0][name] for name in PLACE}, self._bands(tiles)
        shape, results = place["latitude"].shape, self._run(self.centre, self.constrained).results
        record = results.end_to_end(pixels)
        times = record["time"].reshape(len(pixels), -1)[0]
        inside, steps = rows_in(times, *self.period), _steps(tiles, times)

        def mapped(name: str) -> np.ndarray:
            return record[name].reshape(len(pixels), -1).T.reshape(-1, *shape)

        def observed(name: str) -> np.ndarray:
            return np.concatenate([tile[name] for tile in tiles])[steps]

        record["status"][observed("corrupt").reshape(len(times), -1).T.ravel()] = Status.CORRUPT_LINE
        with one_thread():
            found = results.of_pixels(record, [self._site(tiles, *at) for at in np.ndindex(shape)], inside)
        values = {}
        for name, (dimensions, array) in found.items():
            kept = array[:, bands] if "band" in dimensions and not bands.all() else array
            values[name] = kept.reshape(*kept.shape[:-1], *shape)
        unknown = (0 * place["latitude"]).astype(np.float32)
        values |= place | {name: mapped(name)[inside].astype(np.float32) + unknown for name in ANGLES}
        if self.constrained:
            rows = record["rows"].reshape(len(pixels), -1)[0]
            window = np.repeat(np.arange(len(rows)), rows)[inside]
            told = _told(*map(mapped, ("aod550", "aod550_uncertainty", "qi"))) | place
            told |= {"water": (observed("surface") == WATER).astype(np.float32), "rows": rows}
            told |= {"window of observation": window, "window of time": window[time_starts(times[inside])]}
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
        run = self._run(self._site(tiles, y, x), with_response)
        tables = [pixel_columns(tile, sensor, y, x) for tile, sensor in zip(tiles, self.sensors, strict=True)]
        return run, run.prepare(tables)

    def _site(self, tiles: Sequence[Record], y: int, x: int) -> Site:
        site = Site(*(float(tiles[0][name][y, x]) for name in PLACE))
        return site if np.isfinite(site.latitude) else self.centre

    def _run(self, site: Site, with_response: bool) -> Retrieval:
        run = Retrieval(self.sensors, site, self.options, with_response)
        run.calendar = replace(run.calendar, longitude=self.centre.longitude)
        return run

    def _windows(self, run: Retrieval, series: Series) -> list[Window]:
        holding = run.calendar.holding(series.time)
        return [window for window in holding if self.windows is None or window.index in self.windows]

    def _bands(self, tiles: Sequence[Record]) -> np.ndarray:
        return np.array(
            [band in tile for tile, sensor in zip(tiles, self.sensors, strict=True) for band in sensor.bands]
        )


def _parts(
    run: Retrieval, series: Series, windows: Sequence[Window], states: States | None
) -> list[Storable]:
    """As `Retrieval.parts`, going on from earlier states."""
    states = states or States()
    fits = [states.advance(run, series, window) for window in windows]
    message, parts = None, []
    for window in reversed(windows):
        message, part = run.backward(series, window, fits.pop(), message)
        parts.append(part)
    return parts[::-1]


def _steps(tiles: Sequence[Record], times: np.ndarray) -> np.ndarray:
    """The places of these `times`, a run of a pixel's rows, among the steps of all the sensors' tiles."""
    observed = np.concatenate([tile["time"] for tile in tiles])
    order = np.argsort(observed, kind="stable")
    return order[np.searchsorted(observed[order], times[0]) :][: len(times)]


def _told(aod: np.ndarray, sigma: np.ndarray, qi: np.ndarray) -> Record:
    """What pixels have to tell their neighbours, for all rows of their windows."""
    unusable = np.where((qi >= USABLE_QI) & (sigma > 0), 0, np.float32(np.nan))
    return {"aod": aod + unusable, "sigma": sigma + unusable}

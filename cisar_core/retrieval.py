"""The retrieval as users call it: the observations of a site or a grid in, a result out."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cisar_core.errors import InputError
from cisar_core.grids.constraint import TOLD, constrained
from cisar_core.grids.constraint import told as told_by
from cisar_core.grids.files import is_grid
from cisar_core.grids.neighbours import Surroundings
from cisar_core.grids.processing import retrieving
from cisar_core.grids.tiles import Tile
from cisar_core.observations.reading import read_observations
from cisar_core.observations.site import Site
from cisar_core.optics.sensors import Sensor, load_sensor
from cisar_core.options import Options
from cisar_core.periods import Moment, Period
from cisar_core.products.parts import RESPONSE
from cisar_core.progress import Progress
from cisar_core.sites.retrieval import Retrieval

SensorName = str | Path | Sensor

SAME_SITE_DEGREES = 0.1


def retrieve(
    observations: Any,
    sensor: SensorName | Sequence[SensorName],
    *,
    latitude: float | None = None,
    longitude: float | None = None,
    altitude: float | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    progress: Progress | None = None,
    workers: int | None = 1,
    **options: Any,
) -> xr.Dataset:
    """Aerosol and surface from the observations of a site or a grid: a path, a DataFrame or a Dataset.

    For several sensors, give a list of each. `options` are the fields of `cisar_core.options.Options`, such
    as `method` and `all_sky`. With `start` or `end`, the windows that touch that period are inverted whole,
    and the times inside it are reported; a bare end date includes that day. `progress` is called with the
    steps done and their total. A grid runs on `workers` processes (None: one for each core). Raises
    InputError for input that cannot be used.
    """
    settings, period = Options.parse(**options), Period.parse(start, end)
    sources = list(observations) if isinstance(observations, list | tuple) else [observations]
    sensors = sensors_of(sources, sensor)
    place: dict[str, Any] = {"latitude": latitude, "longitude": longitude, "altitude": altitude}
    if any(map(is_grid, sources)):
        with retrieving(
            sources, sensors, settings, period=period, workers=workers, progress=progress, **place
        ) as maps:
            return maps.dataset()
    read = [read_observations(source, each, **place) for source, each in zip(sources, sensors, strict=True)]
    run = Retrieval(sensors, _common_site([each.site for each in read]), settings)
    return run.whole(run.prepare([each.table for each in read]), progress, period)


def sensors_of(sources: Sequence[Any], sensor: SensorName | Sequence[SensorName]) -> list[Sensor]:
    names = [sensor] if isinstance(sensor, str | Path | Sensor) else list(sensor)
    if len(sources) != len(names):
        raise InputError(f"each set of observations needs its sensor: got {len(sources)} and {len(names)}")
    return [load_sensor(name) for name in names]


def warm_up() -> None:
    """Compiles every kernel, or loads it from the cache, by retrieving a few made-up windows."""
    hours = pd.date_range("2020-03-20T10:00", periods=48, freq="5min")
    times = hours.append(hours + pd.Timedelta(days=5))
    made_up = pd.DataFrame({"time": times, "VIS006": 0.1, "VIS008": 0.25, "IR_016": 0.2, "cloud": 0})
    made_up["platform"] = "Meteosat-11"
    for method in ("default", "paper"):
        retrieve(made_up, "seviri", latitude=10.0, longitude=0.0, altitude=0.0, prior_aod=0.1, method=method)
    sea = made_up[:48].assign(VIS006=0.07, VIS008=0.035, IR_016=0.015, surface="water")
    retrieve(sea, "seviri", latitude=50.0, longitude=0.0, altitude=0.0, prior_aod=0.1, all_sky=True)
    _warm_up_stored_steps(made_up.assign(cloud=(times > times[47]).astype(int)))
    _warm_up_constraint()


def _warm_up_stored_steps(table: pd.DataFrame) -> None:
    """Steps that go to and from records, as a job's do, and a window with nothing to fit."""
    read = read_observations(table, load_sensor("seviri"), latitude=10.0, longitude=0.0, altitude=0.0)
    run = Retrieval([read.sensor], read.site, Options.parse(prior_aod=0.1))
    series, state = run.prepare([read.table]), None
    for window in run.calendar.holding(series.time):
        state, fit = map(dict, run.forward(series, window, state))
        dict(run.backward(series, window, fit, None)[0])


def _warm_up_constraint() -> None:
    pixel, one = Tile(range(1), range(1)), np.ones((1, 1, 1), np.float32)
    told = {"aod": one, "sigma": one, "water": one, "latitude": one[0], "longitude": one[0]}
    told |= {"rows": np.array([1]), "window of time": np.array([0])}
    tile = {TOLD + name: values for name, values in told.items()} | {RESPONSE + "sigma": np.ones((1, 1, 1))}
    tile |= dict.fromkeys(("aod550", "aod550_uncertainty", RESPONSE + "aod550"), one)
    constrained(tile, Surroundings(pixel, [(pixel, told_by(tile))]))


def _common_site(sites: Sequence[Site]) -> Site:
    first = sites[0]
    for other in sites[1:]:
        east = (other.longitude - first.longitude + 180) % 360 - 180
        if max(abs(other.latitude - first.latitude), abs(east)) > SAME_SITE_DEGREES:
            raise InputError(
                f"the observations are of different sites: {first.latitude:g}, {first.longitude:g} "
                f"and {other.latitude:g}, {other.longitude:g}"
            )
    return first

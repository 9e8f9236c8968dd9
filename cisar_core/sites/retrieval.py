"""A site's retrieval, as the steps that one call, a grid or the service runs one by one."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from cisar_core.errors import InputError
from cisar_core.formats.own.records import Storable
from cisar_core.inversion.findings import Adapted, CompiledMethod
from cisar_core.inversion.method import Method, Setup
from cisar_core.methods import METHODS
from cisar_core.observations.climatology import aod_climatology
from cisar_core.observations.completion import Columns
from cisar_core.observations.series import Instruments, Series, build_series
from cisar_core.observations.site import Site
from cisar_core.observations.windows import Calendar, Window
from cisar_core.optics.sensors import Sensor
from cisar_core.options import Options
from cisar_core.periods import ALWAYS, Period
from cisar_core.products.result import ResultBuilder
from cisar_core.progress import Progress, no_progress
from cisar_core.version import __version__


class Retrieval:
    """One site, its sensors and its settings. Every step is pure, so any may be repeated or resumed."""

    def __init__(
        self, sensors: Sequence[Sensor], site: Site, options: Options, with_response: bool = False
    ) -> None:
        if options.all_sky and options.method != "default":
            raise InputError(f"all-sky retrieval needs the default method, not {options.method!r}")
        climatology = aod_climatology(site, options.aod_climatology)
        if options.prior_aod is not None:
            climatology = replace(climatology, monthly_aod550=np.full(12, options.prior_aod))
        self.setup = Setup(Instruments(sensors), site, options, climatology, with_response)
        self.method: Method = resolve_name(METHODS[options.method])(self.setup)
        self._steps = self.method if isinstance(self.method, CompiledMethod) else Adapted(self.method)
        shortest = min(sensors, key=lambda sensor: (sensor.window_days, sensor.shift_days))
        self.calendar = Calendar(shortest.window_days, shortest.shift_days, site.longitude)
        self.results = ResultBuilder(self.setup, self.method.vertices, self._attributes())

    @property
    def chain_key(self) -> str:
        """Equal for two retrievals when one may go on from the other's stored state."""
        setup = self.setup
        described = [
            [sensor.digest for sensor in setup.instruments.sensors],
            [vertex.digest for vertex in self.method.vertices],
            vars(setup.site),
            setup.options.model_dump(exclude_defaults=True, exclude={"vertices", "aod_climatology"}),
            np.round([setup.climatology.monthly_aod550, setup.climatology.monthly_fine_fraction], 6).tolist(),
            self.method.revision,
        ]
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:32]

    def prepare(self, tables: Sequence[Columns]) -> Series:
        """From one checked table for each sensor, which must cover the windows to be run."""
        return build_series(tables, self.setup.instruments, self.setup.site)

    def forward(self, series: Series, window: Window, state: Storable | None) -> tuple[Storable, Storable]:
        """The state for later windows, and the window's own fit."""
        with one_thread():
            return self._steps.forward(series, window, state)

    def backward(
        self, series: Series, window: Window, fit: Storable, message: Storable | None
    ) -> tuple[Storable, Storable]:
        """The message for earlier windows, and the window's part of the result."""
        with one_thread():
            message, findings = self._steps.backward(series, window, fit, message)
            return message, self.results.part(series, window, findings)

    def assemble(
        self, parts: Sequence[Storable], first: np.datetime64 | None = None, last: np.datetime64 | None = None
    ) -> xr.Dataset:
        with one_thread():
            return self.results.assemble(parts, first, last)

    def whole(self, series: Series, progress: Progress | None = None, period: Period = ALWAYS) -> xr.Dataset:
        """All the steps, for a series with no stored state before it."""
        return self.assemble(self.parts(series, progress, period), *period)

    def windows(self, times: np.ndarray, period: Period) -> list[Window]:
        """Those that hold any of `times` and touch the period. As in a job, each is inverted whole."""
        first, last = period.closed_by(times)
        return [one for one in self.calendar.holding(times) if one.start <= last and first < one.end]

    def parts(
        self, series: Series, progress: Progress | None = None, period: Period = ALWAYS
    ) -> list[Storable]:
        """Both passes, giving a part for each of the period's windows."""
        windows = self.windows(series.time, period)
        report = progress or no_progress
        fits, parts = [], []
        state = message = None
        for window in windows:
            state, fit = self.forward(series, window, state)
            fits.append(fit)
            report(len(fits), 2 * len(windows))
        for window in reversed(windows):
            message, part = self.backward(series, window, fits.pop(), message)
            parts.append(part)
            report(len(windows) + len(parts), 2 * len(windows))
        return parts[::-1]

    def _attributes(self) -> dict[str, Any]:
        """NetCDF has no booleans, lists of text or nulls. Of a file only the name is told."""
        settings = self.setup.options.model_dump(exclude={"spatial_constraint"})
        files = {
            name: Path(settings[name]).name
            for name in ("aod_climatology", "smac_coefficients")
            if settings[name]
        }
        return {
            **{name: "default" if value is None else value for name, value in settings.items()},
            **files,
            "all_sky": int(settings["all_sky"]),
            "vertices": ",".join(vertex.name for vertex in self.method.vertices),
            "sensor": ",".join(sensor.name for sensor in self.setup.instruments.sensors),
            "window_days": self.calendar.length_days,
            "shift_days": self.calendar.shift_days,
            "method_revision": self.method.revision,
            "cisar_version": __version__,
        }


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager:
    """BLAS threads only slow matrices this small, and would make the last digits depend on the machine."""
    pools = _thread_pools()
    return (
        pools.limit(limits=1)
        if any(pool.num_threads > 1 for pool in pools.lib_controllers)
        else nullcontext()
    )

"""Retrieves a grid on this machine, tile by tile, on one or several processes.

Tiles wait in a scratch folder between the steps, so no process ever holds more than a few.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from cisar_core.errors import InputError
from cisar_core.formats.files import source_name
from cisar_core.formats.own import records
from cisar_core.formats.own.records import Record
from cisar_core.grids.constraint import constrained, told
from cisar_core.grids.files import is_grid
from cisar_core.grids.maps import Maps
from cisar_core.grids.neighbours import HALO, Surroundings
from cisar_core.grids.pixels import GridRetrieval
from cisar_core.grids.reading import ObservedGrid, open_observations, same_pixels
from cisar_core.grids.tiles import Tile, Tiling
from cisar_core.optics.sensors import Sensor
from cisar_core.options import Options
from cisar_core.periods import ALWAYS, Period
from cisar_core.progress import Progress, no_progress
from cisar_core.sites.retrieval import Retrieval

LARGEST_SIDE = 8
TILE_ROWS = 250_000  # pixels times time steps; a row takes about 1 kB on its way
TILES_PER_WORKER = 16  # so that the last tile leaves the other workers idle only briefly
WORTH_A_PROCESS = 10_000  # rows that take about as long as a process takes to start


@dataclass(frozen=True)
class _Work:
    """What a process needs to do any tile's step."""

    run: GridRetrieval
    tiling: Tiling
    folder: Path

    def save(self, kind: str, number: int, record: Record) -> None:
        records.save(record, self.folder / f"{kind}-{number}")

    def load(self, kind: str, number: int) -> Record:
        return records.load(self.folder / f"{kind}-{number}")

    def take(self, kind: str, number: int) -> Record:
        record = self.load(kind, number)
        (self.folder / f"{kind}-{number}").unlink()
        return record

    def observations(self, number: int) -> list[Record]:
        return [self.load(f"sensor{index}", number) for index in range(len(self.run.sensors))]

    def neighbours(self, number: int) -> list[int]:
        return self.tiling.touching(self.tiling[number].grown(HALO)) if self.run.constrained else []

    def first_pass(self, number: int) -> None:
        alone = self._alone(number)
        self.save("alone", number, alone)
        self.save("told", number, told(alone))

    def result(self, number: int) -> Record:
        if not self.run.constrained:
            return self._alone(number)
        others = ((self.tiling[other], self.load("told", other)) for other in self.neighbours(number))
        return constrained(self.take("alone", number), Surroundings(self.tiling[number], others))

    def save_result(self, number: int) -> None:
        self.save("result", number, self.result(number))

    def _alone(self, number: int) -> Record:
        observed = self.observations(number)
        pixels = [self.run.alone(observed, y, x) for y, x in self.tiling[number].pixels()]
        return self.run.products(observed, pixels)


@contextmanager
def retrieving(
    sources: Sequence[Any],
    sensors: Sequence[Sensor],
    options: Options,
    *,
    period: Period = ALWAYS,
    workers: int | None = 1,
    progress: Progress | None = None,
    side: int | None = None,
    scratch: Path | None = None,
    **place: Any,
) -> Iterator[Maps]:
    """Checks all the input, and then gives the maps, whose tiles are computed as they are read.

    `workers=None` takes as many processes as there are cores and work for. Neither `workers` nor the tiles'
    `side` changes a number.
    """
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"workers must be a whole number from 1 up, not {workers!r}")
    for source in sources:
        if not is_grid(source):
            raise InputError(f"{source_name(source)}: not a grid, as the other observations are")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix=".cisar-tiles-", dir=scratch)))
        with ExitStack() as files:
            grids = [
                files.enter_context(open_observations(source, sensor, **place))
                for source, sensor in zip(sources, sensors, strict=True)
            ]
            shape, steps = grids[0].shape, sum(len(grid.times) for grid in grids)
            workers = workers or min(_cores(), 1 + shape[0] * shape[1] * steps // WORTH_A_PROCESS)
            tiling = Tiling(shape, side or _side(shape, steps, workers))
            times = np.concatenate([grid.times for grid in grids])
            wanted = Retrieval(sensors, grids[0].centre, options).windows(times, period)
            windows = range(wanted[0].index, wanted[-1].index + 1)
            run = GridRetrieval(tuple(sensors), grids[0].centre, options, period, windows)
            work = _Work(run, tiling, folder)
            pool = stack.enter_context(_pool(min(workers, len(tiling))))
            _cut(grids, work)
            frame = work.run.frame(work.observations(0), grids[0].file.axes())
        yield Maps(frame, _results(work, pool, progress or no_progress))


def _cut(grids: Sequence[ObservedGrid], work: _Work) -> None:
    def refuse(other: ObservedGrid) -> InputError:
        names = f"{grids[0].file.name} and {other.file.name}"
        return InputError(f"{names} are not the same pixels; resample one to the other's grid")

    for grid in grids:
        if grid.shape != work.tiling.shape:
            raise refuse(grid)
    for number, tile in enumerate(work.tiling):
        checked = [grid.tile(tile) for grid in grids]
        for index, record in enumerate(checked):
            if not same_pixels(checked[0], record):
                raise refuse(grids[index])
            work.save(f"sensor{index}", number, record)
    for grid in grids:
        grid.warn()


def _results(work: _Work, pool: Executor | None, report: Progress) -> Iterator[tuple[Tile, Record]]:
    """A tile's second pass is queued as soon as its neighbours' first passes are in."""

    def queued(step: Callable[[int], None], number: int) -> Callable[[], None]:
        return pool.submit(step, number).result if pool else lambda: step(number)

    count = len(work.tiling)
    first_passes = [queued(work.first_pass, number) for number in range(count * work.run.constrained)]
    results, done, total = [], 0, len(first_passes) + count
    for number in range(count):
        while done <= max(work.neighbours(number), default=-1):
            first_passes[done]()
            done += 1
            report(done, total)
        if pool:
            results.append(pool.submit(work.save_result, number))
    for number in range(count):
        if pool:
            results[number].result()
            record = work.take("result", number)
        else:
            record = work.result(number)
        report(done + number + 1, total)
        yield work.tiling[number], record


@contextmanager
def _pool(workers: int) -> Iterator[Executor | None]:
    if workers == 1:
        yield None
        return
    # A forked process would inherit the locks of HDF5 and of the caller's threads.
    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    with watched, held, ProcessPoolExecutor(workers, context, _start_worker, (watched,)) as pool:
        try:
            for _ in range(workers):
                pool.submit(os.getpid)  # they start up while the input is checked
            yield pool
        except BaseException:
            held.close()
            raise


def _start_worker(watched: Any) -> None:
    """A worker ends when its parent closes the pipe, by failing or by being killed."""

    def watch() -> None:
        watched.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _side(shape: tuple[int, int], steps: int, workers: int) -> int:
    def fits(side: int) -> bool:
        enough = workers == 1 or side <= 2 or len(Tiling(shape, side)) >= TILES_PER_WORKER * workers
        return enough and side**2 * steps <= TILE_ROWS

    return next((side for side in range(LARGEST_SIDE, 1, -1) if fits(side)), 1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

"""A grid's job: its tiles' inversions, their constraint and writing, and its end. Each can be resumed."""

import time
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr
from sqlalchemy import Connection

from cisar_core.formats.objects import MissingObjectError
from cisar_core.formats.own.records import Record, Storable, pack, unpack
from cisar_core.formats.results import result_bytes
from cisar_core.grids.constraint import constrained, reported, told
from cisar_core.grids.neighbours import HALO, Surroundings
from cisar_core.grids.pixels import GridRetrieval, States
from cisar_core.grids.reading import joined_in_time
from cisar_core.grids.tiles import Tile
from cisar_core.grids.variables import chosen_frame, chosen_part, chosen_record
from cisar_core.grids.zarr_maps import ZarrMaps
from cisar_core.inversion.status import Status
from cisar_core.sites.retrieval import Retrieval
from cisar_store import grid_jobs, grids, jobs, tasks
from cisar_store.database import commit_lazily
from cisar_store.fetches import gap_note
from cisar_store.folders import change_folder
from cisar_store.grid_jobs import Stage
from cisar_store.grid_store import GridStore
from cisar_store.times import to_time
from worker.box_task import BoxTask
from worker.grid_plan import settled_plan
from worker.plan import provenance, span
from worker.site_task import ASSEMBLING, Position

TILES_PERCENT = 99
READS_AT_ONCE = 8
# The entry of a pixel's record that holds the state to hand on.
_STATE = "handed on"


class _GridTask:
    """Takes the place of a SiteTask. `centre` is the retrieval of the grid's middle pixel."""

    def __init__(self, store: GridStore, claim: tasks.Claim, centre: Retrieval, lease_seconds: float) -> None:
        self._store, self._database, self._claim, self._job = store, store.database, claim, claim.job
        self._plan, self._calendar = settled_plan(store, claim, centre, lease_seconds), centre.calendar
        self._work = store.open(self._plan.work)
        setup, period, chain = centre.setup, claim.job.order.period, claim.job.chain
        self._windows = range(chain.first_window, chain.last_window + 1)
        reported = to_time(period.first), to_time(period.last)
        self._run = GridRetrieval(
            setup.instruments.sensors,
            setup.site,
            setup.options,
            reported,
            self._windows,
            tuple(self._plan.route.lead_in),
        )
        with self._database.read() as connection:
            self._tiling = grids.tilings(connection, self._job.site_id)[self._job.site_id]
            self._tasks_left = sum(grid_jobs.tasks_left(connection, self._job).values())
            self._stored = grid_jobs.count_pixels(connection, claim)
        self._number, self._task_counts = claim.tile or 0, grid_jobs.task_counts(self._tiling)
        self._steps: dict[int, Record] = {}
        self._durations: list[float] = []

    def save(self, connection: Connection, position: Position) -> None:
        """Stores the steps taken since the last call, in a transaction that holds the task."""
        commit_lazily(connection)  # steps that are lost with the server are only taken again
        grid_jobs.save_pixels(connection, self._claim, self._steps)
        tasks.record_progress(
            connection,
            self._claim,
            windows_left=position.windows_left,
            durations=self._durations,
            message=position.message,
            progress=grid_jobs.at_least(position.progress),
        )
        grid_jobs.keep_ahead(connection, self._claim)
        self._steps, self._durations = {}, []

    def _load(self, number: int, cut: Callable[[Record], Record] = dict) -> list[Record]:
        """A tile's observations in the job's windows and those that lead to them, for each sensor."""
        indices = (*self._run.lead_in, *self._windows)
        job, period, tiles = self._job, span(*map(self._calendar.window, (indices[0], indices[-1]))), []
        for sensor in job.order.sensors:
            with self._database.read() as connection:
                uploads = grids.uploads_in(connection, job.site_id, sensor, job.revision, period)
            with ThreadPoolExecutor(READS_AT_ONCE) as pool:
                periods = list(
                    pool.map(lambda upload: cut(grids.load_tile(self._store, upload, number)), uploads)
                )
            tiles.append(joined_in_time(periods, to_time(period.first), to_time(period.last + 1)))
        return tiles

    def _frame(self) -> xr.Dataset:
        with self._database.read() as connection:
            axes = grids.load_axes(connection, self._job.site_id)
        # The uploads' stored times do not tell their platforms and bands, but any one pixel does.
        frame = self._run.frame(self._load(0, _first_pixel), axes)
        return chosen_frame(frame.assign_attrs(provenance(self._job)), self._job.order.variables)

    def _position(self, message: str, share: float, windows_left: int) -> Position:
        """With that `share` of this task done."""
        total, fetched = sum(self._task_counts.values()), BoxTask.percent if self._job.order.box else 0
        progress = fetched + int((TILES_PERCENT - fetched) * (total - self._tasks_left + share) / total)
        return Position(message, progress, windows_left, self._job.reached_window)

    def _end(self, objects: dict[str, bytes], lease_seconds: float) -> None:
        """The objects come first. A run that is lost between the two steps writes the same ones again."""
        self._work.put(objects)
        with self._database.write() as connection:
            tasks.hold(connection, self._claim, lease_seconds)
            grid_jobs.end_tile(connection, self._claim)


class TileTask(_GridTask):
    """Inverts a tile, a pixel at each step."""

    def __init__(self, store: GridStore, claim: tasks.Claim, centre: Retrieval, lease_seconds: float) -> None:
        super().__init__(store, claim, centre, lease_seconds)
        # This turn's pixels, each with the state to hand on. A tile that takes only one need not store them.
        self._made: dict[int, tuple[Storable, np.ndarray]] = {}
        self._unsaved: list[int] = []

    def work(self) -> Iterator[Position]:
        """Yields before each pixel, and last of all before `finish`."""
        pixels = self._tile.pixels()
        for number, (y, x) in enumerate(pixels[self._stored :], self._stored):
            windows_left = (len(pixels) - number) * len(self._windows)
            where = f"the pixel at y {self._tile.rows[y]}, x {self._tile.columns[x]}"
            yield self._position(f"Inverting {where}", number / len(pixels), windows_left)
            observations, began = self._observations, time.perf_counter()
            states = self._first_states(number)
            pixel = self._run.alone(observations, y, x, states)
            self._made[number] = pixel, _squeezed(states.kept if self._plan.priors else None)
            self._unsaved.append(number)
            steps = 2 * len(self._windows)  # forward and backward
            self._durations += [(time.perf_counter() - began) / steps] * steps
        yield self._last_position()

    def save(self, connection: Connection, position: Position) -> None:
        for number in self._unsaved:
            pixel, state = self._made[number]
            self._steps[number] = chosen_part(pixel, self._job.order.variables) | {_STATE: state}
        self._unsaved = []
        super().save(connection, position)

    def finish(self, lease_seconds: float) -> None:
        tile = self._inverted(lease_seconds)
        objects = {_tile_key(self._number): pack(tile)}
        if self._run.constrained:
            objects[_told_key(self._number)] = pack(told(tile))
        if self._number == 0:
            ZarrMaps.create(self._store.open(self._plan.results), self._frame(), reported(tile))
        self._end(objects, lease_seconds)

    def _last_position(self) -> Position:
        position = self._position(f"Inverting tile {self._number + 1:,} of {len(self._tiling):,}", 1, 0)
        return replace(position, finishes_unsaved=len(self._made) == len(self._tile.pixels()))

    def _inverted(self, lease_seconds: float) -> Record:
        """Also hands on the pixels' states."""
        if (last := self._last_position()).finishes_unsaved:
            pixels, self._unsaved = list(self._made.values()), []
            with self._database.write() as connection:  # no object is written for a job that has gone
                tasks.hold(connection, self._claim, lease_seconds)
                self.save(connection, last)
        else:
            with self._database.read() as connection:
                pixels = [(each, each[_STATE]) for each in grid_jobs.load_pixels(connection, self._claim)]
        if len(pixels) < len(self._tile.pixels()):  # they go only with the task
            raise tasks.ClaimLostError
        if self._plan.priors:
            states = {str(number): state for number, (_, state) in enumerate(pixels)}
            self._store.open(self._plan.priors).put({_tile_key(self._number): pack(states)})
        tile = self._run.products(self._observations, [pixel for pixel, _ in pixels])
        return chosen_record(tile, self._job.order.variables)

    @property
    def _tile(self) -> Tile:
        return self._tiling[self._number]

    def _first_states(self, pixel: int) -> States:
        packed = self._start[str(pixel)].tobytes() if self._plan.start else b""
        return States(self._plan.route.handed_on, unpack(zlib.decompress(packed)) if packed else None)

    @cached_property
    def _observations(self) -> list[Record]:
        return self._load(self._number)

    @cached_property
    def _start(self) -> Record:
        assert self._plan.start
        try:
            return unpack(self._store.open(self._plan.start).get([_tile_key(self._number)])[0])
        except MissingObjectError:  # without them the job starts again, and computes them
            with self._database.write() as connection:
                tasks.release(connection, self._claim)
                change_folder(connection, self._plan.start.name, job_number=None)
            raise tasks.ClaimLostError from None


class BlocksTask(_GridTask):
    """Constrains tiles and writes them to the job's Zarr store: its share of the blocks, one at each step."""

    def work(self) -> Iterator[Position]:
        maps = ZarrMaps(self._store.open(self._plan.results))
        own = range(self._number, len(maps.blocks), self._task_counts[Stage.RESULT])
        for step, number in enumerate(own[self._stored :], self._stored):
            yield self._position(ASSEMBLING, step / len(own), len(own) - step)
            counts: list[int] = []
            maps.write_block(number, self._counted(maps.blocks[number], counts))
            self._steps[step] = {"retrieved": np.array(sum(counts))}
        yield self._position(ASSEMBLING, 1, 0)

    def finish(self, lease_seconds: float) -> None:
        with self._database.read() as connection:
            retrieved = sum(int(step["retrieved"]) for step in grid_jobs.load_pixels(connection, self._claim))
            if not tasks.is_held(connection, self._claim):  # the steps go with the task
                raise tasks.ClaimLostError
        self._end({_count_key(self._number): str(retrieved).encode()}, lease_seconds)

    def _counted(self, block: Tile, counts: list[int]) -> Iterator[tuple[Tile, Record]]:
        for number in self._tiling.touching(block):
            record = self._result(number)
            counts.append(int((record["status"] == Status.RETRIEVED).sum()))
            yield self._tiling[number], record

    def _result(self, number: int) -> Record:
        tile = self._tiling[number]
        near = self._tiling.touching(tile.grown(HALO)) if self._run.constrained else []
        alone, *others = map(unpack, self._work.get([_tile_key(number), *map(_told_key, near)]))
        if not near:
            return alone
        return constrained(
            alone, Surroundings(tile, zip(map(self._tiling.__getitem__, near), others, strict=True))
        )


class EndTask(_GridTask):
    def work(self) -> Iterator[Position]:
        yield self._position(ASSEMBLING, 0, 0)

    def finish(self, lease_seconds: float) -> None:
        frame, keys = self._frame(), [_count_key(each) for each in range(self._task_counts[Stage.RESULT])]
        netcdf, retrieved = result_bytes(frame, "netcdf"), sum(map(int, self._work.get(keys)))
        count = frame.sizes["time"] * self._tiling.shape[0] * self._tiling.shape[1]
        with self._database.write() as connection:
            tasks.hold(connection, self._claim, lease_seconds)
            message = f"Retrieved {retrieved:,} of {count:,} pixels and times"
            jobs.save_result(connection, self._job, netcdf)
            grid_jobs.extend_chain(connection, self._job)
            jobs.end_job(
                connection, self._job, jobs.JobStatus.SUCCESSFUL, message + gap_note(connection, self._job)
            )


GRID_TASKS: dict[Stage, type[TileTask | BlocksTask | EndTask]] = {
    Stage.FIRST_PASS: TileTask,
    Stage.RESULT: BlocksTask,
    Stage.FINISH: EndTask,
}


def _tile_key(tile: int) -> str:
    return f"first_pass-{tile}"


def _count_key(task: int) -> str:
    return f"retrieved-{task}"


def _told_key(tile: int) -> str:
    return f"told-{tile}"


def _squeezed(state: Storable | None) -> np.ndarray:
    return np.frombuffer(b"" if state is None else zlib.compress(pack(state), 1), np.uint8)


def _first_pixel(tile: Record) -> Record:
    return {name: values[..., :1, :1].copy() if values.ndim > 1 else values for name, values in tile.items()}

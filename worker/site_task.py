"""A site's retrieval as small steps, each of which can be stored and resumed by another worker."""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import groupby

import pandas as pd
from sqlalchemy import Connection

from cisar_core.formats.own.records import Storable, pack, unpack
from cisar_core.formats.own.rows import flat_table
from cisar_core.formats.results import result_bytes
from cisar_core.inversion.status import Status
from cisar_core.observations.series import Series
from cisar_core.sites.retrieval import Retrieval
from cisar_store import chain, jobs, tasks
from cisar_store.database import Database, commit_lazily
from cisar_store.fetches import gap_note
from cisar_store.published import announce_job, merge_job
from cisar_store.series import Dimension
from cisar_store.times import to_time
from worker.plan import Step, describe, plan_steps, provenance, snapshots, span
from worker.state_writer import Inverted, StateWriter

# Windows whose observations are read and prepared together, and how many such batches are kept.
BATCH_WINDOWS = 24
KEPT_BATCHES = 6

FORWARD_PERCENT, BACKWARD_PERCENT = 55, 40
ASSEMBLING = "Assembling the result"


@dataclass(frozen=True)
class Position:
    """What a task is about to do."""

    message: str
    progress: int
    windows_left: int
    reached_window: int
    # Whether a feed's new observations wait for this step, which is then put off for nothing.
    is_urgent: bool = False
    # Whether `finish` comes next, and will itself store what has to last.
    finishes_unsaved: bool = False
    # A checkpoint is cheap here, and one taken early may spare the backward pass its dearer one.
    is_between_passes: bool = False


class SiteTask:
    """One worker's turn at a job: `work` computes, `save` stores what it has, and `finish` ends the job."""

    def __init__(self, database: Database, claim: tasks.Claim, run: Retrieval, lease_seconds: float) -> None:
        self._database, self._claim, self._job, self._run = database, claim, claim.job, run
        with database.read() as connection:
            self._steps = plan_steps(connection, self._job, run)
        self._own_steps = [step for step in self._steps if step.window.index >= self._job.chain.first_window]
        self._plan_key = self._steps[-1].key
        self._batches = {batch: list(steps) for batch, steps in groupby(self._steps, _batch)}
        # It reads ahead and writes behind, while the long kernels leave Python free.
        self._helper = ThreadPoolExecutor(1)
        self._preparing: dict[int, Future[Series]] = {}
        self._states = StateWriter(database, claim, lease_seconds, self._helper)
        # The smoothed windows by their index, and what the last of them says to those before it.
        self._parts: dict[int, Storable] = {}
        self._message: Storable | None = None
        self._durations: list[float] = []
        # What this turn has made need not be read back: the last fits by their keys, and the parts.
        self._recent_fits: deque[tuple[str, Storable]] = deque(maxlen=KEPT_BATCHES * BATCH_WINDOWS)
        self._made: list[Storable] = []

    def work(self) -> Iterator[Position]:
        """Yields before each step, and last of all before `finish`."""
        try:
            yield from self._forward()
            yield from self._backward()
        finally:
            self._helper.shutdown(wait=False, cancel_futures=True)
        yield self._last_position()

    def save(self, connection: Connection, position: Position) -> None:
        """Stores the steps taken since the last call, in a transaction that holds the task."""
        commit_lazily(connection)  # steps that are lost with the server are only taken again
        chain.save_parts(connection, self._claim, self._packed_parts())
        self._save_chain(connection, position)

    def _last_position(self) -> Position:
        progress, has_all = FORWARD_PERCENT + BACKWARD_PERCENT, len(self._made) == len(self._own_steps)
        return Position(ASSEMBLING, progress, 0, self._job.chain.last_window, finishes_unsaved=has_all)

    def _save_chain(self, connection: Connection, position: Position) -> None:
        self._states.save(connection)
        tasks.record_progress(
            connection,
            self._claim,
            windows_left=position.windows_left,
            durations=self._durations,
            message=position.message,
            progress=max(position.progress, self._job.progress),
            reached_window=max(position.reached_window, self._job.reached_window),
        )
        self._parts, self._durations = {}, []

    def finish(self, lease_seconds: float) -> None:
        """Stores the result, updates the time series and ends the job, all or nothing."""
        parts = self._made[::-1]
        if len(parts) < len(self._own_steps):
            with self._database.read() as connection:
                parts = [unpack(part) for part in chain.load_parts(connection, self._claim, self._plan_key)]
        order = self._job.order
        result = self._run.assemble(parts, to_time(order.period.first), to_time(order.period.last))
        result = result.assign_attrs(provenance(self._job))
        tables: dict[Dimension, pd.DataFrame] = {
            "time": flat_table(result, "times", copy=False),
            "window": flat_table(result, "windows", copy=False),
        }
        with ThreadPoolExecutor(1) as thread:  # the file is written while the database takes in the series
            self._end(tables, thread.submit(result_bytes, result, "netcdf"), lease_seconds)

    def _end(
        self, tables: dict[Dimension, pd.DataFrame], netcdf: Future[bytes], lease_seconds: float
    ) -> None:
        job, status = self._job, tables["time"]["status"]
        with self._database.write() as connection:
            tasks.hold(connection, self._claim, lease_seconds)
            self._save_chain(connection, self._last_position())
            if job.order.publish:
                chain.drop_superseded_states(connection, job, _keys(self._steps))
                merge_job(connection, job, tables)
            else:
                chain.drop_own_states(connection, job)
            while not wait([netcdf], lease_seconds / 4).done:
                tasks.hold(connection, self._claim, lease_seconds)  # or the server ends an idle transaction
            jobs.save_result(connection, job, netcdf.result())
            if job.order.publish:
                announce_job(connection, job, tables)
            message = f"Retrieved {int((status == Status.RETRIEVED).sum()):,} of {len(status):,} times"
            jobs.end_job(connection, job, jobs.JobStatus.SUCCESSFUL, message + gap_note(connection, job))

    def _forward(self) -> Iterator[Position]:
        with self._database.read() as connection:
            stored = chain.stored_keys(connection, self._job)
        total = len(self._steps)
        done = next((number for number, step in enumerate(self._steps) if step.key not in stored), total)
        if done == total:
            return
        state: Storable | None = unpack(self._load([self._steps[done - 1]])[0].state) if done else None
        for number, step in enumerate(self._steps[done:], done):
            yield Position(
                f"Inverting {describe(step.window)}",
                FORWARD_PERCENT * number // total,
                total - number,
                step.window.index - 1,
            )
            prepared, began = self._prepared(_batch(step), then=1), time.perf_counter()
            state, fit = self._run.forward(prepared, step.window, state)
            self._durations.append(time.perf_counter() - began)
            self._states.add(Inverted(step, state, fit))
            self._recent_fits.append((step.key, fit))

    def _backward(self) -> Iterator[Position]:
        with self._database.read() as connection:
            done, packed = chain.backward_position(connection, self._claim, self._plan_key)
        self._message = None if packed is None else unpack(packed)
        total = len(self._own_steps)
        for batch, group in groupby(self._own_steps[::-1][done:], _batch):
            steps = list(group)
            for step, fit in zip(steps, self._fits(steps), strict=True):
                progress = FORWARD_PERCENT + BACKWARD_PERCENT * done // total
                message, reached = f"Smoothing {describe(step.window)}", self._job.chain.last_window
                yield Position(message, progress, total - done, reached, is_between_passes=not done)
                prepared, began = self._prepared(batch, then=-1), time.perf_counter()
                self._message, part = self._run.backward(prepared, step.window, fit, self._message)
                self._parts[step.window.index] = part
                self._made.append(part)
                self._durations.append(time.perf_counter() - began)
                done += 1

    def _packed_parts(self) -> list[chain.WindowPart]:
        """Only the earliest has its message, since the backward pass can resume from no other."""
        earliest, message = min(self._parts, default=None), self._message or {}
        return [
            chain.WindowPart(self._plan_key, index, pack(message) if index == earliest else b"", pack(part))
            for index, part in self._parts.items()
        ]

    def _fits(self, steps: list[Step]) -> list[Storable]:
        fits = dict(self._recent_fits) | {each.step.key: each.fit for each in self._states.unstored()}
        if missing := [step for step in steps if step.key not in fits]:
            fits |= {stored.key: unpack(stored.fit) for stored in self._load(missing)}
        return [fits[step.key] for step in steps]

    def _load(self, steps: list[Step]) -> list[chain.WindowState]:
        with self._database.read() as connection:
            by_key = {state.key: state for state in chain.load_states(connection, self._job, _keys(steps))}
        return [by_key[step.key] for step in steps]

    def _prepared(self, batch: int, then: int) -> Series:
        """Also starts on the batch that lies `then` further on."""
        kept = {each: series for each, series in self._preparing.items() if abs(each - batch) < KEPT_BATCHES}
        for each in (batch, batch + then):
            if each in self._batches and each not in kept:
                kept[each] = self._helper.submit(self._prepare, each)
        self._preparing = kept
        return kept[batch].result()

    def _prepare(self, batch: int) -> Series:
        windows = [step.window for step in self._batches[batch]]
        period = span(windows[0], windows[-1])
        with self._database.read() as connection:
            tables = [snapshot.table(connection, period) for snapshot in snapshots(self._job)]
        return self._run.prepare(tables)


def _batch(step: Step) -> int:
    return step.window.index // BATCH_WINDOWS


def _keys(steps: list[Step]) -> dict[int, str]:
    return {step.window.index: step.key for step in steps}

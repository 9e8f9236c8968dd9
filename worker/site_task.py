"""A site's retrieval as small steps, each of which can be stored and resumed by another worker."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

from sqlalchemy import Connection

from cisar_core.formats.own.records import Storable, pack, unpack
from cisar_core.formats.results import result_bytes, times_table, windows_table
from cisar_core.inversion.status import Status
from cisar_core.observations.series import Series
from cisar_core.sites.retrieval import Retrieval
from cisar_store import chain, jobs, tasks
from cisar_store.database import Database, commit_lazily
from cisar_store.fetches import gap_note
from cisar_store.published import publish_job
from cisar_store.times import to_time
from worker.plan import Step, describe, plan_steps, provenance, snapshots, span

# Windows whose observations are read and prepared together, and how many such batches are kept.
BATCH_WINDOWS = 24
KEPT_BATCHES = 4

FORWARD_PERCENT, BACKWARD_PERCENT = 55, 40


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


class SiteTask:
    """One worker's turn at a job: `work` computes, `save` stores what it has, and `finish` ends the job."""

    def __init__(self, database: Database, claim: tasks.Claim, run: Retrieval) -> None:
        self._database, self._claim, self._job, self._run = database, claim, claim.job, run
        with database.read() as connection:
            self._steps = plan_steps(connection, self._job, run)
        self._own_steps = [step for step in self._steps if step.window.index >= self._job.chain.first_window]
        self._plan_key = self._steps[-1].key
        self._prepared = lru_cache(KEPT_BATCHES)(self._prepare)
        self._states: list[chain.WindowState] = []
        # The smoothed windows by their index, and what the last of them says to those before it.
        self._parts: dict[int, Storable] = {}
        self._message: Storable | None = None
        self._durations: list[float] = []
        # What this turn has made need not be read back: the last fits by their keys, and the parts.
        self._recent_fits: deque[tuple[str, Storable]] = deque(maxlen=KEPT_BATCHES * BATCH_WINDOWS)
        self._made: list[Storable] = []

    def work(self) -> Iterator[Position]:
        """Yields before each step, and last of all before `finish`."""
        yield from self._forward()
        yield from self._backward()
        yield self._last_position()

    def save(self, connection: Connection, position: Position) -> None:
        """Stores the steps taken since the last call, in a transaction that holds the task."""
        commit_lazily(connection)  # steps that are lost with the server are only taken again
        chain.save_parts(connection, self._claim, self._packed_parts())
        self._save_chain(connection, position)

    def _last_position(self) -> Position:
        progress, has_all = FORWARD_PERCENT + BACKWARD_PERCENT, len(self._made) == len(self._own_steps)
        return Position(
            "Assembling the result", progress, 0, self._job.chain.last_window, finishes_unsaved=has_all
        )

    def _save_chain(self, connection: Connection, position: Position) -> None:
        chain.save_states(connection, self._job, self._states)
        tasks.record_progress(
            connection,
            self._claim,
            windows_left=position.windows_left,
            durations=self._durations,
            message=position.message,
            progress=max(position.progress, self._job.progress),
            reached_window=max(position.reached_window, self._job.reached_window),
        )
        self._states, self._parts, self._durations = [], {}, []

    def finish(self, lease_seconds: float) -> None:
        """Stores the result, updates the time series and ends the job, all or nothing."""
        parts = self._made[::-1]
        if len(parts) < len(self._own_steps):
            with self._database.read() as connection:
                parts = [unpack(part) for part in chain.load_parts(connection, self._claim, self._plan_key)]
        order = self._job.order
        result = self._run.assemble(parts, to_time(order.period.first), to_time(order.period.last))
        result = result.assign_attrs(provenance(self._job))
        netcdf, times, windows = result_bytes(result, "netcdf"), times_table(result), windows_table(result)
        retrieved = int((times["status"] == Status.RETRIEVED).sum())

        with self._database.write() as connection:
            tasks.hold(connection, self._claim, lease_seconds)
            self._save_chain(connection, self._last_position())
            jobs.save_result(connection, self._job, netcdf)
            if order.publish:
                chain.drop_superseded_states(connection, self._job, _keys(self._steps))
                publish_job(connection, self._job, {"time": times, "window": windows})
            else:
                chain.drop_own_states(connection, self._job)
            message = f"Retrieved {retrieved:,} of {len(times):,} times" + gap_note(connection, self._job)
            jobs.end_job(connection, self._job, jobs.JobStatus.SUCCESSFUL, message)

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
            prepared, began = self._prepared(_batch(step)), time.perf_counter()
            state, fit = self._run.forward(prepared, step.window, state)
            self._durations.append(time.perf_counter() - began)
            self._states.append(chain.WindowState(step.window.index, step.key, pack(state), pack(fit)))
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
                yield Position(
                    f"Smoothing {describe(step.window)}", progress, total - done, self._job.chain.last_window
                )
                prepared, began = self._prepared(batch), time.perf_counter()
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
        fits = dict(self._recent_fits)
        if missing := [step for step in steps if step.key not in fits]:
            fits |= {stored.key: unpack(stored.fit) for stored in self._load(missing)}
        return [fits[step.key] for step in steps]

    def _load(self, steps: list[Step]) -> list[chain.WindowState]:
        """The steps' forward solutions, whether stored or still waiting to be."""
        with self._database.read() as connection:
            found = chain.load_states(connection, self._job, _keys(steps))
        by_key = {state.key: state for state in (*found, *self._states)}
        return [by_key[step.key] for step in steps]

    def _prepare(self, batch: int) -> Series:
        windows = [step.window for step in self._steps if _batch(step) == batch]
        period = span(windows[0], windows[-1])
        with self._database.read() as connection:
            tables = [snapshot.table(connection, period) for snapshot in snapshots(self._job)]
        return self._run.prepare(tables)


def _batch(step: Step) -> int:
    return step.window.index // BATCH_WINDOWS


def _keys(steps: list[Step]) -> dict[int, str]:
    return {step.window.index: step.key for step in steps}

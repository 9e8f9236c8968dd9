"""A feed's turn: work in the observations that have changed, and revise the windows before them.

It is a fixed-lag smoother. A new observation costs the forward and backward step of the newest window
alone. Whenever the observations pass the end of a window, the backward pass runs over the last 30 days,
and the oldest window among them becomes final. Late observations cost the forward pass from there on.
"""

import time
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from cisar_core.formats.own.records import Storable, pack, unpack
from cisar_core.formats.results import observations_table, times_table, windows_table
from cisar_core.observations.series import Series
from cisar_core.observations.windows import Calendar, Window
from cisar_core.sites.retrieval import Retrieval
from cisar_store import feed_series, feed_windows, feeds, tasks
from cisar_store.database import Database
from cisar_store.feed_series import Block
from cisar_store.feed_windows import Need
from cisar_store.observations import Snapshot, changes_in
from cisar_store.published import publish_blocks
from cisar_store.series import series_of
from cisar_store.times import ALL_TIME, Period, to_seconds, to_time
from worker.plan import describe, span
from worker.site_task import Position

FINAL_DAYS = 30
# With more windows than this to invert, the newest do not wait for the others.
SHORT_BACKLOG = 4
KEPT_WINDOWS = 8
NO_WINDOW = -(2**30)


def lag_windows(calendar: Calendar) -> int:
    """The most later windows that can have ended before a window's first time is FINAL_DAYS old."""
    margin_days = (calendar.length_days - calendar.shift_days) / 2
    return max(int((FINAL_DAYS + margin_days - calendar.length_days) // calendar.shift_days), 0)


class _Smoothed(NamedTuple):
    window: Window
    part: Storable | None  # None if it has no rows of its own
    final: bool


class FeedTask:
    """Takes the place of a SiteTask. A window is closed once the observations have passed its end."""

    def __init__(self, database: Database, claim: tasks.Claim, run: Retrieval, lease_seconds: float) -> None:
        self._database, self._claim, self._job, self._run = database, claim, claim.job, run
        self._lag = lag_windows(run.calendar)
        with database.write() as connection:
            self._turn = feeds.begin_turn(connection, claim, lease_seconds)
            self._snapshots = [
                Snapshot(self._job.site_id, name, self._turn.revision) for name in self._job.order.sensors
            ]
            self._newest = self._turn.newest
            self._closed = NO_WINDOW if self._newest is None else self._first_window_at(self._newest) - 1
            self._mark_windows(connection)
            self._needs = feed_windows.needs(connection, self._job)
        self._prepared = lru_cache(KEPT_WINDOWS)(self._prepare)
        self._unsaved: dict[int, dict[str, Any]] = {}
        self._unpublished: dict[int, _Smoothed] = {}
        self._durations: list[float] = []
        # The window that was last smoothed, and what it says to those before it.
        self._smoothed: int | None = None
        self._message: Storable | None = None

    def work(self) -> Iterator[Position]:
        """Yields before each step, and last of all before `finish`."""
        backlog = [index for index, need in self._needs.items() if need >= Need.NEW_PRIOR]
        if len(backlog) > SHORT_BACKLOG:
            yield from self._preview(
                [index for index in backlog if index >= self._closed and self._needs[index] == Need.INVERSION]
            )
        urgent = backlog if len(backlog) <= SHORT_BACKLOG else []
        yield from self._forward(backlog, Need.SMOOTHING, is_urgent=bool(urgent))
        for index in reversed(self._needs):
            if self._needs[index] == Need.SMOOTHING:
                yield self._position("Smoothing", index, is_urgent=index in urgent)
                self._backward(index, Need.NOTHING)
        yield Position("Storing the newest values", 99, 0, self._job.reached_window, is_urgent=bool(urgent))

    def save(self, connection: Connection, position: Position) -> None:
        """Stores the steps taken since the last call, in a transaction that holds the task."""
        if self._smoothed in self._unsaved and position.windows_left:
            self._unsaved[self._smoothed]["message"] = None if self._message is None else pack(self._message)
        for index, values in self._unsaved.items():
            # The next change inverts an open window again in any case.
            spent = {"state": None, "fit": None} if index > self._closed and not self._needs[index] else {}
            feed_windows.save(connection, self._job, index, values | spent | {"need": self._needs[index]})
        if self._unpublished:
            publish_blocks(connection, self._job, self._blocks(), self._turn)
        tasks.record_progress(
            connection,
            self._claim,
            windows_left=position.windows_left,
            durations=self._durations,
            message=position.message,
        )
        self._unsaved, self._unpublished, self._durations = {}, {}, []

    def finish(self, lease_seconds: float) -> None:
        message = (
            "Waiting for observations" if self._newest is None else f"Current to {to_time(self._newest)}Z"
        )
        with self._database.write() as connection:
            feeds.end_turn(connection, self._claim, lease_seconds, message)
            feed_windows.forget_messages(connection, self._job)
            if targets := series_of(connection, self._job):
                feed_series.drop_earlier_feeds(connection, list(targets.values()))

    def _mark_windows(self, connection: Connection) -> None:
        """Turns the changes that the turn took over into each window's needs."""
        turn, job, since = self._turn, self._job, self._turn.changed_from
        # An upgrade may have changed the method, or a correction the site's place.
        if turn.chain_key != self._run.chain_key:
            feed_windows.forget_states(connection, job)
            since = ALL_TIME.first
        if since is None:
            return
        was_closed = NO_WINDOW if turn.closed_window is None else turn.closed_window
        first = min(self._first_window_at(since), was_closed + 1, self._closed + 1)
        feed_windows.add_windows(connection, job, self._windows_since(connection, since))
        feed_windows.raise_need(connection, job, first, Need.INVERSION)
        if first <= max(self._closed, was_closed):
            feed_windows.raise_need(connection, job, first - self._lag, Need.SMOOTHING)
        feeds.note_plan(connection, job, self._run.chain_key, self._closed)

    def _windows_since(self, connection: Connection, since: int) -> list[int]:
        """Those that hold observations from then on, or once did, since an older job's rows may lie there."""
        period, first = Period(since, ALL_TIME.last), self._first_window_at(since)
        days = [day for snapshot in self._snapshots for day in snapshot.outline(connection, period)]
        seconds = [time for day in days for time in (day.first_time, day.last_time)]
        for _, times in changes_in(connection, self._job.site_id, self._job.order.sensors, period):
            seconds += times.tolist()
        windows = self._run.calendar.holding(np.array(seconds, "datetime64[s]"))
        return [window.index for window in windows if window.index >= first]

    def _preview(self, newest: list[int]) -> Iterator[Position]:
        """Gives new observations their values from the old prior, while earlier windows are redone."""
        with self._database.read() as connection:
            if not newest or feed_windows.state_before(connection, self._job, newest[0]) is None:
                return
        yield from self._forward(newest, Need.NEW_PRIOR, is_urgent=True)
        for index in reversed(newest):
            yield self._position("Smoothing", index, is_urgent=True)
            self._backward(index, Need.NEW_PRIOR)

    def _forward(self, indices: Sequence[int], then: Need, *, is_urgent: bool) -> Iterator[Position]:
        if not indices:
            return
        with self._database.read() as connection:
            state = _unpacked(feed_windows.state_before(connection, self._job, indices[0]))
        for index in indices:
            yield self._position("Inverting", index, is_urgent)
            prepared, began = self._prepared(index), time.perf_counter()
            self._unsaved[index], self._needs[index] = {"state": None, "fit": None}, then
            if len(prepared):
                state, fit = self._run.forward(prepared, self._run.calendar.window(index), state)
                self._unsaved[index] = {"state": pack(state), "fit": pack(fit)}
            self._durations.append(time.perf_counter() - began)

    def _backward(self, index: int, then: Need) -> None:
        window, prepared, began = self._run.calendar.window(index), self._prepared(index), time.perf_counter()
        following = next((later for later in self._needs if later > index), None)
        if following != self._smoothed:
            self._message = None if following is None else self._record(following, "message")
        part = None
        if (fit := self._record(index, "fit")) is not None:
            self._message, part = self._run.backward(prepared, window, fit, self._message)
        self._durations.append(time.perf_counter() - began)
        final = then == Need.NOTHING and index + self._lag <= self._closed
        has_rows = len(prepared.between(window.own_start, window.own_end)) > 0
        self._unpublished[index] = _Smoothed(window, part if has_rows else None, final)
        self._smoothed, self._needs[index] = index, then
        self._unsaved.setdefault(index, {})

    def _blocks(self) -> list[Block]:
        """Cut from one result, since assembling a window alone costs more than smoothing it."""
        smoothed = [self._unpublished[index] for index in sorted(self._unpublished)]
        tables = [pd.DataFrame({"time": np.empty(0, "datetime64[s]")})] * 3
        if parts := [part for _, part, _ in smoothed if part is not None]:
            result = self._run.assemble(parts)
            tables = [times_table(result), windows_table(result), observations_table(result)]
        blocks = []
        for window, _, final in smoothed:
            period = Period(int(to_seconds(window.own_start)), int(to_seconds(window.own_end)) - 1)
            times, windows, observations = (
                table.iloc[slice(*table["time"].to_numpy().searchsorted([window.own_start, window.own_end]))]
                for table in tables
            )
            blocks.append(
                Block(window.index, period, final, {"time": times, "window": windows}, observations)
            )
        return blocks

    def _record(self, index: int, column: str) -> Storable | None:
        if column in self._unsaved.get(index, ()):
            return _unpacked(self._unsaved[index][column])
        with self._database.read() as connection:
            return _unpacked(feed_windows.load(connection, self._job, index, column))

    def _prepare(self, index: int) -> Series:
        window = self._run.calendar.window(index)
        with self._database.read() as connection:
            return self._run.prepare(
                [snapshot.table(connection, span(window, window)) for snapshot in self._snapshots]
            )

    def _first_window_at(self, seconds: int) -> int:
        return self._run.calendar.touching(to_time(seconds), to_time(seconds))[0].index

    def _position(self, doing: str, index: int, is_urgent: bool) -> Position:
        left = sum(map(bool, self._needs.values()))
        message = f"{doing} {describe(self._run.calendar.window(index))}"
        return Position(message, 0, left, self._job.reached_window, is_urgent)


def _unpacked(content: bytes | None) -> Storable | None:
    return None if content is None else unpack(content)

"""Accumulation windows (Part 2, section 3.1), fixed in time so that every job cuts a period alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

EPOCH = np.datetime64("2000-01-01T00:00:00", "s")
DAY_SECONDS = 86400
DAY = np.timedelta64(DAY_SECONDS, "s")


class Seconds(NamedTuple):
    """A window's times, from 1970."""

    start: int
    end: int
    own_start: int
    own_end: int

    @property
    def centre(self) -> int:
        return (self.start + self.end) // 2


@dataclass(frozen=True)
class Window:
    """The times from `start` up to, but not including, `end`, in UTC.

    It reports those from `own_start` up to `own_end`, to which its centre is the nearest.
    """

    index: int
    start: np.datetime64
    end: np.datetime64
    own_start: np.datetime64
    own_end: np.datetime64

    @property
    def centre(self) -> np.datetime64:
        return self.start + (self.end - self.start) // 2

    @cached_property
    def seconds(self) -> Seconds:
        times = np.array([self.start, self.end, self.own_start, self.own_end], "datetime64[s]")
        return Seconds(*times.view(np.int64).tolist())


@dataclass(frozen=True)
class Calendar:
    """Windows that start at whole shifts from 2000-01-01, local mean solar time."""

    length_days: int
    shift_days: int
    longitude: float

    @property
    def origin(self) -> np.datetime64:
        """Local midnight of the epoch in UTC, to the minute."""
        return EPOCH - np.timedelta64(round(self.longitude * 4), "m")

    def window(self, index: int) -> Window:
        start = self._origin_seconds + index * self.shift_days * DAY_SECONDS
        end, margin = (
            start + self.length_days * DAY_SECONDS,
            (self.length_days - self.shift_days) * DAY_SECONDS // 2,
        )
        return Window(
            index, *np.array([start, end, start + margin, end - margin], np.int64).view("datetime64[s]")
        )

    @cached_property
    def _origin_seconds(self) -> int:
        return int(self.origin.astype(np.int64))

    def touching(self, first: np.datetime64, last: np.datetime64) -> list[Window]:
        """The windows that hold any time from `first` to `last`, both included."""
        lowest, highest = self._index_range(np.array([first, last], "datetime64[s]"))
        return [self.window(index) for index in range(lowest[0], highest[1] + 1)]

    def holding(self, times: np.ndarray) -> list[Window]:
        """The windows that hold at least one of `times`."""
        lowest, highest = self._index_range(times)
        distinct = np.unique(lowest + highest, return_index=True)[1]  # both only grow with time
        spans = zip(lowest[distinct].tolist(), highest[distinct].tolist(), strict=True)
        indices = {index for first, last in spans for index in range(first, last + 1)}
        return [self.window(index) for index in sorted(indices)]

    def _index_range(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        elapsed, shift = times - self.origin, self.shift_days * DAY
        return (elapsed - self.length_days * DAY) // shift + 1, elapsed // shift

"""How a window's vector of unknowns runs in time, given the days on which it was observed.

Each process is Gauss-Markov: after t days the share exp(-t / memory) of a departure is left, and what is new
has the covariance (1 - that share²) · stationary + t · walk.
"""

from typing import NamedTuple

import numpy as np

from cisar_core.inversion.gaussian import Transition
from cisar_core.inversion.sparse import PLACE, Sparse, add_row, append_row
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import add_scaled, set_scaled

NONE = -1  # for a place


class Drift(NamedTuple):
    """For each element of the state, which the vector starts with."""

    mean: np.ndarray
    covariance: np.ndarray  # these two are laid out as `Transition.noise`
    walk: np.ndarray
    memory_days: np.ndarray
    trend: np.ndarray  # the place of its change in a day
    innovations: np.ndarray  # (day, element): their places, if it takes a new value on each day
    chained: int  # the number of elements that come from the chain
    blocks: np.ndarray  # as in `Transition`, for the whole vector


class Course(NamedTuple):
    inward: Transition  # from the chain, with the default daily changes
    states: Sparse  # its row (day, element) gives that element's value from the vector
    onward: Sparse  # the last day's rows: what the chain holds next


@subroutine
def course_of(drift: Drift, elapsed: np.ndarray) -> Course:
    """`elapsed` holds the days from the chain's last day to each observed one."""
    return Course(
        _inward(drift, elapsed), _states(drift, elapsed, 0), _states(drift, elapsed, len(elapsed) - 1)
    )


@subroutine
def _inward(drift: Drift, elapsed: np.ndarray) -> Transition:
    size = len(drift.blocks)
    kept, offset, noise = np.ones(drift.chained), np.zeros(size), np.zeros((size, drift.walk.shape[1]))
    noise[len(drift.mean) :, 0] = 1.0  # for the spare elements
    for element, mean in enumerate(drift.mean):
        is_daily = drift.innovations[0, element] != NONE
        if element >= drift.chained:
            offset[element] = mean
            set_scaled(1.0, drift.covariance[element], noise[element])
        elif not is_daily:  # a daily one's change lies in its innovations
            kept[element] = _renew(drift, element, elapsed[-1], noise[element])
            offset[element] = (1 - kept[element]) * mean
        for day in range(len(elapsed) * is_daily):
            gap = elapsed[day] - elapsed[day - 1] if day else elapsed[0]
            _renew(drift, element, gap, noise[drift.innovations[day, element]])
    return Transition(kept, offset, noise, drift.blocks)


@inlined
def _renew(drift: Drift, element: int, days: float, noise: np.ndarray) -> float:
    """Fills in the element's row of what is new after so many days, and gives the share that is left."""
    left = np.exp(-days / drift.memory_days[element])
    set_scaled(1 - left**2, drift.covariance[element], noise)
    add_scaled(days, drift.walk[element], noise)
    return left


@subroutine
def _states(drift: Drift, elapsed: np.ndarray, first_day: int) -> Sparse:
    """A daily value is what is left of the start and of each innovation so far, plus its trend's run."""
    count, days = len(drift.mean), len(elapsed) - first_day
    room, end = days * (len(drift.blocks) + count), 0
    starts, columns, values = np.zeros(days * count + 1, PLACE), np.empty(room, PLACE), np.empty(room)
    for day in range(first_day, len(elapsed)):
        for element, memory in enumerate(drift.memory_days):
            is_daily, trend = drift.innovations[day, element] != NONE, drift.trend[element]
            columns[end], values[end] = element, np.exp(-elapsed[day] / memory) if is_daily else 1.0
            end += 1
            if is_daily and trend != NONE:
                lasts = drift.memory_days[trend]
                columns[end], values[end] = trend, lasts * (1 - np.exp(-elapsed[day] / lasts))
                end += 1
            for earlier in range((day + 1) * is_daily):
                columns[end] = drift.innovations[earlier, element]
                values[end] = np.exp((elapsed[earlier] - elapsed[day]) / memory)
                end += 1
            starts[(day - first_day) * count + element + 1] = end
    return Sparse(starts, columns[:end], values[:end])


@inlined
def _sizes(course: Course) -> tuple[int, int]:
    """The number of days, and of the state's elements."""
    count = len(course.onward.starts) - 1
    return (len(course.states.starts) - 1) // count, count


@subroutine
def daily_values(course: Course, places: np.ndarray) -> np.ndarray:
    """(day, place, vector): the matrices that give those elements' values."""
    days, count = _sizes(course)
    by_site = np.zeros((days, len(places), len(course.inward.offset)))
    for day in range(days):
        for i, place in enumerate(places):
            add_row(course.states, day * count + place, 1.0, by_site[day, i])
    return by_site


@subroutine
def on_each_day(course: Course, by_state: Sparse, groups: int) -> Sparse:
    """Rows (group, day, i) in the vector, from rows (group, i) in a day's state."""
    (days, count), rows, longest = _sizes(course), (len(by_state.starts) - 1) // groups, course.onward.starts
    room, end = 0, 0
    for place in by_state.columns:
        room += days * int(longest[place + 1] - longest[place])
    found = Sparse(np.zeros(groups * days * rows + 1, PLACE), np.empty(room, PLACE), np.empty(room))
    for group in range(groups):
        for day in range(days):
            for i in range(rows):
                for entry in range(by_state.starts[group * rows + i], by_state.starts[group * rows + i + 1]):
                    value = day * count + by_state.columns[entry]
                    end = append_row(course.states, value, by_state.values[entry], found, end)
                found.starts[(group * days + day) * rows + i + 1] = end
    return Sparse(found.starts, found.columns[:end], found.values[:end])

"""A window's vector of unknowns, and its ties to the windows before and after.

It starts with the processes that the chain holds: a daily one as it was on the last day observed before the
window, the others as they are in the window. Then come the daily processes' innovations, day after day, so
that early rows depend on a short part of the vector. Up to three spare elements align the matrices' rows.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cisar_core.inversion.default import state
from cisar_core.inversion.default.state import LAND_LEVEL, LAND_TREND, Process, Usual
from cisar_core.inversion.gaussian import Transition
from cisar_core.inversion.sparse import Sparse, from_dense, transposed_sparse
from cisar_core.kernels.matrices import padded
from cisar_core.kernels.strips import ALIGNED


class Places(NamedTuple):
    """Those that kernels need. A process that the window lacks has none."""

    usual_amount: int
    log_scatter: int
    prior_shift: int
    air: int
    angstrom: np.ndarray  # (kind)
    phase: np.ndarray  # (kind, angle)
    rpv: np.ndarray
    chlorophyll: np.ndarray


@dataclass(frozen=True, eq=False)
class Layout:
    places: dict[str, np.ndarray]  # of each process, shaped like its mean
    innovations: dict[str, np.ndarray]  # (day, element): places, for each daily process that the window sees
    default_noise: dict[str, np.ndarray]  # (day, element, element): those innovations' covariance
    daily: dict[str, np.ndarray]  # (day, element, vector): the matrices that give those processes' values
    gaps: np.ndarray  # the days since each day's predecessor
    inward: Transition  # from the chain
    onward: Sparse  # the matrix that gives what the chain holds next
    back: Sparse  # its transpose
    common: Places

    @property
    def size(self) -> int:
        return len(self.inward.offset)


class _Stationary(NamedTuple):
    """The processes that a window passes on, as one vector."""

    places: dict[str, np.ndarray]
    chained: int  # the number of elements that come from the chain
    mean: np.ndarray
    covariance: np.ndarray  # these three as in `Transition`
    walk: np.ndarray
    blocks: np.ndarray
    memory_days: np.ndarray  # infinite for those whose change lies in the innovations


class Layouts:
    """Those of one site's windows."""

    def __init__(self, processes: Mapping[str, Process]) -> None:
        self._processes = processes
        self._stationary = lru_cache(maxsize=8)(self._joined)

    def _joined(self, chained: tuple[str, ...], seen: frozenset[str]) -> _Stationary:
        processes = {name: self._processes[name] for name in (*chained, *sorted(seen - set(chained)))}
        mean = np.concatenate([process.mean.ravel() for process in processes.values()])
        covariance, walk = np.zeros((2, len(mean), max(process.mean.size for process in processes.values())))
        places, first, blocks, memory_days = (
            {},
            0,
            np.empty((len(mean), 2), np.int64),
            np.full(len(mean), np.inf),
        )
        for name, process in processes.items():
            size = process.mean.size
            own, places[name] = (
                slice(first, first + size),
                first + np.arange(size).reshape(process.mean.shape),
            )
            covariance[own, :size], blocks[own], first = process.covariance, (own.start, own.stop), own.stop
            if name in chained and not (process.daily and name in seen):
                memory_days[own], walk[own, :size] = (
                    process.memory_days,
                    0 if process.walk is None else process.walk,
                )
        count = sum(places[name].size for name in chained)
        return _Stationary(places, count, mean, covariance, walk, blocks, memory_days)

    def of(self, chained: Sequence[str], seen: Collection[str], gaps: np.ndarray) -> Layout:
        """For a window that follows a chain with the processes `chained`, and whose rows depend on `seen`."""
        stationary, processes = self._stationary(tuple(chained), frozenset(seen)), self._processes
        places, passed_on = stationary.places, len(stationary.mean)
        sizes = {name: places[name].size for name in places if processes[name].daily and name in seen}
        day_starts = passed_on + sum(sizes.values()) * np.arange(len(gaps) + 1)[:, None]
        innovations, first, size = {}, 0, padded(day_starts.item(-1), ALIGNED)
        for name, count in sizes.items():
            innovations[name], first = day_starts[:-1] + np.arange(first, first + count), first + count

        elapsed = np.cumsum(gaps)
        kept = np.exp(-elapsed[-1] / stationary.memory_days)
        kept[stationary.chained :] = 0.0
        offset, noise = np.zeros(size), np.zeros((size, stationary.walk.shape[1]))
        blocks = np.arange(size)[:, None] + np.arange(2)
        offset[:passed_on], blocks[:passed_on] = (1 - kept) * stationary.mean, stationary.blocks
        noise[:passed_on] = (1 - kept**2)[:, None] * stationary.covariance + elapsed[-1] * stationary.walk
        noise[day_starts.item(-1) :, 0] = 1.0

        default_noise, daily, onward, ages = {}, {}, np.eye(passed_on, size), _ages(elapsed)
        for name, new in innovations.items():
            noise[new, : sizes[name]] = default_noise[name] = processes[name].innovation(gaps)
            blocks[new] = new[:, :1, None] + np.array([0, sizes[name]])
            daily[name] = _accumulation(processes[name], ages, places[name], new, size)
            if name == LAND_LEVEL:
                trend = processes[LAND_TREND]
                run = trend.memory_days * (1 - trend.persistence(elapsed))
                daily[name][:, np.arange(new.shape[1]), places[LAND_TREND]] = run[:, None]
            onward[places[name]] = daily[name][-1]
        inward, forth = Transition(kept[: stationary.chained], offset, noise, blocks), from_dense(onward)
        back = transposed_sparse(forth, size)
        return Layout(places, innovations, default_noise, daily, gaps, inward, forth, back, _common(places))


def _common(places: dict[str, np.ndarray]) -> Places:
    usual = places[state.USUAL_AEROSOL]
    single = usual[Usual.AMOUNT], usual[Usual.LOG_SCATTER], places[state.PRIOR_SHIFT][0], places[state.AIR][0]
    amount, log_scatter, shift, air = map(int, single)
    rpv, chlorophyll = (
        places.get(name, np.zeros(0, np.int64)) for name in (state.LAND_RPV, state.CHLOROPHYLL)
    )
    return Places(
        amount, log_scatter, shift, air, places[state.ANGSTROM], places[state.PHASE], rpv, chlorophyll
    )


def _ages(elapsed: np.ndarray) -> np.ndarray:
    """On each day, the days since the start and since each innovation; negative for those to come."""
    return elapsed[:, None] - np.append(0.0, elapsed)


def _accumulation(
    process: Process, ages: np.ndarray, start: np.ndarray, innovations: np.ndarray, size: int
) -> np.ndarray:
    """Each day's value is what is left of the start, and of each innovation so far."""
    left = process.persistence(np.abs(ages)) * (ages >= 0)
    values = np.zeros((len(ages), len(start), size))
    values[:, np.arange(len(start)), np.concatenate([start[None], innovations])] = left[..., None]
    return values

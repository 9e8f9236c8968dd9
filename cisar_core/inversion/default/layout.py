"""A window's vector of unknowns.

It starts with the processes that the chain holds: a daily one as it was on the last day observed before the
window, the others as they are in the window. Then come the daily processes' innovations, day after day, so
that early rows depend on a short part of the vector. Up to three spare elements align the matrices' rows.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cisar_core.inversion.default import state
from cisar_core.inversion.default.course import NONE, Drift
from cisar_core.inversion.default.state import LAND_LEVEL, LAND_TREND, Process, Usual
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
    drift: Drift
    common: Places

    @property
    def days(self) -> int:
        return len(self.drift.innovations)


def layout_of(
    processes: Mapping[str, Process], chained: Sequence[str], seen: Collection[str], days: int
) -> Layout:
    """For a window that follows a chain with the processes `chained`, and whose rows depend on `seen`."""
    held = {name: processes[name] for name in (*chained, *sorted(set(seen) - set(chained)))}
    daily = [name for name, process in held.items() if process.daily and name in seen]
    places, count = _numbered({name: process.mean for name, process in held.items()})
    in_day, per_day = _numbered({name: held[name].mean.ravel() for name in daily})
    innovations = {name: count + per_day * np.arange(days)[:, None] + in_day[name] for name in daily}

    covariance, walk = np.zeros((2, count, max(process.mean.size for process in held.values())))
    memory_days, trend, new = np.empty(count), np.full(count, NONE), np.full((days, count), NONE)
    blocks = np.arange(padded(count + days * per_day, ALIGNED))[:, None] + np.arange(2)
    for name, process in held.items():
        own = places[name].ravel()
        covariance[own, : len(own)], memory_days[own] = process.covariance, process.memory_days
        if process.walk is not None:
            walk[own, : len(own)] = process.walk
        if name in innovations:
            new[:, own] = innovations[name]
        for block in (own, *innovations.get(name, ())):
            blocks[block] = block[0], block[-1] + 1
    if LAND_LEVEL in places:
        trend[places[LAND_LEVEL]] = places[LAND_TREND]
    mean = np.concatenate([process.mean for process in held.values()], axis=None)
    from_chain = sum(places[name].size for name in chained)
    drift = Drift(mean, covariance, walk, memory_days, trend, new, from_chain, blocks)
    return Layout(places, innovations, drift, _common(places))


def _numbered(arrays: Mapping[str, np.ndarray]) -> tuple[dict[str, np.ndarray], int]:
    """Their places when laid end to end, and how many those are."""
    places, count = {}, 0
    for name, array in arrays.items():
        places[name], count = count + np.arange(array.size).reshape(array.shape), count + array.size
    return places, count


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

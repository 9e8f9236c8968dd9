"""What passes from window to window, and how it is stored."""

from collections.abc import Callable
from functools import cache
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, TypeVar, get_type_hints

import numpy as np

from cisar_core.formats.own.records import Record, Storable
from cisar_core.inversion.gaussian import Belief, Evidence
from cisar_core.kernels.compiler import brief_kernel
from cisar_core.kernels.matrices import mirror_lower, set_scaled

Stored = TypeVar("Stored")
SYMMETRIC = ("covariance", "precision")  # fields of which only the lower half is stored


class Background(NamedTuple):
    """What the windows so far say of the site, on the last day that they observed."""

    day: int  # from the calendar's origin
    site: Belief  # of the processes that observations have touched, whose names are stored beside it
    statistics: Belief
    prior_share: float  # of the usual aerosol's priors, the part that `site` holds
    # As estimated with the whole of the priors that `site` lacks, to start the next fit from:
    usual: np.ndarray
    rpv: np.ndarray  # empty until land is seen


class Message(NamedTuple):
    """What later windows say of a background."""

    site: Evidence
    statistics: Evidence
    prior_share: float


NO_EVIDENCE = Evidence(np.zeros((0, 0)), np.zeros(0))
NO_MESSAGE = Message(NO_EVIDENCE, NO_EVIDENCE, 0.0)


def to_record(value: Any, prefix: str = "") -> Record:
    """A named tuple of arrays, numbers and other such tuples, under dotted names."""
    return {key: stored(part(value)) for key, part, stored in _writers(type(value), prefix)}


def from_record(kind: type[Stored], record: Storable, prefix: str = "") -> Stored:
    return _reader(kind, prefix)(record)


def _fields(kind: Any) -> list[tuple[str, Any]]:
    return list(get_type_hints(kind).items())


def _find_writers(kind: Any, prefix: str, path: str = "") -> list[tuple[str, Callable, Callable]]:
    """For each array of the record: its name, what finds its value, and what makes an array of that."""
    found = []
    for name, hint in _fields(kind):
        if hasattr(hint, "_fields"):
            found += _find_writers(hint, prefix, f"{path}{name}.")
        else:
            found.append(
                (
                    prefix + path + name,
                    attrgetter(path + name),
                    _lower_half if name in SYMMETRIC else np.asarray,
                )
            )
    return found


def _find_reader(kind: Any, prefix: str) -> Callable[[Storable], Any]:
    def of_field(name: str, hint: Any) -> Callable[[Storable], Any]:
        key = prefix + name
        if hasattr(hint, "_fields"):
            return _find_reader(hint, key + ".")
        if name in SYMMETRIC:
            return lambda record: _whole(record[key])
        return itemgetter(key) if hint is np.ndarray else lambda record: hint(record[key].item())

    readers = [of_field(name, hint) for name, hint in _fields(kind)]
    return lambda record: kind(*[read(record) for read in readers])


_writers: Callable[..., list[tuple[str, Callable, Callable]]] = cache(_find_writers)
_reader: Callable[..., Callable[[Storable], Any]] = cache(_find_reader)


@brief_kernel
def _lower_half(matrices: np.ndarray) -> np.ndarray:
    """Row after row, for the last two axes."""
    size = matrices.shape[-1]
    halves = np.empty((*matrices.shape[:-2], size * (size + 1) // 2))
    whole, half, first = matrices.ravel(), halves.ravel(), 0
    for row in range(matrices.size // max(size, 1)):
        count = row % size + 1
        set_scaled(1.0, whole[row * size : row * size + count], half[first:])
        first += count
    return halves


@brief_kernel
def _whole(halves: np.ndarray) -> np.ndarray:
    size = int(np.sqrt(2 * halves.shape[-1]))
    matrices = np.empty((*halves.shape[:-1], size, size))
    each, half, first = (
        matrices.reshape(halves.size // max(halves.shape[-1], 1), size, size),
        halves.ravel(),
        0,
    )
    for k in range(len(each)):
        for row in range(size):
            set_scaled(1.0, half[first : first + row + 1], each[k, row])
            first += row + 1
        mirror_lower(each[k])
    return matrices

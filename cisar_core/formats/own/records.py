"""Named arrays as versioned bytes: how the state of a window is stored. Nothing is pickled.

The bytes are one line of JSON, which gives the version and each array's name, type and shape,
followed by the arrays' little-endian data in that order.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from cisar_core.errors import InputError

RECORD_VERSION = 1

Record = dict[str, np.ndarray]
Storable = Mapping[str, np.ndarray]
Value = TypeVar("Value")


class Deferred(Storable, Generic[Value]):
    """The record of a value, made only if somebody reads it. Until then a step can pass on the value."""

    def __init__(self, value: Value, to_record: Callable[[Value], Record]) -> None:
        self.value, self._to_record = value, to_record

    @cached_property
    def _record(self) -> Record:
        return self._to_record(self.value)

    def __getitem__(self, name: str) -> np.ndarray:
        return self._record[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._record)

    def __len__(self) -> int:
        return len(self._record)


def value_of(record: Storable, from_record: Callable[[Storable], Value]) -> Value:
    return record.value if type(record) is Deferred else from_record(record)


def pack(record: Storable) -> bytes:
    """Equal records give equal bytes."""
    return b"".join(_pieces(record))


def save(record: Storable, path: Path) -> None:
    """The same bytes, without holding them all."""
    with path.open("wb") as file:
        file.writelines(_pieces(record))


def load(path: Path) -> Record:
    with path.open("rb") as file:
        layout = _layout(file.readline())
        return {name: np.fromfile(file, dtype, count).reshape(shape) for name, dtype, count, shape in layout}


def _pieces(record: Storable) -> Iterator[bytes]:
    arrays = {name: np.asarray(record[name]) for name in sorted(record)}
    arrays = {name: array.astype(array.dtype.newbyteorder("<"), copy=False) for name, array in arrays.items()}
    if any(array.dtype.hasobject for array in arrays.values()):
        raise TypeError("a record holds numbers, times and strings, never Python objects")
    layout = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    yield json.dumps({"version": RECORD_VERSION, "arrays": layout}).encode() + b"\n"
    yield from (array.tobytes() for array in arrays.values())


def unpack(data: bytes) -> Record:
    offset, record = data.index(b"\n") + 1, {}
    for name, dtype, count, shape in _layout(data[:offset]):
        record[name] = array = np.frombuffer(data, dtype, count, offset).reshape(shape).copy()
        offset += array.nbytes
    return record


@lru_cache(maxsize=64)
def _layout(line: bytes) -> list[tuple[str, np.dtype, int, list[int]]]:
    """A site's days of observations mostly have the same."""
    header = json.loads(line)
    if header["version"] > RECORD_VERSION:
        raise InputError(
            f"the stored state has format version {header['version']}, and this release reads up to "
            f"{RECORD_VERSION}: upgrade CISAR"
        )
    return [(name, np.dtype(dtype), math.prod(shape), shape) for name, dtype, shape in header["arrays"]]

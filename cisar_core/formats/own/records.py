"""Named arrays as versioned bytes: how the state of a window is stored. Nothing is pickled.

The bytes are one line of JSON, which gives the version and each array's name, type and shape,
followed by the arrays' little-endian data in that order.
"""

import json
import math
from functools import lru_cache

import numpy as np

from cisar_core.errors import InputError

RECORD_VERSION = 1

Record = dict[str, np.ndarray]


def pack(record: Record) -> bytes:
    """Equal records give equal bytes."""
    arrays = {name: np.asarray(record[name]) for name in sorted(record)}
    arrays = {name: array.astype(array.dtype.newbyteorder("<"), copy=False) for name, array in arrays.items()}
    if any(array.dtype.hasobject for array in arrays.values()):
        raise TypeError("a record holds numbers, times and strings, never Python objects")
    layout = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    header = json.dumps({"version": RECORD_VERSION, "arrays": layout}).encode()
    return b"".join([header, b"\n", *(array.tobytes() for array in arrays.values())])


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

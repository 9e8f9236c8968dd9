"""Named arrays as versioned bytes: how the state of a window is stored. Nothing is pickled.

The bytes are one line of JSON, which gives the version and each array's name, type and shape,
followed by the arrays' little-endian data in that order.
"""

import json
import math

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
    offset = data.index(b"\n") + 1
    header = json.loads(data[:offset])
    if header["version"] > RECORD_VERSION:
        raise InputError(
            f"the stored state has format version {header['version']}, and this release reads up to "
            f"{RECORD_VERSION}: upgrade CISAR"
        )
    record = {}
    for name, dtype, shape in header["arrays"]:
        record[name] = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += record[name].nbytes
    return record

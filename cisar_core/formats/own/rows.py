"""A result as flat tables, and flat tables as CSV or JSON rows.

A band, vertex or test becomes a suffix: `bhr_C02`, `bhr_C02_uncertainty`, `aod550_FN`, `qi_p3`.
A grid gives a row for each time and pixel.
"""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_PIXEL_DIMS = ("y", "x")
_UNCERTAINTY = "_uncertainty"
# What a spreadsheet would run as a formula.
_FORMULA = re.compile(r"^(?=[=+\-@\t\r])")

# For each table, the dimension of its rows and the variable that is its `time` column.
TABLES = {
    "times": ("time", "time"),
    "observations": ("observation", "observation_time"),
    "windows": ("window", "window"),
}


def flat_table(result: xr.Dataset, table: str, copy: bool = True) -> pd.DataFrame:
    dim, time = TABLES[table]
    if time not in result.variables:
        return pd.DataFrame({"time": np.array([], "datetime64[s]")})
    # `result[name]` would gather the coordinates each time, which costs a feed more than its retrieval.
    variables, all_sizes = dict(result.variables), dict(result.sizes)
    axes = {key: xr.Variable(key, np.arange(size)) for key, size in all_sizes.items() if key not in variables}
    sizes = {name: all_sizes[name] for name in row_dims(all_sizes, table)}
    pixels = list(sizes)[1:]
    places = [name for name in ("latitude", "longitude", "altitude") if pixels and name in variables]
    members = [str(name) for name in (*result.coords, *result.data_vars) if dim in variables[name].dims]
    variables |= axes
    columns: dict[str, np.ndarray] = {}
    for name in dict.fromkeys([time, *pixels, *places, *members]):
        variable = variables[name]
        labels = {str(key): variables[key].values.tolist() for key in variable.dims if key not in sizes}
        if variable.dims != (*sizes, *labels):
            variable = variable.set_dims(sizes | {key: len(values) for key, values in labels.items()})
        names = ["time"] if name == time else column_names(name, labels)
        values = variable.values.reshape(math.prod(sizes.values()), len(names))
        columns |= dict(zip(names, values.T, strict=True))
    return pd.DataFrame(columns, copy=copy)


def row_dims(dims: Any, table: str) -> list[str]:
    """The dimensions, among `dims`, that a table runs through from row to row."""
    return [TABLES[table][0], *(dim for dim in _PIXEL_DIMS if dim in dims)]


def column_names(name: str, labels: dict[str, Sequence]) -> list[str]:
    """The columns of one variable, whose further dimensions have these labels, in C order."""
    if name.endswith("_bounds"):
        return [name.removesuffix("bounds") + edge for edge in ("start", "end")]
    ending = _UNCERTAINTY if name.endswith(_UNCERTAINTY) else ""
    stem = name.removesuffix(ending)
    for dim in labels:
        stem = stem.removesuffix(f"_{dim}")
    return ["_".join([stem, *map(str, parts)]) + ending for parts in itertools.product(*labels.values())]


def json_values(values: np.ndarray) -> list:
    """A flat list of what JSON can hold: ISO 8601 times, and None for whatever is missing or infinite."""
    values = values.ravel()
    if values.dtype.kind == "M":
        return np.where(np.isnat(values), None, _iso_times(values).astype(object)).tolist()  # type: ignore[call-overload]
    if values.dtype == np.float32:
        values = values.astype(str).astype(float)  # 0.1, and not 0.10000000149
    present = np.isfinite(values) if values.dtype.kind == "f" else pd.notna(values)
    return np.where(present, values.astype(object), None).tolist()  # type: ignore[call-overload]


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    columns = [json_values(table[name].to_numpy()) for name in table]
    names = list(table.columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8 with ISO 8601 times and empty cells for gaps. No text can act as a spreadsheet formula."""
    columns = {}
    for name in table:
        values = table[name].to_numpy()
        if values.dtype.kind == "M":
            values = np.where(np.isnat(values), "", _iso_times(values))
        elif values.dtype.kind == "O":
            values = table[name].map({text: _inert(text) for text in table[name].unique()}).to_numpy()
        columns[_inert(name)] = values
    return pd.DataFrame(columns).to_csv(index=False, lineterminator="\n").encode()


def _iso_times(times: np.ndarray) -> np.ndarray:
    return np.datetime_as_string(times, unit="s", timezone="UTC")


def _inert(cell: Any) -> Any:
    return _FORMULA.sub("'", cell) if isinstance(cell, str) else cell

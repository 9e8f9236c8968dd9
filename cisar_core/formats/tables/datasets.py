"""A DataFrame, or a Dataset of one site, as a Table."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from cisar_core.errors import InputError
from cisar_core.formats.limits import Limits
from cisar_core.formats.tables.headers import DATED, TIME_COLUMNS, Heading, Resolver, read_headings
from cisar_core.formats.tables.sheets import empty_table
from cisar_core.formats.tables.table import Table

_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_ENCODINGS = {"scale_factor", "add_offset", "missing_value", "_Unsigned", "dtype"}
# Often attributes of the file, since they hold for all of it.
_CONSTANTS = ("latitude", "longitude", "altitude", "platform", "camera")


class GridError(InputError):
    """The file holds many pixels where one site was expected."""


def table_from_frame(frame: pd.DataFrame, name: str, resolve: Resolver, limits: Limits) -> Table:
    limits.check_rows(len(frame), name)
    if not any(heading.name == "time" for heading in read_headings(list(frame.columns), resolve)):
        unnamed_times = isinstance(frame.index, pd.DatetimeIndex)
        frame = (frame.rename_axis("time") if unnamed_times else frame).reset_index(allow_duplicates=True)
    rows = np.flatnonzero(frame.notna().any(axis=1))
    header = list(frame.columns)
    headings = read_headings(header, resolve)
    table = empty_table(name, header, headings, rows, "position")
    for heading in headings:
        table.add(heading, _plain_array(frame.iloc[:, heading.position])[rows])
    return table


def table_from_dataset(dataset: xr.Dataset, name: str, resolve: Resolver, limits: Limits) -> Table:
    """Each variable over the time's dimension is a column, and so is each single value."""
    header = [str(key) for key in dataset.variables]
    headings = read_headings(header, resolve)
    variables = list(dataset.variables.values())
    clock = next((heading for heading in headings if heading.name in DATED[:3]), None)
    if clock is None:
        raise InputError(f"{name}: there is no `time` variable")
    time = variables[clock.position]
    limits.check_rows(time.size, name)
    along = max(time.dims, key=lambda dim: (dim == clock.written, time.sizes[dim]), default=None)
    count = 1 if along is None else time.sizes[along]

    table = empty_table(name, header, headings, np.arange(count), "position")
    for heading in headings:
        variable = variables[heading.position]
        cells = _column(variable, along, heading, name)
        unit = str(variable.attrs.get("units", heading.unit))
        table.add(replace(heading, unit=unit), np.broadcast_to(cells, count))
    table.attributes = {key: variable.attrs for key, variable in zip(header, variables, strict=True)}
    for heading in read_headings(keys := list(dataset.attrs), resolve):
        value = dataset.attrs[keys[heading.position]]
        if heading.name in _CONSTANTS and heading.name not in table and np.size(value) == 1:
            table.add(heading, np.full(count, np.ravel(value)[0], object))
    add_platform(table, dataset, resolve)
    return table


def add_platform(table: Table, dataset: xr.Dataset, resolve: Resolver) -> None:
    """Satpy names the platform on each variable."""
    named = {str(item.attrs["platform_name"]) for item in dataset.values() if "platform_name" in item.attrs}
    if len(named) == 1 and resolve("platform_name") == "platform" and "platform" not in table:
        table.add(Heading(0, "platform_name", "platform"), np.full(len(table), named.pop(), object))


def decoded_values(variable: xr.Variable) -> xr.Variable:
    """Unpacked, with NaN where masked or out of `valid_range`, and flags as their meanings.

    Times are left as counts. A variable that xarray has already decoded passes through.
    """
    attributes, decoded = variable.attrs, variable.to_base_variable()
    if _is_encoded(variable):
        plain = xr.Dataset({"values": decoded})
        whole = xr.decode_cf(plain, decode_times=False, decode_timedelta=False, decode_coords=False)
        decoded = whole.variables["values"]
    if variable.dtype.kind not in "fiu":
        return decoded
    # The valid range is in packed units, so it cannot be applied to values that came unpacked.
    if not {"scale_factor", "add_offset"} & set(variable.encoding) and "_Unsigned" not in attributes:
        low, high = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
        packed = "scale_factor" in attributes or "add_offset" in attributes
        for bound, inside in ((low, np.greater_equal), (high, np.less_equal)):
            if bound is not None:
                in_physical_units = packed and np.asarray(bound).dtype.kind == "f" != variable.dtype.kind
                decoded = decoded.where(inside((decoded if in_physical_units else variable).values, bound))
    meanings = str(attributes.get("flag_meanings", "")).split()
    flags = np.ravel(attributes.get("flag_values", ()))
    if meanings and len(meanings) == len(flags):
        words = pd.Series(decoded.values.ravel(), dtype=object).replace(
            dict(zip(flags.tolist(), meanings, strict=True))
        )
        return xr.Variable(decoded.dims, words.to_numpy().reshape(decoded.shape))
    return decoded


def _is_encoded(variable: xr.Variable) -> bool:
    """Finding that it is not takes xarray longer than reading a grid's tile."""
    fill = variable.attrs.get("_FillValue", np.nan)
    is_plain = (
        variable.dtype.kind in "fiu" and variable.dtype.isnative and not _ENCODINGS & variable.attrs.keys()
    )
    return not (is_plain and isinstance(fill, float | np.floating) and np.isnan(fill))


def _column(variable: xr.Variable, along: object, heading: Heading, name: str) -> np.ndarray:
    calendar = str(variable.attrs.get("calendar", _CALENDARS[0]))
    if heading.name in TIME_COLUMNS and calendar.lower() not in _CALENDARS:
        raise InputError(
            f"{name}: {heading.written!r} has the calendar {calendar!r}; it must be the standard one"
        )
    # The last dimension of an array of characters is only the length of its texts.
    sizes = list(variable.sizes.items())[: -1 if variable.dtype == "S1" else None]
    if across := [f"{dim} ({size})" for dim, size in sizes if dim != along and size != 1]:
        raise GridError(
            f"{name}: {heading.written!r} also runs over {' and '.join(across)}. "
            "This is a grid, and one site's series is needed here: select one pixel"
        )
    values = decoded_values(variable).values.ravel()
    return values.astype(object) if values.dtype.kind in "SUT" else values


def _plain_array(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiubM":
        return column.to_numpy()
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy(object)

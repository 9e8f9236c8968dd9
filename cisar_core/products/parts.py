"""A window's part of a result. Its variables over the rows are the lines of one table."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cisar_core.formats.own.records import Record, Storable
from cisar_core.inversion.findings import Findings, FitLines, NamedFindings, Names
from cisar_core.inversion.method import DIAGNOSTICS, RESPONDING_BANDS
from cisar_core.inversion.quality import quality_indicator
from cisar_core.inversion.status import Status
from cisar_core.kernels.compiler import brief_kernel, inlined, subroutine
from cisar_core.kernels.parcels import Parcel
from cisar_core.observations.readings import Observed, rows_between
from cisar_core.observations.series import Series
from cisar_core.observations.windows import Seconds, Window
from cisar_core.products.aerosol import AerosolProducts, AerosolTables, properties

RESPONSE = "response."  # before a name: see `inversion.method.Response`
RESPONDING = ("aod550", *RESPONDING_BANDS)
ROWS_AT_ONCE = 4096  # that are joined before their table is split into variables
UNREPORTED = -1  # in place of a line
DIAGNOSTIC_COUNT = len(DIAGNOSTICS)


class Part(NamedTuple):
    """Of one window, or of several in a row. Times are seconds from 1970."""

    table: np.ndarray  # (line, row), for the rows that the windows report
    time: np.ndarray
    unit: np.ndarray
    status: np.ndarray
    sza: np.ndarray
    saa: np.ndarray
    vza: np.ndarray
    vaa: np.ndarray
    # By window, on the first axis:
    rows: np.ndarray  # how many it reports
    window: np.ndarray  # its start, centre and end
    diagnostics: np.ndarray
    surface: np.ndarray  # this and the next three are a `Surface`
    surface_covariance: np.ndarray
    wind_speed: np.ndarray
    chlorophyll: np.ndarray
    response_sigma: np.ndarray
    response_surface: np.ndarray


class _Lines(NamedTuple):
    """Where in the table each line of some findings goes."""

    total: int
    qi: int
    cloud_probability: int
    toa_brf: np.ndarray
    tests: np.ndarray
    aerosol: np.ndarray
    variables: np.ndarray
    cloud_variables: np.ndarray
    responses: np.ndarray  # empty if they are not wanted
    aerosol_tables: AerosolTables
    type_errors: np.ndarray


class Table:
    def __init__(self, sizes: Mapping[str, int | None], aerosol: AerosolProducts) -> None:
        """`sizes` gives each variable's number of labels; None if it has only the rows' axis."""
        self._aerosol, self._count = aerosol, 0
        self._places: dict[str, int | slice] = {}
        for name, size in sizes.items():
            self._places[name] = self._count if size is None else slice(self._count, self._count + size)
            self._count += size or 1
        self._lines = lru_cache(maxsize=4)(self._lines_for)

    def part(self, series: Series, window: Window, found: NamedFindings) -> Part:
        return _part(self._lines(found.names), series.for_kernels, window.seconds, found.findings)

    def to_record(self, *parts: Part) -> Record:
        """The parts end to end, with each variable under its name."""
        numbers, rows, first = np.arange(self._count), sum(len(part.time) for part in parts), 0
        variables = {
            name: np.empty((*numbers[place].shape, rows), np.float32) for name, place in self._places.items()
        }
        for tables in _in_runs(part.table for part in parts):
            table = np.concatenate(tables, axis=1) if len(tables) > 1 else tables[0]
            for name, place in self._places.items():
                variables[name][..., first : first + table.shape[1]] = table[place]
            first += table.shape[1]
        rest = dict(zip(Part._fields[1:], _all_but_tables(parts), strict=True))
        return variables | rest | {name: rest[name].view("datetime64[s]") for name in ("time", "window")}

    def from_record(self, record: Storable) -> Part:
        """A variable that it lacks is missing. An earlier release stored one window, with no axis for it."""
        table = np.full((self._count, len(record["time"])), np.nan, np.float32)
        for name in self._places.keys() & record.keys():
            table[self._places[name]] = record[name]
        rest = {name: record[name] for name in Part._fields[1:] if name in record}
        if "rows" not in rest:
            rest = {
                "rows": np.array(table.shape[1]),
                "chlorophyll": np.full(2, np.nan, np.float32),
                "response_sigma": np.array(0.0),
                "response_surface": np.zeros_like(rest["surface"]),
            } | rest
            rest |= {name: rest[name][None] for name in Part._fields[Part._fields.index("rows") :]}
        return Part(table, **rest | {name: rest[name].view(np.int64) for name in ("time", "window")})

    def _lines_for(self, names: Names) -> Parcel[_Lines]:
        def of(*variables: str) -> np.ndarray:
            numbers, places = np.arange(self._count), self._places
            lines = [numbers[places[name]] if name in places else UNREPORTED for name in variables]
            return np.hstack([numbers[:0], *lines])

        responses = [RESPONSE + name for name in RESPONDING if RESPONSE + name in self._places]
        lines = _Lines(
            self._count,
            of("qi").item(),
            of("cloud_probability").item(),
            of("toa_brf"),
            of("qi_test"),
            of(*self._aerosol.places),
            of(*names.variables),
            of(*names.cloud_variables),
            of(*responses),
            self._aerosol.tables,
            self._aerosol.by_line(names.type_errors),
        )
        return Parcel(lines)


def joined(parts: Sequence[Part]) -> Part:
    return Part(np.concatenate([part.table for part in parts], axis=1), *_all_but_tables(parts))


def _all_but_tables(parts: Sequence[Part]) -> list[np.ndarray]:
    return [np.concatenate(pieces) for pieces in list(zip(*parts, strict=True))[1:]]


def _in_runs(tables: Iterable[np.ndarray]) -> Iterator[list[np.ndarray]]:
    run, rows = [], 0
    for table in tables:
        run.append(table)
        if (rows := rows + table.shape[1]) >= ROWS_AT_ONCE:
            yield run
            run, rows = [], 0
    if run:
        yield run


@brief_kernel
def _part(
    lines: Parcel[_Lines], series: Parcel[Observed], times: Seconds, findings: Parcel[Findings]
) -> Part:
    readings, found = series.content.readings, findings.content
    start, end = rows_between(readings.seconds, times.start, times.end)
    first, stop = rows_between(readings.seconds, times.own_start, times.own_end)
    if len(found.status) != end - start or len(found.cloud_probability) != end - start:
        raise ValueError("a solution needs a status and a cloud probability for each of the window's rows")
    status, bands = found.status[first - start : stop - start], len(readings.brf)
    return Part(
        _table(lines.content, found, readings.brf[:, first:stop], first - start),
        readings.seconds[first:stop],
        readings.unit[first:stop],
        status.astype(np.int8),
        readings.sza[first:stop],
        readings.saa[first:stop],
        readings.vza[first:stop],
        readings.vaa[first:stop],
        np.full(1, stop - first),
        np.array((times.start, (times.start + times.end) // 2, times.end)).reshape(1, 3),
        _one(found.diagnostics, (DIAGNOSTIC_COUNT,), np.nan),
        _one(found.surface.parameters, (8, bands), np.nan),
        _one(found.surface.covariance, (bands, 8, 8), 0.0),
        np.full(1, found.surface.wind_speed),
        np.array(found.surface.chlorophyll, np.float32).reshape(1, 2),
        np.full(1, found.response.sigma),
        _one(found.response.surface, (8, bands), 0.0),
    )


@inlined
def _one(values: np.ndarray, shape: tuple[int, ...], default: float) -> np.ndarray:
    """With an axis for one window. Empty `values` stand for the default."""
    return values.reshape((1, *shape)) if values.size else np.full((1, *shape), default)


@subroutine
def _table(lines: _Lines, found: Findings, brf: np.ndarray, first: int) -> np.ndarray:
    """For the rows of `brf`, the `first` of which is that one of the findings.

    The fit's variables hold values only where the status is RETRIEVED.
    """
    fit, rows = found.fit, brf.shape[1]
    table, status = np.full((lines.total, rows), np.nan, np.float32), found.status[first:]
    fitted, retrieved = np.full(len(fit.rows), UNREPORTED), np.full(len(fit.rows), UNREPORTED)
    for i, row in enumerate(fit.rows):
        if first <= row < first + rows:
            fitted[i] = row - first
            if found.status[row] == Status.RETRIEVED.value:
                retrieved[i], table[lines.qi, row - first] = row - first, quality_indicator(fit.tests[:, i])
    if len(fit.rows):
        _check_depths(fit, len(lines.aerosol_tables.fine), len(brf))
        _place(fit.tests, lines.tests, retrieved, table)
        _place(properties(lines.aerosol_tables, fit, lines.type_errors), lines.aerosol, retrieved, table)
        _place(fit.variables, lines.variables, retrieved, table)
    for line in lines.responses:
        table[line] = 0.0
    if len(lines.responses) and len(found.response.aod550):
        _place(found.response.aod550.reshape(1, -1), lines.responses[:1], fitted, table)
        _place(found.response.in_bands.reshape(-1, len(fitted)), lines.responses[1:], fitted, table)

    for t in range(rows):
        # Judged and found wanting, so their QI is 0 rather than missing.
        if status[t] == Status.POOR_FIT.value or status[t] == Status.SHADOW.value:
            table[lines.qi, t] = 0.0
        table[lines.cloud_probability, t] = found.cloud_probability[first + t]
        for band, line in enumerate(lines.toa_brf):
            table[line, t] = brf[band, t]
    _check_shape(found.cloud_variables, len(lines.cloud_variables), len(found.status))
    for i, line in enumerate(lines.cloud_variables):
        for t in range(0 if line == UNREPORTED else rows):
            if np.isfinite(found.cloud_variables[i, first + t]):
                table[line, t] = found.cloud_variables[i, first + t]
    return table


@subroutine
def _place(values: np.ndarray, lines: np.ndarray, rows: np.ndarray, table: np.ndarray) -> None:
    _check_shape(values, len(lines), len(rows))
    for i, line in enumerate(lines):
        if line == UNREPORTED:
            raise ValueError("a fit has a variable that is not among the result's")
        for t, row in enumerate(rows):
            if row != UNREPORTED:
                table[line, row] = values[i, t]


@inlined
def _check_depths(fit: FitLines, vertices: int, bands: int) -> None:
    rows = len(fit.rows)
    if (
        fit.aod550.shape != (vertices, rows)
        or fit.aod550_covariance.shape != (rows, vertices, vertices)
        or fit.band_aod.shape != (vertices, bands, rows)
        or fit.band_aod_covariance.shape != (bands, rows, vertices, vertices)
    ):
        raise ValueError("a fit's optical depths do not have the shapes that `Fit` states")


@inlined
def _check_shape(values: np.ndarray, lines: int, rows: int) -> None:
    if lines and values.shape != (lines, rows):
        raise ValueError("a solution's variable does not have the shape that the result gives it")

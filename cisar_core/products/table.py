"""A window's variables over its rows, as the lines of one table that is filled at once."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from cisar_core.formats.own.records import Record
from cisar_core.inversion.method import Solution
from cisar_core.inversion.quality import quality_indicator
from cisar_core.inversion.status import Status
from cisar_core.kernels.compiler import kernel
from cisar_core.products.aerosol import AerosolProducts

NOT_FITTED = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 0)), np.zeros((0, 0))


class Table:
    def __init__(self, sizes: Mapping[str, int | None], aerosol: AerosolProducts) -> None:
        """`sizes` gives each variable's number of labels; None if it has only the rows' axis."""
        self._aerosol, self._count = aerosol, 0
        self._places: dict[str, int | slice] = {}
        for name, size in sizes.items():
            self._places[name] = self._count if size is None else slice(self._count, self._count + size)
            self._count += size or 1
        self._lines = lru_cache(maxsize=4)(self._lines_of)

    def _lines_of(self, variables: tuple[str, ...]) -> np.ndarray:
        numbers = range(self._count)
        return np.hstack(
            [numbers[self._places[name]] for name in ("qi_test", *self._aerosol.places, *variables)]
        )

    def filled(self, brf: np.ndarray, solution: Solution, own: slice) -> Record:
        """Each variable over the window's `own` rows. They hold values only where the status is RETRIEVED."""
        places, fitted = self._places, NOT_FITTED
        if fit := solution.fit:
            tests, others = np.ascontiguousarray(fit.tests, float), fit.variables.values()
            lines = [
                tests,
                self._aerosol.lines(fit),
                *[each if each.ndim > 1 else each[None] for each in others],
            ]
            found = np.ascontiguousarray(np.concatenate(lines))
            fitted = np.asarray(fit.rows, np.int64), self._lines(tuple(fit.variables)), found, tests
        table = _placed(self._count, places["qi"], np.asarray(solution.status, np.int64), *fitted)
        table[places["toa_brf"]], table[places["cloud_probability"]] = brf, solution.cloud_probability
        for name in solution.cloud_variables.keys() & places.keys():
            values = solution.cloud_variables[name]
            np.copyto(table[places[name]], values, where=np.isfinite(values))
        table = table[:, own]
        return {name: table[place] for name, place in places.items()}


@kernel
def _placed(
    count: int,
    qi: int,
    status: np.ndarray,
    rows: np.ndarray,
    lines: np.ndarray,
    found: np.ndarray,
    tests: np.ndarray,
) -> np.ndarray:
    table = np.full((count, len(status)), np.nan, np.float32)
    for i, line in enumerate(lines):
        for t, row in enumerate(rows):
            if status[row] == Status.RETRIEVED.value:
                table[line, row] = found[i, t]
    for t, row in enumerate(rows):
        if status[row] == Status.RETRIEVED.value:
            table[qi, row] = quality_indicator(tests[:, t])
    for row, verdict in enumerate(status):
        # Judged and found wanting, so their QI is 0 rather than missing.
        if verdict == Status.POOR_FIT.value or verdict == Status.SHADOW.value:
            table[qi, row] = 0.0
    return table

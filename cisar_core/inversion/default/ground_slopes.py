"""From derivatives in FASTRE's surface parameters to those in the site, by way of `GroundMap`'s own terms."""

import numpy as np

from cisar_core.inversion.default.ground import GroundMap, Parameter, surface_parameters
from cisar_core.inversion.sparse import PLACE, Sparse, add_row, append_row
from cisar_core.kernels.compiler import inlined, subroutine


@subroutine
def surface_of_row(ground: GroundMap, site: np.ndarray, t: int) -> tuple[np.ndarray, np.ndarray]:
    """FASTRE's parameters, (parameter, band), and their slopes in the site, (band, parameter, site).

    For a site with no slope of the ground, they hold at any geometry.
    """
    everywhere, patch = surface_parameters(ground, site), ground.patch[t]
    count, bands, _ = everywhere.shape
    parameters, by_site = np.empty((count, bands)), np.zeros((bands, count, len(site)))
    for b in range(bands):
        first, is_water = (patch * bands + b) * count, ground.is_water[patch]
        for term in range(count):
            parameters[term, b] = everywhere[term, b, t]
            scaled = not is_water and (term == 0 or Parameter.VOLUME <= term < Parameter.GLINT)
            if scaled:
                add_row(ground.by_site, first, parameters[term, b], by_site[b, term])
            if term or not scaled:
                add_row(ground.by_site, first + term, parameters[0, b] if scaled else 1.0, by_site[b, term])
        if is_water:
            add_row(ground.row_by_site, t * bands + b, 1.0, by_site[b, Parameter.RHO0])
    return parameters, by_site


@inlined
def by_level(parameters: np.ndarray, by_parameter: np.ndarray, b: int, t: int) -> float:
    """A derivative in ln level, from those in FASTRE's parameters."""
    total = parameters[Parameter.RHO0, b, t] * by_parameter[Parameter.RHO0, b, t]
    for term in range(Parameter.VOLUME, Parameter.GLINT):
        total += parameters[term, b, t] * by_parameter[term, b, t]
    return total


@subroutine
def own_slopes(ground: GroundMap, parameters: np.ndarray, by_parameter: np.ndarray) -> np.ndarray:
    """(row, band, term), from (parameter, band, row)."""
    count, bands, rows = parameters.shape
    own = np.empty((rows, bands, count))
    for t, patch in enumerate(ground.patch):
        for b in range(bands):
            own[t, b, 0] = (
                by_parameter[0, b, t] if ground.is_water[patch] else by_level(parameters, by_parameter, b, t)
            )
            for term in range(Parameter.K, count):
                is_weight = Parameter.VOLUME <= term < Parameter.GLINT
                own[t, b, term] = by_parameter[term, b, t] * (
                    parameters[Parameter.RHO0, b, t] if is_weight else 1.0
                )
    return own


@inlined
def add_sample(ground: GroundMap, own: np.ndarray, t: int, b: int, result: np.ndarray) -> None:
    """One sample's derivatives in the site."""
    _, bands, count = own.shape
    add_row(ground.row_by_site, np.uint32(t * bands + b), own[t, b, 0], result)
    first = np.uint32((ground.patch[t] * bands + b) * count)
    for term in range(count):
        add_row(ground.by_site, first + term, own[t, b, term], result)


@subroutine
def add_all_samples(ground: GroundMap, own: np.ndarray, result: np.ndarray) -> None:
    """Their sum."""
    (_, bands, count), by_patch = own.shape, np.zeros(ground.fixed.shape)
    for t, patch in enumerate(ground.patch):
        for b in range(bands):
            add_row(ground.row_by_site, t * bands + b, own[t, b, 0], result)
            for term in range(count):
                by_patch[patch, b, term] += own[t, b, term]
    for row, weight in enumerate(by_patch.reshape(by_patch.size)):
        add_row(ground.by_site, row, weight, result)


@subroutine
def by_sample(ground: GroundMap, own: np.ndarray) -> Sparse:
    """Each in a row, in which a column may come twice."""
    (rows, bands, count), starts, longest = own.shape, ground.by_site.starts.astype(np.int64), 0
    for first in range(0, ground.fixed.size, count):
        longest = max(longest, starts[first + count] - starts[first])
    room = longest * rows * bands + len(ground.row_by_site.values)
    found, end = Sparse(np.zeros(rows * bands + 1, PLACE), np.empty(room, PLACE), np.empty(room)), 0
    for t, patch in enumerate(ground.patch):
        for b in range(bands):
            end = append_row(ground.row_by_site, t * bands + b, own[t, b, 0], found, end)
            for term in range(count):
                end = append_row(
                    ground.by_site, (patch * bands + b) * count + term, own[t, b, term], found, end
                )
            found.starts[t * bands + b + 1] = end
    return found

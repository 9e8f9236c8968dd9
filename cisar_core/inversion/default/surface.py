"""The one surface that a window reports, with its uncertainty."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.fit import Fitted
from cisar_core.inversion.default.ground import GroundMap, Parameter, Sea
from cisar_core.inversion.default.ground_prior import rpv_spread
from cisar_core.inversion.default.ground_slopes import surface_of_row
from cisar_core.inversion.default.plan import Reporting
from cisar_core.inversion.default.window import Problem
from cisar_core.inversion.sparse import from_dense, sparse_product
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import add_row_products, add_scaled, copied
from cisar_core.observations.readings import Readings
from cisar_core.observations.series import SURFACES
from cisar_core.surface.albedo import white_sky

PARAMETERS = len(Parameter)


class FoundSurface(NamedTuple):
    """For level ground, and so for any geometry. The first three are `Surface`'s."""

    parameters: np.ndarray
    covariance: np.ndarray
    chlorophyll: tuple[float, float]
    by_site: np.ndarray  # (measured band, parameter, site)
    is_possible: bool  # by its albedos


@subroutine
def found_surface(
    problem: Problem,
    fitted: Fitted,
    ground: GroundMap,
    seen: np.ndarray,
    bands: np.ndarray,
    reporting: Reporting,
    centre: int,
) -> FoundSurface:
    level, places, count = (
        copied(fitted.estimate.point.site),
        problem.fixed.samples.places,
        len(reporting.log_wavelength),
    )
    for place in reporting.slope:
        level[place] = 0.0
    here, by_site = surface_of_row(ground, level, _typical_row(problem.readings, seen, centre))
    parameters, covariance = np.full((PARAMETERS, count), np.nan), np.zeros((count, PARAMETERS, PARAMETERS))
    surface, is_possible = np.zeros(PARAMETERS), True
    for b, band in enumerate(bands):
        for term in range(PARAMETERS):
            parameters[term, band] = surface[term] = here[term, b] if term < len(here) else 0.0
        albedo = white_sky(surface) + surface[Parameter.GLINT] * tuning.GLINT_ALBEDO
        is_possible = is_possible and not (albedo < 0 or albedo > tuning.MAX_ALBEDO)
        with_site = sparse_product(from_dense(by_site[b]), fitted.site.covariance)
        add_row_products(with_site, by_site[b], 1.0, covariance[band])
        if len(places.rpv):
            spread = rpv_spread(fitted.solved.point.site[places.rpv[0]])
            for_any_shape(
                with_site, spread, places.rpv, reporting.land_shape, reporting.band_shapes, covariance[band]
            )
    chlorophyll = _chlorophyll(problem.fixed.world.sea, places.chlorophyll, fitted, seen)
    return FoundSurface(parameters, covariance, chlorophyll, by_site, is_possible)


@subroutine
def _typical_row(readings: Readings, seen: np.ndarray, centre: int) -> int:
    """Of those `seen` that show the commonest surface, the nearest to the window's centre."""
    counts, commonest, nearest, least = np.zeros(len(SURFACES)), 0, 0, np.inf
    for t, surface in enumerate(readings.surface):
        counts[surface] += seen[t]
    for surface, count in enumerate(counts):
        commonest = surface if count > counts[commonest] else commonest
    for t, surface in enumerate(readings.surface):
        if seen[t] and surface == commonest and abs(readings.seconds[t] - centre) < least:
            nearest, least = t, abs(readings.seconds[t] - centre)
    return nearest


@inlined
def _chlorophyll(sea: Sea, places: np.ndarray, fitted: Fitted, seen: np.ndarray) -> tuple[float, float]:
    """The median and σ, in mg m⁻³, if any water was seen for which the file gave none."""
    for i, t in enumerate(sea.rows):
        if seen[t] and np.isnan(sea.chlorophyll[i]):
            median = np.exp(fitted.estimate.point.site[places[0]])
            return median, median * np.sqrt(fitted.site.covariance[places[0], places[0]])
    return np.nan, np.nan


@subroutine
def for_any_shape(
    with_site: np.ndarray,
    spread: float,
    shared: np.ndarray,
    own: np.ndarray,
    band_shapes: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """Adds the smoothing error that a land of pure RPV shape would leave, to quantities so tied to the site.

    The prior on the shape is tight, since that is what tells aerosol from ground. Where the angles seen
    cannot test it, the shape reported is the prior's, and its σ has to allow for the shapes that users fit
    RPV to. Those have a part that the bands share, and `band_shapes`, which only the land's own can follow.
    """
    errors = np.zeros((len(with_site), len(shared) + band_shapes.shape[1]))
    for i in range(len(with_site)):
        for j, place in enumerate(shared):
            errors[i, j] = with_site[i, place] / spread**2
        for j, place in enumerate(own):
            add_scaled(with_site[i, place], band_shapes[j], errors[i, len(shared) :])
    add_row_products(errors, errors, 1.0, covariance)

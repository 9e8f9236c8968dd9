"""How a window's solution follows its mean AOD: the regression of each quantity on it, in the posterior."""

from typing import NamedTuple

import numpy as np

from cisar_core.inversion.default.fit import Fitted
from cisar_core.inversion.default.surface import PARAMETERS
from cisar_core.inversion.default.uncertainty import ReportedAod
from cisar_core.inversion.method import RESPONDING_BANDS, Response
from cisar_core.inversion.sparse import Sparse, row_times
from cisar_core.inversion.updates import with_state
from cisar_core.kernels.compiler import subroutine
from cisar_core.kernels.matrices import add_scaled, dot, set_scaled, times, weighted_sum


class Sunlight(NamedTuple):
    """(band, row) in all bands, after any leading axis."""

    top: np.ndarray
    mu_sun: np.ndarray
    downwelling_by_depth: np.ndarray
    fluxes: np.ndarray


@subroutine
def responses(
    fitted: Fitted,
    seen: np.ndarray,
    reported: ReportedAod,
    depths: np.ndarray,
    sunlight: Sunlight,
    toc_by_site: Sparse,
    surface_by_site: np.ndarray,
    bands: np.ndarray,
) -> Response:
    """For the mean over the rows `seen`, in which the weather's errors average out.

    The AOD's variance beyond the posterior's does not: it is taken to be one error for the whole window.
    """
    (slopes, joint), (_, count, rows) = fitted.solved.errors.of_site, depths.shape
    shares, unseen = np.empty(rows), np.empty(rows)
    for t in range(rows):
        shares[t], unseen[t] = seen[t], np.sqrt(reported.beyond[t])
    set_scaled(1 / shares.sum(), shares, shares)
    mean_joint = weighted_sum(shares, joint)
    aod, site = times(slopes, mean_joint), with_state(fitted.solved.posterior.site, mean_joint)
    add_scaled(dot(shares, unseen), unseen, aod)
    sigma = np.sqrt(dot(shares, aod))
    set_scaled(1 / sigma, aod, aod)
    set_scaled(1 / sigma, site, site)

    in_bands, surface = np.zeros((len(RESPONDING_BANDS), count, rows)), np.zeros((PARAMETERS, count))
    for b in range(count):
        for t in range(rows):
            deeper = brighter = 0.0
            for vertex in range(len(depths)):
                more = depths[vertex, b, t] * aod[t] / reported.aod[t]
                deeper, brighter = (
                    deeper + more,
                    brighter + sunlight.downwelling_by_depth[vertex, b, t] * more,
                )
            in_bands[0, b, t] = -sunlight.fluxes[0, b, t] * deeper / sunlight.mu_sun[b, t]
            in_bands[1, b, t] = sunlight.top[b, t] * brighter - in_bands[0, b, t]
    for b, band in enumerate(bands):
        for t in range(rows):
            in_bands[2, band, t] = row_times(toc_by_site, t * len(bands) + b, site)
        for term in range(surface_by_site.shape[1]):
            surface[term, band] = dot(site, surface_by_site[b, term])
    return Response(sigma, aod, in_bands, surface)

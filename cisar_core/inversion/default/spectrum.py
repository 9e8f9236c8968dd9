"""The AOD in each band, as reported: the vertices' spectra, tilted by the site's Ångström errors."""

from typing import NamedTuple

import numpy as np

from cisar_core.inversion.default.fit import Fitted
from cisar_core.inversion.default.model import Samples
from cisar_core.inversion.method import AngstromErrors
from cisar_core.kernels.compiler import kernel, subroutine
from cisar_core.observations.readings import at, in_bands_at


class BandAod(NamedTuple):
    depths: np.ndarray  # (vertex, band, row)
    covariance: np.ndarray  # (band, row, vertex, vertex)


@subroutine
def angstrom_errors(samples: Samples, fitted: Fitted) -> AngstromErrors:
    """The vertices of one kind share theirs."""
    places = at(samples.places.angstrom, samples.aerosol.kind)
    return AngstromErrors(
        at(fitted.estimate.point.site, places), in_bands_at(fitted.site.covariance, places, places)
    )


@kernel
def band_aod(
    extinction: np.ndarray,
    log_wavelength: np.ndarray,
    errors: AngstromErrors,
    aod550: np.ndarray,
    covariance: np.ndarray,
) -> BandAod:
    """The errors count as independent of those at 550 nm. They partly cancel, so σ errs on the high side."""
    (count, rows), bands = aod550.shape, extinction.shape[1]
    depths, in_band = np.empty((count, bands, rows)), np.empty((bands, rows, count, count))
    tilt = np.empty(count)
    for b, distance in enumerate(log_wavelength):
        for v in range(count):
            tilt[v] = np.exp(-errors.mean[v] * distance)
        for t in range(rows):
            for v in range(count):
                own = extinction[v, b, t] * tilt[v]
                depths[v, b, t] = own * aod550[v, t]
                for w in range(count):
                    from_tilt = distance**2 * aod550[v, t] * errors.covariance[v, w] * aod550[w, t]
                    in_band[b, t, v, w] = (
                        own * (covariance[t, v, w] + from_tilt) * extinction[w, b, t] * tilt[w]
                    )
    return BandAod(depths, in_band)

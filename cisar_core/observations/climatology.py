"""The prior aerosol load at a site, month by month."""

from bisect import bisect
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cisar_core.formats.external.mac import read_mac
from cisar_core.observations.atmosphere import (
    SEA_LEVEL_PRESSURE_HPA,
    standard_pressure,
    typical_water_vapour,
    year_fraction,
    year_fraction_at,
)
from cisar_core.observations.site import Site
from cisar_core.observations.world_maps import monthly_linke_turbidity

# The turbidity is too coarse to tell cleaner air from this, and its inversion can go negative.
_LEAST_AOD = 0.03
_MID_MONTHS = np.arange("2001-01", "2002-01", dtype="datetime64[M]") + np.timedelta64(15, "D")
_MONTHS_AROUND = np.arange(-1, 13) % 12  # from December to January
_AROUND_THE_YEAR = year_fraction(_MID_MONTHS)[_MONTHS_AROUND] + np.arange(-1, 13) // 12
_KNOTS = _AROUND_THE_YEAR.tolist()


@dataclass(frozen=True, eq=False)
class AodClimatology:
    """Twelve monthly means, interpolated linearly between the middles of the months."""

    monthly_aod550: np.ndarray
    monthly_fine_fraction: np.ndarray

    def aod550(self, times: np.ndarray) -> np.ndarray:
        return _through_the_year(self.monthly_aod550, times)

    def fine_fraction(self, times: np.ndarray) -> np.ndarray:
        """The fine mode's share of the AOD at 550 nm; NaN where the source gives none."""
        return _through_the_year(self.monthly_fine_fraction, times)

    def at(self, seconds: int) -> tuple[float, float]:
        """Both of those for one time, counted from 1970, without the cost of arrays."""
        place = year_fraction_at(seconds)
        knot = bisect(_KNOTS, place)
        share = (place - _KNOTS[knot - 1]) / (_KNOTS[knot] - _KNOTS[knot - 1])
        aod, fine = (
            monthly.item(knot - 2) + share * (monthly.item((knot - 1) % 12) - monthly.item(knot - 2))
            for monthly in (self.monthly_aod550, self.monthly_fine_fraction)
        )
        return aod, fine


def aod_climatology(site: Site, mac_file: str | Path | None = None) -> AodClimatology:
    """From MAC, CAMS or MERRA-2 files if a path is given, and otherwise from the Linke turbidity."""
    if mac_file is not None:
        return AodClimatology(*read_mac(mac_file, site.latitude, site.longitude))
    aod550 = aod_from_linke_turbidity(
        monthly_linke_turbidity(site.latitude, site.longitude),
        typical_water_vapour(_MID_MONTHS, site),
        standard_pressure(site.altitude),
    )
    return AodClimatology(np.maximum(aod550, _LEAST_AOD), np.full(12, np.nan))


def aod_from_linke_turbidity(turbidity: np.ndarray, tcwv: np.ndarray, pressure_hpa: float) -> np.ndarray:
    """AOD at 550 nm from the turbidity at air mass 2 and water vapour in kg m⁻² (Ineichen 2008).

    T = 3.91 exp(0.689 q) AOD + 0.376 ln w + 2 + 0.54 q − 0.5 q² + 0.16 q³, with q = p0 / p and w in cm.
    """
    q = SEA_LEVEL_PRESSURE_HPA / pressure_hpa
    without_aerosol = 0.376 * np.log(tcwv / 10) + 2 + 0.54 * q - 0.5 * q**2 + 0.16 * q**3
    return (turbidity - without_aerosol) / (3.91 * np.exp(0.689 * q))


def _through_the_year(monthly: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.interp(year_fraction(times), _AROUND_THE_YEAR, monthly.take(_MONTHS_AROUND))

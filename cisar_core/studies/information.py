"""What an observation file can tell of aerosol and surface: scaled Jacobians and entropy (Part 2, section 4).

Both are taken at the solution of the published method.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cisar_core.errors import InputError
from cisar_core.inversion.paper.method import PaperMethod
from cisar_core.inversion.paper.outcome import Posterior
from cisar_core.inversion.paper.surface_prior import LOWER, UPPER
from cisar_core.observations.reading import read_observations
from cisar_core.optics.sensors import Sensor, load_sensor
from cisar_core.options import Options
from cisar_core.progress import Progress, no_progress
from cisar_core.sites.retrieval import Retrieval
from cisar_core.surface.rpv import PARAMETERS

# Part 2 scales each Jacobian by its variable's "variability range", which it does not give. The surface's
# are the widths of its bounds, and a depth's is 1.
SURFACE_RANGES = (UPPER - LOWER)[:, 0].round(2)
WINDOW_FIGURES = ("observation_count", "aerosol_entropy", "surface_entropy", "degrees_of_freedom")


@dataclass(frozen=True)
class Information:
    # One row for each observation and band: time, platform, band, the angles, aod550, aerosol_entropy, and
    # the scaled Jacobian of each of `variables`.
    samples: pd.DataFrame
    windows: pd.DataFrame  # time (the centre) and WINDOW_FIGURES
    ranges: dict[str, float]  # by variable

    def summary(self) -> dict[str, Any]:
        """For JSON. The Jacobians' figures are those of Part 2's Table 8."""
        observations = self.samples.drop_duplicates(["time", "platform"])
        windows = self.windows.assign(time=self.windows.time.dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
        return {
            "observations": len(observations),
            "ranges": self.ranges,
            "scaled_jacobians": {
                band: {name: _distribution(rows[name]) for name in self.ranges}
                for band, rows in self.samples.groupby("band", observed=True)
            },
            "aerosol_entropy": _distribution(observations.aerosol_entropy),
            "surface_entropy": _distribution(self.windows.surface_entropy),
            "windows": windows.to_dict("records"),
        }


def information_content(
    observations: Any,
    sensor: str | Path | Sensor,
    options: Options,
    progress: Progress = no_progress,
    **site: Any,
) -> Information:
    """Over the windows that converged. `site` is latitude, longitude and altitude, if the file lacks them."""
    read = read_observations(observations, load_sensor(sensor), **site)
    run = Retrieval([read.sensor], read.site, options.model_copy(update={"method": "paper"}))
    method = PaperMethod(run.setup)
    ranges = dict(zip(PARAMETERS, SURFACE_RANGES.tolist(), strict=True))
    ranges |= {f"tau_{vertex.name}": 1.0 for vertex in method.vertices}

    series = run.prepare([read.table])
    windows, state = run.calendar.holding(series.time), None
    samples, figures = [], []
    for done, window in enumerate(windows, 1):
        state, fit = run.forward(series, window, state)
        solution, posterior = method.conclude(series.between(window.start, window.end), window, dict(fit))
        if posterior and solution.diagnostics["converged"]:
            rows = _samples(posterior, ranges)
            samples.append(rows[(rows.time >= window.own_start) & (rows.time < window.own_end)])
            figures.append([window.centre, *(solution.diagnostics[name] for name in WINDOW_FIGURES)])
        progress(done, len(windows))
    if not sum(map(len, samples)):
        raise InputError(
            "no window could be inverted: too few observations are clear, with a high enough Sun"
        )
    table = pd.concat(samples).sort_values(["time", "platform", "band"], ignore_index=True)
    return Information(table, pd.DataFrame(figures, columns=["time", *WINDOW_FIGURES]), ranges)


def _samples(posterior: Posterior, ranges: dict[str, float]) -> pd.DataFrame:
    scene, simulation = posterior.problem.scene, posterior.point.simulation
    series, instruments = scene.series, scene.instruments
    bands, rows = np.nonzero(scene.wanted)
    # The sea's reflectance is not retrieved, so there the observations tell nothing of it.
    jacobians = np.concatenate([simulation.by_surface[:4] * ~posterior.problem.wet, simulation.by_depth])
    return pd.DataFrame(
        {
            "time": series.time[rows],
            "platform": instruments.platforms[series.unit[rows]],
            "band": pd.Categorical.from_codes(bands, [*instruments.bands]),
            "sza": series.sza[rows],
            "vza": series.band_vza[bands, rows],
            "scattering_angle": 180 - np.degrees(scene.phase_angle[bands, rows]),
            "aod550": posterior.aerosol.aod550.sum(axis=0)[rows],
            "aerosol_entropy": posterior.aerosol.entropy[rows],
            **{
                name: jacobian[bands, rows] * width
                for (name, width), jacobian in zip(ranges.items(), jacobians, strict=True)
            },
        }
    )


def _distribution(values: pd.Series) -> dict[str, float]:
    low, median, high = np.quantile(values, (0.05, 0.5, 0.95)).tolist()
    return {"median": median, "standard_deviation": float(np.std(values)), "p5": low, "p95": high}

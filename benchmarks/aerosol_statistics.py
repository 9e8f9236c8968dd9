"""How the AOD that photometers measure varies within a day, and from day to day.

    python -m benchmarks.aerosol_statistics SERIES.csv [SERIES.csv ...]

Each file has the columns `time` and `aod550`. The figures are of ln(AOD + AOD_FLOOR), as the default method's
prior has it, and stand behind HOURLY_SCATTER, DAILY_SCATTER and DAYS in its tuning.py.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit

from benchmarks.accuracy import by_time, print_table
from cisar_core.tuning import AOD_FLOOR

LAGS = np.arange(1, 11)  # days


def statistics(series: pd.DataFrame) -> tuple[float, float, float]:
    """The scatter within a day, that of the daily means, and their e-folding time in days."""
    log_aod = np.log(by_time(series).aod550.dropna() + AOD_FLOOR)
    days = log_aod.resample("D")
    means = days.mean()
    semivariance = [(means.diff(lag) ** 2).mean() / 2 for lag in LAGS]
    (scatter, memory), _ = curve_fit(
        lambda lag, scatter, memory: -(scatter**2) * np.expm1(-lag / memory),
        LAGS,
        semivariance,
        p0=(0.3, 2.0),
        bounds=(0.01, (3.0, 30.0)),
        nan_policy="omit",
    )
    return float(np.sqrt(days.var().mean())), scatter, memory


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("series", type=Path, nargs="+")
    rows = [
        [path.name, *(f"{figure:.2f}" for figure in statistics(pd.read_csv(path)))]
        for path in parser.parse_args().series
    ]
    print_table(["Series", "Scatter within a day", "Scatter of days", "Memory, days"], rows)


if __name__ == "__main__":
    main()

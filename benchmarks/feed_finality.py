"""How far a feed's values are from one job's: `python -m benchmarks.feed_finality OBS --sensor S`.

It sends the file to an embedded service of its own, a few days at a time, and compares each time's first
value, and its final one, with `retrieve` on the whole file. With `--waiting`, it shows instead what a longer
wait would gain: each window is smoothed with that many days of later observations, with no service.
"""

import argparse
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.load_data import as_csv
from benchmarks.load_rig import Deployment
from cisar_core import retrieve
from cisar_core.formats.own.records import Storable
from cisar_core.inversion.status import USABLE_QI
from cisar_core.observations.reading import read_observations
from cisar_core.observations.series import Series
from cisar_core.optics.sensors import load_sensor
from cisar_core.options import Options
from cisar_core.retrieval import Retrieval


def fed_values(table: pd.DataFrame, sensor: str, days: int) -> tuple[pd.Series, pd.Series]:
    """The AOD that each time had at first, and the final ones."""
    first = pd.Series(dtype=float)
    with tempfile.TemporaryDirectory() as folder, closing(Deployment(Path(folder))) as service:
        service.start_api("--workers", "1")
        for _, piece in table.groupby((table["time"] - table["time"][0]).dt.days // days):
            service.upload(as_csv(piece), "site", sensor)
            service.put_feed("site", sensor)
            service.current("site", sensor)
            rows = service.series("site", variables="aod550,provisional", min_qi=0)
            series = pd.DataFrame(rows, columns=["time", "aod550", "provisional"]).set_index("time")
            first = first.combine_first(series["aod550"].astype(float))
    return first, series["aod550"][~series["provisional"]]


def values_after_waiting(run: Retrieval, series: Series, days: int) -> pd.Series:
    """Each window's AOD from a job that ends `days` after its centre, if the series lasts that long."""
    windows, parts = run.calendar.holding(series.time), []
    states: list[Storable | None] = [None]
    fits = []
    for window in windows:
        state, fit = run.forward(series, window, states[-1])
        states.append(state)
        fits.append(fit)
    for first, window in enumerate(windows):
        if (end := window.centre + np.timedelta64(days, "D")) > series.time[-1]:
            break
        known = series.between(series.time[0], end)
        whole = len([ended for ended in windows if ended.end <= end])
        count = len(run.calendar.holding(known.time))
        known_fits, last_state = fits[:whole], states[whole]
        for unfinished in windows[whole:count]:
            last_state, fit = run.forward(known, unfinished, last_state)
            known_fits.append(fit)
        message = None
        for index in reversed(range(first, count)):
            message, part = run.backward(known, windows[index], known_fits[index], message)
        parts.append(part)
    if not parts:
        raise SystemExit(f"the observations do not last {days} days beyond their first window")
    return run.assemble(parts)["aod550"].to_series()


def show(label: str, values: pd.Series, whole: pd.Series) -> None:
    difference = (values - whole).dropna()
    print(f"{label} differ by {(difference**2).mean() ** 0.5:.4f} RMS, at {len(difference):,} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("observations", metavar="OBS")
    parser.add_argument("--sensor", required=True, metavar="S", help="a shipped one")
    parser.add_argument("--days", type=int, default=1, help="in each upload; default: 1")
    parser.add_argument("--waiting", type=int, nargs="+", choices=range(10, 366), metavar="DAYS")
    args = parser.parse_args()

    read = read_observations(args.observations, load_sensor(args.sensor))
    table = read.table.assign(**vars(read.site))
    result = retrieve(table, args.sensor)
    whole = result["aod550"].where(result["qi"] >= USABLE_QI).to_series().dropna()
    sigma = float(result["aod550_uncertainty"].sel(time=whole.index).median())
    print(f"One job gives {len(whole):,} usable values, whose median σ is {sigma:.3f}")
    if args.waiting:
        run = Retrieval([load_sensor(args.sensor)], read.site, Options.parse())
        for days in args.waiting:
            show(
                f"After {days} days, values",
                values_after_waiting(run, run.prepare([read.table]), days),
                whole,
            )
        return
    whole.index = whole.index.strftime("%Y-%m-%dT%H:%M:%SZ")
    for name, values in zip(("First", "Final"), fed_values(table, args.sensor, args.days), strict=True):
        show(f"{name} values", values, whole)


if __name__ == "__main__":
    main()

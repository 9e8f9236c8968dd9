"""CPU time of the forward model beside CDISORT and SASKTRAN2, and of whole retrievals in DISORT solves.

python -m benchmarks.speed [forward] [retrievals]

All scenes are simulated, and everything runs on one thread. A retrieval is timed from reading its file to
writing its result, with the kernels loaded. Its samples are the bands of the observations that it may use:
the clear ones, or all of them with all-sky.
"""

import argparse
import platform
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from statistics import median

import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from benchmarks.grid_scene import simulated_coast
from benchmarks.simulated_scenes import random_scene
from benchmarks.speed_forward import report_forward
from benchmarks.speed_peers import unit_seconds
from benchmarks.speed_stages import kernel_share, stage_shares
from benchmarks.speed_tables import cpu_seconds, print_table
from cisar_core import retrieve
from cisar_core.errors import InputWarning
from cisar_core.formats.results import write_result
from cisar_core.optics.sensors import load_sensor

PARTS = ("forward", "retrievals")
SEED = 1
ROUNDS = 3
GRID = (8, 8)


@dataclass(frozen=True)
class Job:
    name: str
    source: Path
    sensor: str
    observations: int
    all_sky: bool = False

    @property
    def samples(self) -> int:
        return self.observations * len(load_sensor(self.sensor).bands)

    def run(self) -> None:
        result = retrieve(self.source, self.sensor, all_sky=self.all_sky)
        write_result(result, self.source.with_name("result.nc"))


def clear_count(observations: pd.DataFrame | xr.Dataset) -> int:
    return int((observations["cloud"] == 0).sum())


def jobs(folder: Path) -> Iterator[Job]:
    seviri, probav = (random_scene(SEED, *each).observations for each in (("seviri", 730), ("probav", 3650)))
    seviri.to_csv(folder / "seviri.csv", index=False, float_format="%.5f")
    probav.to_csv(folder / "probav.csv", index=False, float_format="%.5f")
    grid = simulated_coast(GRID, days=30, minutes=15, seed=SEED)[0]
    grid.to_netcdf(folder / "grid.nc")
    yield Job("SEVIRI, two years", folder / "seviri.csv", "seviri", clear_count(seviri))
    yield Job("SEVIRI all-sky, two years", folder / "seviri.csv", "seviri", len(seviri), all_sky=True)
    yield Job("PROBA-V, ten years", folder / "probav.csv", "probav", clear_count(probav))
    yield Job(
        f"SEVIRI, {GRID[0]} x {GRID[1]} pixels, 30 days", folder / "grid.nc", "seviri", clear_count(grid)
    )


def timed(job: Job) -> tuple[float, float]:
    """Seconds for one sample and for one DISORT solve, timed in turn since a machine's speed wanders.

    The median leaves out the first round's loading of kernels and tables.
    """
    rounds = [(cpu_seconds(job.run, 0) / job.samples, unit_seconds()) for _ in range(ROUNDS)]
    return median(sample for sample, _ in rounds), median(unit for _, unit in rounds)


def report_retrievals() -> None:
    with tempfile.TemporaryDirectory() as folder:
        times = {job: timed(job) for job in jobs(Path(folder))}
        rows = [
            {
                "Retrieval": job.name,
                "Samples": job.samples,
                "µs for each": f"{1e6 * sample:.1f}",
                "µs for a DISORT solve": f"{1e6 * unit:.0f}",
                "Solves for each sample": f"{sample / unit:.2f}",
                "In kernels, %": f"{100 * kernel_share(job.run):.0f}",
            }
            for job, (sample, unit) in times.items()
        ]
        print_table("Whole retrievals", rows)
        job, (sample, _) = next(iter(times.items()))
        shares = stage_shares(job.run)
    stages = [
        {
            "Stage": stage,
            "Share, %": f"{100 * share:.1f}",
            "µs for each sample": f"{1e6 * share * sample:.1f}",
        }
        for stage, share in shares.items()
    ]
    print_table(f"Where the time goes: {job.name}", stages)


def processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{' or '.join(PARTS)}; both if left out")
    parser.add_argument("--cases", type=int, default=48, help="on which the forward models are compared")
    args = parser.parse_args()
    if set(args.parts) - set(PARTS):
        parser.error(f"the parts are {' and '.join(PARTS)}")
    versions = ", ".join(f"{name} {version(name)}" for name in ("cisar", "numba", "nanodisort", "sasktran2"))
    print(f"{processor()}; {versions}\n")
    warnings.simplefilter("ignore", InputWarning)
    with threadpool_limits(1):
        if "forward" in (args.parts or PARTS):
            report_forward(args.cases)
        if "retrievals" in (args.parts or PARTS):
            report_retrievals()


if __name__ == "__main__":
    main()

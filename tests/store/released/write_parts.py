"""Wrote parts.tar.xz: a job's smoothed windows as release 0.1 stored them, and its result from them.

The observations are simulated. Run it on that release's code, as `write.py` says.
"""

import tarfile
import tempfile
from pathlib import Path

from cisar_core.formats.records import pack

from benchmarks.load_data import simulated_table
from cisar_core.formats.results import write_result
from cisar_core.observations.reading import read_observations
from cisar_core.optics.sensors import load_sensor
from cisar_core.options import Options
from cisar_core.retrieval import Retrieval

if __name__ == "__main__":
    read = read_observations(simulated_table("2019-01-01", 10, minutes=180), load_sensor("seviri"))
    run = Retrieval([read.sensor], read.site, Options(method="lda"))
    parts = run.parts(run.prepare([read.table]))
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(Path(__file__).with_name("parts.tar.xz"), "w:xz") as archive,
    ):
        write_result(run.assemble(parts), Path(folder, "result.json"))
        for number, part in enumerate(parts):
            Path(folder, f"part-{number}").write_bytes(pack(part))
        for path in sorted(Path(folder).iterdir()):
            archive.add(path, path.name)

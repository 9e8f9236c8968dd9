"""The forward model beside its peers, each at its cheapest setting that is as accurate as ours."""

from collections.abc import Iterable
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.forward_accuracy import case_scene, simulated_brf
from benchmarks.speed_peers import LEVELS_KM, Cases, Peer
from benchmarks.speed_tables import cpu_seconds, print_table
from cisar_core.forward.atmosphere import LAYERED, Structure
from cisar_core.optics.sensors import load_sensor
from cisar_core.tuning import VERTICES
from tools.reference_model import random_case

SENSOR = "probav"  # from the blue to the SWIR
HOMOGENEOUS = Structure(levels_km=(np.inf, 0.0), two_layers=False, polarised=False)
STREAMS = (4, 6, 8, 12, 16)
LEEWAY = 1.1  # a peer matches if its RMS error is at most this many times ours
SAMPLES = 1024  # that FASTRE is given at once, as in a window
TIMED_CASES = 4  # a peer's cost hardly depends on the case


def random_cases(count: int) -> Cases:
    random, sensor = np.random.default_rng(1), load_sensor(SENSOR)
    bands = np.resize(sensor.bands, count)
    return [(sensor.band(str(name)), random_case(random, list(VERTICES))) for name in bands]


def as_table(cases: Cases) -> pd.DataFrame:
    rows = [{"sensor": SENSOR, "band": band.name, **asdict(case)} for band, case in cases]
    return pd.json_normalize(rows, sep="_")


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def cheapest(
    name: str, layers: Iterable[int], polarised: bool, cases: Cases, truth: np.ndarray, allowed: float
) -> tuple[str, np.ndarray, float]:
    """The peer's setting, errors and time. More streams can only be cheaper with fewer layers."""
    matching, counts = [], sorted(layers)
    for streams in STREAMS:
        for count in counts:
            peer = Peer(name, streams, count, polarised)
            errors = peer.brf(cases) / truth - 1
            if rms(errors) <= allowed:
                matching.append((str(peer), errors, peer.seconds(cases[:TIMED_CASES])))
                counts = [fewer for fewer in counts if fewer < count]
                break
    if not matching:
        return f"{peer} (less accurate than ours)", errors, peer.seconds(cases[:TIMED_CASES])
    return min(matching, key=lambda found: found[2])


def compare(title: str, cases: Cases, structure: Structure, reference: Peer, peers: list[str]) -> None:
    table, truth = as_table(cases), reference.brf(cases)
    errors = simulated_brf(table, structure).to_numpy() / truth - 1
    layers = [count for count in LEVELS_KM if count <= reference.layers]
    theirs = [
        cheapest(name, layers, structure.polarised, cases, truth, LEEWAY * rms(errors)) for name in peers
    ]

    scene, depths, surface = case_scene(table.iloc[np.arange(SAMPLES) % len(table)], structure)
    plain, with_jacobians = (
        cpu_seconds(partial(scene.simulate, depths, surface, count), 0.5) / SAMPLES for count in (0, None)
    )
    entries = [
        ("FASTRE", errors, plain),
        (f"FASTRE, with the Jacobians of {len(depths)} depths", errors, with_jacobians),
        *theirs,
    ]
    rows = [
        {
            "Model": model,
            "RMS error, %": f"{100 * rms(errors):.2f}",
            "Worst, %": f"{100 * np.abs(errors).max():.2f}",
            "µs for one BRF": f"{1e6 * seconds:.2f}",
            "Times FASTRE's": f"{seconds / plain:.1f}",
        }
        for model, errors, seconds in entries
    ]
    print_table(f"{title}: {len(cases)} cases against {reference}", rows)


def report_forward(count: int) -> None:
    cases = random_cases(count)
    compare("Scalar", cases, HOMOGENEOUS, Peer("CDISORT", 32, 1), ["CDISORT", "SASKTRAN2"])
    compare("Polarised and layered", cases, LAYERED, Peer("SASKTRAN2", 24, 14, polarised=True), ["SASKTRAN2"])

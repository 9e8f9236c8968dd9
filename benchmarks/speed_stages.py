"""Where the time goes, by sampling the stack: unlike tracing, that does not slow the Python parts."""

import random
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from traceback import walk_stack
from types import FrameType
from typing import Any
from unittest.mock import patch

from numba.extending import is_jitted

INTERVAL_S = 0.001
# A sample goes to the first stage that has one of these modules or functions of cisar_core on the stack.
STAGES = {
    "Reading": ("observations.reading", "retrieval.Retrieval.prepare"),
    "Writing": ("formats.results",),
    "Prescreening": (
        "inversion.default.smoother.Smoother.prescreen",
        "inversion.default.smoother.Smoother.survey",
    ),
    "Plans": ("inversion.default.smoother.Smoother.given",),
    "Products": ("inversion.default.solution", "products"),
    "Forward pass": ("inversion.default.smoother.Smoother.forward",),
    "Backward pass": ("inversion.default.smoother.Smoother.backward",),
}


def stage_of(frame: FrameType | None) -> str:
    names = [f"{each.f_globals.get('__name__')}.{each.f_code.co_qualname}." for each, _ in walk_stack(frame)]
    for stage, parts in STAGES.items():
        if any(name.startswith(f"cisar_core.{part}.") for part in parts for name in names):
            return stage
    return "Other"


def kernel_share(work: Callable[[], object]) -> float:
    """The share of the time that is spent in calls of kernels, with the passing of their arguments."""
    spent = 0.0

    def timed(kernel: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal spent
            began = time.perf_counter()
            result = kernel(*arguments)
            spent += time.perf_counter() - began
            return result

        return call

    with ExitStack() as stack:
        for module in [module for name, module in sys.modules.items() if name.startswith("cisar_core.")]:
            for name, value in list(vars(module).items()):
                if is_jitted(value):
                    stack.enter_context(patch.object(module, name, timed(value)))
        began = time.perf_counter()
        work()
        return spent / (time.perf_counter() - began)


def stage_shares(work: Callable[[], object]) -> dict[str, float]:
    """Shares of the time, largest first."""
    spent, due = Counter[str](), time.perf_counter() + INTERVAL_S

    def sample(_signal: int, frame: FrameType | None) -> None:
        # Signals wait while a kernel runs, so a sample also stands for the time by which it is late. Even
        # intervals would keep meeting the same line after a kernel.
        nonlocal due
        spent[stage_of(frame)] += round(1e9 * (INTERVAL_S + max(time.perf_counter() - due, 0.0)))
        interval = 1e-6 + random.expovariate(1 / INTERVAL_S)
        due = time.perf_counter() + interval
        signal.setitimer(signal.ITIMER_REAL, interval)

    previous = signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, INTERVAL_S)
    try:
        work()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    return {stage: value / spent.total() for stage, value in spent.most_common()}

"""Timing, and the record of one comparison."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    """One figure against its target.

    Attributes
    ----------
    value : a ratio to `baseline`, or megabytes.
    unit : "x faster", "x the time" or "MB", or another ratio in words.
    at_least : whether the target is a floor rather than a ceiling.
    detail : the raw times and the accuracy reached.
    """

    name: str
    baseline: str
    value: float
    unit: str
    target: float
    at_least: bool
    detail: str

    @property
    def met(self) -> bool:
        return self.value >= self.target if self.at_least else self.value <= self.target


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The least of several timings, in seconds: the one least disturbed by the rest of the machine."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(work: Callable[[], object]) -> float:
    """The most memory that Python and numpy hold for the work at any one time."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()

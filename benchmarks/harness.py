"""Timing, and the one record that every benchmark reports."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low
from typing import TypeVar

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

T = TypeVar("T")


@dataclass(frozen=True)
class Figure:
    """A measured value beside its target. `measured` is None when the work was skipped."""

    work: str
    measured: float | None
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    is_lower_bound: bool = False

    @property
    def verdict(self) -> str:
        if self.measured is None:
            return "skipped"
        if self.at_least is None and self.at_most is None:
            return ""
        too_low = self.at_least is not None and self.measured < self.at_least
        too_high = self.at_most is not None and self.measured > self.at_most
        return "MISSED" if too_low or too_high else "met"


def skipped_without_data(work: str) -> Figure:
    return Figure(work, None, "", detail="needs the public data in ../shared/data")


def timed(
    work: Callable[[], T], budget: float = 0.3, most: int = 500, least: int = 1
) -> tuple[float, T]:
    """The median seconds of as many calls as fit in `budget`, and the result."""
    seconds: list[float] = []
    while True:
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
        if len(seconds) >= least and (sum(seconds) >= budget or len(seconds) >= most):
            return median_low(seconds), result


def in_fresh_process(code: str, **environment: str) -> tuple[str, float]:
    """What the code prints, and its process's peak memory in bytes."""
    peak = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command, root = [sys.executable, "-c", f"{code}\n{peak}"], Path(__file__).parents[1]
    printed = subprocess.check_output(command, cwd=root, env=os.environ | environment, text=True)
    output, _, kibibytes = printed.strip().rpartition("\n")
    return output, 1024 * float(kibibytes)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"

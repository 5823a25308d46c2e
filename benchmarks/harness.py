"""What the benchmarks share. Every figure is a ratio within one run, printed beside its target."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

MSPROJ = (sys.executable, "-m", "msproj")
GB = 1e9
# A child's peak memory starts at its parent's, so a small process in between does the measuring.
_METER = """
import os, subprocess, sys, time
log, began = open("log.txt", "w"), time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=log, stderr=log).pid, 0)
print(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    basis: str = ""  # the measurements behind it

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    def __str__(self) -> str:
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = ", ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
        return f"{'met   ' if self.met else 'MISSED'} {self.name}: {self.value:.3g} ({target}). {self.basis}".strip()


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    gigabytes: float


def process(command: Sequence[object], folder: Path, repeats: int = 1) -> Usage:
    """The quickest of several runs of a whole command, with its peak memory."""
    runs = []
    for _ in range(repeats):
        done = subprocess.run([sys.executable, "-S", "-c", _METER, *map(str, command)], cwd=folder, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"{command} failed:\n{(folder / 'log.txt').read_text()[-2000:]}")
        elapsed, cpu, peak = map(float, done.stdout.split())
        runs.append(Usage(elapsed, cpu, peak * (1 if sys.platform == "darwin" else 1024) / GB))
    return min(runs, key=lambda run: run.seconds)


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The quickest of several calls."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)

"""Ten million lives of an illness-death model with recovery, against a numpy loop written for that one model.

Both are whole processes. The loop uses the same single-year rates and the same inversion of cumulative hazards, but
finds only the two expectancies, where the command writes 13 tables with their errors. Run this file for the loop alone.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from harness import MSPROJ, Figure, process

LIVES = 10_000_000
OPEN_AGE = 120
BATCH = 50_000  # small enough for the processor's cache
# Gompertz rates, a exp(b age), out of healthy and out of disabled. The numbers are illustrative.
DYING = ((2.2035657324e-05, 0.09), (5.2126081496e-04, 0.07))
MOVING = ((4.4986730461e-04, 0.06), (1.2249254869, -0.03))
SCENARIO = f"""\
states: [healthy, disabled]
ages: {{width: 1, open: {OPEN_AGE}}}
rates:
  mortality:
    - {{state: healthy, schedule: gompertz, a: {DYING[0][0]}, b: {DYING[0][1]}}}
    - {{state: disabled, schedule: gompertz, a: {DYING[1][0]}, b: {DYING[1][1]}}}
  transitions:
    - {{from: healthy, to: disabled, schedule: gompertz, a: {MOVING[0][0]}, b: {MOVING[0][1]}}}
    - {{from: disabled, to: healthy, schedule: gompertz, a: {MOVING[1][0]}, b: {MOVING[1][1]}}}
"""


def numpy_loop() -> np.ndarray:
    """Years healthy and disabled. Everyone still alive is in the same state, since the two alternate."""
    ages = np.arange(OPEN_AGE + 1.0)
    dying, moving = (np.array([a * np.exp(b * ages) * np.expm1(b) / b for a, b in own]) for own in (DYING, MOVING))
    leaving = dying + moving
    cumulative, fatal = np.cumsum(leaving, axis=1) - leaving, dying / leaving
    random, years = np.random.default_rng(1), np.zeros(2)
    for _ in range(LIVES // BATCH):
        age, group, state = np.zeros(BATCH), np.zeros(BATCH, dtype=int), 0
        while len(age):
            hazard = cumulative[state, group] + leaving[state, group] * (age - group)
            hazard += random.standard_exponential(len(age))
            group = np.searchsorted(cumulative[state], hazard, side="right") - 1
            later = group + (hazard - cumulative[state, group]) / leaving[state, group]
            years[state] += (later - age).sum()
            alive = random.random(len(age)) >= fatal[state, group]
            age, group, state = later[alive], group[alive], 1 - state
    return years / LIVES


def figures(folder: Path) -> list[Figure]:
    (folder / "illness.yaml").write_text(SCENARIO)
    command = [*MSPROJ, "simulate", "illness.yaml", "--seed", 1, "--out", "out", "--cohort"]
    process([*command, 100], folder)  # compiles the kernel, once for each installation
    idle = process([*command, 100], folder, repeats=3)
    ours = process([*command, LIVES], folder, repeats=3)
    loop = process([sys.executable, Path(__file__).resolve()], folder, repeats=3)
    looped = float((folder / "log.txt").read_text())
    with open(folder / "out" / "summary.csv") as file:
        whole = next(csv.DictReader(file))
    apart = abs(float(whole["value"]) - looped) / (2**0.5 * float(whole["se"]))
    return [
        Figure(
            "10 million lives, times as fast as a numpy loop",
            loop.seconds / ours.seconds,
            at_least=1,
            basis=f"{ours.seconds:.2f} s against {loop.seconds:.2f} s; "
            f"processor time {ours.cpu_seconds:.2f} s against {loop.cpu_seconds:.2f} s; "
            f"the command takes {idle.seconds:.2f} s for 100 lives",
        ),
        Figure("10 million lives, GB", ours.gigabytes, at_most=1),
        Figure(
            "standard errors between the two life expectancies",
            apart,
            at_most=4,
            basis=f"{float(whole['value']):.3f} and {looped:.3f} years",
        ),
    ]


if __name__ == "__main__":
    print(numpy_loop().sum())

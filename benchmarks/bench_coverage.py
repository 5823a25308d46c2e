"""Do 95% intervals hold the truth 95% of the time? Many simulated panels, each fitted and made into a life table."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Figure

import msproj

sys.path.append(str(Path(__file__).resolve().parent.parent))
from tests.estimation.simulated import MOVES, TRUTH, panel, study, true_expectancies

PANELS, PEOPLE = 120, 1000
# With 120 panels a single interval's coverage has a standard error of 2 points, and a mean of several has less.
LOWEST, HIGHEST = 92.5, 97.5


def _covered(folder: Path, years: np.ndarray, seed: int) -> tuple[float, float]:
    """The shares of one panel's intervals that hold the true coefficients, and the true expectancies."""
    visits = panel(PEOPLE, seed, missed=0.1, unknown=0.05)
    fit = msproj.estimate(
        study("panel", visits, death_times="exact", covariates=["age", "sex"], age_within_gaps=True, step=1.5)
    )
    model = {"model": str(fit.write(folder / str(seed)))}
    scenario = {
        "states": list(MOVES),
        "sexes": ["female", "male"],
        "ages": {"start": 65, "width": 1, "open": 110},
        "rates": {"mortality": model, "transitions": model},
    }
    table = msproj.lifetable(scenario)["lifetable"].filter(age=65)

    def share(bounds: np.ndarray, truth: np.ndarray) -> float:
        return float(np.mean((bounds[:, 0] <= truth) & (truth <= bounds[:, 1])))

    return (
        share(fit["coefficients"].select("lower", "upper").to_numpy(), TRUTH.ravel()),
        share(table.select("ex_lower", "ex_upper").to_numpy(), years),
    )


def figures(folder: Path) -> Iterator[Figure]:
    years = np.concatenate([true_expectancies(male) for male in (0, 1)])
    shares = 100 * np.array([_covered(folder, years, seed) for seed in range(PANELS)])
    for name, own in zip(("12 coefficients", "4 expectancies at 65"), shares.T):
        basis = f"{PANELS} panels of {PEOPLE:,} people; standard error {own.std(ddof=1) / PANELS**0.5:.1f}."
        yield Figure(f"% of 95% intervals that hold the truth, {name}", own.mean(), LOWEST, HIGHEST, basis)

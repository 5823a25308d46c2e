"""P and F for 20,000 matrices, against scipy's expm for P alone."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from harness import Figure, seconds
from models import exit_matrices
from scipy.linalg import expm

from msproj.demography.kernel import exponential


def largest_gap(exits: np.ndarray) -> float:
    """scipy gives F as a corner of the exponential of a block matrix."""
    size = exits.shape[-1]
    block = np.zeros((len(exits), 2 * size, 2 * size))
    block[:, :size, :size], block[:, :size, size:] = -exits, np.eye(size)
    survival, mean, _ = exponential(exits)
    return max(np.abs(survival - expm(-exits)).max(), np.abs(mean - expm(block)[:, :size, size:]).max())


def figures(folder: Path) -> Iterator[Figure]:
    for size, target in ((4, 8), (10, 3)):
        exits = exit_matrices(20_000, size)
        ours, theirs = seconds(partial(exponential, exits), 7), seconds(partial(expm, -exits), 7)
        basis = f"{ours * 1e3:.0f} ms, expm {theirs * 1e3:.0f} ms"
        yield Figure(f"expm / P and F, {size} states", theirs / ours, at_least=target, basis=basis)
        stiff = exits[::10] * np.logspace(0, 3, 2000)[:, None, None]
        yield Figure(
            f"largest gap, {size} states, stiff too", max(largest_gap(exits), largest_gap(stiff)), at_most=1e-12
        )

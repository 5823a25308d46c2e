"""Invented models of many regions, with any pattern of moves."""

import numpy as np
import polars as pl

AGES = [0, 5, 10, 15, 20, 25, 30]


def names(size):
    return [f"r{number:03d}" for number in range(size)]


def by_region(values):
    return pl.DataFrame({"state": names(len(values)), "value": np.asarray(values, dtype=float)})


def scattered(size, seed=0, destinations=4):
    """(from, to): a ring, so that all are connected, and a few other destinations each."""
    random = np.random.default_rng(seed)
    moves = ring(size, 0.01)
    moves[np.arange(size)[:, None], random.integers(size, size=(size, destinations))] = random.uniform(
        0, 0.02, (size, 1)
    )
    return moves * (1 - np.eye(size))


def ring(size, rate, back=0.0):
    return rate * np.roll(np.eye(size), 1, axis=1) + back * np.roll(np.eye(size), -1, axis=1)


def levels(size, spread=0.2, seed=1):
    return 1 + spread * np.random.default_rng(seed).uniform(-1, 1, size)


def regions(moves, fertility=None, people=None, sexes=("female",), **changes):
    size = len(moves)
    labels, (origin, to) = np.array(names(size)), np.nonzero(moves)
    pairs = pl.DataFrame({"from": labels[origin], "to": labels[to], "value": moves[origin, to]})
    transitions = {"transitions": {"product": [pairs, {"by_age": {0: 1, 15: 2, 25: 0.5}}]}} if len(pairs) else {}
    bearing = by_region(levels(size) if fertility is None else fertility)
    population = by_region(100 * levels(size, 0.9, 2) if people is None else people)
    for name, labels in (("sex", sexes), ("age", AGES)):
        population = population.join(pl.DataFrame({name: labels}), how="cross")
    return {
        "states": names(size),
        "sexes": list(sexes),
        "ages": {"width": 5, "open": 30},
        "rates": {"mortality": {"by_age": {0: 0.004, 30: 0.15}}} | transitions,
        "fertility": {"product": [bearing, {"by_age": {10: 0.1, 15: 0.2, 20: 0.15, 25: 0}}]},
        "births": {"sex_ratio": 1.05},
        "population": population,
    } | changes

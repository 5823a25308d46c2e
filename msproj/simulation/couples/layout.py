"""The arrays that the loop over coupled lives reads and writes, besides those of single lives.

numba's cache does not notice a change to this file: delete __pycache__ after making one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from msproj.arrays import Array

ARRIVAL = -1  # what a founder waits for
# What a random number is for.
SCHEDULING, GAP, PICKING, SPARING = range(4000, 4004)
# How a union began, and how it ended.
AT_START, IMMIGRATED, FORMED = range(3)
LASTING, SEPARATED, HIS_DEATH, HER_DEATH, EMIGRATED = range(5)
# How much of each array is in use.
PEOPLE, EVENTS, UNIONS, ROOM = range(4)

LIFE = np.dtype(
    [
        ("age", "f8"),  # at the next event, which the next five fields describe
        ("kind", "i4"),
        ("after", "i4"),
        ("cause", "i4"),
        ("step", "i4"),
        ("table", "i4"),
        ("state", "i4"),  # now
        ("father", "i4"),  # these are -1 for none
        ("partner", "i4"),
        ("union", "i4"),
        ("pool", "i4"),
        ("place", "i4"),  # in the pool
        ("record", "i4"),
        ("draws", "i4"),
        ("births", "i4"),
    ],
    align=True,
)
UNION = np.dtype(
    [
        ("began", "f8"),  # years from the start of the run
        ("ended", "f8"),
        ("woman", "i4"),
        ("man", "i4"),
        ("first_step", "i4"),  # -1 for the couples of the base population
        ("last_step", "i4"),
        ("origin", "i1"),
        ("ending", "i1"),
    ],
    align=True,
)
TURN = np.dtype([("time", "f8"), ("who", "i8")])
POOL = np.dtype([("start", "i8"), ("size", "i8"), ("room", "i8")])


class Coupling(NamedTuple):
    """A state's number is a sum over its dimensions. One of them says who has a partner, by its *label*."""

    women: int
    label: Array  # (state,)
    stride: int  # from one label to the next
    shared: Array  # (state,): the part of its number that comes from the dimensions that partners share
    market: Array  # (state,): the same, numbered from 0
    partnered: Array  # (label,)
    widowed: Array  # (label,): after a partner's death
    parted: Array  # (label,): for a founder who has no partner in the sample
    may_enter: Array  # (label, label of a union)
    gap_mean: float
    gap_sd: float
    youngest: float  # the age from which men are chosen


class Society(NamedTuple):
    """One population while it runs. Free men wait in *pools*, by market, label and year of birth."""

    people: Array
    lives: Array
    entered: Array  # (person, dimension): the age at the last change
    queue: Array  # a binary heap of everyone's next event
    turn: Array  # (person,): the place in the queue
    events: Array  # in order of time. A move's `way` is origin x states + destination
    owner: Array  # (event,)
    unions: Array
    pools: Array  # (market, label, year), flattened
    members: Array  # of the pools
    unmatched: Array  # (step,)
    same_until: Array  # (step,): the next one that has other rates
    used: Array
    first_year: int  # of birth
    years: int

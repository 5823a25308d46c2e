"""The arrays that the compiled loops read and write.

numba's cache does not notice a change to this file: delete __pycache__ after making one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from msproj.arrays import Array

# How a life enters the run.
PRESENT, BORN, IMMIGRANT, NET_MIGRANT = range(4)
# What happens in it. Each life ends with one of the last three.
MOVE, JUMP, BIRTH, DEATH, EMIGRATION, HORIZON = range(6)
# What a random number is for. Moves have one purpose for each dimension of the states, from MOVING up.
DYING, LEAVING, BEARING, MOVING = range(4)
CHOOSING = 1000  # added to a purpose: which of its exits is taken
JUMPING, MOTHER_MOVING, CHILD, CHILD_SEX, CHILD_STATE, FRAILTY = range(2000, 2006)
START_STATE, START_AGE, START_TIME, DONOR, ROUNDING = range(3000, 3005)
# Shares that move at one instant.
AT_AGE, OF_MOTHERS, OF_NEWBORNS = range(3)
# What a multiplier depends on.
DURATION, COVARIATE, GAMMA, LOGNORMAL = range(4)

ENDLESS = 1e6  # years: a cohort's one step

PERSON = np.dtype(
    [
        ("key", "u8"),
        ("age", "f8"),  # on entering
        ("born", "f8"),  # years from the start of the run
        ("founder", "i4"),  # of the family, among the founders given
        ("mother", "i4"),  # among the people; -1 for a founder
        ("state", "i4"),
        ("step", "i4"),
        ("cohort", "i4"),  # plus a date's number, the age group at that date
        ("first", "i4"),  # the person's events are first:last
        ("last", "i4"),
        ("sex", "i1"),
        ("entry", "i1"),
    ],
    align=True,
)
EVENT = np.dtype(
    [
        ("age", "f8"),
        ("state", "i4"),  # afterwards; the last one, where the life ends
        ("way", "i4"),  # the pair of a move, or -1; the cause of a death
        ("group", "i2"),
        ("step", "i2"),
        ("kind", "i1"),
        ("followed", "i1"),  # whether a birth's child is of a sex that the model has
    ],
    align=True,
)


class Founders(NamedTuple):
    """People who are not born in the run. The fields are those of PERSON."""

    key: Array
    age: Array
    born: Array
    state: Array
    step: Array
    cohort: Array
    sex: Array
    entry: Array
    record: Array  # the row of the file of people that has their covariates
    duration: Array  # years already spent in their state


class Hazards(NamedTuple):
    """Rates that are constant on each *piece* of age. A *table* holds those of one step, or of one part of it.

    A state's exits are gathered in *slots*, one for each purpose. A slot's rate is the sum of its *channels*,
    and all the rates in a channel have one *signature*: the same multipliers act on them.
    """

    step: float
    bounds: Array  # (group,)
    edges: Array  # (piece + 1,), ending with infinity
    group: Array  # (piece,)
    table: Array  # (step, 2): before and after entering the next age group
    slots: Array  # (state + 1,): where each state's slots begin
    purpose: Array  # (slot,)
    channels: Array  # (slot + 1,)
    exits: Array  # (slot + 1,)
    signature: Array  # (channel,)
    cumulative: Array  # (table, sex, channel, piece): at the start of the piece
    slope: Array  # (table, sex, channel, piece)
    rate: Array  # (table, sex, piece, exit)
    exit_signature: Array  # (sex, piece, exit)
    destination: Array  # (exit,)
    way: Array  # (exit,)
    options: Array  # (3, state + 1): where each state's instant moves begin
    option_share: Array  # (table, sex, group, option)
    option_destination: Array  # (option,)
    option_way: Array  # (option,)
    next_jump: Array  # (table, sex, state, piece): the next piece that begins with a move at an exact age
    child_sex: Array  # (table, sex, group, state): shares of the births


class Effects(NamedTuple):
    """Multipliers that differ from person to person. Each is a *rule*."""

    kind: Array  # (rule,)
    acts: Array  # (signature, rule)
    relative_risk: Array  # (record, rule)
    variance: Array  # (rule,)
    stream: Array  # (rule,): rules with one stream share their frailty
    clock: Array  # (rule,): the dimension whose changes restart the duration
    band_start: Array  # (rule, band + 1), padded with infinity
    band_factor: Array  # (rule, band)
    labels: Array  # (dimension, state)


class Scratch(NamedTuple):
    """One person's working numbers, since the loops allocate nothing."""

    budget: Array  # (purpose,): the hazard still to be used up before the next event; negative if not yet drawn
    drawn: Array  # (purpose,)
    target: Array  # (purpose,): the cumulative hazard at which the budget runs out
    entered: Array  # (dimension,): the age at the last change
    factor: Array  # (rule,)
    multiplier: Array  # (signature,)

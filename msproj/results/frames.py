"""Long tables from arrays. Each axis of an array is described by one or more label columns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from msproj import limits
from msproj.arrays import Array
from msproj.axes import DEAD, States
from msproj.demography.flows import Pairs
from msproj.errors import InputError

Axis = dict[str, pl.Series]
Tables = dict[str, pl.DataFrame]


def labelled(name: str, labels: Sequence[str]) -> Axis:
    return {name: pl.Series(list(labels), dtype=pl.String)}


def numbered(name: str, numbers: Any) -> Axis:
    """Ages or years: whole numbers where they all are."""
    numbers = np.asarray(numbers, dtype=float)
    return {name: pl.Series(numbers if (numbers % 1).any() else numbers.astype(np.int64))}


def state_axis(states: States, role: str = "state", also: Sequence[str] = ()) -> Axis:
    """`role` is state, from, to or origin. Crossed states get a column for each dimension, such as from_region."""
    axis = {}
    for name, labels in states.dimensions.items():
        column = role if not states.crossed else name if role == "state" else f"{role}_{name}"
        axis[column] = pl.Series([*(labels[code] for code in states.codes(name).tolist()), *also], dtype=pl.String)
    return axis


def move_axis(states: States, pairs: Pairs) -> tuple[Axis, Any]:
    """Moves as the scenario writes them, and the pair behind each row.

    With crossed states, a row has the state before the move, then the dimension that changes, from and to.
    A move that changes two dimensions at once has a row for each.
    """
    if not states.crossed:
        names = pl.Series(states.names, dtype=pl.String)
        return {"from": names.gather(pairs.origin), "to": names.gather(pairs.destination)}, slice(None)
    pieces, rows = [], []
    for name, labels in states.dimensions.items():
        codes, names = states.codes(name), pl.Series(labels, dtype=pl.String)
        changed = np.flatnonzero(codes[pairs.origin] != codes[pairs.destination])
        before = {column: values.gather(pairs.origin[changed]) for column, values in state_axis(states).items()}
        ends = {"from": before[name], "to": names.gather(codes[pairs.destination[changed]])}
        pieces.append(before | labelled("dimension", [name] * len(changed)) | ends)
        rows.append(changed)
    return {column: pl.concat([piece[column] for piece in pieces]) for column in pieces[0]}, np.concatenate(rows)


def outcome_axis(states: States, pairs: Pairs) -> tuple[Axis, Array, Array]:
    """The ways in which a spell ends: each pair, then death from each state. Also the origins and row order."""
    origin = np.append(pairs.origin, np.arange(states.size))
    destination = np.append(pairs.destination, np.full(states.size, states.size))
    order = np.lexsort((destination, origin))
    axis = {name: labels.gather(origin[order]) for name, labels in state_axis(states, "from").items()}
    axis |= {name: labels.gather(destination[order]) for name, labels in state_axis(states, "to", [DEAD]).items()}
    return axis, origin, order


def length(axis: Axis) -> int:
    return len(next(iter(axis.values())))


def require_rows(rows: int) -> None:
    if rows > limits.RESULT_ROWS:
        raise InputError(
            f"a result table would have {rows:,} rows, more than the limit of {limits.RESULT_ROWS:,}. "
            "Use a shorter horizon or wider groups, or add up states with --by."
        )


def long(axes: Sequence[Axis], values: Mapping[str, Array]) -> pl.DataFrame:
    """One row for each cell. NaN, which marks a number that is not defined, becomes an empty cell."""
    shape = tuple(map(length, axes))
    require_rows(math.prod(shape))
    columns: Axis = {}
    for position, axis in enumerate(axes):
        index = np.arange(shape[position], dtype=np.uint32).reshape(-1, *[1] * (len(shape) - position - 1))
        rows = pl.Series(np.broadcast_to(index, shape).ravel())
        columns |= {name: labels[rows] for name, labels in axis.items()}
    for name, array in values.items():
        columns[name] = pl.Series(
            np.broadcast_to(array, shape).ravel() + 0.0, nan_to_null=True
        )  # + 0.0 turns -0.0 into 0.0
    return pl.DataFrame(columns)


def moves_table(axes: Sequence[Axis], states: States, pairs: Pairs, values: Mapping[str, Array]) -> pl.DataFrame:
    axis, rows = move_axis(states, pairs)
    return long([*axes, axis], {name: array[..., rows] for name, array in values.items()})


def indicator_table(before: Sequence[Axis], after: Sequence[Axis], indicators: Mapping[str, Array]) -> pl.DataFrame:
    """Each indicator is shaped (*before, *after), and has rows only where it is defined."""
    shape = tuple(map(length, (*before, *after)))
    stacked = np.stack([np.broadcast_to(values, shape) for values in indicators.values()], axis=len(before))
    return long([*before, labelled("indicator", list(indicators)), *after], {"value": stacked}).drop_nulls("value")

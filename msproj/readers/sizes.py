"""Holds the file that is being read to the limits on a table's size, times its `oversize`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from msproj import limits
from msproj.errors import InputError, Place
from msproj.notes import Notes
from msproj.scenario.quantity import TableFile
from msproj.text import read_bytes


@dataclass
class _Allowance:
    times: float = 1
    is_used: bool = False


# Every format's reader has checks, most of them far from the options.
_ALLOWANCE: ContextVar[_Allowance | None] = ContextVar("allowance", default=None)


@contextmanager
def allowing(source: TableFile, notes: Notes) -> Iterator[None]:
    allowance = _Allowance(source.oversize)
    token = _ALLOWANCE.set(allowance)
    try:
        yield
    finally:
        _ALLOWANCE.reset(token)
    key = f"{source.file}: oversize: {source.oversize:g}"
    if allowance.is_used:
        notes.had_effect(key)
    elif source.oversize > 1:
        notes.had_no_effect(key, "has no effect, since the table is within the limits")


def allowed(limit: int) -> int:
    return int(limit * (_ALLOWANCE.get() or _Allowance()).times)


def megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"


def require(size: int, limit: int, cause: str, place: Place | None, so_far: bool = False) -> None:
    """`so_far` says that the whole may be larger. `inspect` must not take this remedy, so it is not `Remediable`."""
    allowance = _ALLOWANCE.get() or _Allowance()
    allowance.is_used |= size > limit
    if size <= allowed(limit):
        return
    needed = math.ceil(size / limit)
    if needed > limits.OVERSIZE:
        raise InputError(
            f"{cause}. That is more than oversize can allow, which is {limits.OVERSIZE} times the limit. "
            "Get the data in smaller parts.",
            place,
        )
    needed = min(max(needed, 2 * int(allowance.times)), limits.OVERSIZE) if so_far else needed
    raise InputError(f"{cause}. If the machine has the memory, say beside file:\n    oversize: {needed}", place)


def require_cells(count: int, name: str, so_far: bool = False) -> None:
    cause = f"this table has more than the limit of {limits.TABLE_CELLS:,} cells"
    require(count, limits.TABLE_CELLS, cause, Place(name), so_far)


def table_bytes(path: Path, named_at: Place | None) -> bytes:
    size = 0
    with suppress(OSError, ValueError):  # reading it says what is wrong
        size = path.stat().st_size
    require(size, limits.TABLE_BYTES, f'"{path}" is over the limit of {megabytes(limits.TABLE_BYTES)}', named_at)
    return read_bytes(path, named_at, allowed(limits.TABLE_BYTES))

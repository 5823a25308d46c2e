"""Shared by the tests: reading values from results, and running the command line."""

import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import msproj

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "msproj"]


def rows(table, **where):
    """The rows with these labels. Write `from_` for the column `from`."""
    return table.filter(pl.lit(True), *(pl.col(name.removesuffix("_")) == label for name, label in where.items()))


def values(table, column, **where):
    return rows(table, **where)[column].to_numpy()


def value(table, column="value", **where):
    found = rows(table, **where)
    assert len(found) == 1, f"{len(found)} rows match {where}"
    return found[column].item()


def total(table, column, **where):
    found = rows(table, **where)
    assert len(found), f"no row matches {where}"
    return found[column].sum()


def refusal(call, *words, error=msproj.InputError):
    """The call must fail, with each of these words in its message."""
    with pytest.raises(error) as caught:
        call()
    for word in words:
        assert word in str(caught.value), f"{word!r} is not in: {caught.value}"
    return str(caught.value)


def run(*arguments, cwd, **options):
    """The command line in a real process."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | options.pop("env", {})
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options
    )

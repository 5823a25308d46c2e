"""Remedies as lines to paste beside `file`. A key that is already set is given whole, so the line replaces it."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError, Place, suggestion
from msproj.scenario.quantity import HEADER, HEADINGS, TableFile

Options = dict[str, Any]
LOSING = ", at the loss of "
_PLAIN = r"(?!(?:null|Null|NULL)$)[\w$](?:[\w .+/()$-]*[\w.+)])?"


class Remediable(InputError):
    """`options` is the first remedy that the message gives, and `lead` the words before it."""

    options: Options
    lead: str


class Misspelt(InputError):
    """A name in the options that resembles one that would do."""

    written: str
    meant: str | None


def as_yaml(value: Any) -> str:
    """On one line, with quotes only where YAML needs them."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(own)}" for key, own in value.items()) + "}"
    if isinstance(value, list | tuple):
        return as_yaml(value[0]) if len(value) == 1 else f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    return str(value) if re.fullmatch(_PLAIN, str(value)) else json.dumps(value, ensure_ascii=False)


def _with_stated(source: TableFile, options: Options) -> Options:
    """None takes an entry out of a mapping."""

    def joined(key: str, old: Any, new: Any) -> Any:
        if key == "wide" and isinstance(old, dict) and isinstance(new, str):
            others = {name: place for name, place in old.items() if place != [HEADER]}
            return others | {new: HEADER} if others else new
        if isinstance(old, dict) and isinstance(new, dict):
            both = old | {name: joined(key, old.get(name), own) for name, own in new.items()}
            return {name: own for name, own in both.items() if own is not None}
        return list(dict.fromkeys([*old, *new])) if key in ("drop", "add_over") and old else new

    return {key: joined(key, getattr(source, key, None), new) for key, new in options.items()}


def lines_for(source: TableFile, **options: Any) -> str:
    return "".join(f"\n    {key}: {as_yaml(value)}" for key, value in _with_stated(source, options).items())


def beside_file(lead: str, source: TableFile, **options: Any) -> str:
    """A scenario has no word for "not set", so a key that is None is to be removed."""
    lines = lines_for(source, **{key: own for key, own in options.items() if own is not None})
    if removed := " and ".join(key for key, own in options.items() if own is None):
        lead += f", remove {removed}{' and, in its place' if lines else '.'}"
    return f"{lead}, say beside file:{lines}" if lines else lead


def at_the_top(lead: str, **lines: str) -> str:
    return f"{lead}, say at the top of the scenario:" + "".join(f"\n    {key}: {own}" for key, own in lines.items())


def offered(cause: str, *offers: str) -> str:
    """The cause, and those remedies that there are."""
    return (f"{cause} " + "\n  ".join(filter(None, offers))).rstrip()


def if_meant(word: str, choices: Sequence[str], source: TableFile, options: Callable[[str], Options]) -> str:
    """The suggestion for a word that the table lacks, with a line if it resembles one that it has."""
    hint, meant = suggestion(word, choices), _resembled(word, choices)
    return hint if meant is None else f"{hint} {beside_file('If so', source, **options(meant))}"


def _resembled(word: str, choices: Sequence[str]) -> str | None:
    hint = suggestion(word, choices)
    return next((own for own in choices if hint == f'Did you mean "{own}"?'), None)


def misspelt(message: str, place: Place, word: str, choices: Sequence[str]) -> Misspelt:
    error = Misspelt(message, place)
    error.written, error.meant = word, _resembled(word, choices)
    return error


@contextmanager
def respelling(source: TableFile) -> Iterator[None]:
    """Gives a misspelt name its lines to paste: each option that has the name, whole."""
    try:
        yield
    except Misspelt as error:
        if error.meant and (options := _respelt(source, error.written, error.meant)):
            error.message += f" {beside_file('If so', TableFile.model_construct(), **options)}"
        raise


def _respelt(source: TableFile, written: str, meant: str) -> Options:
    def swapped(own: Any) -> Any:
        if isinstance(own, list):
            return list(map(swapped, own))
        return meant if own == written else HEADINGS + meant if own == HEADINGS + written else own

    options = {}
    for key in ("columns", "column", "wide", "pattern", "where", "drop", "add_over", "labels"):
        old = getattr(source, key, None)
        if isinstance(old, dict):  # but for columns, the values are labels
            new = {swapped(name): swapped(own) if key == "columns" else own for name, own in old.items()}
        else:
            new = swapped(old)
        if new != old:
            options[key] = new
    return options


def losing(values: Array) -> str:
    """For the lead of a remedy that leaves these numbers out."""
    known = values[~np.isnan(values)]
    if len(known) > 1:
        return f"{LOSING}{len(known):,} numbers that add up to {known.sum():,.10g}"
    return f"{LOSING}the number {known[0]:,.10g}" if len(known) else ""


def remediable(cause: str, place: Place | None, source: TableFile, *remedies: tuple[str, Options]) -> Remediable:
    """Each remedy has the words that lead to it, such as "To keep one", and its options."""
    error = Remediable(offered(cause, *(beside_file(lead, source, **options) for lead, options in remedies)), place)
    error.lead, error.options = remedies[0][0], _with_stated(source, remedies[0][1])
    return error

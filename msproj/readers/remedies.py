"""Remedies as lines to paste beside `file`. A key that is already set is given whole, so the line replaces it."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError, Place
from msproj.scenario.quantity import HEADER, TableFile

Options = dict[str, Any]
LOSING = ", at the loss of "
_PLAIN = re.compile(r"(?!(?:null|Null|NULL)$)[\w$](?:[\w .+/()$-]*[\w.+)])?")


class Remediable(InputError):
    """`options` is the first remedy that the message gives, and `lead` the words before it."""

    options: Options
    lead: str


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
    return str(value) if _PLAIN.fullmatch(str(value)) else json.dumps(value, ensure_ascii=False)


def _with_stated(source: TableFile, options: Options) -> Options:
    def joined(key: str, old: Any, new: Any) -> Any:
        if key == "wide" and isinstance(old, dict) and isinstance(new, str):
            others = {name: place for name, place in old.items() if place != [HEADER]}
            return others | {new: HEADER} if others else new
        if isinstance(old, dict) and isinstance(new, dict):
            return old | {name: joined(key, old.get(name), own) for name, own in new.items()}
        return list(dict.fromkeys([*old, *new])) if key in ("drop", "add_over") and old else new

    return {key: joined(key, getattr(source, key, None), new) for key, new in options.items()}


def lines_for(source: TableFile, **options: Any) -> str:
    return "".join(f"\n    {key}: {as_yaml(value)}" for key, value in _with_stated(source, options).items())


def losing(values: Array) -> str:
    """For the lead of a remedy that leaves these numbers out."""
    known = values[~np.isnan(values)]
    if len(known) > 1:
        return f"{LOSING}{len(known):,} numbers that add up to {known.sum():,.10g}"
    return f"{LOSING}the number {known[0]:,.10g}" if len(known) else ""


def remediable(cause: str, place: Place | None, source: TableFile, *remedies: tuple[str, Options]) -> Remediable:
    """Each remedy has the words that lead to it, such as "To keep one", and its options."""
    offers = [f"{lead}, say beside file:{lines_for(source, **options)}" for lead, options in remedies]
    error = Remediable(f"{cause} " + "\n  ".join(offers), place)
    error.lead, error.options = remedies[0][0], _with_stated(source, remedies[0][1])
    return error

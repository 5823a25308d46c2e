"""Keeps an open group with finer death rates from taking a nearly empty state below zero.

It is projected at the constant rates M = E^-1 that give its expectancies. Along a chain of states some of those are
slightly negative.
"""

from __future__ import annotations

import numpy as np

from msproj.arrays import Array, plain, quotient
from msproj.demography.forces import LAST, with_ages
from msproj.demography.passage import Passage
from msproj.notes import Notes


def mended(passage: Passage, people: Array, notes: Notes) -> Passage:
    """With as many survivors in all. Where `people` are negative, net emigrants are the cause, and nothing is done."""
    end = passage.end[..., LAST, :]
    short = (plain(end) < 0) & (plain(people)[..., LAST, :] >= 0).all(axis=-1, keepdims=True)
    if not short.any():
        return passage
    kept = np.where(short, 0, end)
    kept = kept * quotient(end.sum(axis=-1, keepdims=True), kept.sum(axis=-1, keepdims=True), 1)
    if (plain(end) < -1e-12 * plain(end).sum(axis=-1, keepdims=True))[short].any():
        notes.assume(
            "one set of rates for the whole open group would take a nearly empty state below zero, so it was left "
            "empty, with as many survivors in all. Its events are rough, and can be just below zero. An open group "
            "that starts later avoids this"
        )
    deaths = with_ages(passage.deaths, LAST, end - kept, add=True)
    return Passage(with_ages(passage.end, LAST, kept), passage.exposure, deaths)

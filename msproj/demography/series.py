"""P and F as they act on a vector, without forming them: for many states, or many draws of a few.

With X = hM, each passage needs one function of X for its exposure: F to stay, G to enter, and (F - G) / F to leave.
The survivors are then the people less M x that exposure. The function is summed as a Taylor series about a centre
near the diagonal of X, so that only products of M with a vector are needed, and moves stay sparse.
"""

from __future__ import annotations

import importlib.util
import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from msproj import limits
from msproj.arrays import Array, at_ages, is_traced, plain
from msproj.demography.flows import Flows
from msproj.demography.intervals import Exits, matrices
from msproj.demography.passage import Intervals, Matrices, Passage
from msproj.errors import InputError
from msproj.notes import Notes

MANY_STATES = 24  # beyond this, acting on vectors is quicker than forming matrices
MANY_DRAWS = 8
_TERMS = 160
_TOLERANCE = 1e-16
_CENTRES_PER_UNIT = 16
_FARTHEST_CENTRE = 25
PASSAGES = ("stay", "enter", "leave")


def intervals(exits: Exits, notes: Notes) -> Intervals:
    """The quicker way to apply these exits, chosen from their size."""
    draws, size = math.prod(exits.lead), exits.axes.states.size
    if exits.ax is not None:
        return _formed(exits, notes)
    if size > MANY_STATES or (draws >= MANY_DRAWS and has_compiler()):
        return Series.of(exits, notes)
    if draws >= MANY_DRAWS and (fault := _compiler_fault()):
        notes.assume(f"numba is installed but does not load ({fault}), so the draws were made without it, more slowly")
    return _formed(exits, notes)


def has_compiler() -> bool:
    return _compiler_fault() == ""


@cache
def _compiler_fault() -> str | None:
    """Empty if numba works, and None if it is not installed."""
    if importlib.util.find_spec("numba") is None:
        return None
    try:
        importlib.import_module("msproj.demography.compiled")
    except Exception as error:
        return " ".join(str(error).split())[:200] or type(error).__name__
    return ""


def _formed(exits: Exits, notes: Notes) -> Matrices:
    require_formable(exits)
    return matrices(exits, notes)


def require_formable(exits: Exits) -> None:
    size = exits.axes.states.size
    values = math.prod(exits.lead) * len(exits.axes.sexes) * len(exits.owners) * size**2
    if values > 2 * limits.MATRIX_VALUES:
        raise InputError(
            f"{size:,} states are too many for ax, for death rates on finer ages than the model's, or for such high "
            "rates. Use the exponential form, with rates on the model's own age groups."
        )


@cache
def _taylor(kind: str, centre: float) -> Array:
    """(passage, term): the coefficients of each passage's exposure, per unit of width, in powers of X - centre."""
    k = np.arange(_TERMS)
    constant = 1.0 * (k == 0)
    if kind == "linear":  # F = 1 / (1 + x/2)
        mean = (-1 / (2 + centre)) ** k / (1 + centre / 2)
        return np.array([mean, mean / 2, constant / 2])
    if kind == "probabilities":  # F = 1 - x/2, and exposure is people and not years
        return np.array([constant, constant / 2, (1 / (2 - centre)) ** k / (2 - centre)])
    # F and G are the integrals of exp(-xu) and (1 - u) exp(-xu) over u from 0 to 1. These sums have no cancellation.
    j = np.arange(120)[:, None]
    pieces = np.cumprod(np.vstack([1 / (k + 1), centre / (k + 2 + j)]), axis=0)
    signs = np.cumprod(np.append(1, -1 / k[1:])) * math.exp(-centre)
    mean = signs * pieces.sum(axis=0)
    entrant = signs * (pieces * (np.arange(121)[:, None] + 1) / (k + 2 + np.arange(121)[:, None])).sum(axis=0)
    leaver = np.zeros(_TERMS)
    for term in k:
        leaver[term] = (mean[term] - entrant[term] - leaver[:term] @ mean[term:0:-1]) / mean[0]
    return np.array([mean, entrant, leaver])


def _over_draws(values: Array, extreme: Any) -> Array:
    values = plain(values)
    return extreme(values, axis=tuple(range(values.ndim - 3))) if values.ndim > 3 else values


@dataclass(frozen=True, eq=False)
class Series:
    """Arrays here run over the age groups. Those that no series suits have their matrices formed after all."""

    exits: Exits
    notes: Notes
    widths: Array
    centres: Array
    coefficients: Array  # (passage, age, term)
    terms: Array  # (passage, age): how many are needed; none where the matrices are formed

    @staticmethod
    def of(exits: Exits, notes: Notes) -> Series:
        kind = "probabilities" if exits.probabilities else exits.form
        pieces = np.bincount(exits.owners)
        firsts = np.cumsum(pieces) - pieces
        widths = np.ones(len(pieces)) if exits.probabilities else exits.widths[firsts]
        fastest = Flows(
            exits.transitions.size,
            tuple(
                replace(t, share=_over_draws(t.share, np.max), exit=_over_draws(t.exit, np.max))
                for t in exits.transitions.terms
            ),
        )
        moving = widths[:, None] * fastest.outflow
        least, most = (
            widths[:, None]
            * (_over_draws(exits.mortality, extreme)[:, firsts] + _over_draws(exits.emigration, extreme))
            for extreme in (np.min, np.max)
        )

        def radius(centres: Array) -> Array:
            """Gershgorin's bound on the norm of X - centre."""
            return np.maximum(centres[:, None] - least, most + 2 * moving - centres[:, None]).max(axis=(0, 2))

        highest = (most + moving).max(axis=(0, 2))
        centres = (least.min(axis=(0, 2)) + (most + 2 * moving).max(axis=(0, 2))) / 2
        centres = (
            np.round(np.minimum(centres, 1 if exits.probabilities else _FARTHEST_CENTRE) * _CENTRES_PER_UNIT)
            / _CENTRES_PER_UNIT
        )
        distinct, which = np.unique(centres, return_inverse=True)
        coefficients = np.stack([_taylor(kind, centre) for centre in distinct.tolist()], axis=1)[:, which]
        narrowest = 1e-3 if is_traced(exits.mortality) else 1e-300  # slopes need terms that equal rates would not
        with np.errstate(divide="ignore"):
            powers = np.log(np.clip(radius(centres), narrowest, 50))[:, None] * np.arange(_TERMS)
            sizes = np.log(np.abs(coefficients)) + powers  # as logarithms, since the smallest would underflow slowly
        terms = _TERMS - np.argmax((sizes > math.log(_TOLERANCE) + sizes[..., :1])[..., ::-1], axis=-1)
        # The linear form may turn negative beyond an exit of 2, which only its matrix can tell.
        unsuited = (pieces > 1) | (sizes.max(axis=(0, 2)) > math.log(50)) | ((highest > 2) & (kind == "linear"))
        return Series(exits, notes, widths, centres, coefficients, np.where(unsuited | (terms == _TERMS), 0, terms))

    def at_ages(self, ages: Any) -> Series:
        return Series(
            self.exits.at_ages(ages),
            self.notes,
            self.widths[ages],
            self.centres[ages],
            self.coefficients[:, ages],
            self.terms[:, ages],
        )

    @cached_property
    def _mortality(self) -> Array:
        exits = self.exits
        return (
            exits.mortality[..., np.searchsorted(exits.owners, np.arange(len(exits.groups))), :]
            if exits.in_pieces
            else exits.mortality
        )

    @cached_property
    def _leaving(self) -> Array:
        return self._mortality + self.exits.emigration if self.exits.emigration.any() else self._mortality

    @cached_property
    def _exceptions(self) -> dict[bytes, Matrices]:
        return {}

    @cached_property
    def compiled(self) -> bool:
        return self.exits.axes.states.size <= MANY_STATES

    @cached_property
    def _moves(self) -> Array:
        return self.exits.transitions.values()

    def _summed(self, passage: int, people: Array, chained: bool = False) -> tuple[Array, Array]:
        """Survivors and exposure."""
        coefficients, terms, flows = self.coefficients[passage], self.terms[passage], self.exits.transitions
        if self.compiled:
            from msproj.demography.compiled import summed

            return summed(
                people, self._leaving, self._moves, flows.pairs, self.widths, self.centres, coefficients, terms, chained
            )
        widths, exits = self.widths[:, None], self._leaving + flows.outflow
        shifted, moving = widths * exits - self.centres[:, None], flows.scaled(widths[None])
        coefficients = np.where(np.arange(_TERMS) < terms[:, None], coefficients, 0)
        total = coefficients[:, max(terms.max() - 1, 0), None] * people
        for term in range(terms.max() - 2, -1, -1):
            total = shifted * total - moving.inflow(total) + coefficients[:, term, None] * people
        exposure = widths * total
        return people - exits * exposure + flows.inflow(exposure), exposure

    def _passage(self, name: str, people: Array) -> Passage:
        end, exposure = self._summed(PASSAGES.index(name), people)
        passage = Passage(end, exposure, self._mortality * exposure)
        formed = np.flatnonzero(self.terms[PASSAGES.index(name)] == 0)
        if len(formed):
            if formed.tobytes() not in self._exceptions:
                self._exceptions[formed.tobytes()] = _formed(self.exits.at_ages(formed), self.notes)
            exact = getattr(self._exceptions[formed.tobytes()], name)(at_ages(people, formed))
            for whole, part in zip(passage.arrays, exact.arrays):
                whole[..., formed, :] = part
        return passage

    def stay(self, people: Array) -> Passage:
        return self._passage("stay", people)

    def enter(self, people: Array) -> Passage:
        return self._passage("enter", people)

    def leave(self, people: Array) -> Passage:
        return self._passage("leave", people)

    def through(self, people: Array) -> tuple[Array, Array]:
        """One cohort (..., sex, 1, state) through each closed age group: its last survivors, and its exposure."""
        if self.compiled and self.terms[0, :-1].all():
            end, exposure = self._summed(0, people, chained=True)
            return end[..., -2:-1, :], exposure[..., :-1, :]
        exposures = []
        for age in range(len(self.widths) - 1):
            passage = self.at_ages(slice(age, age + 1)).stay(people)
            people = passage.end
            exposures.append(passage.exposure)
        return people, np.concatenate(np.broadcast_arrays(*exposures), axis=-2)

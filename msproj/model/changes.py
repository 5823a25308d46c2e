"""Adjustments that multiply or replace part of an input: `changes`, `mortality_improvement` and deleted causes."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from msproj.arrays import Array, first_cell, quotient
from msproj.demography.events import EventSet
from msproj.demography.flows import UNIT, Flows
from msproj.demography.inverse import settled
from msproj.errors import InputError, Place
from msproj.model.fields import Field, When
from msproj.model.model import Adjustment, Model
from msproj.model.moves import FlowField
from msproj.model.step_inputs import StepInputs
from msproj.notes import Notes

_ROUND_OFF = 1e-9


def note_effect(
    key: str, name: str, selected: EventSet, inputs: StepInputs, notes: Notes, multiplies: bool = True
) -> bool:
    """Tells the notes whether a key finds anything to act on. False if this analysis does without the input."""
    if inputs.numbers(name) is None:
        notes.had_no_effect(key, f"has no effect, since this run does not use {name}")
        return False
    if key in notes.effective:
        return True
    if inputs.has_any(name, selected) if multiplies else selected.cells.any():
        notes.had_effect(key)
    elif not selected.cells.any():
        notes.had_no_effect(key, "selects none of the model's cells, so it has no effect. Check its sex and age", True)
    elif name == "transitions":
        why = "multiplies moves that the scenario does not have, so it has no effect. Check from and to"
        notes.had_no_effect(key, f"{why}; a change can add a move with replace", True)
    else:
        notes.had_no_effect(
            key, f"multiplies {name} only where it is zero, so it has no effect. Check its selectors", True
        )
    return True


@dataclass(frozen=True, eq=False)
class Change:
    """`selected.cells`, `factor` and `replacement` are on the input's own ages."""

    key: str
    input: str
    selected: EventSet
    years: tuple[float, float]
    factor: Field | None
    replacement: Field | FlowField | None

    @property
    def fields(self) -> list[Field]:
        new = self.replacement
        return [self.factor] if self.factor else new.fields if isinstance(new, FlowField) else [new] if new else []

    @property
    def dates(self) -> list[float]:
        return [year for year in self.years if math.isfinite(year)]

    def _share_of_step(self, when: When) -> float:
        if when.year is None:
            return 1.0
        return max(0.0, min(when.year + when.step, self.years[1]) - max(when.year, self.years[0])) / when.step

    def _note_outside(self, when: When, model: Model) -> None:
        beyond = model.horizon and (self.years[0] >= model.horizon[1] or self.years[1] <= model.horizon[0])
        outside = "the horizon" if beyond else "the years of this run"
        when.notes.had_no_effect(self.key, f"lies outside {outside}, so it has no effect")

    def _factor_for(self, share: float, when: When) -> Array:
        return 1 + share * self.selected.cells * ((self.factor.at(when) if self.factor else 0) - 1)

    def __call__(self, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        share = self._share_of_step(when)
        if not share:
            self._note_outside(when, model)
            if self.input != "transitions":  # moves keep the same terms in every year, which a cohort table joins
                return inputs
        elif not note_effect(self.key, self.input, self.selected, inputs, when.notes, bool(self.factor)):
            return inputs
        new = self.replacement.at(when) if self.replacement else None
        added = None if new is None else new.scaled(share * UNIT) if isinstance(new, Flows) else share * new
        return inputs.multiplied(self.input, self.selected, self._factor_for(share, when), added)


@dataclass(frozen=True, eq=False)
class ChangeAtAge(Change):
    """Of `moves_at_age`. It acts on each dimension's shares before they are joined, so it is no adjustment."""

    place: Place

    def of_shares(self, shares: Flows, when: When, model: Model) -> Flows:
        """The other outcomes of a birthday, staying included, give way in proportion."""
        if not (share := self._share_of_step(when)):
            self._note_outside(when, model)
        factor, terms = self._factor_for(share, when), []
        for flows in shares.by_dimension():
            moving = self.selected.among(flows).outflow
            if share and (self.selected.cells & (moving > 0)).any():
                when.notes.had_effect(self.key)
            self._require_room(moving * factor, when, model)
            others = quotient(np.maximum(1 - moving * factor, 0), np.where(moving < 1 - _ROUND_OFF, 1 - moving, 0), 1)
            for term in flows.terms:
                scale = np.where(self.selected.on_pairs(term.pairs), term.at_origins(factor), term.at_origins(others))
                terms.append(replace(term, share=term.values() * scale, exit=UNIT))
        if share:
            why = "selects no share in moves_at_age, so it has no effect. Check its age, from and to"
            when.notes.had_no_effect(self.key, why, slip=True)
        return Flows(shares.size, tuple(terms))

    def _require_room(self, moving: Array, when: When, model: Model) -> None:
        if (too_many := moving > 1 + _ROUND_OFF).any():
            cell = first_cell(too_many)
            raise InputError(
                f"this brings a share in moves_at_age to {moving[cell]:.6g} ({model.axes.cell(*cell)}{when.phrase}), "
                "which is more than everyone. Lower the factor.",
                self.place,
            )


@dataclass(frozen=True, eq=False)
class Improvement:
    """Each year after the base year multiplies death rates by one minus that year's rate."""

    key: str
    rate: Field
    base_year: float
    place: Place
    overridden: bool = False  # it changes only levels that a target then sets
    _logarithms: list[Array] = field(default_factory=lambda: [0 * UNIT], init=False)
    input = "mortality"

    @property
    def fields(self) -> list[Field]:
        return [self.rate]

    @property
    def dates(self) -> list[float]:
        return [self.base_year]

    def _one_year(self, years: int, when: When) -> Array:
        rate = self.rate.at(When(self.base_year + years, 1, when.notes))
        if np.abs(rate).max() >= 0.5:
            raise InputError(
                f"mortality_improvement is {np.abs(rate).max():g} a year. It is a share: write 1.5% as 0.015.",
                self.place,
            )
        return np.log1p(-rate)

    def __call__(self, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        elapsed = 0 if when.year is None else when.year - self.base_year
        if self.overridden:
            why = "is the same at all ages, and targets.life_expectancy sets the level after it, so it has no effect"
            when.notes.had_no_effect(self.key, why, slip=True)
        elif elapsed > 0:
            when.notes.had_effect(self.key)
        else:
            when.notes.had_no_effect(self.key, f"acts only after {self.base_year:g}, so it has no effect on this run")
        whole, part = divmod(min(max(elapsed, 0), 10_000), 1)
        while len(self._logarithms) <= whole:
            self._logarithms.append(self._logarithms[-1] + self._one_year(len(self._logarithms) - 1, when))
        return inputs.mortality_multiplied(
            np.exp(self._logarithms[int(whole)] + part * self._one_year(int(whole), when))
        )


@dataclass(frozen=True, eq=False)
class WithoutCauses(Adjustment):
    causes: Array  # (cause,): those that are deleted
    input = "mortality"

    def __call__(self, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        if inputs.own.measure("mortality").probability:
            settled(model.forces_of(inputs), when.notes)  # refuses causes that add up to more than rounding over one
            # A root of the round-off in a sum of causes would be far from zero.
            dying = np.where(inputs.own.mortality > 1 - 1e-12, 1, inputs.own.mortality)
            inputs = replace(inputs, own=replace(inputs.own, mortality=dying))
        return inputs.mortality_multiplied(0 * UNIT, self.causes)

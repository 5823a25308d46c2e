"""Chooses the ages that each input is kept on: as fine as it, or any assumption that acts on it, has them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from msproj.arrays import Array, distinct
from msproj.demography.ages import FOLLOWED_STATES, AgeGrid
from msproj.demography.forces import EXITS
from msproj.errors import InputError
from msproj.quantities.builder import Builder
from msproj.quantities.moves import Moves
from msproj.quantities.sources import LocatedPart, descendants, located
from msproj.quantities.space import Role
from msproj.resolve.measures import WrittenInput

if TYPE_CHECKING:
    from msproj.resolve.old_ages import Extension

PREVALENCE = Role("prevalence", share=True)
_FOLLOWED_AGE, _LATE_AGE = 110, 90
_TARGET = Role("targets.life_expectancy", ageless=True)
_SLICE, _SLICED_YEARS, _SLICED_AGE, _LAST_YEARS = 0.2, 30, 130, 150


def with_last_years(ages: Array) -> Array:
    """Thin slices past the last age, on which a curve of death rates has its own expectancy; then a few wide ones."""
    last = ages[-1]
    thin = last + np.arange(0, max(_SLICED_YEARS, _SLICED_AGE - last), _SLICE)
    return distinct(ages, np.round(np.append(thin, np.arange(thin[-1] + _SLICE, last + _LAST_YEARS, 5))[1:], 9))


class InputAges:
    """A fault in another key is passed over here: that key reports it when its turn comes."""

    def __init__(self, builder: Builder, given: Callable[[str], WrittenInput | None]) -> None:
        self.builder, self.given, self.axes, self.spec = builder, given, builder.axes, builder.written.spec
        self.open_age = self.axes.ages[-1]

    def grid(self, name: str) -> AgeGrid:
        given = self.given(name)
        assert given
        if not (self.axes.aged and given.is_rate_by_age):
            return AgeGrid.of(self.axes, given.measure.age_at)
        if name == "mortality":
            return self._mortality
        bounds, acting = self.axes.bounds, self._acting_ages(name)
        if np.count_nonzero(acting <= self.open_age) > len(bounds):
            bounds = distinct(acting, self._stated(given.parts, given.role))
            bounds = bounds[bounds <= self.open_age]
        if name == "transitions" and self._follows_moves and self._moves_change_when_old:
            with suppress(InputError):
                bounds = distinct(bounds, self._mortality.kept[self._mortality.kept > self.open_age])
        return AgeGrid(self.axes, bounds, self.axes.bounds)

    @cached_property
    def prevalence(self) -> AgeGrid:
        bounds, parts = self.axes.bounds, located(self.spec.prevalence or [], ("prevalence",))
        if parts and self.axes.aged:
            stated = self._stated(parts, PREVALENCE)
            bounds = distinct(
                bounds,
                stated[stated > self.open_age],
                self._single_years(_FOLLOWED_AGE) if self._has_curve(parts) else [],
            )
        return AgeGrid(self.axes, bounds, self.axes.bounds)

    @cached_property
    def extension(self) -> Extension | None:
        given = self.given("mortality")
        if not (self.spec.old_ages and given):
            return None
        if not (given.is_rate_by_age and self.axes.aged):
            raise self.builder.written.error("old_ages needs death rates by age at the event. Remove it.", "old_ages")
        from msproj.resolve.old_ages import Extension

        return Extension(self.builder, self.spec.old_ages, given.parts, self.builder.space(given.parts, given.role))

    @cached_property
    def _mortality(self) -> AgeGrid:
        given = self.given("mortality")
        if given is None:
            return AgeGrid.of(self.axes)
        kept = self.extension.ages if self.extension else self._stated(given.parts, given.role)
        if self.spec.ax == "half":  # else the ages are those that ax belongs to
            kept = distinct(kept, self._acting_ages("mortality"))
        curved = self._curved("mortality") and not self.extension
        if curved:  # a stated age in the open group must not make one long, flat piece
            width = 1 if self.spec.ax == "half" else self.axes.step
            kept = distinct(kept, np.round(np.arange(self.open_age, kept[-1], width), 9))
        bounds = with_last_years(kept) if curved else kept
        if self._follows_moves:
            kept = distinct(kept, self._moves_ages[self._moves_ages > self.open_age])
            if curved and self._ageing_matters():
                kept = distinct(kept, self._single_years(_FOLLOWED_AGE))
            if self._curved("transitions"):
                kept = distinct(kept, self._single_years(kept[-1]))
        self._note_what_is_held(curved, kept[-1])
        with suppress(InputError):
            bounds = distinct(bounds, self.prevalence.bounds)
        return AgeGrid(self.axes, bounds, kept)

    def _note_what_is_held(self, curved: bool, last: float) -> None:
        notes, remedy = self.builder.notes, "A later open age follows them further"
        if curved and last < 100 and "transitions" in self._exits and not self._follows_moves:
            notes.assume(f"from age {last:g}, each state has one death rate: one over its curve's expectancy. {remedy}")
        last = last if self._follows_moves else self.open_age
        if last < 100 and self._could_follow_moves and not self._follows_moves and self._moves_change_when_old:
            notes.warn(
                f"with over {FOLLOWED_STATES} states, transitions have one rate from age {last:g}, though they go on "
                f"changing with age. That can matter much for the years in each state. {remedy}"
            )
        elif last < 100 and "transitions" in self._exits and self._curved("transitions"):
            notes.assume(f"the curves of transitions hold from age {last:g} at their mean over one more step. {remedy}")

    @cached_property
    def _exits(self) -> dict[str, WrittenInput]:
        with suppress(InputError):
            return {name: given for name in EXITS if (given := self.given(name))}
        return {}

    def _ageing_matters(self) -> bool:
        """From a late open age, one death rate for all states and moves at constant rates need no finer ages."""
        if self.open_age < _LATE_AGE or self._moves_change_when_old:
            return True
        dimensions, given = self.axes.states.dimensions.keys(), self.given("mortality")
        assert given
        quantities = [(given.parts, given.role), *self._acting("mortality")]
        quantities += [(located(self.spec.targets.life_expectancy or [], ("targets", "life_expectancy")), _TARGET)]
        named = {name for change in self.spec.changes if change.input == "mortality" for name in change.selectors}
        for parts, role in quantities:
            named |= {
                "from" if at.part.model else name
                for at in descendants(parts, into_fits=True)
                for name in ("", *at.part.selectors)
            }
            with suppress(InputError):
                tables = self.builder.tables(parts, self.builder.space(parts, role), False)
                named |= {name for entries in tables for name in entries.index}
        return bool(named & {"from", *dimensions})

    def _single_years(self, last: float) -> Array:
        return np.round(np.arange(self.open_age + 1, last + 1e-9), 9)

    @cached_property
    def _follows_moves(self) -> bool:
        """Whether the engine is to follow people from state to state as they age within the open group."""
        return self._could_follow_moves and self.axes.states.size <= FOLLOWED_STATES

    @property
    def _moves_change_when_old(self) -> bool:
        return self._curved("transitions") or self._moves_ages[-1] > self.open_age

    @cached_property
    def _could_follow_moves(self) -> bool:
        return (
            "transitions" in self._exits
            and all(given.is_rate_by_age for given in self._exits.values())
            and self.spec.method == "exponential"
        )

    @cached_property
    def _moves_ages(self) -> Array:
        given, ages = self.given("transitions"), self._acting_ages("transitions")
        with suppress(InputError):
            ages = distinct(ages, self._stated(given.parts, given.role) if given else [])
        return ages

    def _stated(self, parts: Sequence[LocatedPart], role: Role) -> Array:
        if role.moves:
            return Moves(self.builder, role, AgeGrid.of(self.axes)).stated_ages(parts)
        return self.builder.space(parts, role).ages

    def _acting(self, name: str) -> Iterator[tuple[list[LocatedPart], Role]]:
        given = self.given(name)
        if given and (self.spec.changes or self.spec.mortality_improvement):
            from msproj.resolve.changes import acting_on

            yield from acting_on(self.spec, name, given)

    def _acting_ages(self, name: str) -> Array:
        found = [self.axes.bounds]
        for parts, role in self._acting(name):
            with suppress(InputError):
                found.append(self._stated(parts, role))
        return distinct(*found)

    def _curved(self, name: str) -> bool:
        given = self.given(name)
        return bool(given and self._has_curve(given.parts)) or any(
            self._has_curve(parts) for parts, _ in self._acting(name)
        )

    def _has_curve(self, parts: Sequence[LocatedPart]) -> bool:
        with suppress(InputError):
            return self.builder.has_curve(parts)
        return False

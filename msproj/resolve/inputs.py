"""Assembles the model from a scenario's inputs, reporting all their problems together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from msproj.arrays import Array, anywhere
from msproj.axes import ALL
from msproj.demography.ages import AgeGrid, regridded
from msproj.demography.forces import EXITS, Measure
from msproj.errors import InputError, Problems
from msproj.model.fields import Constant, Field, When
from msproj.model.model import Model
from msproj.model.moves import FlowField
from msproj.quantities.builder import Builder
from msproj.quantities.moves import Moves, require_model_grid
from msproj.quantities.sources import LocatedPart, descendants, located
from msproj.quantities.space import CoveredField, Role, Scope, Space
from msproj.readers.files import Files
from msproj.resolve.ages import InputAges, with_last_years
from msproj.resolve.ax import ax_of
from msproj.resolve.axes import horizon_of, make_axes
from msproj.resolve.conventions import check_convention, method_of
from msproj.resolve.groupings import groupings
from msproj.resolve.measures import WrittenInput, written_input
from msproj.resolve.shares import prevalence_of, starting_shares_of
from msproj.scenario.loading import WrittenScenario

if TYPE_CHECKING:
    from msproj.quantities.vantage import Vantage


# Loaded on use, like the assumptions below: most scenarios need none of them, and a small run is mostly imports.
_SOURCES = {
    "schedule": ("schedules", "schedule_part"),
    "model": ("fitted", "model_part"),
    "forecast": ("forecasts", "forecast_part"),
    "balance": ("balance", "balance_part"),
    "shares_of": ("census", "shares_part"),
}


def _built_by(module: str, name: str, builder: Builder, at: LocatedPart, space: Space, scope: Scope) -> CoveredField:
    return getattr(import_module(f"msproj.quantities.{module}"), name)(builder, at, space, scope)


def _misplaced_residual(builder: Builder, at: LocatedPart, space: Space, scope: Scope) -> CoveredField:
    raise InputError("residual gives net migrants, so it belongs under net_migration.", builder.place(at, "residual"))


def builder_for(written: WrittenScenario, files: Files, vantage: Vantage | None = None) -> Builder:
    curves: dict[str, Any] = {source: partial(_built_by, *home) for source, home in _SOURCES.items()}
    curves["residual"] = _misplaced_residual
    return Builder(written, make_axes(written), files, curves, vantage=vantage)


def build_model(written: WrittenScenario, files: Files, vantage: Vantage | None = None) -> Model:
    return _Assembly(builder_for(written, files, vantage)).model()


class _Assembly:
    def __init__(self, builder: Builder) -> None:
        self.builder, self.written, self.spec, self.axes = builder, builder.written, builder.written.spec, builder.axes
        self.inputs: dict[str, Any] = {"transitions": FlowField(self.axes.states.size), "migrants": {}}
        self.measures: dict[str, Measure] = {}
        self.grids: dict[str, AgeGrid] = {}
        self.given = cache(partial(written_input, builder))
        self.ages = InputAges(builder, self.given)
        self.places = {"scenario": self.written.tree.place} | {
            key: self.written.place(key) for key in ("ages", "states")
        }

    def model(self) -> Model:
        spec, problems = self.spec, Problems()
        steps: list[Callable[[], None]] = [
            self._horizon,
            self._mortality,
            self._transitions,
            self._emigration,
            self._ax,
            self._moves_at_age,
            self._fertility,
            self._sex_ratio,
            self._birth_moves,
            partial(self._migrants, "immigration"),
            partial(self._migrants, "net_migration"),
            self._population,
            self._prevalence,
            self._starting_shares,
        ]
        for step in steps:
            with problems.gathered():
                step()
        problems.raise_any()
        model = Model(
            self.axes,
            method_of(spec),
            self.measures,
            self.grids,
            self.places,
            self.builder.notes,
            radix=spec.lifetable.radix,
            working_ages=spec.indicators.working_ages,
            **self.inputs,
        )
        self._check_combinations(model)
        check_convention(self.written, model)
        model = replace(model, groupings=groupings(self.written, self.axes.states))
        if spec.model_fields_set & {"targets", "mortality_improvement", "changes", "constraints", "totals"}:
            from msproj.resolve.assumptions import with_assumptions

            model = with_assumptions(self.builder, model, self.given)
        model = self._with_history(model)
        observing = self.builder.vantage and self.builder.vantage.observing  # what happened is not drawn
        if (spec.model_fields_set & {"uncertainty", "sample_size"} or self.builder.files.models) and not observing:
            from msproj.resolve.uncertainty import with_uncertainty

            model = with_uncertainty(self.builder, model)
        counted, forecasts = tuple(dict.fromkeys(self.builder.counted)), tuple(self.builder.forecasts)
        return replace(model, fits=tuple(self.builder.fits), forecasts=forecasts, counted=counted)

    def _with_history(self, model: Model) -> Model:
        vantage, given = self.builder.vantage, self.given("net_migration")
        if vantage and vantage.observing:  # what was observed takes no assumptions
            vantage.hidden |= {"net_migration"} if given and given.is_residual else set()  # its counts are not read yet
            kept = tuple(one for one in model.adjustments if one.input not in vantage.hidden)
            migration = vantage.hidden & {"immigration", "emigration", "net_migration", "transitions"}
            constraints = tuple(one for one in model.constraints if not (one.is_target and "emigration" in migration))
            model = replace(model, adjustments=kept, constraints=constraints, plans=() if migration else model.plans)
        if not (given and given.is_residual):
            return model
        from msproj.resolve.residual import with_residual

        grid, dated = self.grids["net_migration"], frozenset(filter(self._has_years, self.measures))
        return with_residual(self.builder, model, lambda: self.builder.plain(given.parts, given.role, grid)[0], dated)

    def _has_years(self, name: str) -> bool:
        given = self.given(name)
        if not given:
            return False
        return any(at.part.year or at.part.by_year for at in descendants(given.parts)) or self.builder.reads_years(
            given.path
        )

    def _parts(self, *path: str) -> list[LocatedPart]:
        quantity: Any = self.spec
        for key in path:
            quantity = getattr(quantity, key)
        if quantity:
            self.places[".".join(path)] = self.written.place(*path)
        return located(quantity or [], path)

    def _horizon(self) -> None:
        self.places["horizon"] = self.written.place("horizon")
        self.inputs["horizon"] = horizon_of(self.written, self.axes.step)

    def _input(self, name: str) -> WrittenInput | None:
        """Notes where an input was written, how it was measured, and the ages that it is to be on."""
        if given := self.given(name):
            self.places[name], self.measures[name] = self.written.place(*given.path), given.measure
            self.grids[name] = self.ages.grid(name)
        return given

    def _mortality(self) -> None:
        builder, given = self.builder, self._input("mortality")
        if not given:
            raise InputError(
                "there is no mortality. Add rates: {mortality: ...}, with 0 if nobody dies.", self.places["scenario"]
            )
        parts, grid, extension = given.parts, self.grids["mortality"], self.ages.extension
        space, place = builder.space(parts, given.role, grid.age_at), builder.place(parts[0])
        if given.measure.probability:
            require_model_grid(builder, parts, space, grid.age_at)
        if extension:
            built = builder.whole(parts, space, space.along("age", extension.needed))
            field = builder.combined(extension, builder.finished(built, space, space.ages, grid.age_at, place))
            field = builder.combined(partial(_regridded, extension.ages, grid.bounds), field)
        else:
            # The cohort axis has no ages past the open one, so there a curve is closed at once.
            dying_out = given.measure.by_cohort and not given.measure.probability and builder.has_curve(parts)
            space = (
                replace(space, ages=with_last_years(space.ages))
                if dying_out
                else builder.space_on(parts, given.role, grid)
            )
            field = builder.on_grid(builder.whole(parts, space), space, grid, place, dying_out=dying_out)[0]
        self.inputs |= {"mortality": field, "causes": space.causes}

    def _transitions(self) -> None:
        if given := self._input("transitions"):
            self.inputs["transitions"] = Moves(self.builder, given.role, self.grids["transitions"]).field(given.parts)

    def _emigration(self) -> None:
        if given := self._input("emigration"):
            builder, parts, grid = self.builder, given.parts, self.grids["emigration"]
            if given.measure.probability:
                require_model_grid(builder, parts, builder.space(parts, given.role, grid.age_at), grid.age_at)
            self.inputs["emigration"] = builder.plain(parts, given.role, grid)[0]

    def _ax(self) -> None:
        if "mortality" in self.inputs:
            self.inputs["ax"] = ax_of(self.builder, self.grids["mortality"].kept, self.measures.values())

    def _moves_at_age(self) -> None:
        parts = self._parts("moves_at_age")
        for at in parts:
            if not any(one.part.age or one.part.source == "file" for one in descendants([at])):
                raise InputError("say at which age this move is made, such as age: 65.", self.builder.place(at))
        if parts:
            moves = Moves(self.builder, Role("moves_at_age", share=True, moves=True), AgeGrid.of(self.axes))
            space = self.builder.space(parts, moves.role, moving=moves.dimension(parts[0]))
            given = moves.field(parts)
            first = any(
                term.share.at(When(term.share.spans[0][0] if term.share.spans else None, 1, self.builder.notes))[
                    :, 0
                ].any()
                for term in given.terms
            )
            if first or len(space.ages) > len(self.axes.ages):
                raise InputError(
                    "a move at an exact age must be where one of the model's groups begins, after the first. "
                    "Change the age or the groups; for the first age, use births.state or lifetable.start.",
                    self.places["moves_at_age"],
                )
            self.inputs["moves_at_age"] = given

    def _fertility(self) -> None:
        if not self.spec.fertility:
            return
        if self.axes.sexes == ("male",):
            raise self.written.error(
                "fertility is of women, but the model has only males. Add female to sexes.", "fertility"
            )
        if given := self._input("fertility"):
            self.inputs["fertility"] = self.builder.plain(given.parts, given.role, self.grids["fertility"])[0]

    def _sex_ratio(self) -> None:
        parts, sexed = self._parts("births", "sex_ratio"), self.axes.sexes != (ALL,)
        if parts and not sexed:
            raise self.written.error(
                "births.sex_ratio needs sexes. Add sexes, or remove it: without sexes, fertility is per person.",
                "births",
                "sex_ratio",
            )
        if self.spec.fertility and sexed and not parts:
            raise self.written.error(
                "with sexes, fertility needs the boys born per girl. Add births: {sex_ratio: 1.05}.", "fertility"
            )
        if parts:
            self.inputs["sex_ratio"] = self.builder.plain(parts, Role("births.sex_ratio", complete=True, sexless=True))[
                0
            ]

    def _birth_moves(self) -> None:
        for key, name in (("state", "newborn_moves"), ("mother_moves", "mother_moves")):
            parts = self._parts("births", key)
            if parts and self.axes.states.size == 1 and [at.part.to for at in parts] == [list(self.axes.states.names)]:
                continue
            if parts:
                role = Role(f"births.{key}", share=True, moves=True, of_women=key == "mother_moves")
                self.inputs[name] = Moves(self.builder, role, AgeGrid.of(self.axes)).field(parts)

    def _migrants(self, name: str) -> None:
        given = self._input(name)
        if given and given.is_residual:  # until the rest of the model is there
            self.inputs["migrants"][name] = Constant(np.zeros((1, 1, 1)))
        elif given:
            self.inputs["migrants"][name] = self._counts(given.parts, given.role, self.grids[name])[0]

    def _counts(self, parts: list[LocatedPart], role: Role, grid: AgeGrid) -> tuple[Field, Array]:
        """The static method follows everyone together, so its counts need no state."""
        if self.spec.prevalence and not (self.spec.rates.transitions or self.spec.probabilities.transitions):
            tables = self.builder.tables(parts, self.builder.space(parts, role, grid.age_at), True)
            named = [at.part.selectors for at in descendants(parts)] + [entries.index for entries in tables]
            role = replace(
                role, stateless=not any(name in names for names in named for name in self.axes.states.dimensions)
            )
        return self.builder.plain(parts, role, grid)

    def _population(self) -> None:
        parts, role = self._parts("population"), Role("population", count=True, stock=True)
        if not parts:
            return
        self.inputs["population"], covered = self._counts(parts, role, AgeGrid.of(self.axes))
        if covered.shape[-1] == 1:
            role = replace(role, stateless=True)
        space = self.builder.space(parts, role)
        covered = covered.reshape(space.shape)
        for kept in [(0, 1), *((axis,) for axis in range(2, len(space.shape) - 1))]:
            others = tuple(axis for axis in range(len(space.shape)) if axis not in kept)
            self.builder.require(parts, space, ~anywhere(covered, others, keepdims=True))

    def _prevalence(self) -> None:
        parts, sample = self._parts("prevalence"), self._parts("sample_size")
        if sample and not parts:
            raise self.written.error(
                "sample_size is the size of the survey behind prevalence. Add prevalence.", "sample_size"
            )
        if not parts:
            return
        self.grids["prevalence"] = self.ages.prevalence
        self.inputs["prevalence"], self.inputs["remainder"] = prevalence_of(self.builder, parts, self.ages.prevalence)
        if sample:
            self.inputs["sample_size"] = self.builder.plain(
                sample, Role("sample_size", count=True, complete=True, stateless=True)
            )[0]

    def _starting_shares(self) -> None:
        if parts := self._parts("lifetable", "start"):
            self.inputs["starting_shares"] = starting_shares_of(self.builder, parts)

    def _check_combinations(self, model: Model) -> None:
        if model.method.pooled and (
            len(self.axes.ages) < 2 or any(self.measures.get(name, Measure()).by_cohort for name in EXITS)
        ):
            raise self.written.error(
                "open_group: pooled needs two or more age groups, and data by age at the event. Remove it.",
                "open_group",
            )
        if model.static and (model.moves_at_age or model.mother_moves):
            raise self.written.error(
                "prevalence without transitions fixes the shares by state, so nobody can move. Remove one of them.",
                "prevalence",
            )
        if model.mother_moves and not model.fertility:
            raise self.written.error("births.mother_moves needs fertility. Add it.", "births", "mother_moves")


def _regridded(own: Array, to: Array, when: When, by_cause: Array) -> Array:
    return regridded(by_cause, own, to, axis=1)

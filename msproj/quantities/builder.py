"""Turns a quantity, as the scenario writes it, into a field on the model's cells."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from msproj.arrays import Array, distinct, first_cell
from msproj.demography.ages import AgeGrid
from msproj.errors import InputError, Place, listed
from msproj.model.fields import Constant, Field, Series, Span, Spliced, combine
from msproj.quantities import operations
from msproj.quantities.entries import Entries
from msproj.quantities.factors import warn_of_gaps
from msproj.quantities.selectors import described
from msproj.quantities.sources import MEASURE_KEYS, LocatedPart, Sources, descendants
from msproj.quantities.space import CoveredField, Role, Scope, Space
from msproj.quantities.spans import overlapping, year_spans
from msproj.quantities.tabulation import Tabulation
from msproj.readers import labels
from msproj.readers.labels import LabelError
from msproj.scenario.loading import dotted

_ADDED = Field()


@dataclass(eq=False)
class Builder(Sources):
    """Builds the quantities of one scenario. `curves` build the parts whose numbers come from a formula."""

    curves: dict[str, Callable[[Builder, LocatedPart, Space, Scope], CoveredField]]
    fits: list[dict[str, Any]] = field(default_factory=list)
    forecasts: list[Any] = field(default_factory=list)  # what each forecast says of itself
    counted: list[str] = field(default_factory=list)  # the quantities that rest on observed events

    def whole(self, parts: Sequence[LocatedPart], space: Space, needed: Array | None = None) -> CoveredField:
        role = space.role
        needed = space.uniform(True) if needed is None else needed
        built = self.quantity(
            parts, space, Scope(needed, role.count, role.complete, ceiling=1 if role.share else math.inf)
        )
        if role.complete:
            self.require(parts, space, needed & ~built.covered)
        return built

    def require(
        self, parts: Sequence[LocatedPart], space: Space, absent: Array, varying: Sequence[int] | None = None
    ) -> None:
        if absent.any():
            tables = list(self.tables(parts, space, space.role.count))
            files = list(dict.fromkeys(entries.name for entries in tables))
            cell, others = space.describe(first_cell(absent), varying or absent.shape), int(absent.sum()) - 1
            message = f"{space.role.name} has nothing for {cell}{f', nor for {others:,} other cells' * (others > 0)}. "
            counted = files and (space.role.count or parts[0].part.events)
            if counted:
                message += "If the table leaves out rows that are zero, say beside file:\n    absent: 0"
            else:
                message += "Give that in a further part, or leave it out of the model."
            if len(files) == 1 and len(parts) == 1:
                raise InputError(message, Place(files[0]), self._context(parts[0]))
            raise InputError(message, self.place(parts[0]), f"read: {listed(files)}" if files else None)

    def combined(self, function: Callable[..., Array], *fields: Field) -> Field:
        return combine(function, fields, self.notes)

    def quantity(self, parts: Sequence[LocatedPart], space: Space, scope: Scope) -> CoveredField:
        """Parts side by side. They may share cells only in different years."""
        if any(at.part.year for at in parts):
            from msproj.quantities.pooling import warn_of_one_year

            warn_of_one_year(self, parts, space, scope)
        if len(parts) == 1:
            return self._part(parts[0], space, scope)
        built: list[CoveredField] = []
        sets: list[list[int]] = []
        taken, steady = space.uniform(False), space.uniform(0.0)
        for i, at in enumerate(parts):
            one = self._part(at, space, scope)
            if isinstance(one.field, Constant):  # added as it comes, so that many parts take no more memory than one
                steady, one = steady + one.field.values, replace(one, field=_ADDED)
            built.append(one)
            shared = one.covered & taken
            if not shared.any():
                sets.append([i])
                taken = taken | one.covered
                continue
            same = next(members for members in sets if (built[members[0]].covered & one.covered).any())
            dated = all(self._own_years(parts[member], built[member]) for member in (*same, i))
            spans = [span for member in (*same, i) for span in built[member].field.spans]
            if not dated or overlapping(spans) or (built[same[0]].covered != one.covered).any():
                raise self.overlap(parts[same[0]], parts[i], space.describe(first_cell(shared), shared.shape))
            same.append(i)
        fields = [
            Spliced(
                space.role.name,
                self.place(parts[members[0]]),
                [(span, built[m].field) for m in members for span in built[m].field.spans],
            )
            if len(members) > 1
            else built[members[0]].field
            for members in sets
        ]
        fields = [Constant(steady), *(field for field in fields if field is not _ADDED)]
        return CoveredField(
            self.combined(operations.added, *fields), taken, frozenset().union(*(one.named for one in built))
        )

    @staticmethod
    def _own_years(at: LocatedPart, built: CoveredField) -> bool:
        return bool(built.field.spans) and (bool(at.part.year) or at.part.source in ("file", "events", "residual"))

    def overlap(self, first: LocatedPart, second: LocatedPart, cell: str) -> InputError:
        line = self.place(first).line
        return InputError(
            f"this part and {f'the one on line {line}' if line else 'an earlier one'} both give {cell}. "
            "Narrow one with a selector, or put them under sum to add them.",
            self.place(second),
        )

    def _part(self, at: LocatedPart, space: Space, scope: Scope) -> CoveredField:
        part = at.part
        mask = space.mask(part.selectors, self.place(at), scope.exposure)
        self._note_selection(at, bool(mask.any()))
        named = frozenset("from" if name == space.moving else name for name in part.selectors)
        ceiling = scope.ceiling / part.scale if part.scale > 0 else math.inf
        inner = replace(scope, needed=scope.needed & mask, named=scope.named | named, ceiling=ceiling)
        if part.pool or part.year:
            inner = replace(inner, pool=part.pool)
        sources = {"file": self._table, "events": self._ratio, "sum": self._sum, "product": self._product}
        if (source := "shares_of" if part.shares_of else part.source) in self.curves:
            built = self.curves[source](self, at, space, inner)
        else:
            built = sources.get(part.source, self._literal)(at, space, inner)
        if part.pool:
            from msproj.quantities.pooling import pooled_part

            built = pooled_part(self, at, built)
        if part.shares_of or part.youngest is not None or (part.among and part.age_at == "end"):
            from msproj.quantities.census import with_youngest

            built = with_youngest(self, at, space, inner, built)
        if not scope.factor and part.source != "sum":
            self._require_dimensions(at, space, inner, built)
        result = built.field
        if part.scale != 1 or not mask.all():
            result = self.combined(operations.multiplied, result, Constant(mask * part.scale))
        if part.year:
            result = Spliced(
                space.role.name,
                self.place(at),
                [(span, result) for span in self.years(part.year, self.place(at, "year"))],
            )
        return CoveredField(result, built.covered & mask, built.named | named)

    def _note_selection(self, at: LocatedPart, selects_some: bool) -> None:
        if at.part.selectors:
            key = f"{self.place(at)}: the part of {dotted(at.path)} for {described(at.part)}"
            if selects_some:
                self.notes.had_effect(key)
            else:
                self.notes.had_no_effect(key, "selects none of the model's cells, so it has no effect")

    def _require_dimensions(self, at: LocatedPart, space: Space, scope: Scope, built: CoveredField) -> None:
        """A count cannot be the same for all, nor one death rate stand for each of several causes."""
        named = scope.named | built.named
        if at.part.value == 0:
            return
        if space.causes and "cause" not in named and not scope.exposure:
            raise InputError(
                f"other parts of {space.role.name} have causes ({listed(space.causes, 3)}), but this has none. "
                "Give it one, such as cause: other.",
                self.place(at),
            )
        lacking = [name for name, size in zip(space.names[:-1], space.shape) if size > 1 and name not in named]
        if scope.count and space.role.count and lacking:
            raise InputError(
                f"{space.role.name} is a count, and this part does not say which {' or '.join(lacking)} it is for. "
                f"Add a selector for {lacking[0]}, name its column under columns, or multiply by shares under product.",
                self.place(at),
            )

    def years(self, texts: Sequence[str], place: Place) -> list[Span]:
        try:
            periods = [labels.period(text) for text in texts]
        except LabelError as error:
            raise InputError(str(error), place) from None
        spans = year_spans(periods)
        found = [spans[period] for period in periods]
        if clash := overlapping(found):
            raise InputError(f"the years from {clash[1][0]:g} are given twice. Remove one.", place)
        return found

    def _literal(self, at: LocatedPart, space: Space, scope: Scope) -> CoveredField:
        part, everywhere = at.part, space.uniform(True)
        if part.value is not None:
            return self.per_group(
                CoveredField(Constant(space.uniform(part.value)), everywhere, frozenset()), space, scope
            )
        if part.by_year:
            points = sorted(zip(self.years(list(part.by_year), self.place(at, "by_year")), part.by_year.values()))
            values = np.array([space.uniform(value) for _, value in points])
            series = Series(dotted(at.path), self.place(at), [span for span, _ in points], values, points=True)
            return self.per_group(CoveredField(series, everywhere, frozenset()), space, scope)
        if not space.aged and list(part.by_age or ()) != ["0"]:
            raise InputError(
                f"by_age needs ages, which {space.role.name} does not have here. Use value.", self.place(at)
            )
        ages, steps = self._steps(at)
        grid = distinct(space.ages, self.axes.bounds) if scope.count else space.ages
        if off := [age for age in ages if age > grid[0] and age not in grid]:
            raise InputError(
                f"age {off[0]:g} is not where one of the model's groups begins. Use their bounds.",
                self.place(at, "by_age"),
            )
        values = np.array([math.nan, *steps])[np.searchsorted(ages, grid, side="right")]
        starts = np.searchsorted(grid, space.ages)
        covered = np.logical_or.reduceat(~np.isnan(values), starts)
        values = np.add.reduceat(np.nan_to_num(values), starts)
        return CoveredField(Constant(space.along("age", values)), space.along("age", covered), frozenset({"age"}))

    def per_group(self, built: CoveredField, space: Space, scope: Scope) -> CoveredField:
        """A literal count stands for each of the model's age groups, also where several are being pooled."""
        if not (scope.count and "age" in scope.named and len(space.ages) < len(self.axes.ages)):
            return built
        groups = np.diff(np.searchsorted(self.axes.bounds, np.append(space.ages, math.inf)))
        return replace(
            built, field=self.combined(operations.multiplied, built.field, Constant(space.along("age", groups)))
        )

    def _table(self, at: LocatedPart, space: Space, scope: Scope) -> CoveredField:
        return self.tabulated(at, self.entries(at, space, scope.count), space, scope)

    def tabulated(self, at: LocatedPart, entries: Entries, space: Space, scope: Scope) -> CoveredField:
        if at.part.split and not scope.count:
            raise InputError(
                "split is for counts. A rate already holds for each age in its group.", self.place(at, "split")
            )
        with self._reading(at):
            return Tabulation(entries, at.part, space, scope, self.notes, self._context(at)).built()

    def _ratio(self, at: LocatedPart, space: Space, scope: Scope) -> CoveredField:
        from msproj.quantities.ratios import ratio_part

        return ratio_part(self, at, space, scope)

    def _sum(self, at: LocatedPart, space: Space, scope: Scope) -> CoveredField:
        terms = [self.quantity(term, space, scope) for term in at.terms]
        for term, built in zip(at.terms, terms):
            if len(terms) > 1 and len(built.field.spans) == 1 and any(one.part.year for one in term):
                self.notes.warn(
                    f"{self.place(term[0])}: this term has one year or period, and is held in all others. "
                    "For a single shock, use by_year with zeros on each side, or changes"
                )
            if scope.complete and term[0].part.source == "file":
                self.require(term, space, scope.needed & built.covered.any(axis=1, keepdims=True) & ~built.covered)
        return self._joined(operations.added, np.logical_or, terms)

    def _product(self, at: LocatedPart, space: Space, scope: Scope) -> CoveredField:
        return self.factors(at, at.terms, space, scope)

    def factors(self, at: LocatedPart, terms: Sequence[list[LocatedPart]], space: Space, scope: Scope) -> CoveredField:
        inner = replace(scope, factor=True, ceiling=math.inf)
        counted = self._count_factor(at)
        built = [
            self.quantity(term, space, replace(inner, count=scope.count and term[0].path == counted)) for term in terms
        ]
        if not scope.complete:
            # A table of people may lack combinations of labels, as it may outside a product.
            sparse = counted if space.role.name == "population" and self.axes.states.crossed else None
            warn_of_gaps(self, terms, built, space, scope, sparse)
        return self._joined(operations.multiplied, np.logical_and, built)

    def _joined(self, operation: Callable[..., Array], coverage: Any, terms: Sequence[CoveredField]) -> CoveredField:
        return CoveredField(
            self.combined(operation, *(term.field for term in terms)),
            reduce(coverage, [term.covered for term in terms]),
            frozenset().union(*(term.named for term in terms)),
        )

    def unsplit(self, parts: Sequence[LocatedPart], space: Space, bounds: Array) -> Array:
        """Those of `bounds` that cut no age group of these counts."""
        keep = np.ones(len(bounds), dtype=bool)
        for at in descendants(parts):
            entries = self.entries(at, space, True) if at.part.source == "file" and not at.part.split else None
            for lower, upper in entries.used("age") if entries and "age" in entries.index else ():
                keep[1:] &= (bounds[1:] <= lower) | (bounds[1:] >= upper)
        return bounds[keep]

    def finished(
        self, built: CoveredField, space: Space, groups: Array, age_at: str, place: Place, **options: Any
    ) -> Field:
        return self.combined(operations.Finish(space, groups, age_at, place, **options), built.field)

    def refuse_measures(self, parts: Sequence[LocatedPart], role: Role) -> None:
        for name in set(MEASURE_KEYS) - set(role.options):
            self.option(parts, role, name)

    def plain(self, parts: Sequence[LocatedPart], role: Role, grid: AgeGrid | None = None) -> tuple[Field, Array]:
        """A quantity (sex, age, state) on an input's ages, or else the model's, and which of its cells it gives."""
        self.refuse_measures(parts, role)
        grid = grid or AgeGrid.of(self.axes)
        space = self.space_on(parts, role, grid)
        return self.on_grid(self.whole(parts, space), space, grid, self.place(parts[0]))

    def on_grid(
        self, built: CoveredField, space: Space, grid: AgeGrid, place: Place, **options: Any
    ) -> tuple[Field, Array]:
        ages = np.zeros(1) if space.role.ageless else grid.bounds
        covered = np.broadcast_to(built.covered, (*space.shape[:-1], built.covered.shape[-1])).any(axis=-1)
        union = distinct(space.ages, ages)
        covered = covered.take(np.searchsorted(space.ages, union, side="right") - 1, axis=1)
        covered = np.logical_or.reduceat(covered, np.searchsorted(union, ages), axis=1)
        covered = covered.reshape(*covered.shape[:2], -1)
        covered = np.concatenate([covered, covered[:, -1:]], axis=1) if grid.age_at == "end" else covered
        return self.finished(built, space, ages, grid.age_at, place, **options), covered

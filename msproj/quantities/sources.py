"""What a quantity's parts say before any numbers are laid out: their tables, options, ages and causes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from msproj.arrays import Array, distinct
from msproj.axes import Axes
from msproj.demography.ages import AgeGrid
from msproj.errors import InputError, Place
from msproj.notes import Notes
from msproj.quantities.entries import Entries, understood
from msproj.quantities.guards import require_all_births, warn_of_percentages, warn_of_units
from msproj.quantities.owners import warn_of_borrowing, warn_of_girls_alone, warn_of_other_sex
from msproj.quantities.selectors import selected_ages
from msproj.quantities.space import Role, Space
from msproj.quantities.subtotals import parts_only
from msproj.readers import labels
from msproj.readers.cells import read_cells
from msproj.readers.files import Files
from msproj.scenario.document import KeyPath
from msproj.scenario.loading import WrittenScenario, dotted
from msproj.scenario.quantity import Part

if TYPE_CHECKING:
    from msproj.estimation.fitted import FittedModel
    from msproj.quantities.vantage import Vantage

MEASURE_KEYS = ("age_at", "timing", "among", "interval")


@dataclass(frozen=True, eq=False)
class LocatedPart:
    """A part, and the path to it in the scenario."""

    part: Part
    path: KeyPath
    parent: LocatedPart | None = None
    alone: bool = True  # the only part of its quantity

    @property
    def lineage(self) -> list[LocatedPart]:
        """This part, and those that it stands inside."""
        return [self, *(self.parent.lineage if self.parent else ())]

    def within(self, *keys: str | int) -> list[LocatedPart]:
        quantity: Any = self.part
        for key in keys:
            quantity = quantity[key] if isinstance(key, int) else getattr(quantity, key)
        return located(quantity or [], (*self.path, *keys), self)

    @property
    def terms(self) -> list[list[LocatedPart]]:
        """The quantities of a sum or a product."""
        source = self.part.source
        return (
            [self.within(source, i) for i in range(len(getattr(self.part, source)))]
            if source in ("sum", "product")
            else []
        )

    @property
    def alike(self) -> list[LocatedPart]:
        """The parts that give the numbers of a forecast's past, which are of the same kind as its own."""
        return self.within("fit", "rates") if self.part.forecast else []

    @property
    def counts(self) -> list[LocatedPart]:
        """The parts whose counts lie behind this one's numbers."""
        if self.part.forecast:
            return self.within("fit", "events") + self.within("fit", "exposure")
        return self.within("events") + self.within("exposure") + self.within("balance")


def located(quantity: Sequence[Part], path: KeyPath, parent: LocatedPart | None = None) -> list[LocatedPart]:
    return [LocatedPart(part, (*path, i), parent, len(quantity) == 1) for i, part in enumerate(quantity)]


def descendants(
    parts: Sequence[LocatedPart], into_counts: bool = True, into_fits: bool = False
) -> Iterator[LocatedPart]:
    for at in parts:
        yield at
        inner = [child for term in at.terms for child in term] + at.alike + (at.counts if into_counts else [])
        for key in ("rates", "events", "exposure") if into_fits and at.part.schedule and at.part.fit else ():
            inner += at.within("fit", key)
        yield from descendants(inner, into_counts, into_fits)


def _likely(at: LocatedPart, space: Space) -> str:
    """What publishers call the column that a part needs."""
    role = space.role
    if role.stock or "exposure" in at.path:
        return "pop|pob|expos|bevolk|person"
    if "events" in at.path:
        return "death|deces|obito" if role.deaths else "birth|naiss|nasc" if role.of_women else "event|count"
    return "" if role.count else "qx|prob" if role.share else "mx|rate|asfr|taux|tasa|taxa"


@dataclass(eq=False)
class Sources:
    """Reads each part's table once, and finds the cells that a quantity needs."""

    written: WrittenScenario
    axes: Axes
    files: Files
    vantage: Vantage | None = field(default=None, kw_only=True)  # in a backtest
    _entries: dict[tuple[KeyPath, str | None], Entries] = field(default_factory=dict, kw_only=True)

    @property
    def notes(self) -> Notes:
        return self.files.notes

    def place(self, at: LocatedPart, *keys: str) -> Place:
        return self.written.place(*at.path, *keys)

    def model_ages(self, role: Role, age_at: str = "event") -> Array:
        return np.zeros(1) if role.ageless else AgeGrid.of(self.axes, age_at).bounds

    def option(self, parts: Sequence[LocatedPart], role: Role, name: str) -> Any:
        """age_at, timing, among or interval, which hold for a whole quantity."""

        def stated(some: Sequence[LocatedPart]) -> set[Any]:
            return {getattr(at.part, name) for at in descendants(some)} - {None}

        values = stated(parts)
        if values and name not in role.options:
            raise InputError(f"{name} has no meaning for {role.name}. Remove it.", self.place(parts[0]))
        bare = [at for at in parts if not stated([at])] + [
            term[0]
            for at in parts
            if at.part.sum and getattr(at.part, name) is None
            for term in at.terms
            if not stated(term)
        ]
        if len(values) > 1 or (values - {"event", "uniform"} and bare):
            raise InputError(
                f"{name} holds for the whole of {role.name}, but its parts disagree. Say the same on each part.",
                self.place((bare or parts)[0]),
            )
        return values.pop() if values else None

    def entries(self, at: LocatedPart, space: Space, counts: bool) -> Entries:
        """A table's entries. `counts` says whether its totals are sums."""
        key = at.path, space.moving
        if key not in self._entries:
            part, counts = at.part, counts or bool(at.part.shares_of)
            with self._reading(at):
                table = self.files.table(
                    part, self.place(at, "file"), (*(part.column or ()), *(part.add_over or ()), *space.known)
                )
                selected = {name for one in at.lineage for name in one.part.selectors}
                selected |= {space.moving or ""} if "from" in selected else set()
                for_all = not space.role.count and all(one.alone for one in at.lineage)
                held = space.known if for_all else selected
                known = self.vantage.with_later_states(space) if self.vantage else space.known
                cells = read_cells(table, part, known, self.notes, "exposure" in at.path, held, _likely(at, space))
                if part.column or part.wide or part.range or part.header or not part.infer:
                    from msproj.readers.stale import warn_of_stale

                    warn_of_stale(cells, part, known, self.notes)
                cells = self.vantage.without_later_states(cells, space) if self.vantage else cells
                reading = {"input": dotted(at.path), "file": table.name, "rows": len(table)} | cells.how
                self.files.readings += [reading] * (reading not in self.files.readings)
                entries = understood(cells, part, space, self.notes)
                if self.vantage:
                    entries = self.vantage.visible(entries, at, space.role, self.place(at))
                if space.role.of_women and "exposure" not in at.path:
                    require_all_births(entries, part, counts, self.notes)
                entries = parts_only(entries, part, space, counts, self.notes)
                entries = self._guarded(entries, at, space, counts, selected)
            self._entries[key] = entries
        return self._entries[key]

    def reads_years(self, path: KeyPath) -> bool:
        """Whether a table that was read for this quantity has years."""
        return any(own[: len(path)] == path and "year" in entries.index for (own, _), entries in self._entries.items())

    def _guarded(self, entries: Entries, at: LocatedPart, space: Space, counts: bool, selected: set[str]) -> Entries:
        around = [one.part for one in (*descendants(at.lineage[-1:]), at)]
        scaled = any("scale" in one.part.model_fields_set for one in at.lineage)
        scaled |= any(
            one.value is not None for parent in at.lineage for term in parent.part.product or () for one in term
        )
        dated = "age_at" not in space.role.options or any(part.age_at for part in around)
        warn_of_units(entries.cells, counts, scaled, dated, self.notes)
        warn_of_borrowing(entries.cells, at.part, space, selected, self.notes)
        sexes = next((one.part.selectors["sex"] for one in at.lineage if "sex" in one.part.selectors), [])
        warn_of_other_sex(entries.cells, at.part, space, sexes, self.notes)
        if space.role.of_women and "exposure" not in at.path and not sexes and "sum" not in at.path:
            warn_of_girls_alone(entries.cells, at.part, counts, self.notes)
        if counts and not scaled and "product" not in at.path and not at.part.shares_of:
            warn_of_percentages(entries.cells, self.notes)
        if space.role.share and "interval" in space.role.options and not counts and not any(p.interval for p in around):
            from msproj.quantities.oldest import within_open_group

            return within_open_group(entries, at.part, space, at.parent is None, self.notes)
        return entries

    def _context(self, at: LocatedPart) -> str:
        return f"read for {dotted(at.path)} ({self.place(at)})"

    @contextmanager
    def _reading(self, at: LocatedPart) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if error.context is None and (error.place is None or error.place.file != self.place(at).file):
                error.context = self._context(at)
            raise

    def tables(
        self, parts: Sequence[LocatedPart], space: Space, counts: bool, into_counts: bool = True
    ) -> Iterator[Entries]:
        """Every table of a quantity, read."""
        for at in parts:
            if at.part.source == "file" and (into_counts or not at.part.shares_of):
                yield self.entries(at, space, counts)
            yield from self.tables(at.alike, space, counts, into_counts)
            for term in at.terms:
                yield from self.tables(
                    term, space, counts and (not at.part.product or term[0].path == self._count_factor(at)), into_counts
                )
            if into_counts:
                yield from self.tables(at.counts, space, True)
                if at.part.schedule and at.part.fit:
                    yield from self.tables(at.within("fit", "rates"), space, False)
                    yield from self.tables(at.within("fit", "events") + at.within("fit", "exposure"), space, True)

    def _count_factor(self, at: LocatedPart) -> KeyPath:
        """In a product of counts, the first factor from a table holds the people; the others multiply them."""
        tabled = [term for term in at.terms if any(one.part.source == "file" for one in descendants(term))]
        return (tabled or at.terms)[0][0].path

    def space(
        self, parts: Sequence[LocatedPart], role: Role, age_at: str = "event", moving: str | None = None
    ) -> Space:
        """The cells to work on: for rates, ages as fine as any part has."""
        space = Space(self.axes, role, self.model_ages(role, age_at), moving=moving)
        self._note_idle_options(parts, role)
        causes: dict[str, str] = {}
        for cause in (label for at in descendants(parts) for label in at.part.cause or ()):
            causes.setdefault(cause.casefold(), cause)
        for at in (at for at in descendants(parts) if at.part.model and role.deaths):
            causes |= {cause.casefold(): causes.get(cause.casefold(), cause) for cause in self.fitted(at).causes}
        for entries in self.tables(parts, space, role.count):
            for cause in entries.meanings["cause"] if "cause" in entries.index else ():
                causes.setdefault(cause.casefold(), cause)
        if role.count or not space.aged:
            return replace(space, causes=tuple(causes.values()))
        spans = [
            span
            for entries in self.tables(parts, space, False, False)
            if "age" in entries.index
            for span in entries.used("age")
        ]
        open_age, stated = self.axes.ages[-1], []
        for at in descendants(parts, into_counts=False):
            stated += [
                bound for label in at.part.age or () for bound in selected_ages(label, self.axes, self.place(at, "age"))
            ]
            stated += self._steps(at)[0] if at.part.by_age else []
        bounds = np.array([*stated, *(lower for lower, _ in spans), *(upper for _, upper in spans if upper < open_age)])
        bounds = bounds[(bounds > self.axes.ages[0]) & np.isfinite(bounds)]
        return replace(space, ages=distinct(space.ages, bounds), causes=tuple(causes.values()))

    def has_curve(self, parts: Sequence[LocatedPart]) -> bool:
        """Whether some numbers come from a formula of age, which can be read at any ages."""
        return any(at.part.schedule or self._is_fitted_by_age(at) for at in descendants(parts, into_counts=False))

    def _is_fitted_by_age(self, at: LocatedPart) -> bool:
        if not at.part.model:
            return False
        model = self.fitted(at)
        fixed = "age" in (model.aliases.get(name, name) for name in at.part.covariates)
        return not fixed and any(factor.name == "age" for one in model.coefficients for factor in one.factors)

    def fitted(self, at: LocatedPart) -> FittedModel:
        from msproj.quantities.fitted import fitted_model

        return fitted_model(self, at)[1]

    def space_on(self, parts: Sequence[LocatedPart], role: Role, grid: AgeGrid, moving: str | None = None) -> Space:
        """For a quantity that is to end on `grid`. Curves are read on its ages; all else holds over them."""
        space = self.space(parts, role, grid.age_at, moving)
        return replace(space, ages=distinct(space.ages, grid.bounds)) if space.aged and self.has_curve(parts) else space

    def _note_idle_options(self, parts: Sequence[LocatedPart], role: Role) -> None:
        measured = {id(at.part) for at in descendants(parts)}
        for at in descendants(parts, into_fits=True):
            for name in MEASURE_KEYS:
                if getattr(at.part, name) is not None and not (name in role.options and id(at.part) in measured):
                    why = f"has no meaning in {dotted(at.path)}, so it has no effect. Remove it"
                    self.notes.had_no_effect(f"{self.place(at, name)}: {name}", why, slip=True)

    def _steps(self, at: LocatedPart) -> tuple[list[float], list[float]]:
        """The ages at which by_age changes, and its value from each. It is NaN where a range ends."""
        place = self.place(at, "by_age")
        steps: dict[float, float] = {}
        ends = []
        for label, value in (at.part.by_age or {}).items():
            lower, upper = selected_ages(label, self.axes, place)
            if lower in steps or math.isinf(lower):
                raise InputError(f'by_age has the age "{label}" twice, or as a total. Give each first age once.', place)
            steps[lower] = value
            ends += [(lower, upper)] if labels.age(label).kind in ("range", "group") else []
        for lower, upper in ends:
            if inside := [age for age in steps if lower < age < upper - 1]:
                raise InputError(
                    f"by_age has ages that overlap at {inside[0]:g}. Give only the first age of each.", place
                )
            if upper < math.inf and (upper - 1 not in steps or upper - 1 == lower):
                steps.setdefault(upper, math.nan)
        return sorted(steps), [steps[age] for age in sorted(steps)]

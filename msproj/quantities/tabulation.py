"""Lays a table's entries out on the cells of a quantity, with the rules for ages and for rows left out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from msproj import limits
from msproj.arrays import Array, anywhere, distinct, translated
from msproj.axes import age_group
from msproj.errors import InputError, Place
from msproj.model.fields import Constant, Series, When, listed_years
from msproj.notes import WORST, Notes
from msproj.quantities.absentees import absentees, note_absent_ages
from msproj.quantities.entries import Entries
from msproj.quantities.gaps import Gaps
from msproj.quantities.other_ages import cutting_none, with_ages
from msproj.quantities.space import CoveredField, Scope, Space
from msproj.readers.remedies import beside_file, offered, remediable
from msproj.scenario.quantity import Part


class Tabulation:
    """Works on an array (year, dimensions that the model lacks, the axes of the space)."""

    def __init__(self, entries: Entries, part: Part, space: Space, scope: Scope, notes: Notes, context: str) -> None:
        self.part, self.space, self.scope, self.notes, self.context = part, space, scope, notes, context
        self.entries = self._within_model(entries)
        self.by_age = "age" in self.entries.index and "age" not in self.entries.collapsed
        self.gaps = Gaps(self.entries, part, space, scope, notes, context, self.by_age)
        self.warnings = entries.warnings

    def built(self) -> CoveredField:
        self._check_range()
        values, given, grid = self._scattered()
        self.gaps.entries = self.entries
        self.gaps.fill_absent(values, given, grid)
        if self.by_age and self.scope.count:
            values, given = self._regrouped(values, given, grid)
            self.gaps.fill_absent(values, given, self.space.ages, regrouped=True)
        elif self.by_age and self.space.role.deaths:
            self._close_at_last_known_age(values, given)
        end = "from" if self._by_origin_alone else "to" if "to" in self.entries.index and not self._by_pair else None
        if end:
            values, given = (self.space.on_pairs(array, end) for array in (values, given))
        covered = anywhere(given, 0)
        self.gaps.find(values, given, covered)
        entries = self.entries
        spans = entries.meanings["year"] if "year" in entries.index else [(0.0, 0.0)]
        name = f"{self.space.role.name} ({entries.name})"
        place, warnings, unobserved = Place(entries.name), dict(self.warnings), {}
        for year, whose in absentees(given, self.scope.needed, self.space).items():
            cause = f"there are no rows for {whose} in {listed_years([spans[year]])}, though other years have some"
            zero = beside_file("If the table leaves out rows that are zero", self.part, absent=0)
            unobserved[year] = offered(f"{cause}.", zero, self.gaps.without_year(year)), place, self.context
            if self.space.role.stock:
                text = f"{entries.name}: {WORST}, so nobody is counted there. If that is right, say absent: 0"
                warnings[year] = [*warnings.get(year, ()), (text, cause, 0)]
        series = Series(name, place, spans, values, faults=self.gaps.faults, warnings=warnings, unobserved=unobserved)
        field = series if "year" in entries.index else Constant(series.entry(0, When(None, 1, self.notes)))
        named = {
            "from" if name == self.space.moving else name for name in entries.index if name not in entries.collapsed
        }
        return CoveredField(field, covered, frozenset(named))

    @property
    def _origins(self) -> str | None:
        return (
            next((name for name in ("from", self.space.moving) if name in self.entries.index), None)
            if self.space.moving
            else None
        )

    @property
    def _by_pair(self) -> bool:
        return bool(self._origins) and "to" in self.entries.index

    @property
    def _by_origin_alone(self) -> bool:
        return bool(self._origins) and not self._by_pair and self.space.origin is not None

    def _within_model(self, entries: Entries) -> Entries:
        """Without the rows of a sex, of ages, or of pairs of states that this quantity does not range over."""
        space = self.space
        if "sex" in entries.index and "sex" not in entries.collapsed:
            own = np.array(
                [space.sexes.index(sex) if sex in space.sexes else -1 for sex in entries.meanings["sex"]],
                dtype=np.int32,
            )
            sexes = translated(own, entries.index["sex"])
            entries = replace(entries, index=entries.index | {"sex": sexes}).keep(sexes >= 0)
        if "age" in entries.index and "age" not in entries.collapsed:
            reaches = np.array([upper > space.ages[0] for _, upper in entries.meanings["age"]])
            if not reaches.all():
                if space.role.stock:
                    self.notes.assume(
                        f"{entries.name}: people under {space.ages[0]:g}, the model's first age, are left out"
                    )
                entries = entries.keep(reaches[entries.index["age"]])
        self.entries = entries
        if self._by_pair:
            assert space.moving and space.origin is not None and space.destination is not None
            size = len(space.dimensions[space.moving])
            keys = space.origin * size + space.destination
            wanted = entries.index[self._origins or ""].astype(np.int64) * size + entries.index["to"]
            slots = np.minimum(np.searchsorted(keys, wanted), max(len(keys) - 1, 0))
            entries = replace(entries, index=entries.index | {"to": slots}).keep(keys[slots] == wanted)
        if not len(entries.values):
            raise InputError("no row of this table is for the model's sexes, ages and states.", Place(entries.name))
        return entries

    def _check_range(self) -> None:
        values, cells = self.entries.values, self.entries.cells
        wrong = (values > self.scope.ceiling * (1 + 1e-6)) | ((values < 0) & (not self.space.role.signed))
        if wrong.any() and self._by_pair and not self.space.role.share:  # a rate matrix has a negative diagonal
            wrong &= np.asarray(self.space.origin != self.space.destination)[self.entries.index["to"]]
        if wrong.any():
            entry = int(np.argmax(wrong))
            text, place = cells.text(entry), cells.place(entry)
            if values[entry] < 0:
                remedy = "If it is a code for no number", {"marks": {text: "missing"}}
                raise remediable(f"{text} is negative, which it cannot be here.", place, self.part, remedy)
            powers = [power for power in (100, 1000, 100_000) if np.nanmax(values) <= power]
            if not powers or not self.part.scale or not math.isclose(self.scope.ceiling * self.part.scale, 1):
                raise InputError(f"{text} is a share or probability over 1. Check its column and its scale.", place)
            remedies = [(f"If it is per {power:,}", {"scale": 1 / power}) for power in powers]
            raise remediable(f"{text} is a share or probability over 1.", place, self.part, *remedies)

    def _scattered(self) -> tuple[Array, Array, Array]:
        """Values, and whether a row gave them. Rates go straight onto the space's ages; counts keep their own."""
        grid, first, count = self._age_cells()
        entries, space = self.entries, self.space
        placed: list[tuple[Array | None, int]] = [(None, 1)] * len(space.shape)
        for name, at in entries.index.items():
            if name == "age" and self.by_age:
                placed[1] = translated(first, at), len(grid)
            elif name == "cause":
                causes = [cause.casefold() for cause in space.causes]
                own = np.array([causes.index(cause.casefold()) for cause in entries.meanings[name]])
                placed[-1] = own[at], len(causes)
            elif (
                name != "year"
                and name not in entries.collapsed
                and not (self._by_pair and name in ("from", space.moving))
            ):
                by_label = name in ("from", "to", space.moving) and not self._by_pair
                placed[space.axis(name)] = (
                    at,
                    len(entries.meanings[name]) if by_label else space.shape[space.axis(name)],
                )
        extra = [name for name in entries.index if name in entries.collapsed]
        years = (entries.index["year"], len(entries.meanings["year"])) if "year" in entries.index else (None, 1)
        placed = [years, *((entries.index[name], len(entries.meanings[name])) for name in extra), *placed]
        shape = [size for _, size in placed]
        if math.prod(shape) > limits.ARRAY_VALUES:
            raise InputError(
                f"over all its years this input has {math.prod(shape):,} cells, more than the limit of "
                f"{limits.ARRAY_VALUES:,}. Give it as a product of smaller tables, or keep fewer years.",
                Place(entries.name),
            )
        flat = np.zeros(len(entries.values), dtype=np.int32)
        for positions, size in placed:
            if positions is not None:
                flat *= size
                flat += positions.astype(np.int32, copy=False)

        values, source = entries.values, None
        if count.max() > 1:  # a row that covers several ages: a rate holds for each, and a count stands in the first
            repeats = count[entries.index["age"]]
            source = np.repeat(np.arange(len(flat)), repeats)
            offset = np.arange(len(source)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
            flat = flat[source] + offset * math.prod(shape[2 + len(extra) + 1 :])
            values = values[source] * (offset == 0) if self.scope.count else values[source]
        table, given = np.zeros(shape), np.zeros(shape, dtype=bool)
        table.ravel()[flat] = values
        given.ravel()[flat] = True
        if np.count_nonzero(given) < len(flat):
            order = np.argsort(flat, kind="stable")
            twice = int(np.argmax(np.diff(flat[order]) == 0))
            a, b = (int(entry if source is None else source[entry]) for entry in order[twice : twice + 2])
            from msproj.quantities.clashes import clash

            raise clash(entries, self.part, space, self.scope.count, a, b)
        if extra:
            lacking = tuple(range(1, 1 + len(extra)))
            table, given = table.sum(axis=lacking), anywhere(given, lacking)
        return table, given, grid

    def _age_cells(self) -> tuple[Array, Array, Array]:
        """A grid of lower bounds; and for each age label its first cell there, and how many it covers."""
        if not self.by_age:
            return np.zeros(1), np.zeros(1, dtype=np.int32), np.ones(1, dtype=int)
        lower, upper = np.array(self.entries.meanings["age"], dtype=float).T
        used = np.array(self.entries.used("age"), dtype=float)
        grid = distinct(used[np.isfinite(used)]) if self.scope.count else self.space.ages
        if not self.scope.count:
            inside = [bound for bound in used.ravel() if grid[0] < bound < grid[-1] and bound not in grid]
            if inside:
                later = used[used[:, 0] > min(inside), 0]
                offer = with_ages("To use the table's ages", [*self.space.axes.ages, *inside, *later], self.space)
                cause = f"age {inside[0]:g} lies inside one of the model's groups."
                raise InputError(offered(cause, offer), Place(self.entries.name))
            oldest = used[:, 1].max()
            if oldest > self.space.axes.ages[-1] and not self.space.role.deaths:  # the last row stands for all older
                upper = np.where(upper == oldest, math.inf, upper)
        first = np.asarray(np.searchsorted(grid, lower))
        count = np.asarray(np.searchsorted(grid, upper)) - first
        # Past the open age of a grid that has no finer groups.
        if (count[(lower[:, None] == used[:, 0]).any(axis=1)] == 0).any():
            ages = self.entries.index["age"]
            self.entries = self.entries.keep(count[ages] > 0)
        return grid, first.astype(np.int32), count

    def _regrouped(self, values: Array, given: Array, grid: Array) -> tuple[Array, Array]:
        """Counts on the space's age groups."""
        target, name = self.space.ages, self.entries.name
        uppers = np.append(grid[1:], math.inf)
        cut = [
            (lower, upper) for lower, upper in self.entries.used("age") if ((target > lower) & (target < upper)).any()
        ]
        if cut:
            if ends := [span for span in cut if span[1] == math.inf]:
                cause = (
                    f"the open group {age_group(*min(ends))} cannot be divided among the model's ages, which run to "
                    f"{target[-1]:g}+."
                )
                offer = with_ages("To start the model's open group earlier", cutting_none(ends, self.space), self.space)
                raise InputError(offered(cause, offer), Place(name))
            cause = f"counts for ages {age_group(*cut[0])} span more than one of the model's groups."
            wider = with_ages("To use wider groups", cutting_none(self.entries.used("age"), self.space), self.space)
            if any(upper != uppers[np.searchsorted(grid, lower)] for lower, upper in self.entries.used("age")):
                why = "split divides only a table that has one set of age groups."
                raise InputError(offered(f"{cause} {why}", wider), Place(name))
            if not self.part.split:
                smooth = beside_file("To divide them along a curve", self.part, split="smooth")
                raise InputError(offered(cause, smooth, wider), Place(name))
            finer = np.union1d(grid, target[(target > grid[0]) & (target < grid[-1])])
            values, given = (
                _split(values, grid, finer),
                given.take(np.searchsorted(grid, finer, side="right") - 1, axis=2),
            )
            grid, uppers = finer, np.append(finer[1:], math.inf)
            self.notes.assume(f"{name}: counts were split into the model's age groups along a smooth curve")
        owners = np.searchsorted(target, grid, side="right") - 1
        if self.scope.complete or self.scope.exposure or self.space.role.stock:
            self.gaps.require_whole_groups(given, grid, uppers, owners)
        if self.part.absent is None and not (self.scope.exposure or self.space.role.stock or self.space.role.optional):
            note_absent_ages(self.entries, given, self.space, self.scope.needed, self.notes)
        if np.array_equal(owners, np.arange(len(target))):
            return values, given
        shape = (*values.shape[:2], len(target), *values.shape[3:])
        sums, reached = np.zeros(shape), np.zeros(shape, dtype=bool)
        for cell, owner in enumerate(owners):
            if owner >= 0:
                sums[:, :, owner] += values[:, :, cell]
                reached[:, :, owner] |= given[:, :, cell]
        return sums, reached

    def _close_at_last_known_age(self, values: Array, given: Array) -> None:
        """Death rates that stop inside the open group hold from their last known age."""
        space, name = self.space, self.entries.name
        opens = int(np.searchsorted(space.ages, space.axes.ages[-1]))
        last = max(self.entries.used("age"))
        if last[1] == math.inf and last[0] < space.axes.ages[-1]:
            self.notes.assume(
                f"{name}: the rate for {age_group(*last)} holds for every older age; old_ages can extend it instead"
            )
        stopped = np.zeros_like(given[:, :, 0])
        for age in range(opens + 1, len(space.ages)):
            nobody_dies = ~np.nan_to_num(values[:, :, age:]).any(axis=2) & (not space.causes)
            stopped |= (np.isnan(values[:, :, age]) | ~given[:, :, age] | nobody_dies) & given[:, :, opens]
            values[:, :, age] = np.where(stopped, values[:, :, age - 1], values[:, :, age])
            given[:, :, age] |= stopped
        if stopped.any() or space.axes.ages[-1] < last[1] < math.inf:
            self.notes.assume(f"{name}: the rates stop inside the open group, and close at their last known age")


def _split(values: Array, grid: Array, finer: Array) -> Array:
    """A monotone cubic through the cumulative counts: smooth, never negative, and exact when regrouped."""
    from scipy.interpolate import PchipInterpolator

    closed = np.nan_to_num(values[:, :, :-1])
    cumulative = np.concatenate([np.zeros_like(values[:, :, :1]), np.cumsum(closed, axis=2)], axis=2)
    parts = np.diff(PchipInterpolator(grid, cumulative, axis=2)(finer), axis=2)
    wholes = values.take(np.searchsorted(grid, finer[:-1], side="right") - 1, axis=2)
    # Each part has its whole's sign, but for round-off; and a missing whole leaves its parts missing.
    return np.concatenate([np.abs(parts) * np.sign(wholes), values[:, :, -1:]], axis=2)

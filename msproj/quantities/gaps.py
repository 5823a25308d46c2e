"""The rows and numbers that a table lacks: filled where `absent` says so, and otherwise counted and pointed at."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msproj.arrays import Array, anywhere, first_cell
from msproj.axes import age_group
from msproj.errors import InputError, Place
from msproj.notes import WORST, Notes
from msproj.quantities.entries import Entries
from msproj.quantities.other_ages import with_ages
from msproj.quantities.space import Scope, Space
from msproj.readers.remedies import beside_file, offered
from msproj.readers.table import UNCALCULATED
from msproj.scenario.quantity import Part


def _and_others(count: int) -> str:
    return f", nor for {count - 1:,} other cells" * (count > 1)


@dataclass(eq=False)
class Gaps:
    """Arrays are (year, the axes of the space). A fault is raised only if its year is used."""

    entries: Entries
    part: Part
    space: Space
    scope: Scope
    notes: Notes
    context: str
    by_age: bool
    faults: dict[int, tuple[str, Place, str]] = field(init=False)
    filled: int = 0

    def __post_init__(self) -> None:
        self.faults = {year: (*fault, self.context) for year, fault in self.entries.faults.items()}

    def _needed(self, shape: Sequence[int]) -> Array:
        needed = self.scope.needed
        return anywhere(needed, tuple(i for i, size in enumerate(shape) if size != needed.shape[i]), keepdims=True)

    def fill_absent(self, values: Array, given: Array, grid: Array, regrouped: bool = False) -> None:
        """Counts are filled on the table's own ages, and then in the model's groups that it does not reach."""
        number, entries, space = self.part.absent, self.entries, self.space
        if number is None:
            return
        paired = space.origin is not None and "to" in entries.index
        if (paired and number) or (number < 0 and not space.role.signed):
            cause = "for moves, absent can only be 0" if paired else "absent cannot be negative here"
            zero = beside_file("If those rows are zero", self.part, absent=0)
            raise InputError(offered(f"{cause}.", zero), Place(entries.name))
        absent = ~given & self._needed(given.shape[1:])
        on_own_ages = self.by_age and self.scope.count and not regrouped
        if on_own_ages and max(upper for _, upper in entries.used("age")) < math.inf:
            absent[:, :, -1] = False  # this cell only marks where the last group ends
        values[absent], given[absent] = number, True
        self.filled += int(absent.sum())
        if paired and not regrouped and space.origin is not None:
            size, pairs = len(space.dimensions[space.moving or ""]), np.count_nonzero(space.origin != space.destination)
            self.filled += (size * (size - 1) - int(pairs)) * (given.size // len(space.origin))
        key = f"{entries.name}: absent"
        self.notes.had_no_effect(key, "has no effect, since no row is left out")
        if self.filled:
            self.notes.had_effect(key)
        if self.filled and not on_own_ages:
            rows = f"{self.filled:,} rows that are" if self.filled > 1 else "1 row that is"
            self.notes.assume(f"{entries.name}: absent gives {number:g} to {WORST} left out", rows, self.filled)

    def _in_year(self, year: int) -> str:
        return f" in {self.entries.meanings['year'][year][0]:g}" if "year" in self.entries.index else ""

    def without_year(self, year: int) -> str:
        """The remedy that leaves a year out, if there are others."""
        cells, years = self.entries.cells, self.entries.index.get("year")
        if years is None or not 0 < np.count_nonzero(years == year) < len(years):
            return ""
        label = cells.label(int(np.argmax(years == year)), "year")
        return beside_file("To leave that year out", self.part, drop={cells.key("year"): [label]})

    def _lacks_rows(self, year: int, cause: str) -> None:
        zero = ""
        if self.space.role.every_year:
            cause += ". Each state needs the same years, or else a part of its own, with where"
        elif self.scope.count:
            zero = beside_file("If the table leaves out rows that are zero", self.part, absent=0)
        message = offered(f"{cause}.", zero, self.without_year(year))
        self.faults.setdefault(year, (message, Place(self.entries.name), self.context))

    def require_whole_groups(self, given: Array, grid: Array, uppers: Array, owners: Array) -> None:
        """A closed group that is added up from finer rows needs all of them."""
        space = self.space
        present = anywhere(given, tuple(range(3, given.ndim)))
        closed = (owners >= 0) & (owners < len(space.ages) - 1)
        widths = np.where(closed, np.minimum(uppers, space.ages[-1]) - grid, 0)
        filled = (present * widths) @ (owners[:, None] == np.arange(len(space.ages)))
        needed = np.broadcast_to(self.scope.needed.any(axis=(0, *range(2, len(space.shape)))), len(space.ages))
        partial = (filled > 0) & (filled < np.append(np.diff(space.ages), 0) - 1e-9) & needed
        for year in np.flatnonzero(partial.any(axis=(1, 2)) & (self.part.absent is None)).tolist():
            sex, group = first_cell(partial[year])
            have = [(grid[c], uppers[c]) for c in np.flatnonzero((owners == group) & present[year, sex])]
            absent = next(
                age
                for age in (space.ages[group], *(upper for _, upper in have))
                if age not in [lower for lower, _ in have]
            )
            others = int(partial[year].sum()) - 1
            self._lacks_rows(
                year,
                f"there is no row for age {absent:g}{self._in_year(year)}, so the group "
                f"{age_group(space.ages[group], space.uppers[group])} would fall short"
                + f", as would {others:,} others"
                * (others > 0),
            )

    def find(self, values: Array, given: Array, covered: Array) -> None:
        """Note, for each year, the cells that are needed and have no number. The rest become zero."""
        needed = self.scope.needed
        needed = anywhere(needed, tuple(i for i, size in enumerate(covered.shape) if size == 1), keepdims=True)
        missing = np.isnan(values)
        if missing.any():
            empty = np.flatnonzero(np.isnan(self.entries.values))
            for year in np.flatnonzero((missing & needed).reshape(len(values), -1).any(axis=1)).tolist():
                self.faults.setdefault(year, self._missing(year, missing[year] & needed, covered.shape, empty))
            values[missing] = 0
        if (self.scope.complete or self.space.role.stock or self.space.role.every_year) and not given.all():
            absent = covered & needed & ~given
            if self.space.role.stock:  # other cells may be left out, as long as each sex and age has some row
                absent &= ~given.any(axis=tuple(range(3, given.ndim)), keepdims=True)
            for year in np.flatnonzero(absent.reshape(len(values), -1).any(axis=1)).tolist():
                cell = self.space.describe(first_cell(absent[year]), covered.shape)
                others = _and_others(int(absent[year].sum()))
                self._lacks_rows(
                    year, f"there is no row for {cell}{self._in_year(year)}{others}, though other years have one"
                )

    def _missing(self, year: int, cells: Array, shape: tuple[int, ...], empty: Array) -> tuple[str, Place, str]:
        entries, space, cell, rows = self.entries, self.space, first_cell(cells), empty
        for name, at in entries.index.items():
            if name == "year":
                rows = rows[at[rows] == year]
            elif name == "age" and self.by_age:
                lower, upper = np.array(entries.meanings[name])[at[rows]].T
                rows = rows[(lower < space.uppers[cell[1]]) & (upper > space.ages[cell[1]])]
            elif name not in entries.collapsed and (same := at[rows] == cell[space.axis(name)]).any():
                rows = rows[same]
        entry = int(rows[0]) if len(rows) else int(empty[0])
        text, others = entries.cells.text(entry), int(cells.sum()) - 1
        lacking = "other that has" if others == 1 else "others that have"
        found = f'is marked missing ("{text}")' if text else "is empty"
        offers = [beside_file("If that means zero", self.part, marks={text: 0})]
        if text == UNCALCULATED and self.part.calculate:
            found = "is a formula that was never calculated, and is beyond calculate"
            offers = ["Only a spreadsheet can work it out, by opening the workbook and saving it."]
        elif text == UNCALCULATED:
            found = "is a formula that was never calculated"
            offers = [beside_file("If it has only arithmetic and SUM within its sheet", self.part, calculate=True)]
        elif space.role.deaths and not self.scope.count and self.by_age:
            younger = [age for age in space.axes.ages if age < space.ages[cell[1]]]
            offers.insert(0, with_ages("If the rates stop at that age", younger, space) if cell[1] else "")
        cause = (
            f"the number for {space.describe(cell, shape)}{self._in_year(year)} {found}, and the model needs it"
            f"{f', with {others:,} {lacking} none' * (others > 0)}."
        )
        message = offered(cause, *offers, self.without_year(year))
        return message, entries.cells.place(entry), self.context


@dataclass(frozen=True, eq=False)
class Zeros:
    """The lines of a table that hold 0. It outlives the table, so that a later error about a cell can name one."""

    name: str
    space: Space
    lines: Array
    index: dict[str, Array]
    meanings: dict[str, list[Any]]

    @staticmethod
    def of(entries: Entries, space: Space) -> Zeros:
        zero, table = np.flatnonzero(entries.values == 0), entries.cells.table
        rows = (zero if entries.cells.rows is None else entries.cells.rows[zero]) % len(table)
        lines = rows + table.lines.start if isinstance(table.lines, range) else table.lines[rows]
        index = {name: at[zero] for name, at in entries.index.items() if name not in entries.collapsed}
        return Zeros(entries.name, space, lines, index, entries.meanings)

    def place(self, cell: Sequence[int], shape: Sequence[int], year: float | None) -> Place:
        space, fits = self.space, np.ones(len(self.lines), dtype=bool)
        for name, at in self.index.items():
            if name == "year" or shape[space.axis(name)] < space.shape[space.axis(name)]:
                continue
            position = cell[space.axis(name)]
            if name == "age":
                lower, upper = np.array(self.meanings[name])[at].reshape(-1, 2).T
                fits &= (lower < space.uppers[position]) & (upper > space.ages[position])
            elif name == "sex":
                fits &= at == self.meanings[name].index(space.sexes[position])
            elif name in ("from", "to", space.moving) and space.origin is not None and space.destination is not None:
                fits &= at == (space.destination if name == "to" else space.origin)[position]
            elif name != "cause":
                fits &= at == position
        rows = np.flatnonzero(fits)
        if year is not None and "year" in self.index:
            rows = rows[
                np.argsort(np.abs(np.array(self.meanings["year"])[self.index["year"][rows], 0] - year), kind="stable")
            ]
        return Place(self.name, int(self.lines[rows[0]]) if len(rows) else None)

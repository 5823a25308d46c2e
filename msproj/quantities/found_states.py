"""`states: auto`: the labels in the population's tables, in their order and without totals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from msproj.axes import ALL, Axes, States
from msproj.notes import Notes
from msproj.quantities.entries import understood
from msproj.quantities.hidden_totals import require_no_totals
from msproj.quantities.sources import descendants, located
from msproj.quantities.space import Role, Space
from msproj.readers import labels
from msproj.readers.cells import Cells, read_cells
from msproj.readers.dimensions import sample
from msproj.readers.files import Files
from msproj.readers.labels import folded
from msproj.readers.layout import is_number
from msproj.readers.remedies import Options, remediable
from msproj.readers.table import Table
from msproj.scenario.loading import WrittenScenario
from msproj.scenario.quantity import Part


def states_in(
    written: WrittenScenario, files: Files, sought: Sequence[str], until: float | None = None
) -> dict[str, list[str]]:
    """With `until`, from the counts up to that year alone."""
    stated = {name: None if name in sought else tuple(own) for name, own in written.spec.states.items()}
    known = {"year": None, "sex": None, "age": None} | stated
    found: dict[str, dict[str, str]] = {name: {} for name in sought}
    lacking = None
    for at in descendants(located(written.spec.population or [], ("population",))):
        part, named = at.part, {name: at.part.selectors[name] for name in sought if name in at.part.selectors}
        if part.source == "file":
            expected = (*(part.column or ()), *(part.add_over or ()), *known)
            table = files.table(part, written.place(*at.path, "file"), expected)
            cells = _with_states(table, part, known, [name for name in sought if name not in named])
            cells = cells if until is None else _counted_by(cells, until)
            lacking = lacking or (table, part, cells)
            named |= {
                name: _labels(cells, part, name, stated, files.notes)
                for name in sought
                if name in cells.dimensions and name not in named
            }
        for name, own in named.items():
            for label in own:
                found[name].setdefault(folded(label), label)
    for name in (name for name in sought if not found[name]):
        if lacking and (remedies := _places_for(name, lacking[2], lacking[1])):
            raise remediable(
                f"states is auto, but no column is known to be the {name}.", lacking[0].place(), lacking[1], *remedies
            )
        raise written.error(
            f"auto takes the labels of {name} from the population's table, and there is none that has them. "
            "List them, or name their column under columns.",
            "states",
        )
    return {name: list(own.values()) for name, own in found.items()}


def _places_for(name: str, cells: Cells, part: Part) -> list[tuple[str, Options]]:
    remedies: list[tuple[str, Options]]
    remedies = [
        (f'If it is "{own}"', {"columns": {name: own}}) for own in _text_columns(cells.table, cells.ignored)[:3]
    ]
    for line in cells.table.tier_lines:
        above = list(dict.fromkeys(cells.table.above[line][column] for column in cells.value_columns))
        if len(above) > 1 and all(above) and [f"line {line}"] not in cells.layout.wide.values():
            lead = f'If they stand above the header, as "{above[0]}" does'
            remedies.append((lead, {"wide": {name: f"line {line}"}}))
    return remedies


def _counted_by(cells: Cells, until: float) -> Cells:
    if "year" not in cells.dimensions:
        return cells
    coded = cells.dimensions["year"]
    periods = [labels.period(text) if labels.readable("year", text) else None for text in coded.labels]
    known = np.array([bool(one and (one.last or one.first) <= until) for one in periods])[coded.codes]
    known &= ~np.isnan(cells.values)
    return cells.keep(known) if known.any() else cells  # a table that is all hidden is refused when it is read


def _text_columns(table: Table, columns: Sequence[int]) -> list[str]:
    """Those that could hold labels: names first, then codes."""
    worded = sorted(columns[:30], key=lambda column: all(map(is_number, sample(table, column))))
    return [table.reference(column) for column in worded if len(set(table.coded(column)[1]) - {""}) > 1]


def _with_states(table: Table, part: Part, known: Mapping[str, Sequence[str] | None], sought: list[str]) -> Cells:
    """Where no column has the dimension's name, the only column of words that is left over holds it."""
    cells = read_cells(table, part, known, Notes())
    lacking = [name for name in sought if name not in cells.dimensions]
    worded = [
        i for i in (*cells.filtered, *cells.ignored[:30]) if not all(map(is_number, filter(None, sample(table, i))))
    ]
    varied = [i for i in worded if len(np.unique(table.coded(i)[0][cells.table_rows()])) > 1]
    if len(lacking) == len(varied) == 1 and part.infer:
        options: Options = {"columns": part.columns | {lacking[0]: table.reference(varied[0])}}
        return read_cells(table, part.model_copy(update=options), known, Notes())
    return cells


def _labels(cells: Cells, part: Part, name: str, stated: dict[str, tuple[str, ...] | None], notes: Notes) -> list[str]:
    coded = cells.dimensions[name]
    if part.totals == "check":
        states = States({own: listed or (ALL,) for own, listed in stated.items()})
        space = Space(Axes((ALL,), (0.0,), states, aged=False), Role("population", count=True), np.zeros(1))
        entries = understood(cells, part, space, Notes())
        for own in entries.special:
            if (entries.index[own] >= 0).any():
                entries = entries.keep(entries.index[own] >= 0)
        if (entries.index[name] >= 0).all():
            require_no_totals(entries, part, name, notes, keeps_parts=True)
    present, first = np.unique(coded.codes, return_index=True)
    texts = [coded.labels[code] for code in present[np.argsort(first)]]
    return [text for text in texts if text and not (len(text) > 1 and labels.special(text))]

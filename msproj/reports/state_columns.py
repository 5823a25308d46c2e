"""What the table of states shows for a projection, and for several."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from msproj.axes import ALL
from msproj.errors import listed
from msproj.reports.canvas import Run
from msproj.reports.contrast import aligned
from msproj.reports.listing import COMPONENTS, COUNT, GAIN, GROWTH, RATE, SHARE, YEARS, Column, Listing, Numbers
from msproj.reports.trends import LOCAL_NOTE
from msproj.results import names
from msproj.summary.states import constraint_notes

_MOST_CELLS = 40_000


def _column(
    table: pl.DataFrame, name: str, over: str, title: str, form: str, view: str = "", on_map: str = ""
) -> Column:
    ends = [table[f"{name}_{side}"].to_list() for side in ("lower", "upper") if f"{name}_{side}" in table.columns]
    return Column(over, title, form, table[name].to_list(), view, (ends[0], ends[1]) if ends else None, on_map)


def _structure_and_rates(run: Run, table: pl.DataFrame, end: str) -> Iterator[Column]:
    years, view = run.summary.years, f"at the {end}"
    date, step = (years[0], years[:2]) if end == "start" else (years[-1], years[-2:])
    when, period, first = names.year(date), names.period(*step), run.record["ages"][0]
    if run.aged:
        for at, group in enumerate(names.age_groups(run.summary.bounds())):
            on_map = f"Share aged {group}, {when}"
            yield _column(table, f"share_{at}_{end}", f"Age in {when}", group, SHARE, view, on_map)
        yield _column(table, f"median_age_{end}", f"Age in {when}", "Median", YEARS, view, f"Median age, {when}")
    yield _column(table, f"tfr_{end}", f"Fertility, {period}", "TFR", RATE, view, f"Total fertility rate, {period}")
    for sex in run.sexes:
        over = f"Local life expectancy{f' at {first:g}' * bool(first)}, {period}"
        on_map = f"Local life expectancy{f', {sex}' * (sex != ALL)}, {period}"
        yield _column(table, f"life_expectancy_{sex}_{end}", over, names.sex(sex), YEARS, view, on_map)


def _components(table: pl.DataFrame, period: str) -> Iterator[Column]:
    for name, (title, form) in COMPONENTS.items():
        if (table[name] != 0).any():
            yield _column(table, name, f"Components, {period}", title, form)


def _remarks(run: Run) -> list[str]:
    newborn = ["Births count in the newborn's state."] * bool(run.record["scenario"].get("births", {}).get("state"))
    gaps = (remark for remark in run.summary.remarks if "net moves" not in remark)  # the table has no other moves
    return [*newborn, f"{LOCAL_NOTE} The total has the whole cohort's.", *gaps]


def projection_listing(run: Run) -> Listing:
    table, years = run.summary.table(), run.summary.years
    first, last, period = names.year(years[0]), names.year(years[-1]), names.period(years[0], years[-1])
    columns = [
        _column(table, "start", "Population", first, COUNT),
        _column(table, "end", "Population", last, COUNT, on_map=f"Population, {last}"),
        _column(table, "change", "Change", "People", GAIN),
        _column(table, "relative_change", "Change", "%", GROWTH, on_map=f"Change in population, {period}"),
        *_components(table, period),
        *_structure_and_rates(run, table, "end"),
        *_structure_and_rates(run, table, "start"),
    ]
    spread = [f"Under a figure is its {names.interval(*run.summary.levels)}."] if run.summary.levels else []
    remarks, empty = [*spread, *_remarks(run), *constraint_notes({"": run.summary})], _never_lived_in(run)
    remarks += [f"Combinations that never have anyone are left out ({len(empty):,})."] * bool(empty)
    return Listing(run.places, columns, remarks, "Ages and rates", empty)


def _never_lived_in(run: Run) -> set[int]:
    """Of crossed states, many of which cannot occur, such as a child with three children."""
    if len(run.dimensions) == 1:
        return set()
    lived_in = set(run.summary.indicator("population").filter(pl.col("value") != 0)["place"])
    lived_in |= set(run.summary.components.filter(pl.any_horizontal(pl.col(*COMPONENTS) != 0))["place"])
    return {at for at, place in enumerate(run.places) if place.kind == "state" and at not in lived_in}


def comparison_listing(runs: Mapping[str, Run]) -> Listing:
    """One measure at a time, with each run beside the first. A difference is given only for the same dates."""
    (base, first), measures = next(iter(runs.items())), {}
    for name, run in runs.items():
        table, years = aligned(run.summary.table(), run, first, every=True), run.summary.years
        end = _column(table, "end", "", "", COUNT, on_map=f"Population, {names.year(years[-1])}")
        own = {"Population": end}
        for component, (title, form) in COMPONENTS.items():
            own[title] = _column(table, component, "", "", form, on_map=f"{title}, {names.period(years[0], years[-1])}")
        own |= {one.on_map.rsplit(", ", 1)[0]: one for one in _structure_and_rates(run, table, "end")}
        measures[name] = own
    wanted = [view for view in measures[base] if any(any(own[view].values) for own in measures.values() if view in own)]
    fitting = wanted[: max(_MOST_CELLS // (2 * len(runs) * len(first.places)), 1)]
    columns = []
    for view in fitting:
        before = measures[base][view]
        for name, column in ((name, own[view]) for name, own in measures.items() if view in own):
            title = f"{view}, {column.on_map.rsplit(', ', 1)[1]}"
            columns.append(replace(column, over=name, title=title, view=view, on_map=""))
            if name == base or column.on_map != before.on_map:
                continue
            gaps, against = _less(column.values, before.values), f"{title}: {name} against {base}"
            on_map = against * (column.form not in (COUNT, GAIN))
            columns.append(Column(name, "Difference", "+" + column.form.lstrip("+"), gaps, view, on_map=on_map))
            if view == "Population":
                shares = [gap / size if gap is not None and size else None for gap, size in zip(gaps, before.values)]
                columns.append(Column(name, "%", GROWTH, shares, view, on_map=against))
    remarks = [f"Differences are from {base}, and those of shares are in percentage points.", *_remarks(first)]
    remarks += constraint_notes({name: run.summary for name, run in runs.items()})
    if unlike := [name for name, run in runs.items() if any(one not in run.places for one in first.places)]:
        remarks.append(f"Cells are blank where {listed(unlike)} and {base} differ in their states, groups or --by.")
    remarks += ["To keep this file small, some measures are left out."] * (fitting != wanted)
    return Listing(first.places, columns, remarks, "Measure")


def _less(values: Numbers, others: Numbers) -> Numbers:
    return [None if value is None or other is None else value - other for value, other in zip(values, others)]

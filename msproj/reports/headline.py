"""The table under a report's title. A projection's has intervals, and dates its rates by their steps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape
from itertools import chain, repeat

import polars as pl

from msproj.axes import ALL
from msproj.reports.canvas import Run
from msproj.reports.listing import COUNT, RATE, YEARS, with_interval, written
from msproj.results import estimates, headlines, names
from msproj.results.kin_headlines import partner_rows
from msproj.results.plan_headlines import plan_rows

_FORMS = {"population": COUNT, "median_age": YEARS, "old_dependency_ratio": RATE, "tfr": RATE, "life_expectancy": YEARS}
_OF_HOUSEHOLDS = {"households": COUNT, "one_person_households": COUNT, "mean_household_size": RATE}
_Row = tuple[str, dict[float, str], bool]  # its label, its cell for each year, and whether it belongs to a step


def headline(run: Run) -> str:
    if "indicators" in run.tables and "population" in run.tables:
        return _projection(run)
    if "population_differences" in run.tables:
        return _plain(headlines.comparison(run.record, run.tables, states=False))  # they have their own table
    rows = _with_headings(run, headlines.of(run.record, run.tables))
    return _plain(_with_ratio_intervals(run, rows) if run.record["command"] == "estimate" else rows)


def _with_ratio_intervals(run: Run, rows: headlines.Rows) -> headlines.Rows:
    """Or the interval of the coefficient, which stands beside the ratio, would be taken for the ratio's."""
    header, *body = rows
    if "coefficients" not in run.tables or header[-1] != estimates.scale_of(run.record).short:
        return rows
    ends = estimates.ratios(run.record, run.tables).select("ratio_lower", "ratio_upper").rows()
    spans = (" to ".join(map(headlines.number, own)) * (None not in own) for own in ends)
    cells = [[*row, span * bool(row[-1])] for row, span in zip(body, chain(spans, repeat("")))]
    return [[*header, f"95% interval of {header[-1]}"], *cells]


def _plain(rows: headlines.Rows) -> str:
    return f'<div class="scrolls headline">{headlines.as_html(rows)}</div>'


def _with_headings(run: Run, rows: headlines.Rows) -> headlines.Rows:
    """Each of several dimensions adds up to the total, so each is named above its labels."""
    if len(run.dimensions) == 1:
        return rows
    found, last = [], None
    for text, *cells in rows:
        dimension = next((one for one in run.dimensions if text.startswith(f"  of which {one.name}: ")), None)
        if dimension and dimension is not last:
            found.append([f"  By {dimension.word}", *[""] * len(cells)])
        if dimension:
            text = "    " + text.removeprefix(f"  of which {dimension.name}: ")
        for one in () if dimension else run.dimensions:
            text = text.replace(f" {one.name}: ", f" {one.word}: ", 1)
        found.append([text, *cells])
        last = dimension
    return found


def _projection(run: Run) -> str:
    years, levels = run.summary.years, run.summary.levels
    middle = len(years) // 2
    dates = sorted({years[0], years[middle], years[-1]})
    steps = sorted({0, min(middle, len(years) - 2), len(years) - 2})
    rows = [*_indicators(run), *_plans(run)]
    stocks = [row for row in rows if not row[2]]
    periods = {years[at]: names.period(years[at], years[at + 1]) for at in steps}
    body = _section("On the date", {year: names.year(year) for year in dates}, stocks, len(dates))
    body += _section("In the step", periods, [row for row in rows if row[2]], len(dates))
    page = f'<div class="scrolls headline"><table>{body}</table></div>'
    if levels:
        page += (
            f'<p class="caption">Each figure is the central projection, and under it is the {names.interval(*levels)} '
            f"of {run.record['options']['draws']:,} draws.</p>"
        )
    if run.record["options"].get("sensitivity"):
        from msproj.results.slope_headlines import slope_rows

        header = ["", names.year(years[-1])]
        page += _plain([header, *slope_rows(run.record, run.tables, header)])
    if "unions" in run.tables:
        header = ["", *map(names.year, dates)]
        page += _plain([header, *partner_rows(run.record, run.tables, header)])
    return page


def _section(title: str, columns: dict[float, str], rows: Sequence[_Row], width: int) -> str:
    """Columns are set to the right, so that the last step stands under the last year."""
    gap = "<td></td>" * (width - len(columns))
    lines = [
        f"<tr><td>{escape(label)}</td>{gap}{''.join(f'<td>{cells.get(year, str())}</td>' for year in columns)}</tr>"
        for label, cells, _ in rows
    ]
    heads = "".join(f"<th>{heading}</th>" for heading in columns.values())
    return f"<tbody><tr><th>{title}</th>{gap}{heads}</tr>{''.join(lines)}</tbody>" * bool(rows)


def _indicators(run: Run) -> Iterator[_Row]:
    def rows(name: str, form: str | None, of_step: bool) -> Iterator[_Row]:
        table = run.summary.indicator(name).filter(pl.col("place") == 0)
        by_sex, first = name.endswith("life_expectancy") and form, run.record["ages"][0]
        for sex in run.sexes if by_sex else [ALL]:
            cells = {}
            for year, *numbers in table.filter(pl.col("sex") == sex).select("year", "value", "lower", "upper").rows():
                texts = [written(one, form) if form else headlines.number(one) for one in numbers if one is not None]
                cells[year] = with_interval(*texts) if len(texts) == 3 else texts[0]
            if cells:
                label = names.measure(name) + f" at {first:g}" * bool(by_sex and first) + f", {sex}" * (sex != ALL)
                yield label, cells, of_step

    totals = run.record["scenario"].get("totals", {})
    for name, form in _FORMS.items():
        yield from (given := list(rows(name, form, name in ("tfr", "life_expectancy"))))
        if run.record["scenario"].get("constraints") and f"adjusted_{name}" not in totals:
            yield from (row for row, before in zip(rows(f"adjusted_{name}", form, True), given) if row[1] != before[1])
    for name, form in _OF_HOUSEHOLDS.items() if run.record["scenario"].get("households") else ():
        yield from rows(name, form, False)
    for label, cells, _ in (row for name in totals for row in rows(name, None, False)):
        yield label, cells, run.summary.years[-1] not in cells  # a total of events has no figure at the end


def _plans(run: Run) -> Iterator[_Row]:
    for label, values, of_step in plan_rows(run.tables, run.summary.years, names.label):
        cells = {year: written(value, COUNT) if of_step else headlines.number(value) for year, value in values.items()}
        yield label, cells, of_step

"""The spreadsheet's own charts. Their numbers have a sheet to themselves, so that sorting a table changes none."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from msproj.axes import ALL
from msproj.reports.workbook.book import GREY, INK, Book
from msproj.reports.workbook.scenarios import Scenarios
from msproj.reports.workbook.tables import people_by_age
from msproj.results import names
from msproj.summary.states import BALANCES

CHARTS, DATA = "Charts", "Chart data"
# Okabe and Ito's, and Paul Tol's: safe for colour-blind readers.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#882255", "#999933")
_MOST = len(_COLOURS)  # series that can be told apart; a spreadsheet allows 255
_MOST_BARS = 20
_WIDE, _HIGH, _ROWS, _COLUMNS = 630, 410, 21, 10  # a chart in pixels, and the cells that it is given
_Time = tuple[float, ...]


@dataclass(frozen=True)
class Chart:
    title: str
    kind: str  # line, stack, bars or pyramid
    form: str
    categories: Sequence[str]
    series: Sequence[tuple[str, Sequence[float | None]]]
    looks: Mapping[int, dict[str, Any]] = field(default_factory=dict)  # of series that differ from the usual


def _over_time(title: str, kind: str, form: str, series: Sequence[tuple[str, pl.DataFrame]], **more: Any) -> Chart:
    """Each frame has a year, perhaps `until`, and a value."""
    each: list[tuple[str, dict[_Time, float]]] = []
    for name, table in series:
        rows = table.select("year", *["until"] * ("until" in table.columns), "value").iter_rows()
        each += [(name, {tuple(time): value for *time, value in rows})] * bool(len(table))
    times = sorted({time for _, values in each for time in values})
    categories = [names.period(*time) if len(time) > 1 else names.year(*time) for time in times]
    return Chart(title, kind, form, categories, [(name, [*map(own.get, times)]) for name, own in each], **more)


def charts_of(runs: Scenarios) -> list[Chart]:
    found = [_total(runs), *_largest(runs), *_growth(runs), *_structure(runs), *_change(runs), *_assumed(runs)]
    return [chart for chart in found if any(any(values) for _, values in chart.series)]


def _of_first(runs: Scenarios) -> str:
    return f" ({runs.names[0]})" * runs.several


def _whole(table: pl.DataFrame, sex: str = ALL) -> pl.DataFrame:
    return table.filter(pl.col("place") == 0, pl.col("sex") == sex)


def _scenarios(runs: Scenarios, title: str, form: str, tables: Sequence[pl.DataFrame]) -> Chart:
    """One line for each scenario; or for one alone, its interval too."""
    if runs.several:
        title += f", first {_MOST} scenarios" * (len(runs.names) > _MOST)
        return _over_time(title, "line", form, list(zip(runs.names, tables)))
    series, levels = [("Projection", tables[0])], runs.first.levels if "lower" in tables[0].columns else None
    for side, level in zip(("lower", "upper"), levels or ()):
        series.append((f"{names.percent(level)} quantile", tables[0].with_columns(value=side)))
    dashed = {"line": {"color": _COLOURS[0], "width": 1.25, "dash_type": "dash"}}
    return _over_time(title, "line", form, series, looks={1: dashed, 2: dashed})


def _total(runs: Scenarios) -> Chart:
    tables = [_whole(summary.indicator("population")) for summary in runs.summaries[:_MOST]]
    return _scenarios(runs, "Total population", runs.people, tables)


def _largest(runs: Scenarios) -> Iterator[Chart]:
    places, people = runs.first.places, runs.first.indicator("population").filter(pl.col("sex") == ALL)
    sizes = dict(people.filter(pl.col("year") == runs.first.years[0])["place", "value"].iter_rows())
    kind = "label" if len(runs.headings) > 1 else "state"
    for column, heading in runs.headings.items():
        own = [at for at in sizes if places[at].kind == kind and column in places[at].within]
        shown = own if len(own) <= _MOST else sorted(own, key=lambda at: -sizes[at])[:_MOST]
        which = f": the {_MOST} largest of {len(own):,}" * (len(own) > _MOST)
        series = [(places[at].name, people.filter(pl.col("place") == at)) for at in shown]
        title = f"Population by {heading.lower() if heading[1:].islower() else heading}{which}{_of_first(runs)}"
        yield _over_time(title, "line", runs.people, series if len(own) > 1 else [])


def _growth(runs: Scenarios) -> Iterator[Chart]:
    first, kind = runs.first, "label" if len(runs.headings) > 1 else "state"
    table = first.table().filter(pl.col("kind") == kind).drop_nulls("relative_change")
    table, which = table.sort("relative_change", maintain_order=True), ""
    if len(table) > _MOST_BARS:
        which = f": the {_MOST_BARS // 2} highest and lowest of {len(table):,}"
        table = pl.concat([table.head(_MOST_BARS // 2), table.tail(_MOST_BARS // 2)])
    if len(table) > 1:
        shown = table["name"] if kind == "state" else table["heading"] + ": " + table["name"]
        title = f"Change in population, {names.period(first.years[0], first.years[-1])}{which}{_of_first(runs)}"
        yield Chart(title, "bars", "0.0%", shown.to_list(), [("Change", table["relative_change"].to_list())])


def _structure(runs: Scenarios) -> Iterator[Chart]:
    first, ages = runs.first, runs.first.record["ages"]
    if len(ages) == 1:
        return
    people = people_by_age(first, runs.age_groups).filter(pl.col("place") == 0)
    series = [(group, table) for (group,), table in people.group_by("group", maintain_order=True)]
    if len(series) <= _MOST:
        yield _over_time(f"Population by broad age group{_of_first(runs)}", "stack", runs.people, series)
    ends = [first.years[-1], first.years[0]]
    people = first.by_age(ages, ends, by_sex=True).filter(pl.col("place") == 0)
    bars: list[tuple[str, list[float]]] = []
    looks = {}
    for year in ends:
        for at, sex in enumerate(first.sexes):
            counts = people.filter(pl.col("year") == year, pl.col("sex") == sex)["population"]
            side = -1 if sex == "male" and len(first.sexes) > 1 else 1
            outline = {"fill": {"none": True}, "border": {"color": INK, "width": 0.75}}
            looks[len(bars)] = {"fill": {"color": _COLOURS[4 - 3 * at]}} if year == ends[0] else outline
            bars.append((f"{names.sex(sex)}, {names.year(year)}", (side * counts).to_list()))
    title = f"Ages in {names.year(ends[0])}, and in outline {names.year(ends[1])}{_of_first(runs)}"
    yield Chart(title, "pyramid", f"{runs.people};{runs.people}", names.age_groups(ages), bars, looks)


def _yearly(components: pl.DataFrame, name: str) -> pl.DataFrame:
    whole = components.filter(pl.col("place") == 0)
    return whole.select("year", "until", value=pl.col(name) / (pl.col("until") - pl.col("year")))


def _change(runs: Scenarios) -> Iterator[Chart]:
    series = [(names.measure(name), _yearly(runs.first.components, name)) for name in ("births", "deaths", BALANCES[2])]
    series = [(name, table) for name, table in series if table["value"].ne(0).any()]
    yield _over_time(f"Components of change a year{_of_first(runs)}", "line", runs.people, series)


def _assumed(runs: Scenarios) -> Iterator[Chart]:
    shown = runs.summaries[:_MOST]

    def paths(name: str, sex: str) -> list[pl.DataFrame]:
        return [_whole(one.indicator(name), sex).with_columns(until=pl.col("year") + one.step) for one in shown]

    before = ", before constraints" * any(one.record["scenario"].get("constraints") for one in shown)
    yield _scenarios(runs, names.measure("tfr") + before, "0.00", paths("tfr", ALL))
    for sex in runs.first.sexes:
        title = "Life expectancy" + f", {names.sex(sex).lower()}" * (sex != ALL)
        yield _scenarios(runs, title + before, "0.0", paths("life_expectancy", sex))
    if runs.several:
        tables = [_yearly(one.components, "net_abroad") for one in shown]
        yield _scenarios(runs, f"{names.measure('net_abroad')} a year", runs.people, tables)


def draw(book: Book, sheet: Any, charts: Sequence[Chart]) -> None:
    """Onto `sheet`, with the numbers in a new one. Titles and names are read from cells, and so stay text."""
    data, row = book.sheet(DATA), 3
    data.set_column(0, _MOST, 16)
    book.text(data, 0, 0, "The numbers behind the charts", book.title)
    book.text(data, 1, 0, "In the pyramid, males are negative so that their bars go left.", book.note)
    for number, chart in enumerate(charts):
        book.text(data, row, 0, chart.title, book.style(bold=True))
        for at, heading in enumerate(["", *(name for name, _ in chart.series)]):
            book.text(data, row + 1, at, heading, book.heading("right"))
        for line, category in enumerate(chart.categories):
            book.text(data, row + 2 + line, 0, category, book.style(num_format="@"))
            for at, (_, values) in enumerate(chart.series, start=1):
                if line < len(values) and values[line] is not None:
                    data.write_number(row + 2 + line, at, values[line], book.style(num_format=chart.form.split(";")[0]))
        sheet.insert_chart(
            number // 2 * _ROWS,
            number % 2 * _COLUMNS,
            _native(book, chart, row),
            {"description": "".join(filter(str.isprintable, chart.title))},
        )
        row += len(chart.categories) + 3
    for one in (sheet, data):
        one.fit_to_pages(1, 0)
    sheet.set_h_pagebreaks(list(range(5 * _ROWS, (len(charts) + 1) // 2 * _ROWS, 5 * _ROWS)))


def _native(book: Book, chart: Chart, row: int) -> Any:
    kinds = {"line": {"type": "line"}, "stack": {"type": "column", "subtype": "stacked"}}
    lying = chart.kind not in kinds
    drawn, first, last = (
        book.workbook.add_chart(kinds.get(chart.kind, {"type": "bar"})),
        row + 2,
        row + 1 + len(chart.categories),
    )
    for at, colour in enumerate(_COLOURS[: len(chart.series)]):
        look: dict[str, Any] = {"fill": {"color": colour}, "gap": 40 * (chart.kind != "pyramid"), "overlap": 100}
        if chart.kind == "line":
            look = {"line": {"color": colour, "width": 2}}
            look |= {"marker": {"type": "circle", "fill": {"color": colour}}} if first == last else {}
        cells = {"name": [DATA, row + 1, at + 1], "categories": [DATA, first, 0, last, 0]}
        drawn.add_series(cells | {"values": [DATA, first, at + 1, last, at + 1]} | look | chart.looks.get(at, {}))
    font = {"color": GREY, "size": 9}
    labels: dict[str, Any] = {"num_font": font, "label_position": "low", "line": {"color": "#BFBFBF"}}
    labels |= {"interval_unit": 1} if chart.kind == "bars" else {}
    numbers = {"num_font": font, "num_format": chart.form, "line": {"none": True}} | _limits(chart)
    numbers["major_gridlines"] = {"visible": True, "line": {"color": "#E6E6E6"}}
    drawn.set_x_axis(numbers if lying else labels)
    drawn.set_y_axis(labels if lying else numbers)
    drawn.set_title({"name": [DATA, row, 0], "name_font": {"size": 12, "color": INK}})
    drawn.set_legend(
        {"position": "bottom", "font": font}
        if len(chart.series) > 1 or chart.series[0][0] not in ("Projection", "Change")
        else {"none": True}
    )
    drawn.set_chartarea({"border": {"color": "#D9D9D9"}})
    drawn.set_size({"width": _WIDE, "height": _HIGH})
    drawn.show_blanks_as("span" if chart.kind == "line" else "gap")
    return drawn


def _limits(chart: Chart) -> dict[str, float]:
    """Left to itself, the axis of a nearly flat line would repeat one label and magnify round-off."""
    values = [value for _, own in chart.series for value in own if value is not None]
    decimals = len(chart.form.partition(".")[2])
    if chart.kind != "line" or max(values) - min(values) >= 10.0 ** (1 - decimals):
        return {}
    middle, unit = round((max(values) + min(values)) / 2, decimals - 1), 10.0 ** (1 - decimals)
    return {"min": round(middle - 2 * unit, decimals), "max": round(middle + 2 * unit, decimals), "major_unit": unit}

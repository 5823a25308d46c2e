"""Puts the cover, the charts and the tables into one file. The same results give the same bytes."""

from __future__ import annotations

import datetime
import io
import tempfile
from collections.abc import Mapping, Sequence

import xlsxwriter

from msproj import limits
from msproj.errors import InputError
from msproj.reports.workbook import charts
from msproj.reports.workbook.book import Book
from msproj.reports.workbook.cover import Cover
from msproj.reports.workbook.scenarios import Scenarios
from msproj.reports.workbook.tables import tables_of
from msproj.results import headlines
from msproj.summary.comparisons import Record, Tables, projections_in
from msproj.summary.states import StateSummary

_HELD_CELLS = 500_000  # beyond which rows go to temporary files as they are written


def workbook_of(
    results: Mapping[str, tuple[Record, Tables]], age_groups: Sequence[float] | None, properties: Mapping[str, str]
) -> bytes:
    summaries = {}
    for name, result in results.items():
        held = projections_in(*result)
        for own, run in held.items():
            shown = own if len(results) == 1 else name if len(held) == 1 else f"{name}: {own}"
            summaries[shown] = StateSummary(*run)
    runs, first = Scenarios(summaries, age_groups), next(iter(results.values()))[0]
    title = headlines.title(first if len(results) == 1 else {**first, "variant": None, "command": "compare"})
    tables = list(tables_of(runs))
    cells = sum(len(table.rows) * len(table.columns) for table in tables)
    if cells > limits.WORKBOOK_CELLS:
        raise InputError(
            f"it would have {cells:,} cells, more than the limit of {limits.WORKBOOK_CELLS:,}. "
            "Add up states with --by, or take fewer scenarios or age groups."
        )
    contents = {charts.CHARTS: "The population, its ages, its change and the assumptions"}
    contents |= {table.name: table.title for table in tables} | {charts.DATA: "The numbers behind the charts"}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        memory = {"constant_memory": True, "tmpdir": scratch} if cells > _HELD_CELLS else {"in_memory": True}
        workbook = xlsxwriter.Workbook(packed := io.BytesIO(), {"nan_inf_to_errors": True} | memory)
        workbook.set_properties({"author": "msproj", "created": datetime.datetime(2000, 1, 1)})
        for name, value in properties.items():
            workbook.set_custom_property(name, value)
        book = Book(workbook)
        Cover(book, book.sheet("Cover")).write(title, results, runs, contents)
        pictures = book.sheet(charts.CHARTS)
        for table in tables:
            book.table(table)
        charts.draw(book, pictures, charts.charts_of(runs))
        workbook.close()
    return packed.getvalue()

"""Writes formatted tables within a spreadsheet's limits. Users' text goes only into cells, and only as text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from msproj import limits

INK, BAND, GREY = "#1F3A56", "#E8EEF4", "#595959"
_WIDEST_LABEL = 45  # characters
LINE = 15  # points
_ONE_PAGE_WIDE = 230  # characters that are still legible across a landscape page
_MOST_NOTES = 8


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    form: str | None = None  # a number format; None for labels; empty for each row's own, in the column `form`


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # of its sheet: never the user's text
    title: str
    rows: pl.DataFrame  # those with `is_total` are bold
    columns: Sequence[Column]  # the labels come first
    notes: Sequence[str] = field(default_factory=list)

    @property
    def labels(self) -> list[Column]:
        return [column for column in self.columns if column.form is None]

    def parts(self) -> Iterator[Table]:
        """What one sheet cannot hold goes on in others."""
        labels, count = self.labels, 0
        wide, long = limits.WORKSHEET_COLUMNS - len(labels), limits.WORKSHEET_ROWS - _MOST_NOTES - 2
        for first in range(len(labels), len(self.columns), wide):
            for rows in self.rows.iter_slices(long):
                count += 1
                name = self.name if count == 1 else f"{self.name} ({count})"
                title = self.title if count == 1 else f"{self.title}, continued"
                yield replace(self, name=name, title=title, rows=rows, columns=[*labels, *self.columns[first:][:wide]])


class Book:
    def __init__(self, workbook: Any) -> None:
        self.workbook = workbook
        self._styles: dict[tuple[tuple[str, Any], ...], Any] = {}
        self.title = self.style(bold=True, font_size=15, font_color=INK)
        self.note = self.style(font_color=GREY)

    def style(self, **properties: Any) -> Any:
        key = tuple(sorted(properties.items()))
        if key not in self._styles:
            self._styles[key] = self.workbook.add_format(properties)
        return self._styles[key]

    def heading(self, align: str = "left") -> Any:
        colours = {"font_color": "white", "bg_color": INK, "left": 1, "left_color": "white"}
        return self.style(bold=True, text_wrap=True, align=align, valign="top", **colours)

    def sheet(self, name: str) -> Any:
        sheet = self.workbook.add_worksheet(name)
        sheet.hide_gridlines(2)
        sheet.set_paper(9)
        sheet.set_margins(left=0.5, right=0.5)
        sheet.set_footer("&L&A&R&P / &N")
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        return sheet

    def text(self, sheet: Any, row: int, column: int, text: str, style: Any) -> None:
        if len(text) > limits.CELL_CHARACTERS:
            text = f"{text[: limits.CELL_CHARACTERS - 30]}... run.json has the rest."
        if text.startswith("<r>") and text.endswith("</r>"):  # which xlsxwriter would copy as its own XML
            sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
        else:
            sheet.write_string(row, column, text, style)

    def table(self, table: Table) -> None:
        sheet, labels, notes = self.sheet(table.name), len(table.labels), table.notes[:_MOST_NOTES]
        top, widths = len(notes) + 2, [_width(table.rows, column) for column in table.columns]
        for at, width in enumerate(widths):
            sheet.set_column(at, at, width)
        self.text(sheet, 0, 0, table.title, self.title)
        for row, note in enumerate(notes, start=1):
            self.text(sheet, row, 0, note, self.note)
        # The last line is left to the filter's buttons, which would hide the end of a heading.
        tallest = max(len(lines(one.heading, width)) for one, width in zip(table.columns, widths))
        sheet.set_row(top, LINE * (1 + min(tallest, 12)))
        for at, column in enumerate(table.columns):
            self.text(sheet, top, at, column.heading, self.heading("left" if at < labels else "right"))
        self._body(sheet, top + 1, table)
        sheet.freeze_panes(top + 1, labels)
        sheet.autofilter(top, 0, top + len(table.rows), len(widths) - 1)
        sheet.set_landscape()
        sheet.repeat_rows(top)
        if sum(widths) <= _ONE_PAGE_WIDE:
            sheet.fit_to_pages(1, 0)
        else:
            sheet.set_print_scale(70)
            sheet.repeat_columns(0, labels - 1)

    def _body(self, sheet: Any, first: int, table: Table) -> None:
        own = pl.col("form") if "form" in table.rows.columns else pl.lit("").alias("form")
        rows = table.rows.select("is_total", own, *(column.key for column in table.columns))
        styles: dict[tuple[bool, str], list[Any]] = {}
        labels = len(table.labels)
        for row, (is_total, form, *cells) in enumerate(rows.iter_rows(), start=first):
            if (is_total, form) not in styles:
                look = {"bold": True, "bg_color": BAND} if is_total else {}
                forms = ("@" if column.form is None else column.form or form for column in table.columns)
                styles[is_total, form] = [
                    self.style(num_format=one, bottom=1, bottom_color="#E0E0E0", **look) for one in forms
                ]
            for at, (cell, style) in enumerate(zip(cells, styles[is_total, form])):
                if cell is None:
                    sheet.write_blank(row, at, None, style)
                elif at < labels:
                    self.text(sheet, row, at, cell, style)
                else:
                    sheet.write_number(row, at, cell, style)


def _width(rows: pl.DataFrame, column: Column) -> float:
    """In characters. A number that does not fit would show as ####."""
    longest_word = max(map(len, column.heading.split()), default=0)
    if column.form is None:
        longest = rows.select(pl.col(column.key).str.len_chars().max()).item() or 0
        return min(max(longest, longest_word, 6) * 1.1 + 2, _WIDEST_LABEL)
    largest = rows.select(pl.col(column.key).abs().max()).item() or 0
    form = column.form or ".000"
    decimals = len(form.split(";")[0].partition(".")[2])
    digits = len(f"{largest * (100 if '%' in form else 1):,.0f}") + decimals + 2
    return max(digits * 1.1 + 1, min(longest_word * 1.1 + 1.5, _WIDEST_LABEL), 13 if " " in column.heading else 9)


def lines(text: str, width: float) -> list[str]:
    """As a spreadsheet would wrap it in a column, or a little sooner."""
    return textwrap.wrap(text, math.floor((width - 1) / 1.1), break_on_hyphens=False) or [""]

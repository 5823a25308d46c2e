"""The first sheet: the result in a line, what was assumed, where it came from, and what the other sheets hold."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from msproj.axes import ALL
from msproj.reports.workbook.book import GREY, INK, LINE, Book, lines
from msproj.reports.workbook.scenarios import Scenarios
from msproj.results import names
from msproj.summary.assumptions import assumptions_of
from msproj.summary.comparisons import Record, Tables
from msproj.summary.variants import between
from msproj.summary.wording import file_name, sentence
from msproj.version import __version__

_WIDTHS = (28, 105)  # characters
_MOST_LINES = 26  # a row is at most 409 points high


class Cover:
    def __init__(self, book: Book, sheet: Any) -> None:
        self.book, self.sheet, self.row = book, sheet, 0
        for at, width in enumerate(_WIDTHS):
            sheet.set_column(at, at, width)
        sheet.fit_to_pages(1, 0)

    def write(
        self, title: str, results: Mapping[str, tuple[Record, Tables]], runs: Scenarios, contents: Mapping[str, str]
    ) -> None:
        each = [assumptions_of(*result) for result in results.values()]
        records = {name: record for name, (record, _) in results.items()}
        self.book.text(self.sheet, 0, 0, title, self.book.title)
        version = ", ".join(dict.fromkeys(str(record.get("version", __version__)) for record in records.values()))
        self.book.text(self.sheet, 1, 0, f"Projected with msproj {version}.", self.book.note)
        self.row = 2
        self._section("Population", self._outcomes(runs))
        self._section("Warnings", self._notes(records, "warnings"))
        self._heading("Assumptions" + f" of {runs.names[0]}" * runs.several)
        for statement in each[0].statements:
            self._line(statement.topic, statement.text)
            if statement.basis:
                self._line("", statement.basis, font_color=GREY, font_size=9)
        variants = each[0].variants
        if len(results) > 1:
            first = runs.first.record
            variants = {name: between(first, one.record) for name, one in zip(runs.names[1:], runs.summaries[1:])}
        changes = ((name * (not at), line) for name, own in variants.items() for at, line in enumerate(own))
        self._section("What each variant changes" if runs.several else "What this variant changes", changes)
        self._heading("Sheets")
        for name, holds in contents.items():
            link = self.book.style(font_color="#0563C1", underline=1, valign="top")
            self.sheet.write_url(self.row, 0, f"internal:'{name}'!A1", link, name)
            self._line("", holds)
        self._section("Reading the numbers", (("", remark) for remark in self._remarks(runs)))
        sources = dict.fromkeys(source for one in each for source in one.sources)
        uses = ((one, sentence(f"for {one.used_for}") if one.used_for else "") for one in sources)
        self._section(
            "Sources", ((file_name(one.file), f"{use} SHA-256 {one.checksum[:12]}".strip()) for one, use in uses)
        )
        self._section("Notes on the inputs and the method", self._notes(records, "assumptions"))

    def _outcomes(self, runs: Scenarios) -> Iterable[tuple[str, str]]:
        digits = len(runs.people.partition(".")[2])
        for name, summary in zip(runs.names, runs.summaries):
            people = summary.indicator("population").filter(pl.col("place") == 0, pl.col("sex") == ALL)
            start, end = people.row(0, named=True), people.row(-1, named=True)
            text = " to ".join(f"{one['value']:,.{digits}f} in {names.year(one['year'])}" for one in (start, end))
            text += f" ({end['value'] / start['value'] - 1:+z.1%}).".replace("-", "−") if start["value"] else "."
            if summary.levels and end["lower"] is not None:
                span = f"{end['lower']:,.{digits}f} to {end['upper']:,.{digits}f}"
                text += f" {names.interval(*summary.levels)} in {names.year(end['year'])}: {span}."
            yield name if runs.several else "Total", f"From {text}"

    def _notes(self, records: Mapping[str, Record], key: str) -> Iterable[tuple[str, str]]:
        for name, record in records.items():
            for note in record[key]:
                for path in sorted(record["inputs"], key=len, reverse=True):  # the reader has not these folders
                    note = note.replace(path, file_name(path))
                yield name * (len(records) > 1), f"{note}."

    def _remarks(self, runs: Scenarios) -> Sequence[str]:
        found = [
            "Cells hold unrounded numbers, so the figures shown may seem not to add up. An empty cell is not known."
        ]
        first, ages = runs.first, runs.first.record["ages"]
        if runs.age_groups is None and len(ages) > 1 and not set(first.working_ages) <= set(ages):
            found.append(sentence("the broad age groups part as near to the working ages as the model's own allow"))
        return list(dict.fromkeys([*found, *(remark for summary in runs.summaries for remark in summary.remarks)]))

    def _section(self, heading: str, entries: Iterable[tuple[str, str]]) -> None:
        for number, line in enumerate(entries):
            if not number:
                self._heading(heading)
            self._line(*line)

    def _heading(self, text: str) -> None:
        style = self.book.style(bold=True, font_size=12, font_color=INK, bottom=1, bottom_color=INK)
        self.book.text(self.sheet, self.row + 1, 0, text, style)
        self.sheet.write_blank(self.row + 1, 1, None, style)
        self.row += 2

    def _line(self, topic: str, text: str, **look: Any) -> None:
        """Each row is given its height, since not every spreadsheet fits it to wrapped text."""
        wrapped = lines(text, _WIDTHS[1] * 11 / look.get("font_size", 11))
        for first in range(0, len(wrapped), _MOST_LINES):
            part, name = wrapped[first : first + _MOST_LINES], topic * (not first)
            self.sheet.set_row(self.row, 2 + LINE * min(max(len(part), len(lines(name, _WIDTHS[0]))), _MOST_LINES))
            if name:
                self.book.text(self.sheet, self.row, 0, name, self.book.style(bold=True, text_wrap=True, valign="top"))
            shown = text if len(wrapped) <= _MOST_LINES else " ".join(part)
            self.book.text(self.sheet, self.row, 1, shown, self.book.style(text_wrap=True, valign="top", **look))
            self.row += 1

"""What every analysis returns: named tables, with the record of the run that made them."""

from __future__ import annotations

import html
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from msproj.errors import listed
from msproj.extras import own_command, quoted_path
from msproj.notes import Notes
from msproj.reports import files as report_files
from msproj.reports.workbook import request as workbook_request
from msproj.results import headlines
from msproj.results.folder import NotWrittenError, publish
from msproj.results.formats import Format
from msproj.results.stored import WORKBOOK

Attachment = Callable[[Path, Format], None]


@dataclass(eq=False, repr=False)
class Result:
    """The tables of one run, as polars data frames: `result["population"]`, or `result.population`."""

    tables: dict[str, pl.DataFrame]
    run: dict[str, Any]
    _attachments: list[Attachment] = field(default_factory=list)
    _notes: Notes = field(default_factory=Notes)  # with their cases apart, so that a batch can say each once
    _is_needed: Callable[[Path], bool] | None = None  # whether another run of a batch reads a file

    @property
    def warnings(self) -> list[str]:
        """What should be looked at before the numbers are used."""
        return self.run["warnings"]

    @property
    def assumptions(self) -> list[str]:
        """The rules that were applied where the input was silent."""
        return self.run["assumptions"]

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self.tables:
            raise KeyError(f'there is no table "{name}" in this result. It has: {listed(self.tables, 20)}')
        return self.tables[name]

    def __getattr__(self, name: str) -> pl.DataFrame:
        if name not in self.__dict__.get("tables", ()):
            raise AttributeError(f'there is no table "{name}" in this result')
        return self.tables[name]

    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        format: str = "csv",
        separator: str | None = None,
        decimal: str = ".",
        report: bool = False,
        charts: str | None = None,
        workbook: bool = False,
        age_groups: Sequence[float] | str | None = None,
    ) -> Path:
        """Write the tables and run.json, replacing an earlier run's whole or not at all.

        `report` adds report.html, and `charts` its figures as "svg" or "png". `workbook` adds results.xlsx, whose
        broad `age_groups` are given by their lower bounds. If any of those cannot be drawn or written, the error is
        raised after the tables are written.
        """
        report_files.check_request(report, charts)
        bounds = workbook_request.checked({"": (self.run, self.tables)}, workbook, age_groups)
        chosen = Format.chosen(format, separator, decimal)
        for name, table in self.tables.items():
            chosen.check(name, table)
        drawings, failure = {}, None
        try:
            if report or charts:
                drawings = report_files.drawn({"": (self.run, self.tables)}, report, charts)
        except report_files.NotDrawnError as error:
            failure = str(error)
        try:
            if workbook:
                drawings |= report_files.workbook_file({"": (self.run, self.tables)}, bounds)
        except report_files.NotDrawnError as error:
            failure = f"{failure or ''} {error}".lstrip()

        def fill(stage: Path) -> dict[str, Any]:
            for name, table in self.tables.items():
                chosen.write(table, stage / f"{name}.{chosen.name}")
            for attach in self._attachments:
                attach(stage, chosen)
            for name, content in drawings.items():
                (stage / name).write_bytes(content)
            output = {"format": chosen.name, "separator": chosen.separator, "decimal": chosen.decimal}
            columns = {
                name: {column: _kind(kind) for column, kind in table.schema.items()}
                for name, table in self.tables.items()
            }
            return self.run | {"output": output, "tables": columns}

        try:
            publish(Path(folder), fill, self._warn, is_needed=self._is_needed)
        except NotWrittenError as error:
            if not drawings:
                raise
            drawings.clear()
            publish(Path(folder), fill, self._warn, is_needed=self._is_needed)
            what = " and ".join([report_files.REPORT] * report + ["the figures"] * bool(charts) + [WORKBOOK] * workbook)
            failure = f'cannot write {what} in "{folder}": {error.cause}'
        if failure:
            raise report_files.NotDrawnError(
                f"{failure} The tables are written. With that put right, run: "
                f"{own_command()} report {quoted_path(folder)}"
                + f" --charts {charts}" * bool(charts)
                + " --workbook" * workbook
                + (f" --age-groups {','.join(f'{age:.12g}' for age in bounds)}" if bounds else "")
            )
        return Path(folder)

    def _warn(self, warning: str) -> None:
        self.warnings.append(warning)
        self._notes.warn(warning)

    def __repr__(self) -> str:
        return "\n".join(
            [
                headlines.title(self.run),
                *headlines.aligned(headlines.of(self.run, self.tables)),
                f"Tables: {listed(self.tables, 20)}",
            ]
        )

    def _repr_html_(self) -> str:
        table = headlines.as_html(headlines.of(self.run, self.tables))
        notes = "".join(f"<li>Warning: {html.escape(warning)}</li>" for warning in self.warnings)
        names = html.escape(", ".join(f"{name} ({len(table):,} rows)" for name, table in self.tables.items()))
        title = html.escape(headlines.title(self.run))
        return f"<h4>{title}</h4>{table}<ul>{notes}</ul><p>Tables: {names}</p>"


def _kind(kind: pl.DataType) -> str:
    return "integer" if kind.is_integer() else "number" if kind.is_numeric() else "text"

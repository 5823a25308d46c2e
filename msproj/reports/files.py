"""Where reports and charts are written. The charting libraries load only when one is asked for."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from msproj import atomic, transaction
from msproj.errors import InputError, MsprojError
from msproj.extras import require_installed
from msproj.reports.workbook import request as workbook_request
from msproj.results import headlines
from msproj.results.folder import RECORD, Warn, publish
from msproj.results.stored import RESULT_FORMAT, WORKBOOK
from msproj.version import __version__

REPORT = "report.html"
Runs = Mapping[str, tuple[Mapping[str, Any], Mapping[str, pl.DataFrame]]]


class NotDrawnError(MsprojError):
    """The report or the figures failed, and the results are sound."""


def check_request(report: bool, charts: str | None) -> None:
    """So that a long run is not wasted on a mistyped option or a missing library."""
    if charts not in (None, "svg", "png"):
        raise InputError(f'--charts is svg or png, not "{charts}".')
    for module in ("altair", "vl_convert") if report or charts else ():
        require_installed(module, "plot", "a report")


def has_page(out: Path | None, workbook: bool, charts: str | None, warn: Warn) -> bool:
    """A workbook needs no extra, so it is written also where the report cannot be."""
    if out and out.suffix.lower() == ".xlsx":
        return False
    try:
        check_request(True, charts)
    except MsprojError as error:
        if charts or not workbook:
            raise
        warn(f"only the workbook is written, since {error}".rstrip("."))
        return False
    return True


def names_of(records: Sequence[Mapping[str, Any]], folders: Sequence[str | None]) -> list[str]:
    """The shortest kind of name that tells the runs apart."""
    choices = (
        [record["variant"] or "baseline" for record in records],
        [record["title"] for record in records],
        [headlines.title(record) for record in records],
        [folder or "" for folder in folders],
    )
    numbered = [f"{record['title']} {number}" for number, record in enumerate(records, start=1)]
    return next((names for names in choices if len(set(names)) == len(names) and all(names)), numbered)


def drawn(runs: Runs, report: bool, charts: str | None) -> dict[str, bytes]:
    """The content of each file."""
    try:
        from msproj.reports.canvas import Run
        from msproj.reports.page import Page

        page = Page({name: Run(*run) for name, run in runs.items()})
        return ({REPORT: page.html()} if report else {}) | (page.charts(charts) if charts else {})
    except (Exception, pl.exceptions.PanicException) as error:
        if os.environ.get("MSPROJ_DEBUG"):
            raise
        cause = error if isinstance(error, MsprojError) else f"{type(error).__name__}: {error}".rstrip(": .")
        raise NotDrawnError(f"cannot draw the {'report' if report else 'figures'}: {cause}.") from None


def workbook_file(runs: Runs, age_groups: Sequence[float] | None) -> dict[str, bytes]:
    try:
        return {WORKBOOK: workbook_request.content(runs, age_groups)}
    except (Exception, pl.exceptions.PanicException) as error:
        raise NotDrawnError(workbook_request.failure(error)) from None


@dataclass(frozen=True)
class Wanted:
    """What `msproj report` is to write."""

    page: bool = True
    charts: str | None = None
    workbook: bool = False
    age_groups: Sequence[float] | None = None

    def files(self, runs: Runs) -> dict[str, bytes]:
        book = {WORKBOOK: workbook_request.content(runs, self.age_groups)} if self.workbook else {}
        return (drawn(runs, True, self.charts) if self.page else {}) | book


def _publish(
    files: Mapping[str, bytes], folder: Path, record: Mapping[str, Any], warn: Warn, adding: bool = False
) -> Path:
    def fill(stage: Path) -> dict[str, Any]:
        for name, content in files.items():
            (stage / name).write_bytes(content)
        return dict(record)

    publish(folder, fill, warn, adding_to=record if adding else None)
    return folder / (REPORT if REPORT in files else WORKBOOK)


def add_to_results(runs: Runs, folder: Path, wanted: Wanted, warn: Warn) -> Path:
    """The report becomes one of the folder's own files, so the next run cannot leave it there out of date."""
    return _publish(wanted.files(runs), folder, next(iter(runs.values()))[0], warn, adding=True)


def write_apart(runs: Runs, out: Path, wanted: Wanted, warn: Warn) -> Path:
    """Into a folder of its own; or, where `out` ends in .html or .xlsx, as that one file."""
    if out.suffix.lower() in (".html", ".htm", ".xlsx"):
        if wanted.charts or (wanted.page and wanted.workbook):
            option = "--charts" if wanted.charts else "a report with --workbook"
            raise InputError(f"{option} writes several files, so --out must be a folder.")
        if wanted.page:
            _write_page(drawn(runs, True, None)[REPORT], out, warn)
        else:
            workbook_request.write_alone(runs, wanted.age_groups, out, warn)
        return out
    transaction.mend(out)
    if (out / RECORD).is_file() and b'"command": "report"' not in (out / RECORD).read_bytes()[:200]:
        raise InputError(f'"{out}" holds the results of a run, which a report would replace. Choose another --out.')
    record = {"program": "msproj", "version": __version__, "format": RESULT_FORMAT, "command": "report"}
    return _publish(wanted.files(runs), out, record | {"runs": list(runs)}, warn)


def _write_page(page: bytes, out: Path, warn: Warn) -> None:
    kept = None
    if out.exists():
        earlier = out.read_bytes() if out.is_file() else b""
        if b'<meta name="generator" content="msproj">' not in earlier[:200]:
            raise InputError(f'"{out}" was not written by msproj, and would be overwritten. Choose another --out.')
        kept = None if atomic.is_sealed(earlier) else atomic.name_for_edited(out.resolve())
    atomic.replace_file(out, page, keep_as=kept)
    if kept:
        unknown = f"{out} has no checksum to show that it was not edited, and is kept as {kept.name}"
        warn(atomic.kept_as_edited(out, kept) if b'<meta name="checksum"' in earlier else unknown)

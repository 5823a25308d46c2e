"""One scenario being explored: it follows the files, and answers the page's requests one at a time."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from msproj import text
from msproj.errors import InputError, MsprojError
from msproj.explore.areas import Area, Label, choices_in
from msproj.explore.baseline import Baseline
from msproj.explore.controls import Control, Setting
from msproj.explore.entries import Entry, Translator, keys_of, why_not
from msproj.explore.outcome import Outcome, compared
from msproj.explore.panel import panel_for
from msproj.explore.projection import Projection
from msproj.explore.requests import Request
from msproj.explore.saving import save
from msproj.extras import own_command, quoted_path
from msproj.progress import Progress
from msproj.results import names
from msproj.scenario.loading import read_scenario

Answer = dict[str, Any]
Thing = TypeVar("Thing", bound=Hashable)
_PANELS_KEPT = 16


class Numbering(Generic[Thing]):
    """A number means the same for the whole session, however the scenario is edited."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self._numbers: dict[Thing, int] = {}
        self._things: list[Thing] = []

    def __call__(self, thing: Thing) -> int:
        if thing not in self._numbers:
            self._numbers[thing] = len(self._things)
            self._things.append(thing)
        return self._numbers[thing]

    def __getitem__(self, number: int) -> Thing:
        if number >= len(self._things):
            raise InputError(f"there is no {self.kind} with the number {number}. Open the address in a new tab.")
        return self._things[number]


class Overtaken(Exception):
    """A later request has come, or the server is stopping."""


class Session:
    """A fault in the scenario stops it from starting. After that, faults are answers."""

    def __init__(self, path: Path, variant: str | None = None, overrides: Mapping[str, Any] | None = None) -> None:
        self.path, self._read = path, partial(read_scenario, path, variant, overrides)
        self.controls: Numbering[Control] = Numbering("control")
        self.labels: Numbering[Label] = Numbering("label")
        self.saved: list[Path] = []
        self.closed = False
        self.version = 0
        self._lock = threading.Lock()
        self._latest: dict[int, int] = {}
        self._stamps: dict[Path, object] = {}
        self._faults: list[str] = []
        self._load()

    def _load(self) -> None:
        stamps: dict[Path, object] = {}

        def watch(path: Path) -> None:
            stamps.setdefault(path, _stamp(path))

        listening = text.before_reading.set(watch)
        try:
            self.baseline = baseline = Baseline(self._read(), self._unless_closed)
        finally:
            text.before_reading.reset(listening)
            self.version, self._stamps = self.version + 1, stamps
        self._translator = Translator(baseline)
        self._last: tuple[object, Projection] | None = None
        self._panel = lru_cache(_PANELS_KEPT)(
            lambda labels, year: panel_for(baseline, Area(baseline.model, labels), year, self.controls)
        )
        self._outline = self._outlined()

    def _unless_closed(self, done: int, total: int) -> None:
        if self.closed:
            raise MsprojError("msproj explore is stopping.")

    def is_stale(self) -> bool:
        return any(_stamp(path) != stamp for path, stamp in self._stamps.items())

    def _follow_files(self) -> None:
        if self.is_stale():
            try:
                self._load()
                self._faults = []
            except Exception as error:
                self._faults = _messages(error)

    def announce(self, request: Request) -> None:
        """Called as a request arrives, so that a run for an earlier one stops at its next step."""
        self._latest[request.page] = max(request.serial, self._latest.get(request.page, 0))

    def run(self, request: Request) -> Answer:
        """Raises InputError only for a request that the page would not send."""

        def progress(done: int, total: int) -> None:
            if self.closed or self._latest.get(request.page, 0) > request.serial:
                raise Overtaken

        settings, labels = self._settings(request), [self.labels[number] for number in request.area]
        self.announce(request)
        with self._lock, suppress(Overtaken):
            progress(0, 0)
            return self._answered(lambda answer: self._what_if(request, settings, labels, progress, answer))
        return {"overtaken": True}

    def save(self, request: Request) -> Answer:
        settings = self._settings(request)
        with self._lock:
            return self._answered(lambda answer: self._save(request, settings, answer))

    def _settings(self, request: Request) -> list[Setting]:
        settings = [Setting(self.controls[one.control], one.year, one.value) for one in request.settings]
        if len({setting.control for setting in settings}) < len(settings):
            raise InputError("a control is set twice. Give each one year and one value.")
        return settings

    def _answered(self, fill: Callable[[Answer], None]) -> Answer:
        """What was filled in before a fault is kept, so that the page can still offer the way back."""
        self._follow_files()
        answer: Answer = {"version": self.version, "errors": self._faults}
        if not self._faults:
            try:
                fill(answer)
            except Overtaken:
                raise
            except Exception as error:
                answer["errors"] = _messages(error)
        return answer

    def _what_if(
        self, request: Request, settings: list[Setting], labels: list[Label], progress: Progress, answer: Answer
    ) -> None:
        baseline, dates = self.baseline, self.baseline.model.years
        offered = (next((one for one in own if one in labels), None) for own in self._choices.values())
        area = Area(baseline.model, tuple(filter(None, offered)))
        year = request.year if request.year in baseline.years else baseline.years[len(baseline.years) // 2]
        date = request.date if request.date in dates else dates[-1]
        reasons = [why_not(baseline, setting) for setting in settings]
        answer |= {"area": list(map(self.labels, area.labels)), "name": area.name, "year": year, "date": date}
        answer["settings"] = [
            {"control": self.controls(setting.control), "text": str(setting), "left_out": reason}
            for setting, reason in zip(settings, reasons)
        ]
        if request.version != self.version:
            answer["outline"] = self._outline
        answer["panel"] = self._panel(area.labels, year)
        entries = self._translator.entries([setting for setting, reason in zip(settings, reasons) if not reason])
        before, after = baseline.projection(area.by, progress), self._projection(entries, area.by, progress)
        after = after if request.quick else after.completed(progress, of_states=bool(area.labels))
        answer["numbers"] = compared(Outcome(before, area), Outcome(after, area), date)
        answer |= {"warnings": after.notes.warnings, "notes": after.notes.assumptions, "changed": bool(entries)}
        answer["new_warnings"] = not set(after.notes.warnings) <= set(before.notes.warnings)

    def _projection(self, entries: list[Entry], by: tuple[str, ...], progress: Progress) -> Projection:
        """The last one is kept, so that choosing another state runs nothing."""
        wanted = keys_of(entries), by
        if self._last is None or self._last[0] != wanted:
            self._last = wanted, self.baseline.what_if(wanted[0], by, progress)
        return self._last[1]

    def _save(self, request: Request, settings: list[Setting], answer: Answer) -> None:
        if request.version != self.version:
            raise InputError("the files have changed since these numbers were shown. Look at them, and save again.")
        for setting in settings:
            if reason := why_not(self.baseline, setting):
                raise InputError(f"{setting} does not apply: {reason} Reset it, and save again.")
        if not (entries := self._translator.entries(settings)):
            raise InputError("the controls are at rest, so there is nothing to save. Move one.")
        # A variant that does not run is not saved.
        self._projection(entries, (), self._unless_closed).completed(self._unless_closed, of_states=False)
        out, content = save(self.path, self.baseline, entries)
        self.saved.append(out)
        answer["saved"] = {"file": str(out), "text": content, "command": f"{own_command()} project {quoted_path(out)}"}

    def _outlined(self) -> Answer:
        model = self.baseline.model
        self._choices = choices_in(model)
        return {
            "title": self.baseline.title,
            "file": str(self.path),
            "dates": model.years,
            "sexes": model.axes.sexes,
            "ages": model.axes.ages if model.axes.aged else None,
            "step": model.axes.step,
            "uncertain": bool(model.uncertainty),
            "dimensions": [self._options(name, labels) for name, labels in self._choices.items()],
        }

    def _options(self, dimension: str, labels: list[Label]) -> Answer:
        named = names.labels(label for _, label in labels)
        options = [
            {
                "id": self.labels((of, label)),
                "text": named[label],
                "grouping": None if of == dimension else names.label(of),
            }
            for of, label in labels
        ]
        return {"name": names.label(dimension), "heading": names.heading(dimension), "labels": options}


def _stamp(path: Path) -> object:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


def _messages(error: Exception) -> list[str]:
    if isinstance(error, MsprojError):
        return error.problems
    if isinstance(error, MemoryError):
        return ["out of memory. Use fewer states, wider age groups, or a larger machine."]
    if os.environ.get("MSPROJ_DEBUG"):
        raise error
    return [
        f"unexpected {type(error).__name__}: {error}. This is a fault in msproj; "
        "set MSPROJ_DEBUG=1 for the details to report."
    ]

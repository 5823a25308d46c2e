"""Runs one command on several scenarios. One that fails does not stop the rest."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from msproj import filenames
from msproj.cli import screen, stopping
from msproj.cli.depfile import Rules
from msproj.cli.options import Inputs, Outputs, Spread
from msproj.errors import InputError
from msproj.notes import Notes, of_several_runs

if TYPE_CHECKING:
    from msproj.api import Result, Scenario
    from msproj.scenario.loading import WrittenScenario

BASELINE = "baseline"
Failure = tuple[int, list[str]]  # an exit status, and its messages


@dataclass(frozen=True)
class Job:
    path: Path
    variant: str | None
    settings: tuple[str, ...]
    built: bool = True  # a backtest builds the model for itself, from another year
    age_groups: tuple[float, ...] = ()  # of a workbook: refused before the run, if they do not fit

    @property
    def name(self) -> str:
        return f"{self.path} ({self.variant})" if self.variant else str(self.path)

    def _overrides(self) -> dict[str, Any]:
        from msproj.scenario.loading import parse_setting

        return dict(map(parse_setting, self.settings))

    def written(self) -> WrittenScenario:
        from msproj.scenario.loading import read_scenario

        return read_scenario(self.path, self.variant, self._overrides())

    def load(self) -> Scenario:
        from msproj.api import Scenario, load

        if not self.built:
            return Scenario(self.written())
        scenario = load(self.path, variant=self.variant, overrides=self._overrides())
        if self.age_groups:
            from msproj.summary.ages import broad_bounds

            broad_bounds(self.age_groups, scenario._axes.ages)
        return scenario


def jobs_of(inputs: Inputs) -> list[Job]:
    from msproj.scenario.loading import is_empty_variant, variant_names

    if inputs.variant and inputs.all_variants:
        raise InputError("give --variant or --all-variants, not both.")
    settings = tuple(inputs.settings or ())
    jobs = []
    for path in dict.fromkeys(inputs.scenarios):
        names = variant_names(path) if inputs.all_variants else ()
        variants: list[str | None] = [*dict.fromkeys(inputs.variant or names)]
        if BASELINE in names:  # the rest of such a file may not run alone, and DIR/baseline is this variant's
            variants.sort(key=lambda name: name != BASELINE)
            if not is_empty_variant(path, BASELINE):
                screen.say(
                    "warning",
                    f'{path}: the variant "{BASELINE}" is taken as the baseline, so the scenario without a variant '
                    "is not run. To run both, rename the variant.",
                )
        elif not inputs.variant:
            variants.insert(0, None)
        jobs += [Job(path, variant, settings) for variant in variants]
    return jobs


def folder_of(job: Job, command: str, inputs: Inputs, outputs: Outputs) -> Path:
    if outputs.out is None:
        return Path("results", job.path.stem, job.variant or "", command)
    stem = job.path.stem if len(set(inputs.scenarios)) > 1 else ""
    return (
        outputs.out / stem / ((job.variant or BASELINE) if inputs.all_variants or len(inputs.variant or ()) > 1 else "")
    )


@dataclass
class Tally:
    """Reports a failure at once, and each note or warning once, after the last job. The first failure is the status."""

    count: int
    quiet: bool
    failures: list[tuple[str, int]] = field(default_factory=list)
    notes: dict[str, Notes] = field(default_factory=dict)

    def failed(self, job: Job, status: int, messages: list[str]) -> None:
        self.failures.append((job.name, status))
        for message in messages:
            screen.say("error", self._named(job, message))

    def noted(self, job: Job, result: Result) -> None:
        self.notes[job.name] = result._notes.copy()

    def _say_notes(self) -> None:
        notes = next(iter(self.notes.values())) if self.count == len(self.notes) == 1 else of_several_runs(self.notes)
        for note in [] if self.quiet else notes.assumptions:
            screen.say("note", f"{note}.")
        for warning in notes.warnings:
            screen.say("warning", f"{warning}.")

    def _named(self, job: Job, message: str) -> str:
        return message if self.count == 1 or message.startswith(job.name) else f"{job.name}: {message}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *stopped_by: object) -> None:
        """Also when the batch is cut short: the runs that have finished stand, and so do their warnings."""
        self._say_notes()
        if self.failures and self.count > 1:
            screen.say(
                "error",
                f"{len(self.failures)} of {self.count} runs failed: {', '.join(name for name, _ in self.failures)}",
            )

    @property
    def status(self) -> int:
        return self.failures[0][1] if self.failures else 0


def prepare(command: str, outputs: Outputs) -> tuple[Rules, tuple[float, ...]]:
    """Refuse bad output options before any work is done. Returns also the bounds of any age groups."""
    from msproj.reports.files import check_request
    from msproj.reports.workbook import request
    from msproj.results.formats import Format

    Format.chosen(outputs.format, outputs.separator, outputs.decimal)
    check_request(outputs.report, outputs.charts)
    if outputs.workbook and command != "simulate":  # which depends on its options
        request.require_projection(command)
    return Rules(outputs.depfile), tuple(request.checked({}, outputs.workbook, outputs.age_groups) or ())


def _require_own_folders(jobs: list[Job], folders: list[Path]) -> None:
    seen: dict[str, tuple[Job, Path]] = {}
    for job, folder in zip(jobs, folders):
        filenames.refuse_reserved(folder)
        first, alike = seen.setdefault(filenames.caseless(os.path.realpath(folder)), (job, folder))
        if first is job:
            continue
        if filenames.are_one_place(alike, folder):
            raise InputError(
                f"{first.name} and {job.name} would both write to {folder}. Rename one, or run them apart."
            )
        screen.say("warning", f"{alike} and {folder} are one name on Windows and macOS, so copy them there apart.")


def deliver(job: Job, result: Result, folder: Path, outputs: Outputs, tally: Tally, rules: Rules) -> None:
    from msproj.reports.files import NotDrawnError

    if stopping.is_asked_for():
        raise KeyboardInterrupt
    result.run["options"]["set"] = list(job.settings)
    asked = [outputs.format, outputs.separator, outputs.decimal, outputs.report, outputs.charts]
    rules.stamp(result, asked + [job.age_groups] * outputs.workbook)
    try:
        result.write(
            folder,
            format=outputs.format,
            separator=outputs.separator,
            decimal=outputs.decimal,
            report=outputs.report,
            charts=outputs.charts,
            workbook=outputs.workbook,
            age_groups=outputs.age_groups,
        )
        rules.add(folder, result)
        extras = ", the figures" * bool(outputs.charts) + ", report.html" * outputs.report
        extras += ", results.xlsx" * outputs.workbook
    except NotDrawnError as error:
        tally.failed(job, *screen.explain(error))
        extras = ""
    except Exception as error:
        tally.failed(job, *screen.explain(error))
        return
    except KeyboardInterrupt:  # it waits while the files move in, so they may be there
        tally.noted(job, result)
        raise
    tally.noted(job, result)
    if not tally.quiet:
        screen.show(f"{screen.summary(result)}\nWrote {len(result.tables)} tables{extras} and run.json to {folder}")


def _attempt(analysis: Callable[..., Result], scenario: Scenario | Failure, **extras: Any) -> Result | Failure:
    """The analysis gets those of the `extras` that it names. A catch-all for other options gets none."""
    if isinstance(scenario, tuple):
        return scenario
    accepted = inspect.signature(analysis).parameters
    try:
        return analysis(scenario, **{name: value for name, value in extras.items() if name in accepted})
    except Exception as error:
        return screen.explain(error)


def _loaded(job: Job) -> Scenario | Failure:
    try:
        return job.load()
    except Exception as error:
        return screen.explain(error)


def _outcomes(
    jobs: list[Job], analysis: Callable[..., Result], spread: Spread, quiet: bool, divisible: bool
) -> Generator[Result | Failure]:
    """Workers take the parts of one run if it has parts, and otherwise whole scenarios, read here and sent to them."""
    from msproj.workers import Workers

    workers = Workers(spread.jobs, spread.scheduler)
    if len(jobs) > 1 and not divisible and not workers.in_process:
        yield from workers.map(_attempt, analysis, map(_loaded, jobs))
        return
    for job in jobs:
        with screen.progress(job.name, quiet) as progress:
            outcome = _attempt(analysis, _loaded(job), progress=progress, **asdict(spread))
        yield outcome


def run_each(
    command: str,
    inputs: Inputs,
    outputs: Outputs,
    analysis: Callable[..., Result],
    spread: Spread,
    divisible: bool = False,
) -> int:
    from msproj.cli.readings import Readings

    rules, ages = prepare(command, outputs)
    jobs = [replace(job, built=command != "backtest", age_groups=ages) for job in jobs_of(inputs)]
    folders = [folder_of(job, command, inputs, outputs) for job in jobs]
    _require_own_folders(jobs, folders)
    rules.expect(folders, tailored=bool(inputs.settings or inputs.variant))
    readings = Readings(jobs)
    outcomes = _outcomes(jobs, analysis, spread, inputs.quiet, divisible)
    with Tally(len(jobs), inputs.quiet) as tally, closing(outcomes):
        for job, folder, result in zip(jobs, folders, outcomes):
            if isinstance(result, tuple):
                tally.failed(job, *result)
            else:
                with readings.guarded(job, result, folder):
                    deliver(job, result, folder, outputs, tally, rules)
    rules.write(folders)
    if outputs.workbook and len(jobs) > 1 and not (tally.failures or inputs.quiet):
        screen.say("note", "each run has its own workbook. For one with all side by side, use compare --workbook.")
    return tally.status


def run_together(
    command: str, jobs: list[Job], inputs: Inputs, outputs: Outputs, analysis: Callable[..., Result]
) -> int:
    """One result from all the scenarios. `analysis` takes their list and a callback for progress."""
    rules, ages = prepare(command, outputs)
    jobs = [replace(job, age_groups=ages) for job in jobs]
    folder = outputs.out or Path("results", jobs[0].path.stem, command)
    rules.expect([folder], tailored=bool(inputs.settings or inputs.variant))
    with screen.progress(command, inputs.quiet) as progress:
        result = analysis([job.load() for job in jobs], progress)
    with Tally(1, inputs.quiet) as tally:
        deliver(jobs[0], result, folder, outputs, tally, rules)
    rules.write([folder])
    return tally.status

"""Runs one command on several scenarios. One that fails does not stop the rest."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, get_type_hints

import typer

from msproj import filenames, notices
from msproj.cli import screen, stopping
from msproj.cli.depfile import Rules
from msproj.errors import InputError
from msproj.notes import Notes, of_several_runs

if TYPE_CHECKING:
    from msproj.api import Result, Scenario

BASELINE = "baseline"
Charts = Annotated[str | None, typer.Option(metavar="svg|png", help="Also write the figures, for a paper.")]
Workbook = Annotated[bool, typer.Option("--workbook", help="Also write a projection as results.xlsx, for a colleague.")]
AgeGroups = Annotated[
    str | None, typer.Option(metavar="AGES", help="The workbook's broad age groups, such as 0,18,65,85.")
]
Failure = tuple[int, list[str]]  # an exit status, and its messages


@dataclass(frozen=True)
class Inputs:
    """The options of every command that reads scenarios."""

    scenarios: Annotated[list[Path], typer.Argument(metavar="SCENARIO...", help="Scenario files.", show_default=False)]
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Override a setting; may be repeated.")
    ] = None
    variant: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Apply this variant; repeat it for several runs.")
    ] = None
    all_variants: Annotated[bool, typer.Option("--all-variants", help="Take the baseline and every variant.")] = False
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only problems.")] = False


@dataclass(frozen=True)
class Outputs:
    """The options of every command that writes results."""

    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="DIR", help="Where to write. Default: results/<scenario>/<command>."),
    ] = None
    format: Annotated[str, typer.Option(metavar="csv|parquet|xlsx", help="The format of the tables.")] = "csv"
    separator: Annotated[str | None, typer.Option(metavar="MARK", help="For csv: , ; | or tab.")] = None
    decimal: Annotated[str, typer.Option(metavar="MARK", help="For csv: a point or a comma.")] = "."
    report: Annotated[bool, typer.Option("--report", help="Also write report.html, which works offline.")] = False
    charts: Charts = None
    workbook: Workbook = False
    age_groups: AgeGroups = None
    depfile: Annotated[Path | None, typer.Option(metavar="FILE", help="List the inputs there, for make.")] = None


@dataclass(frozen=True)
class Spread:
    """Where the work runs. The results are the same anywhere."""

    jobs: Annotated[int, typer.Option("--jobs", "-j", metavar="N", help="Use this many local processes.")] = 1
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use the Dask cluster at this address.")] = (
        None
    )


@cache
def _hints(options: Any) -> dict[str, Any]:
    return get_type_hints(options, include_extras=True)


def with_shared_options(command: Callable[..., int | None]) -> Callable[..., None]:
    """Spreads each dataclass argument of a command into its fields, so that an option means the same everywhere."""
    hints = get_type_hints(command, include_extras=True)
    groups = {
        name: kind for name, kind in hints.items() if hasattr(kind, "__dataclass_fields__") and isinstance(kind, type)
    }
    own = [
        p.replace(annotation=hints[p.name])
        for p in inspect.signature(command).parameters.values()
        if p.name not in groups
    ]
    shared = [
        parameter.replace(annotation=_hints(kind)[parameter.name])
        for kind in groups.values()
        for parameter in inspect.signature(kind).parameters.values()
    ]

    def run(**given: Any) -> None:
        listener = partial(screen.notice, quiet=given.get("quiet", False))
        for name, kind in groups.items():
            given[name] = kind(**{one.name: given.pop(one.name) for one in fields(kind)})
        try:
            with notices.heard_by(listener):
                status = command(**given)
        except Exception as error:
            status, messages = screen.explain(error)
            for message in messages:
                screen.say("error", message)
        raise typer.Exit(status or 0)

    parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in own + shared]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    return run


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

    def load(self) -> Scenario:
        from msproj.api import Scenario, load
        from msproj.scenario.loading import parse_setting, read_scenario

        overrides = dict(map(parse_setting, self.settings))
        if not self.built:
            return Scenario(read_scenario(self.path, self.variant, overrides))
        scenario = load(self.path, variant=self.variant, overrides=overrides)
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

"""The commands. Each is a thin layer over the function of the same name in `msproj`."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import msproj
from msproj.cli import completing, screen
from msproj.cli.batch import jobs_of, run_each, run_together
from msproj.cli.options import (
    AgeGroups,
    Born,
    By,
    Charts,
    Detail,
    Draws,
    Inputs,
    KeepDraws,
    Outputs,
    Quiet,
    Seed,
    Settings,
    Spread,
    Workbook,
    Year,
    Years,
    with_shared_options,
)
from msproj.errors import InputError

_COMMANDS: dict[str, Any] = {}


def command(function: Any) -> Any:
    _COMMANDS[function.__name__] = function
    return function


def application(asked: str = "") -> typer.Typer:
    """With only the command that is `asked` for, if it is one, since preparing them all would slow each run."""
    app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_main)
    for name in [asked] if asked in _COMMANDS else _COMMANDS:
        app.command()(with_shared_options(_COMMANDS[name]))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        screen.give(f"msproj {msproj.__version__}")
        raise typer.Exit


def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Multistate life tables, projections and stable populations from one scenario file.

    Exit status: 0 done, 2 bad input or usage, 3 no solution or no convergence, 1 anything else.
    """


@command
def lifetable(
    inputs: Inputs,
    outputs: Outputs,
    spread: Spread,
    year: Years = None,
    born: Born = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar="CAUSE", help="Delete a cause of death; may be repeated.")
    ] = None,
    between: Annotated[
        tuple[float, float] | None, typer.Option(metavar="AGE AGE", help="Add the expectancies between two ages.")
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="VARIANT|FILE", help="Add the differences from another group's expectancies.")
    ] = None,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Add the slopes of the expectancies, for every rate and age.")
    ] = False,
    decompose: Annotated[
        bool,
        typer.Option("--decompose", help="Split the difference from --against, or between the sexes, by rate and age."),
    ] = False,
    by: By = None,
    detail: Detail = False,
    draws: Draws = None,
    seed: Seed = None,
    keep_draws: KeepDraws = False,
) -> int:
    """Life tables: survivors, expectancies, risks and spells."""
    options: dict[str, Any] = {"without": without or (), "between": between, "by": by, "detail": detail}
    options |= {"sensitivity": sensitivity, "decompose": decompose}
    analysis = partial(
        completing.lifetable, year, born, against, inputs, draws=draws, seed=seed, keep_draws=keep_draws, **options
    )
    return run_each("lifetable", inputs, outputs, analysis, spread, divisible=bool(draws))


@command
def project(
    inputs: Inputs,
    outputs: Outputs,
    spread: Spread,
    sensitivity: Annotated[
        bool,
        typer.Option("--sensitivity", help="Add the slopes of an indicator in the last year, by input, age and year."),
    ] = False,
    indicator: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="For --sensitivity: such as median_age, or share,state=urban. Default: population."
        ),
    ] = None,
    by: By = None,
    detail: Detail = False,
    draws: Draws = None,
    seed: Seed = None,
    keep_draws: KeepDraws = False,
) -> int:
    """Project the population, with its components and indicators."""
    analysis = partial(msproj.project, by=by, detail=detail, draws=draws, seed=seed, keep_draws=keep_draws)
    analysis = partial(analysis, sensitivity=sensitivity, indicator=indicator)
    return run_each("project", inputs, outputs, analysis, spread, divisible=bool(draws))


@command
def stable(
    inputs: Inputs,
    outputs: Outputs,
    spread: Spread,
    year: Year = None,
    with_migration: Annotated[
        bool, typer.Option("--with-migration", help="Add the stationary population that constant migration leads to.")
    ] = False,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Add the slopes of the growth rate, for every rate and age.")
    ] = False,
    by: By = None,
) -> int:
    """The stable population that constant rates lead to."""
    analysis = partial(msproj.stable, year=year, with_migration=with_migration, sensitivity=sensitivity, by=by)
    return run_each("stable", inputs, outputs, analysis, spread)


@command
def kin(
    inputs: Inputs,
    outputs: Outputs,
    spread: Spread,
    year: Years = None,
    born: Born = None,
    by: By = None,
    detail: Detail = False,
    draws: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> int:
    """Expected living and lost kin of ten kinds, at each age."""
    analysis = partial(completing.kin, year, born, by=by, detail=detail, draws=draws)
    return run_each("kin", inputs, outputs, analysis, spread)


@command
def compare(
    inputs: Inputs,
    outputs: Outputs,
    indicator: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="For two scenarios: the indicator whose difference is split. Default: population."
        ),
    ] = None,
    by: By = None,
) -> int:
    """Set projections against the first, or variants against their baseline."""
    jobs = jobs_of(inputs)
    if inputs.variant and len(set(inputs.scenarios)) == 1:
        jobs.insert(0, replace(jobs[0], variant=None))
    return run_together(
        "compare",
        jobs,
        inputs,
        outputs,
        lambda scenarios, progress: msproj.compare(scenarios, indicator=indicator, by=by, progress=progress),
    )


@command
def explore(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file.", show_default=False)],
    settings: Settings = None,
    variant: Annotated[str | None, typer.Option(metavar="NAME", help="Take this variant as the baseline.")] = None,
    port: Annotated[int | None, typer.Option(metavar="N", help="The port on 127.0.0.1. Default: a free one.")] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> int:
    """Move the assumptions on a local page, see what changes, and save a variant."""
    from msproj.cli.exploring import explore_until_stopped

    return explore_until_stopped(scenario, variant, settings or [], port, not no_browser)


@command
def backtest(
    inputs: Inputs,
    outputs: Outputs,
    spread: Spread,
    origin: Annotated[
        str, typer.Option("--from", metavar="YEAR", help="The year to pretend that it is, or a range: 1990-2005:5.")
    ],
    observed: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Later counts. Default: those in the population's table.")
    ] = None,
    by: By = None,
    detail: Detail = False,
    draws: Annotated[int | None, typer.Option(metavar="N", help="Add the coverage of intervals from N draws.")] = None,
    seed: Seed = None,
) -> int:
    """Project from a past year with all later data hidden, and score the result."""
    analysis = partial(completing.backtest, origin, observed=observed, by=by, detail=detail, draws=draws, seed=seed)
    return run_each("backtest", inputs, outputs, analysis, spread, divisible=bool(draws))


@command
def estimate(
    inputs: Inputs,
    outputs: Outputs,
    spread: Spread,
    bootstrap: Annotated[
        int, typer.Option(metavar="N", help="Resample people, or clusters within strata, N times.")
    ] = 0,
    against: Annotated[
        str | None, typer.Option(metavar="VARIANT|FILE", help="Add the likelihood-ratio test against a nested fit.")
    ] = None,
    seed: Seed = None,
) -> int:
    """Estimate rates from records, and write a model that scenarios can use."""
    analysis = partial(completing.estimate, against, inputs, bootstrap=bootstrap, seed=seed)
    return run_each("estimate", inputs, outputs, analysis, spread, divisible=True)


@command
def simulate(
    inputs: Inputs,
    outputs: Outputs,
    spread: Spread,
    cohort: Annotated[
        int | None, typer.Option(metavar="N", help="Live out a life table with N people of each sex.")
    ] = None,
    sample: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Project this share of the population, such as 0.01.")
    ] = None,
    seed: Seed = None,
    events: Annotated[bool, typer.Option("--events", help="Also write every event of every biography.")] = False,
    year: Year = None,
    by: By = None,
    detail: Detail = False,
) -> int:
    """Simulate individual biographies in continuous time."""
    if outputs.workbook and cohort is not None:
        from msproj.reports.workbook.request import require_projection

        require_projection("simulate")
    analysis = partial(
        msproj.simulate, cohort=cohort, sample=sample, seed=seed, events=events, year=year, by=by, detail=detail
    )
    return run_each("simulate", inputs, outputs, analysis, spread, divisible=True)


@command
def rates(
    inputs: Inputs,
    outputs: Outputs,
    spread: Spread,
    year: Annotated[
        float | None, typer.Option(metavar="YEAR", help="The year whose rates are used. Default: all of them.")
    ] = None,
    detail: Detail = False,
) -> int:
    """Write every input as the model sees it."""
    return run_each("rates", inputs, outputs, partial(msproj.rates, year=year, detail=detail), spread)


@command
def check(inputs: Inputs) -> int:
    """Report every problem, and how each table was read."""
    from msproj.cli.checking import check_each

    return check_each(inputs)


@command
def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table, in any format that is read.", show_default=False)
    ],
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet, file in a zip, or R object.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Try an option of the table, such as range=5-40; may be repeated."
        ),
    ] = None,
) -> int:
    """Show a table's cells, how they are read, their totals, and options to paste into a scenario."""
    from msproj.cli.inspecting import inspect_file

    return inspect_file(file, sheet, settings or [])


@command
def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders of results.", show_default=False)],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="DIR",
            help="Where to write, or one .html or .xlsx file. Default: the one folder given, or results/report.",
        ),
    ] = None,
    charts: Charts = None,
    workbook: Workbook = False,
    age_groups: AgeGroups = None,
    quiet: Quiet = False,
) -> None:
    """Write one HTML report on finished results. Several folders give a comparison."""
    from msproj.api import write_report

    path = write_report(
        folders, out, charts, lambda warning: screen.say("warning", f"{warning}."), workbook, age_groups
    )
    if not quiet:
        screen.show(f"Wrote {path}" + " and results.xlsx" * (workbook and path.suffix == ".html"))


@command
def init(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="The folder for the new project.", show_default=False)
    ] = None,
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="The example to start from. Without it, the examples are listed.")
    ] = None,
) -> None:
    """Write a working project from an example. Overwrites nothing."""
    from msproj.cli.examples import copy_example, describe_examples

    if folder is None and example:
        raise InputError(f"say where the project goes: msproj init DIR --example {example}")
    screen.show(copy_example(example, folder) if folder and example else describe_examples(folder))


@command
def schema() -> None:
    """Print the scenario's JSON Schema, for completion in editors."""
    screen.give(json.dumps(msproj.schema(), indent=1))

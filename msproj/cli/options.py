"""The options that several commands share, so that each means the same everywhere."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer

from msproj import notices
from msproj.cli import screen

Year = Annotated[
    float | None, typer.Option(metavar="YEAR", help="The year whose rates are used. Default: horizon.start.")
]
Years = Annotated[
    str | None,
    typer.Option(metavar="YEAR", help="The year whose rates are used, or a range: 2020-2050. Default: horizon.start."),
]
Born = Annotated[
    str | None, typer.Option(metavar="YEAR", help="Follow the cohort born in this year, or each in a range.")
]
Detail = Annotated[bool, typer.Option("--detail", help="Also write the detailed and the very large tables.")]
By = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Add up the states, keeping this dimension or grouping; may be repeated."),
]


Seed = Annotated[int | None, typer.Option(metavar="S", help="The results depend on this alone. Default: 0.")]


Draws = Annotated[int | None, typer.Option(metavar="N", help="Add quantiles from N random draws.")]
KeepDraws = Annotated[bool, typer.Option("--keep-draws", help="Also write every draw, to draws.parquet.")]
Charts = Annotated[str | None, typer.Option(metavar="svg|png", help="Also write the figures, for a paper.")]
Workbook = Annotated[bool, typer.Option("--workbook", help="Also write a projection as results.xlsx, for a colleague.")]
AgeGroups = Annotated[
    str | None, typer.Option(metavar="AGES", help="The workbook's broad age groups, such as 0,18,65,85.")
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Override a setting; may be repeated.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only problems.")]


@dataclass(frozen=True)
class Inputs:
    """The options of every command that reads scenarios."""

    scenarios: Annotated[list[Path], typer.Argument(metavar="SCENARIO...", help="Scenario files.", show_default=False)]
    settings: Settings = None
    variant: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Apply this variant; repeat it for several runs.")
    ] = None
    all_variants: Annotated[bool, typer.Option("--all-variants", help="Take the baseline and every variant.")] = False
    quiet: Quiet = False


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

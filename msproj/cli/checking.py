"""`check`: every problem of each scenario, and how its tables were read."""

from __future__ import annotations

from typing import Any

import msproj
from msproj.analyses.scenario import Scenario
from msproj.cli import screen
from msproj.cli.batch import Job, Tally, jobs_of
from msproj.cli.options import Inputs


def check_each(inputs: Inputs) -> int:
    jobs = jobs_of(inputs)
    with Tally(len(jobs), inputs.quiet) as tally:
        for job in jobs:
            _check(job, tally)
    return tally.status


def _check(job: Job, tally: Tally) -> None:
    scenario = None
    try:
        # Not by `load`, which gives nothing back when it fails: how a table was read often explains the error.
        scenario = Scenario(job.written())
        result = msproj.check(scenario)
    except Exception as error:
        if scenario and scenario._files.readings and not tally.quiet:
            _show(f"{job.name}: has errors", scenario._files.readings)
        tally.failed(job, *screen.explain(error))
        return
    if not tally.quiet:
        _show(f"{job.name}: no errors", result.run["readings"])
    tally.noted(job, result)


def _show(verdict: str, readings: list[dict[str, Any]]) -> None:
    lines = [verdict]
    for how in readings:
        lines.append(f"  {how['input']}: {how['file']}, {how['rows']:,} rows")
        shown = {key: value for key, value in how.items() if value and key not in ("input", "file", "rows")}
        lines += [f"    {key}: {_worded(value)}" for key, value in shown.items()]
    screen.show(screen.printable("\n".join(lines)))


def _worded(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_worded(header)}" for name, header in value.items())
    if isinstance(value, list):
        return ", ".join(map(_worded, value))
    return f'"{value}"' if isinstance(value, str) else str(value)

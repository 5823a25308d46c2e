"""How a run begins, and the record that it leaves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from msproj.analyses.result import Result
from msproj.analyses.scenario import Scenario
from msproj.analyses.unused import note_unused
from msproj.axes import States
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes
from msproj.resolve.groupings import view_by
from msproj.results.frames import Tables
from msproj.results.stored import RESULT_FORMAT
from msproj.scenario.conventions import choices_of
from msproj.scenario.loading import WrittenScenario
from msproj.version import __version__


def begin(scenario: Scenario, by: Sequence[str] | str | None = None, mapped: bool = False) -> tuple[Model, View, Notes]:
    """`mapped` reads the scenario's map, so that a fault in it is found before the work is done."""
    model = scenario._model
    names = [by] if isinstance(by, str) else by
    view = view_by(model.axes.states, model.groupings, names) if names else View.of(model.axes.states)
    notes = model.notes.copy()
    if mapped and scenario._map:
        notes.include(scenario._map.notes)
    return model, view, notes


def finish(
    scenario: Scenario, command: str, tables: Tables, notes: Notes, states: States | None = None, **options: Any
) -> Result:
    written, files, axes = scenario._written, scenario._files, scenario._axes
    model = scenario.__dict__.get("_model")
    if command != "compare":  # which has told of each of its scenarios
        note_unused(written.spec, model, command, options, notes)
    if model and model.fits:
        tables["schedules"] = pl.DataFrame(model.fits, infer_schema_length=None)
    if model and model.forecasts and command not in ("compare", "backtest"):
        tables["forecasts"] = pl.concat([one.table() for one in model.forecasts], how="diagonal_relaxed")
    drawn = None
    if command in ("project", "compare", "backtest") and scenario._map:
        drawn = scenario._map.record(begin(scenario, options.get("by"))[1], options.get("by"), notes)
    run = {
        "program": "msproj",
        "version": __version__,
        "format": RESULT_FORMAT,
        "command": command,
        "title": scenario.title,
        "variant": written.variant,
        "options": {name: value for name, value in options.items() if name != "seed"},
        "seed": options.get("seed"),
        "sexes": list(axes.sexes),
        "ages": list(axes.ages),
        "states": {name: list(labels) for name, labels in (states or axes.states).dimensions.items()},
        "scenario": resolved(written),
        "inputs": dict(files.checksums),
        "readings": list(files.readings),
        "warnings": notes.warnings,
        "assumptions": notes.assumptions,
    }
    run |= {"map": drawn} if drawn else {}
    if baseline := written.baseline_spec():
        before = resolved(replace(written, spec=baseline))
        run["baseline"] = {key: before.get(key) for key in written.varied}
    return Result(tables, run, _notes=notes)


def resolved(written: WrittenScenario) -> dict[str, Any]:
    """With its baseline, variant and overrides applied, and the defaults that change the numbers spelt out."""
    spec = written.spec
    overdraft = choices_of(spec)["overdraft"]
    defaults = {"version": 1, "method": spec.method, "open_group": spec.open_group, "overdraft": overdraft}
    return defaults | spec.model_dump(mode="json", by_alias=True, exclude_unset=True)


def also_from(result: Result, others: Mapping[str, Scenario]) -> Result:
    """Records the other scenarios that a result was made from."""
    for name, scenario in others.items():
        result.run["inputs"] |= scenario._files.checksums
        result.run.setdefault("other_scenarios", {})[name] = resolved(scenario._written)
    return result

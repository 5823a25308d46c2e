"""`project --sensitivity`: the slopes of one indicator in the last year, for every input, age and year.

The steps are run again from the last to the first, one at a time, so only one step's calculation is ever held.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from msproj.analyses.project.plans import Outcome
from msproj.analyses.project.steps import Stage, base_population, stages_of
from msproj.analyses.project.tables import Record
from msproj.analyses.requirements import is_routine, refuse_households
from msproj.analyses.sensitivity.blocks import Block, Key
from msproj.analyses.sensitivity.indicator import Indicator, chosen, worked_out
from msproj.analyses.sensitivity.plans import met_again
from msproj.analyses.sensitivity.probe import Probe, Slopes, require_agreement
from msproj.analyses.sensitivity.remarks import note_residual, note_shares, note_targets
from msproj.analyses.sensitivity.rows import in_order, slope_rows, slope_table, stacked
from msproj.arrays import Array
from msproj.demography.tracing import watched
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes
from msproj.progress import Progress
from msproj.results.frames import Tables, numbered

_POPULATION = Key("population")


def tables_with_slopes(
    model: Model, view: View, detail: bool, notes: Notes, progress: Progress, wanted: str, groups: bool = False
) -> tuple[Tables, Indicator]:
    """The projection's own tables, and `sensitivity`."""
    refuse_households(model, "--sensitivity")
    if model.method.rounded:
        raise model.error(
            "rounding",
            "rounding to whole persons makes a projection move in jumps, so it has no slopes. "
            "For --sensitivity, add --set rounding=none",
        )
    people, moves, plans = [base_population(model, notes)], [0], list[Sequence[Outcome]]()

    def keeping() -> Iterator[Stage]:
        for stage in stages_of(model, notes, people[0]):
            people.append(stage.ledger.end)
            plans.append(stage.plans)
            moves[0] = len(stage.forces.transitions.pairs)
            yield stage

    steps = len(model.years) - 1
    tables = Record(model, view, detail, notes, groups).of(
        people[0], keeping(), lambda done, _: progress(done, 3 * steps)
    )
    indicator = chosen(wanted, tables["indicators"], model, view)
    note_targets(model, notes)
    note_residual(model, notes)
    if model.constraints or model.plans:
        notes.assume(
            "constraints, plans and a target for emigration still hold after a change, and slopes allow for it"
        )
    left_out = _left_out(model, steps * len(model.axes.sexes) * len(model.axes.ages) * moves[0], detail, notes)
    by_key: dict[Key, dict[float, Slopes]] = defaultdict(dict)
    for done, found in enumerate(_backwards(model, view, indicator, people, plans, left_out), start=1):
        for (key, year), slopes in found.items():
            assert year is not None
            by_key[key][year] = by_key[key][year] + slopes if year in by_key[key] else slopes
        progress(steps + 2 * done, 3 * steps)
    parts = []
    for key in sorted(by_key, key=in_order):
        by_year = by_key[key]
        years = sorted(by_year)
        slopes = stacked([by_year.pop(year) for year in years])
        if indicator.name.startswith("adjusted_"):  # these take events over those expected, which a zero leaves open
            slopes = replace(slopes, added=np.where((slopes.scaled == 0) & (slopes.added != 0), np.nan, slopes.added))
        parts.append(slope_rows(key, slopes, indicator.value, model, [numbered("year", years)]))
    table = slope_table(parts, notes)
    note_shares(model, table, notes)
    return tables | {"sensitivity": table}, indicator


def _left_out(model: Model, rows_of_moves: int, detail: bool, notes: Notes) -> list[str]:
    names = [] if is_routine(rows_of_moves, "the sensitivity to transitions", detail, notes) else ["transitions"]
    if model.constraints and model.moves_at_age:
        notes.warn("with constraints or a target for emigration, the sensitivity has no rows for moves_at_age")
        names.append("moves_at_age")
    return names


def _backwards(
    model: Model,
    view: View,
    indicator: Indicator,
    people: list[Array],
    plans: list[Sequence[Outcome]],
    left_out: list[str],
) -> Iterator[dict[tuple[Key, float | None], Slopes]]:
    """`worth` is what one more person in each cell, at the end of the step, adds to the indicator."""
    worth: Array | None = None
    for number in reversed(range(len(people) - 1)):
        probe, year = Probe(model, left_out), model.years[number]
        probed = probe.model
        if not model.static:  # the base population also gives a life table's starting shares
            probed = replace(probed, population=probe.field("population", model.population, model))
        start = watched(people[number]) if number else probe.watch(_POPULATION, year, Block(people[0])).values
        stage = next(stages_of(probed, probe.notes, start, [year], partial(met_again, plans[number])))
        require_agreement(stage.ledger.end, people[number + 1], f"population in {model.years[number + 1]:g}")
        if worth is None:
            value = worked_out(indicator, probed, view, stage)
            require_agreement(value, indicator.value, indicator.name)
            seeds = [(value, np.ones(()))]
        else:
            seeds = [(stage.ledger.end, worth)]
        found, worth = probe.slopes(seeds, start, by_year=True)
        yield found
        if worth is None:  # the indicator rests on the last step's rates alone
            return

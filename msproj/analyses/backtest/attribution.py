"""How much of the population's miss came from each component: the projection is run again with what was observed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from msproj.analyses.backtest.subjects import People
from msproj.analyses.compare import hybrid
from msproj.analyses.shapley import shapley_values, subsets
from msproj.arrays import Array
from msproj.errors import MsprojError
from msproj.model.model import Model
from msproj.notes import Notes
from msproj.results.frames import labelled, long, numbered

_COMPONENTS = {
    "fertility": ("fertility",),
    "mortality": ("mortality",),
    "transitions": ("transitions",),
    "migration": ("emigration", "immigration", "net_migration"),
}


def attribution(
    model: Model, actual: Model, people: People, forecast: Array, observed_until: Mapping[str, float], notes: Notes
) -> pl.DataFrame | None:
    """Shapley's values, as in `compare`. With `other`, they add up to the forecast less the count."""
    assert model.horizon
    reach = {
        component: min(ends)
        for component, inputs in _COMPONENTS.items()
        if (ends := [observed_until[name] for name in inputs if name in observed_until])
        and min(ends) >= people.years[0]
    }
    if not reach:
        notes.assume("no component is observed up to a later count, so the miss is not split among them")
        return None
    years = [year for year in people.years if year <= min(reach.values())]
    people, cells = replace(people, years=years), (slice(len(years)), -1, -1)

    def outcome(taken: frozenset[str]) -> Array:
        mixed = hybrid(model, actual, taken)
        mixed = replace(mixed, horizon=(model.years[0], years[-1]), method=replace(mixed.method, cap_overdraft=True))
        return np.stack(list(people.forecast(mixed, Notes())))[cells]

    try:
        values = {taken: outcome(taken) if taken else forecast[cells] for taken in subsets(reach)}
    except MsprojError as error:
        cause = error.message.removesuffix(".")
        notes.warn(f"the miss is not split among components, since the observed ones give no projection: {cause}")
        return None
    parts = {component: -effect for component, effect in shapley_values(reach, values).items()}
    parts["other"] = values[frozenset(reach)] - people.observed[cells]
    axes = [numbered("year", years), labelled("state", people.states), labelled("component", list(parts))]
    return long(axes, {"people": np.stack(list(parts.values()), axis=-1)})

"""The table `history`: what the scenario's own tables say of the years before a projection starts."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from msproj.analyses.table_axes import margin_axes
from msproj.arrays import Array
from msproj.axes import ALL
from msproj.demography import indicators
from msproj.demography.ages import regridded
from msproj.demography.forces import relabelled
from msproj.errors import MsprojError
from msproj.model import local
from msproj.model.fields import Field, Span, When
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes
from msproj.results.frames import Tables, labelled, long, numbered

_FEW_STATES = 40  # beyond it, a life table for each past year would slow the run


def history_tables(model: Model, view: View) -> Tables:
    """A year with a gap in it is passed over, since the projection does not rest on it."""
    start = model.years[0]

    def earlier(field: Field | None) -> list[Span]:
        return [span for span in (field.spans if field else ()) if span[0] < start and span[1] <= start]

    counts, deaths, births = earlier(model.population), earlier(model.mortality), earlier(model.fertility)
    deaths = deaths if len(deaths) > 1 and model.axes.states.size <= _FEW_STATES else []
    births = births if len(births) > 1 and model.axes.aged else []
    if not (counts or deaths or births):
        return {}
    plain, total, rows = replace(model, adjustments=()), view.margins[0], []
    states = margin_axes(model.axes, view)[1]

    def add(year: float, name: str, sexes: tuple[str, ...], values: Array) -> None:
        own = {key: labels[: values.shape[-1]] for key, labels in states.items()}
        rows.append(
            long(
                [numbered("year", [year]), labelled("indicator", [name]), labelled("sex", sexes), own],
                {"value": values},
            )
        )

    for year, _ in counts:
        with suppress(MsprojError):
            people = model.population.at(When(year, 1, Notes(), exact=True)).sum(axis=(0, 1))  # type: ignore[union-attr]
            add(year, "population", (ALL,), view.with_margins(people) if len(people) > 1 else people)
    for first, last in deaths:
        with suppress(MsprojError):
            when = When(first, last - first or 1, Notes())
            expectancy = local.of_groups(
                plain.forces(when, life_only=True), _as_followed(model, total), model.start(when), local.finite_years
            )
            add(first, "life_expectancy", model.axes.sexes, expectancy)
    women = model.axes.of_mothers(model.base_population(Notes()))
    for first, last in births:
        with suppress(MsprojError):
            rates = model.fertility.at(When(first, last - first or 1, Notes()))  # type: ignore[union-attr]
            if (grid := model.grids["fertility"]).is_finer:
                rates = regridded(rates, grid.bounds, grid.kept)
            rates = relabelled(rates, model.measures["fertility"].by_cohort, False)
            rates = total.mean(rates, women + np.zeros(rates.shape))
            add(first, "tfr", (ALL,), indicators.total_fertility(rates, model.axes))
    return {"history": pl.concat(rows, how="vertical_relaxed").drop_nulls("value")} if rows else {}


def _as_followed(model: Model, total: View) -> View:
    return View.of(total.states) if model.static else total

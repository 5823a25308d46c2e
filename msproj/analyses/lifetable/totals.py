"""`totals` on a life table: what one member of the cohort adds up to over a life."""

from msproj.analyses.lifetable.cohort import Cohort
from msproj.analyses.table_axes import margin_axes
from msproj.arrays import Array
from msproj.axes import AGE, SEX
from msproj.demography.events import EventSet
from msproj.model.accounts import Total
from msproj.model.view import View
from msproj.results.frames import Tables, indicator_table, labelled


def with_lifetime_totals(tables: Tables, cohort: Cohort, view: View) -> Tables:
    model, sums = cohort.model, {}
    for name, total in model.totals.items():
        counts = _counted(cohort, total.events)
        if counts is None:
            cohort.notes.assume(f"a life table has no {total.events.kind}, so it leaves out the total {name}")
        else:
            if total.plus:
                cohort.notes.assume(f"a life table leaves out plus, which has no effect on one life: the total {name}")
            sums[name] = view.with_margins(total.noted(weighted(cohort, total, counts), cohort.notes))
    if not sums:
        return tables
    rows = indicator_table([], [labelled("sex", model.axes.sexes), margin_axes(model.axes, view)[1]], sums)
    return tables | {"summary": tables["summary"].vstack(rows)}


def _counted(cohort: Cohort, events: EventSet) -> Array | None:
    model = cohort.model
    if events.kind == "moves":
        pairs = cohort.table.all_moves.pairs
        chosen = events.on_pairs(pairs)
        return events.cells * cohort.moves(lambda moves: pairs.by_origin(moves * chosen))
    if events.kind == "births" and model.fertility:
        return children(cohort, events, model.axes.of_mothers(cohort.person_years) * _fertility(cohort))
    counts = {"population": cohort.person_years, "deaths": cohort.deaths}
    return events.cells * counts[events.kind] if events.kind in counts else None


def weighted(cohort: Cohort, total: Total, counts: Array) -> Array:
    """(..., sex, state), for the person whose life it is. Children of either sex count towards their mother."""
    sums = (cohort.by_age(total.weight.at) * counts).sum(axis=AGE, keepdims=True)
    if total.events.kind == "births":
        sums = sums.sum(axis=SEX, keepdims=True) * cohort.model.axes.only_mothers
    return sums[..., 0, :]


def children(cohort: Cohort, events: EventSet, births: Array) -> Array:
    return events.of_births(births, cohort.by_age(lambda when: cohort.model.yearly(when).forces.sex_shares))


def _fertility(cohort: Cohort) -> Array:
    return cohort.by_age(lambda when: cohort.model.yearly(when).forces.fertility_by_age())

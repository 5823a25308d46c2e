"""The tables of a simulation with partners: unions, age gaps, and living kin with their distribution."""

from __future__ import annotations

import numpy as np
import polars as pl

from msproj.analyses.simulate.tables import with_errors
from msproj.analyses.table_axes import sex_and_age
from msproj.arrays import Array, quotient
from msproj.errors import MsprojError, listed
from msproj.model.model import Model
from msproj.notes import Notes
from msproj.results.frames import Tables, labelled, long, numbered
from msproj.simulation.couples import census
from msproj.simulation.couples.replicates import CoupledPlan
from msproj.simulation.runs import Tallies

_FEW = 0.01  # the share of people, or of unions, that may be amiss without a warning
_LONG_BURN_IN = 200  # years: an old person's cousins go back to a grandmother's childhood


def family_tables(model: Model, plan: CoupledPlan, tallies: Tallies, share: float, notes: Notes) -> Tables:
    _require_couples(plan, tallies)
    _report_unpaired(tallies["unpaired"][0], notes)
    if (births := tallies["fathered"][0])[0]:
        notes.assume(
            f"{births[0] / births.sum():.1%} of births were to women without a partner. Those children have no father "
            "on record, and so no kin on his side"
        )
    return _unions(model, tallies, share, notes) | _kin(model, plan, tallies["kin"], share, notes)


def _require_couples(plan: CoupledPlan, tallies: Tallies) -> None:
    partnered = plan.coupling.partnered[plan.coupling.label]
    if (tallies["population"][0][..., partnered].sum(axis=(-2, -1)) != tallies["couples"][0][:, None]).any():
        raise MsprojError(
            "the partnered women and men are not as many as the couples, so no result was written. "
            "This is a fault in msproj: please report it, with the scenario."
        )


def _report_unpaired(unpaired: Array, notes: Notes) -> None:
    for (left, seeking), who in zip(unpaired, ("of the base population", "immigrants")):
        if left:
            (notes.warn if left > _FEW * seeking else notes.assume)(
                f"{left:,.0f} of the {seeking:,.0f} sampled {'people ' * who.startswith('of')}{who} in a union's state "
                "had no partner among the others, and entered as if separated, or else widowed. Give as many partnered "
                "women as men, or take a larger sample"
            )


def _unions(model: Model, tallies: Tallies, share: float, notes: Notes) -> Tables:
    flows = dict(zip(census.UNION_COLUMNS, np.moveaxis(tallies["unions"] / share, 1, 0)))
    couples, gaps, unmatched = tallies["couples"] / share, flows.pop("gaps"), flows.pop("unmatched")
    columns = {"start": couples[:, :-1], **flows, "end": couples[:, 1:], "unmatched": unmatched}
    columns["mean_age_gap"] = quotient(gaps, flows["formed"])
    if failed := unmatched[0].sum():
        failed /= failed + flows["formed"][0].sum()
        (notes.warn if failed > _FEW else notes.assume)(
            f"{failed:.2%} of the unions that women's rates began found no free man, and did not take place. "
            "A larger sample, fewer replicates or a wider age_gap finds more, unless men are really too few"
        )
    seen = np.append(np.flatnonzero(tallies["gaps"][0]), census.WIDEST_GAP)
    years = np.arange(seen.min(), seen.max() + 1)
    by_gap = tallies["gaps"][:, years]
    shares = with_errors({"share": quotient(by_gap, by_gap.sum(axis=-1, keepdims=True))})
    return {
        "unions": long([numbered("year", model.years[:-1])], with_errors(columns)),
        "age_gaps": long([numbered("gap", years - census.WIDEST_GAP)], {"unions": by_gap[0] / share} | shares),
    }


def _kin(model: Model, plan: CoupledPlan, tally: Array, share: float, notes: Notes) -> Tables:
    """Where the kin of more than a few people lie before the run, a count would be too low, and is left empty."""
    years, classes = np.array(model.years)[list(plan.dates)], tally[..., : census.MOST + 1]
    people = classes.sum(axis=-1)
    partial = tally[0, ..., census.BEFORE_RUN] > _FEW * people[0]
    counted = np.where(partial, np.nan, people)
    shares = quotient(classes, counted[..., None])
    recorded = 1 - quotient(tally[0, ..., census.NOT_RECORDED], people[0])
    columns = with_errors({"living": quotient(tally[..., census.SUM], counted), "none": shares[..., 0]})
    cells = [numbered("year", years), *sex_and_age(model.axes), labelled("kin", census.COUNTED)]

    whole = np.logical_and.accumulate(~partial.any(axis=(1, 2))[::-1])[::-1]
    if model.fertility and len(never := np.flatnonzero(~whole[-1])):
        burn_in = (len(plan.with_burn_in.table) - len(plan.hazards.table)) * model.axes.step
        longer = np.ceil(max(_LONG_BURN_IN, burn_in + 50) / model.axes.step) * model.axes.step
        notes.warn(
            f"founders have no known kin, so even in {years[-1]:g} some ages have no count of "
            f"{listed(census.COUNTED[kind] for kind in never)}. For all ages, add --set "
            f"simulation.partners.burn_in={longer:g}"
        )
    if (recorded[~partial] < 1 - _FEW).any():
        notes.warn(
            "immigrants come without kin, besides a partner, so counts of kin are of those in the population who are "
            "on record. The column recorded has the share of people whose kin all are"
        )
    if model.emigration:
        notes.assume("kin who have emigrated are not counted as living")
    from_year = pl.Series(np.where(whole[-1], years[whole.argmax(axis=0)], np.nan), nan_to_null=True)
    return {
        "kin": long(cells, {"people": people[0] / share} | columns | {"recorded": recorded}),
        "kin_counts": long([*cells, numbered("count", range(census.MOST + 1))], with_errors({"share": shares})),
        "kin_whole": long(cells[-1:], {}).with_columns(from_year=from_year.cast(cells[0]["year"].dtype)),
    }

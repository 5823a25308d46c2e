"""`simulate`: checks what is asked, runs the biographies, and sets them against the cohort model."""

from __future__ import annotations

import math
from contextlib import ExitStack, closing
from dataclasses import replace

import polars as pl

from msproj import limits
from msproj.analyses.random_options import chosen_seed
from msproj.analyses.requirements import refuse_households
from msproj.analyses.result import Result
from msproj.analyses.runs import begin, finish
from msproj.analyses.scenario import Scenario
from msproj.analyses.simulate.biographies import Biographies, lifelines
from msproj.analyses.simulate.cohort import SimulatedCohort
from msproj.analyses.simulate.sample import SimulatedSample
from msproj.analyses.simulate.tables import distribution_tables
from msproj.errors import InputError, Problems
from msproj.model.model import Model
from msproj.progress import Progress
from msproj.scenario.conventions import stated_choices
from msproj.simulation import runs
from msproj.workers import Workers

_COLUMNS = "person mother time event ended age duration years people se z simulated expected unfinished"


def simulation(
    scenario: Scenario,
    cohort: int | None,
    sample: float | None,
    seed: int | None,
    events: bool,
    year: float | None,
    by: list[str] | None,
    detail: bool,
    workers: Workers,
    progress: Progress,
) -> Result:
    _check_options(cohort, sample, year)
    written = scenario._written
    linear = written.spec.method == "linear" and written.spec.ax == "half"
    if linear:  # resolved anew, so that probabilities and targets are met by the constant rates that lives follow
        scenario = Scenario(replace(written, spec=written.spec.model_copy(update={"method": "exponential"})))
    model, view, notes = begin(scenario, by)
    refuse_households(model, "simulate")
    if linear:
        notes.warn(
            "simulate holds each rate constant, so it used method: exponential in place of linear. Its results, and "
            "the expected values in agreement, differ from the linear form's, most where rates are high"
        )
    _refuse_what_cannot_be_honoured(scenario, model, list(view.states.dimensions), projecting=cohort is None)
    seed, individuals = chosen_seed(seed, notes), scenario._individuals
    model = individuals.model
    notes.include(scenario._files.notes)
    run: SimulatedCohort | SimulatedSample
    if cohort is not None:
        run = SimulatedCohort(model, view, notes, individuals, detail, int(cohort), seed, year)
        year = run.year
        if individuals.unions:
            notes.warn("simulation.partners has no effect on a cohort, whose lives are each their own. Use --sample")
    else:
        assert sample
        if individuals.unions:
            from msproj.analyses.simulate import partners
        kind = partners.PartneredSample if individuals.unions else SimulatedSample
        run = kind(model, view, notes, individuals, detail, sample, seed, groups=not by)
    plan = replace(run.plan, biographies=events)
    if individuals.rules:
        notes.assume("in agreement, the expected values leave out the multipliers of the simulation block")

    if sample and model.axes.aged and "fertility" in model.measures and model.method.mothers != "present":
        for name in (name for name in model.migrants if model.measures[name].timing in ("start", "end")):
            notes.assume(
                f"simulated migrants bear children while they are there, so with timing: "
                f"{model.measures[name].timing} for {name}, agreement can show real differences from project"
            )

    with ExitStack() as unless_finished:
        if sample and individuals.unions:
            run_chunk, totals, recorded = partners.parts_of(plan)
        else:
            run_chunk, totals, recorded = runs.run_chunk, runs.Totals(plan), Biographies
            examples = lifelines(plan, model, view)  # first, so that local workers find the kernel compiled
        done, biographies = 0, unless_finished.enter_context(closing(recorded(plan, model))) if events else None
        with closing(workers.map(run_chunk, plan, plan.chunks(), threaded=True)) as outcomes:
            for outcome in outcomes:
                totals.add(outcome)
                if biographies:
                    biographies.add(outcome.lives)
                done += len(outcome.chunk)
                progress(done, len(plan.founders))
        tallies = totals.replicated()
        tables = run.tables(tallies)
        main = "summary" if plan.is_cohort else "indicators"
        tables["agreement"] = _agreement(tables[main], run.expected)
        tables |= distribution_tables(plan, totals, tallies, view, run.weights(tallies), notes)
        if sample and individuals.unions:
            tables |= partners.individual_tables(plan, model, view, totals, biographies)
        else:
            tables["lifelines"] = examples
        options = {"cohort": cohort and int(cohort), "sample": sample, "events": events, "year": year}
        result = finish(scenario, "simulate", tables, notes, view.states, **options, by=by, detail=detail, seed=seed)
        result.run["lives"] = int(tallies["moments"][0, :, 0, 0].sum())
        if "lives" in tallies:
            result.run["lives_with_burn_in"] = int(tallies["lives"][0, 0])
        if biographies:
            result._attachments.append(biographies.write)
        unless_finished.pop_all()
    return result


def _check_options(cohort: int | None, sample: float | None, year: float | None) -> None:
    if (cohort is None) == (sample is None):
        raise InputError(
            "give either --cohort N, to live out a life table, or --sample SHARE, to project a share of the population."
        )
    if cohort is not None and not (2 <= cohort <= limits.FOUNDERS and cohort % 1 == 0):
        raise InputError(f"--cohort is a whole number of lives, from 2 to {limits.FOUNDERS:,}, not {cohort}.")
    if sample is not None and not 0 < sample < math.inf:
        raise InputError(f"--sample is a share of the population above zero, such as 0.01, not {sample}.")
    if sample is not None and year is not None:
        raise InputError("--year chooses the rates of a --cohort. A --sample runs over the scenario's horizon.")


def _refuse_what_cannot_be_honoured(scenario: Scenario, model: Model, shown: list[str], projecting: bool) -> None:
    written, problems = scenario._written, Problems()
    spec = written.spec

    def refuse(what: str, remedy: str, *path: str) -> None:
        problems.found.append(written.error(f"simulate cannot honour {what}. {remedy}", *path))

    if model.static:
        refuse("prevalence in place of transitions: it does not say who moves", "Give transitions.", "prevalence")
    if spec.ax != "half":
        refuse("ax: the rates decide when in an interval people die", "Remove it, or add --set ax=half.", "ax")
    if projecting and spec.constraints:
        why = (
            "partners keep the sexes equal"
            if spec.simulation and spec.simulation.partners
            else "each life runs on its own"
        )
        refuse(f"constraints: {why}", 'Use project, or add --set "constraints=[]".', "constraints")
    if projecting and spec.targets.emigration:
        refuse("a target for emigration", "Scale the emigration rates instead.", "targets", "emigration")
    if projecting and spec.targets.totals:
        refuse("a plan for a total", "Use project, or add --set targets.totals=null.", "targets", "totals")
    method = model.method
    for key, chosen, plain in (
        ("births.mothers", method.mothers == "after_halves", "births.mothers=present"),
        ("movers", method.death_shares or method.spares_infant_migrants, "movers=null"),
        ("rounding", method.rounded, "rounding=none"),
        ("cap_at", method.cap_at_start, "cap_at=end"),
    ):
        if projecting and chosen:
            stated = any(name.startswith(key) for name in stated_choices(spec))
            what, path = (key, key.split(".")) if stated else (f"convention: {spec.convention}", ["convention"])
            remedy = f"Use project, or add --set {plain if stated else 'convention=null'}."
            refuse(f"{what}: it is a rule of the cohort step", remedy, *path)
    if projecting and method.pooled:
        refuse("open_group: pooled", "Add --set open_group=constant.", "open_group")
    for name, measure in model.measures.items():
        if not projecting and measure.by_cohort and model.axes.aged and name in ("mortality", "transitions"):
            problems.found.append(
                model.error(
                    name,
                    f"simulate --cohort cannot honour {name} with age_at: {measure.age_at}, since data by cohort have "
                    "no exact ages. Use --sample, or give them by age at the event.",
                )
            )
    columns = _COLUMNS.split() + ["father"] * bool(spec.simulation and spec.simulation.partners)
    for name in sorted({*shown, *model.axes.states.dimensions} & set(columns)):
        refuse(f'a dimension named "{name}", which is a column of its tables', "Rename it.", "states")
    problems.raise_any()


def _agreement(simulated: pl.DataFrame, expected: pl.DataFrame) -> pl.DataFrame:
    """Each simulated indicator beside the cohort model's, with their difference in standard errors."""
    labels = [name for name in simulated.columns if name not in ("value", "se")]
    both = simulated.rename({"value": "simulated"}).join(
        expected.select(*labels, expected="value"), on=labels, maintain_order="left"
    )
    varies = pl.col("se") > 1e-9 * pl.col("simulated").abs()
    z = pl.when(varies).then((pl.col("simulated") - pl.col("expected")) / pl.col("se"))
    return both.drop_nulls("se").select(*labels, "simulated", "expected", "se", z=z)

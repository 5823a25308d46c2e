"""Bad records and fits that fail: what the user is told."""

import numpy as np
import polars as pl
import pytest
import yaml

import msproj
from tests.estimation.checks import assert_same_fit, fit_to
from tests.estimation.simulated import CONSTANT, MOVES, TRUTH, episodes, panel
from tests.support import refusal, run, value

VISITS, SPELLS = panel(600, 1), episodes(300, 1)
EXACT = {"death_times": "exact"}
AGEING = EXACT | {"covariates": "age", "age_within_gaps": True, "step": 2}
HEADERS = {"panel": "id,time,state", "episodes": "id,start,stop,from,to", "counts": "from,to,events,exposure"}


def scenario(source, **keys):
    return {"states": list(MOVES), "estimate": {source: "records.csv", "moves": MOVES} | keys}


@pytest.mark.parametrize(
    ("source", "lines", "keys", "words"),
    [
        ("panel", "A,2,healthy A,1,disabled", {}, ["person A (lines 2 and 3)", "out of order", "invalid: drop"]),
        ("panel", "A,1,healthy A,1,disabled", {}, ["person A (lines 2 and 3)", "at the same time"]),
        ("panel", "A,0,healthy A,1,dead A,2,alive", EXACT, ["person A (lines 3 and 4)", "alive after death"]),
        (
            "panel",
            "A,0,disabled A,1,alive A,2,healthy",
            {"moves": {"healthy": "disabled"}},
            ["person A (lines 2 and 4)", "no way from disabled to healthy"],
        ),
        (
            "panel",
            "A,0,healthy A,1,dead",
            {"moves": {"healthy": "disabled", "disabled": "dead"}, "model": "imach", "step": 1} | EXACT,
            ["person A (lines 2 and 3)", "from healthy to dead in under 2 steps"],
        ),
        ("panel", "A,0,healthy A,1,disbled", {}, ['line 3, column "state"', 'Did you mean "disabled"']),
        ("panel", "A,0,healthy A,soon,disabled", {}, ['line 3, column "time"', "soon"]),
        ("panel", "A,01/02/2000,healthy A,01/03/2002,disabled", {}, ["line 2", "day/month or month/day"]),
        ("panel", "A,0,healthy ,1,disabled", {}, ["line 3", "has no id"]),
        ("panel", "A,0,healthy A,1,dead", {}, ["death_times: exact"]),
        ("panel", "A,0,healthy A,4,dead", {"model": "logit", "interval": 2}, ["death_times: exact"]),
        ("panel", "A,0,healthy B,0,disabled", {}, ["no usable records", "2 people seen only once"]),
        ("panel", "A,0,healthy A,1,disabled", {"covariates": "income"}, ["income"]),
        ("panel", "A,0,healthy A,1,disabled", {"moves": {"dead": "healthy"}}, ["from a living state"]),
        ("panel", "A,0,healthy A,1,disabled", {"interval": 2}, ["would have no effect on markov"]),
        ("episodes", "A,62,60,healthy,dead", {}, ["person A (line 2)", "stops before it starts"]),
        ("episodes", "A,60,63,healthy, A,62,64,healthy,", {}, ["person A (lines 2 and 3)", "overlap"]),
        ("episodes", "A,60,62,healthy,dead A,63,64,healthy,", {}, ["lines 2 and 3", "alive after death"]),
        ("episodes", "A,60,62,healthy,disabled A,62,64,healthy,", {}, ["lines 2 and 3", "ends in another state"]),
        ("episodes", "A,60,62,healthy, A,62,64,disabled,dead", {}, ["lines 2 and 3", "ends in another state"]),
        ("episodes", "A,60,62,disabled,healthy", {"moves": {"healthy": "dead"}}, ["line 2", "not allow disabled to"]),
        ("episodes", "A,2001,2003,healthy,dead", {}, ["start and stop are not ages"]),
        ("episodes", "A,60,62,healthy,dead", {"periods": [2000, 2010]}, ["periods needs calendar time"]),
        ("episodes", "A,60,62,healthy,dead", {"model": "poisson"}, ["cannot support healthy to disabled"]),
        ("counts", "healthy,dead,3,0", {}, ["line 2", "events but no exposure"]),
        ("counts", "healthy,dead,-3,10", {}, ["line 2", "zero or more"]),
        ("counts", "healthy,dead,3,10", {"periods": [2000, 2010]}, ["periods needs a year"]),
    ],
)
def test_a_bad_record_is_named(source, lines, keys, words, tmp_path):
    (tmp_path / "records.csv").write_text("\n".join([HEADERS[source], *lines.split(), ""]))
    refusal(lambda: msproj.estimate(msproj.load(scenario(source, **keys), folder=tmp_path)), *words)


def test_dropping_impossible_people_counts_them_and_fits_the_rest():
    broken = VISITS.with_columns(time=pl.when(pl.col("id") < 7).then(-pl.col("time")).otherwise("time"))
    fit = fit_to("panel", broken, invalid="drop", **EXACT)
    assert value(fit["fit"], indicator="left_out_people_with_impossible_records") == 7
    assert_same_fit(fit, fit_to("panel", VISITS.filter(pl.col("id") >= 7), **EXACT))


@pytest.mark.parametrize("mark", ["", "NA", "unknown"])
def test_an_unknown_sex_is_missing_and_not_a_third_level(mark):
    marked = VISITS.with_columns(sex=pl.when(pl.col("id") < 7).then(pl.lit(mark)).otherwise("sex"))
    fit = fit_to("panel", marked, covariates="sex", **EXACT)
    assert "records with a missing covariate" in fit.warnings[0]
    assert_same_fit(fit, fit_to("panel", VISITS.filter(pl.col("id") >= 7), covariates="sex", **EXACT))


@pytest.mark.parametrize(
    ("column", "words"), [(pl.col("age").first().over("id"), "rises by 0 "), (pl.col("time") * 12, "rises by 0.083")]
)
def test_age_must_keep_pace_with_time(column, words):
    refusal(lambda: fit_to("panel", VISITS.with_columns(column), **AGEING), words, "time_unit")
    assert words in fit_to("panel", VISITS.with_columns(column), covariates="age", **EXACT).warnings[0]


def test_ages_that_a_life_table_would_misread_are_pointed_out():
    assert "Do not centre" in fit_to("panel", VISITS.with_columns(pl.col("age") - 70), **AGEING).warnings[0]
    assert "Add 0.5" in fit_to("panel", VISITS.with_columns(pl.col("age").floor()), **AGEING).assumptions[0]
    refusal(lambda: fit_to("panel", VISITS.with_columns(b=1940), {"birth": "b"}, **AGEING), "makes the age -1940")


def test_years_of_follow_up_are_not_taken_for_ages():
    entry = pl.col("start").min().over("id")
    followed = SPELLS.with_columns(pl.col("start", "stop") - entry, age=entry)
    refusal(lambda: fit_to("episodes", followed, covariates="age"), "columns: {age: age}", "time_scale: age")
    refusal(lambda: fit_to("episodes", followed, {"age": "age"}, covariates="age"), "not at entry")


def test_lost_events_are_pointed_out():
    instant = SPELLS.with_columns(stop=pl.when(pl.col("to") == "dead").then("start").otherwise("stop"))
    assert any("rates are understated" in warning for warning in fit_to("episodes", instant).warnings)
    undated = VISITS.with_columns(time=pl.when((pl.col("state") != "dead") | (pl.col("id") > 99)).then("time"))
    assert "understates mortality" in fit_to("panel", undated, **EXACT).warnings[0]
    assert "overstates mortality" in fit_to("panel", VISITS, model="logit", interval=2, **EXACT).warnings[0]


def test_a_covariate_that_repeats_another_is_named():
    doubled = VISITS.with_columns(months=pl.col("age") * 12)
    refusal(lambda: fit_to("panel", doubled, covariates=["age", "months"], **EXACT), "term months", "repeats")


def test_a_move_that_never_happens_is_named_there_and_wherever_the_model_is_used(tmp_path):
    fit = fit_to("panel", panel(800, 2, CONSTANT - np.outer([0, 0, 30, 0], [1, 0, 0])), **EXACT)
    assert fit.warnings[0].startswith("the data cannot support disabled to healthy (intercept):")
    model = {"model": str(fit.write(tmp_path / "fit"))}
    life = msproj.lifetable({"states": list(MOVES), "ages": [65], "rates": {"mortality": model, "transitions": model}})
    assert "could not support disabled to healthy" in life.warnings[0]


def test_moves_too_fast_for_the_visits_are_named():
    noise = VISITS.with_columns(state=np.random.default_rng(1).choice(list(MOVES), len(VISITS)))
    fit = fit_to("panel", noise, moves={"healthy": "disabled", "disabled": "healthy"})
    assert "cannot support healthy to disabled (intercept), disabled to healthy" in fit.warnings[0]


def test_age_beside_its_square_is_not_called_unsupported():
    assert not fit_to("panel", panel(1300, 1, TRUTH), **AGEING | {"covariates": ["age", "age:age"]}).warnings
    assert not fit_to("episodes", SPELLS, covariates=["age", "age:age"]).warnings


def test_a_fit_that_does_not_converge_exits_3_and_writes_nothing(tmp_path):
    """Age tells the states apart perfectly, so the likelihood has no maximum."""
    split = pl.when(pl.col("age") > 70).then(pl.lit("disabled")).otherwise(pl.lit("healthy"))
    VISITS.with_columns(state=split).write_csv(tmp_path / "records.csv")
    separated = {"states": list(MOVES), "estimate": {"survey": "records.csv", "covariates": "age"}}
    (tmp_path / "fit.yaml").write_text(yaml.safe_dump(separated))
    done = run("estimate", "fit.yaml", cwd=tmp_path)
    assert done.returncode == 3
    assert "did not converge. These were still changing" in done.stderr
    assert not list(tmp_path.rglob("model.json"))

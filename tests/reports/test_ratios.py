"""An estimate's report: its ratios against a closed form, and what it says of the sample."""

import math

import polars as pl
import pytest

import msproj
from msproj.reports.canvas import Run
from msproj.reports.evidence import estimation_figures
from msproj.results import estimates
from tests.estimation.simulated import episodes, panel, study
from tests.summary.models import earlier


def first_figure(record, tables):
    return next(estimation_figures(Run(record, tables)))


def test_a_hazard_ratio_is_that_of_two_crude_rates():
    counts = pl.DataFrame(
        {"from": "well", "to": "dead", "habit": ["never_smoked", "smokes"], "events": [50, 80], "exposure": [5e3, 4e3]}
    )
    result = msproj.estimate({"states": ["well"], "estimate": {"counts": {"file": counts}, "covariates": ["habit"]}})
    figure, spread = first_figure(result.run, result.tables), math.exp(1.96 * math.sqrt(1 / 50 + 1 / 80))
    heading, row = figure.spec["datasets"]["data0"]
    assert (figure.title, heading["heading"], row["ratio"]) == ("Hazard ratios", "well to dead", pytest.approx(2))
    assert row["words"] == f"habit, smokes against never smoked: 2.00 ({2 / spread:.2f} to {2 * spread:.2f})"
    for words in ("rates per person-year", "2 rows of counts, 130 events", "habit: never smoked", "95% confidence"):
        assert words in figure.caption
    assert "habit: the level other than smokes" in first_figure(*earlier(result)).caption


def test_a_logit_has_odds_ratios_and_its_people_are_counted():
    records = panel(200, 1, deaths="interval", gaps=(2, 2))
    result = msproj.estimate(study("panel", records, model="logit", interval=2, covariates=["sex"]))
    figure = first_figure(result.run, result.tables)
    assert figure.title == "Odds ratios"
    assert "against staying over 2 years" in figure.caption and "Fitted to 200 people" in figure.caption


def test_the_parts_of_a_curve_have_no_ratio():
    records = episodes(300, 1)
    top = {"ages": {"start": 55, "width": 15, "open": 85}}
    terms = [{"from": "healthy", "terms": ["spline(age)", "sex"]}, {"from": "disabled", "terms": ["age_group"]}]
    result = msproj.estimate(study("episodes", records, top=top, covariates=terms))
    with_ratio = estimates.ratios(result.run, result.tables).drop_nulls("ratio")
    assert set(with_ratio["term"]) == {"sex=male", "age=70", "age=85"}
    facts = estimates.facts(result.run, result.tables)
    assert f"300 people, {len(records)} episodes" in facts["Sample"] and "age: under 70" in facts["Reference levels"]

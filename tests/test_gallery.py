"""Every example in configs/ runs, from the checkout and from a project that init wrote."""

import numpy as np
import polars as pl
import pytest
from demography.families.models import assert_adds_up
from polars.testing import assert_frame_equal

import msproj
from msproj.cli.examples import commands_for, copy_example, describe_examples
from msproj.scenario.loading import variant_names
from tests.support import ROOT, total, value, values

CONFIGS = ROOT / "configs"
TEXTS = {path.stem: path.read_text(encoding="utf-8") for path in sorted(CONFIGS.glob("*.yaml"))}
NAMES = list(TEXTS)


def tables(command, name, **options):
    return getattr(msproj, command)(CONFIGS / f"{name}.yaml", **options).tables


def by_year(table, column, **where):
    return np.array([total(table, column, year=year, **where) for year in table["year"].unique().sort()])


@pytest.mark.parametrize("name", NAMES)
def test_an_example_runs_every_command_without_a_warning(name):
    scenario = msproj.load(CONFIGS / f"{name}.yaml")
    commands = commands_for(TEXTS[name])
    for command in commands if commands == ["estimate"] else (*commands, "rates"):
        result = getattr(msproj, command)(scenario)
        assert result.tables
        assert result.warnings == []


@pytest.mark.parametrize("name", NAMES)
def test_init_writes_a_project_that_gives_the_same_numbers(name, tmp_path):
    assert name in describe_examples(None)
    copy_example(name, tmp_path)
    command = commands_for(TEXTS[name])[0]
    copied = getattr(msproj, command)(tmp_path / "scenario.yaml").tables
    for table, frame in tables(command, name).items():
        assert_frame_equal(copied[table], frame)


@pytest.mark.parametrize(
    ("name", "variant"), [(name, variant) for name in NAMES for variant in variant_names(CONFIGS / f"{name}.yaml")]
)
def test_each_variant_makes_a_difference(name, variant):
    result = msproj.project(msproj.load(CONFIGS / f"{name}.yaml", variant=variant))
    assert not result.warnings
    assert not result.tables["indicators"].equals(tables("project", name)["indicators"])


def test_the_urban_share_tends_to_the_published_one():
    assert total(tables("stable", "urban-rural")["stable"], "share", state="urban") == pytest.approx(0.697, abs=5e-4)


def test_partnered_women_equal_partnered_men_in_every_year():
    population = tables("project", "marital")["population"]
    for state in ("married", "cohabiting"):
        women, men = (by_year(population, "population", sex=sex, state=state) for sex in ("female", "male"))
        assert women == pytest.approx(men, rel=1e-9)


def test_without_its_constraints_the_marital_example_drifts_apart():
    free = msproj.project(msproj.load(CONFIGS / "marital.yaml", overrides={"constraints": []})).tables["population"]
    women, men = (total(free, "population", year=2065, sex=sex, state="married") for sex in ("female", "male"))
    assert abs(women / men - 1) > 0.005


def test_the_family_example_adds_up_in_every_year_with_hardly_any_adjustment():
    result = msproj.project(CONFIGS / "households.yaml")
    assert_adds_up(result)
    assert values(result["household_events"], "count", event="final_adjustment").max() < 1
    families = result["households"].filter(pl.col("type").str.contains("children|lone"))
    children = by_year(result.population, "population", position="child") / by_year(families, "households")
    assert ((children > 1.5) & (children < 2)).all()


def test_the_education_example_starts_from_what_its_rates_imply():
    """Degrees follow the cohorts, which shrink by about 0.7% for each year of age."""
    degrees = values(tables("project", "education")["indicators"], "value", indicator="degrees", sex="all", state="all")
    assert np.abs(np.diff(np.log(degrees))).max() < 0.015


def test_headship_households_add_up_by_size():
    parts = ["one_person_households", "larger_households"]
    indicators = tables("project", "headship")["indicators"]
    whole, *each = (
        values(indicators, "value", indicator=one, sex="all", state="all") for one in ("households", *parts)
    )
    assert sum(each) == pytest.approx(whole)


def test_each_birth_raises_the_mothers_parity():
    summary = tables("lifetable", "family-status", by="parity")["summary"]
    for before, after in (("0", "1"), ("1", "2"), ("2", "3+")):
        births = value(summary, indicator="children", parity=before)
        assert births == pytest.approx(value(summary, indicator="lifetime_risk", parity=after))

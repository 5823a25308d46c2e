"""Kin and partners, with whatever else a generated scenario has."""

import polars as pl
import pytest
from combinations.families import with_kin, with_partners
from combinations.generator import SIDES, Generator
from combinations.outcomes import SEEDS
from pytest import approx

import msproj


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_kin_add_up_and_ignore_a_dimension_that_nothing_depends_on(seed, tmp_path):
    made = Generator(seed, tmp_path / "plain")
    if not made.aged or "fertility" not in made.keys:
        with pytest.raises(msproj.InputError, match="need"):
            msproj.kin(made.keys)
        return
    options = {"born": 2020} if seed % 8 else {}
    kin = msproj.kin(with_kin(made), **options).summary.drop_nulls("living")
    assert kin.select(pl.min_horizontal("living", "lost").min()).item() >= -1e-12
    parents = kin.filter(kin="parents")
    assert (parents["living"] + parents["lost"]).to_numpy() == approx(len(made.sexes or [1]))
    if made.follows_moves and not made.keys.keys() & {"prevalence", "probabilities", "method"}:
        wider = msproj.kin(with_kin(Generator(seed, tmp_path / "wider", "independent")), **options).summary
        # An open group with finer death rates can have entries just below zero, and mending those is not linear.
        assert wider["living"].to_numpy() == approx(kin["living"].to_numpy(), abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_partnered_women_equal_partnered_men(seed, tmp_path):
    if not (keys := with_partners(seed, tmp_path)):
        return
    result = msproj.simulate(keys, sample=0.1, seed=seed, events=seed % 4 == 0)
    within = ["region"] * ("within" in keys["simulation"]["partners"])
    couples = result.population.filter(side=SIDES[1]).group_by("year", *within)
    excess = couples.agg((pl.col("population") * pl.when(sex="female").then(1).otherwise(-1)).sum())
    assert excess["population"].to_numpy() == approx(0, abs=1e-6)
    assert result.unions["formed"].sum() > 0

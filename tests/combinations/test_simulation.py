"""Simulated lives agree with the life table and the projection of a generated scenario."""

import polars as pl
import pytest
from combinations.families import for_lives
from combinations.generator import Generator
from combinations.outcomes import SEEDS

import msproj


def assert_agrees(result, share):
    """Within five standard errors, and a `share` for what the cohort command only approximates."""
    gap, allowed = (pl.col("simulated") - pl.col("expected")).abs(), 5 * pl.col("se") + share * pl.col("expected").abs()
    judged = result.agreement.filter(pl.col("z").is_not_null(), pl.col("se") < 0.1 * pl.col("simulated").abs())
    assert len(judged)
    assert judged.filter(gap > allowed).to_dicts() == []


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_simulate_agrees_with_the_cohort_commands(seed, tmp_path):
    made = Generator(seed, tmp_path)
    keys = for_lives(made.keys)
    if made.static:
        with pytest.raises(msproj.InputError, match="cannot honour prevalence"):
            msproj.simulate(keys, cohort=100)
        return
    from_rates = set(made.blocks.values()) == {"rates"} or "probabilities" not in keys
    if made.age_at == "event" and from_rates:
        assert_agrees(msproj.simulate(keys, cohort=8000, seed=seed), 0)
    result = msproj.simulate(keys, sample=1, seed=seed)
    result.tables["agreement"] = result.agreement.filter(indicator="population")
    # A step of five or ten years, from a base that is far from its rates, is not continuous time.
    assert_agrees(result, 0.06)

"""`households` together with the other keys."""

import pytest
from combinations.households import with_households, without_households
from combinations.outcomes import SEEDS
from demography.families.models import assert_adds_up, by_sex_and_age
from support import total

import msproj


@pytest.mark.parametrize("seed", SEEDS[::5])
def test_households_add_up_and_change_nobodys_birth_death_or_migration(seed):
    keys = with_households(seed)
    result, plain = msproj.project(keys), msproj.project(without_households(keys))
    within = ["region"] * ("region" in keys["states"])
    assert_adds_up(result, within, keys["households"]["partnered"])
    adjusted = total(result["household_events"], "count", event="final_adjustment")
    assert adjusted < 1e-4 * total(result.population, "population", year=2020)
    others = [name for name in keys["states"] if name not in ("position", "children")]
    # Those who are kept from going below zero move at slightly other moments, which shows only in other dimensions.
    assert by_sex_and_age(result, *others) == pytest.approx(
        by_sex_and_age(plain, *others), rel=1e-3 if others else 1e-9
    )

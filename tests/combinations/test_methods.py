"""On generated scenarios, the methods for many states give what the formed matrices give."""

import pytest
from combinations.generator import Generator
from combinations.outcomes import SEEDS
from demography.both_methods import assert_same_life_tables, assert_same_stable_populations


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_life_tables(seed, tmp_path):
    made = Generator(seed, tmp_path)
    options = {"between": (made.ages[1], made.ages[-2])} if made.aged else {}
    assert_same_life_tables(made.keys, **options, by="health" if made.regions and seed % 2 else None)


@pytest.mark.parametrize("seed", SEEDS[1::3])
def test_stable_populations(seed, tmp_path):
    keys = Generator(seed, tmp_path).keys
    assert_same_stable_populations(keys, few_states=[seed % 2 * 100])
    if "immigration" in keys or "net_migration" in keys:
        assert_same_stable_populations(keys, with_migration=True)

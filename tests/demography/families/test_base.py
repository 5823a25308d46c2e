"""A base population whose households do not add up is refused, or adjusted in the open."""

import pytest
from demography.families.models import assert_adds_up, people, small
from support import refusal, total

import msproj

ADJUST = {"base": "adjust"}


def test_the_refusal_gives_both_counts_of_children():
    keys = small(people("single", 2, 30, 100, "female"), people("child", 0, 5, 90))
    refusal(lambda: msproj.project(keys), "180 live with their parents, and the adults have 200 children at home")


def test_adjusting_changes_the_odds_of_both_sexes_by_one_factor():
    """Women's odds go from 4 to 4k, and men's from 1 to 1/k. They meet at k = 1/2."""
    base = [people("partner", 0, 30, 80, "female"), people("single", 0, 30, 20, "female")]
    base += [people(position, 0, 30, 50, "male") for position in ("partner", "single")]
    result = msproj.project(small(*base, households=ADJUST))
    assert_adds_up(result)
    assert total(result.population, "population", year=0, sex="male", position="partner") == pytest.approx(200 / 3)
    assert any("base: adjust gave 30 people (15.00%)" in warning for warning in result.warnings)


def test_adjusting_keeps_young_children_and_gives_them_parents():
    base = [people("single", count, 30, 100, "female") for count in range(3)]
    result = msproj.project(small(*base, people("child", 0, 5, 200), households=ADJUST))
    assert_adds_up(result)
    assert total(result.population, "population", year=0, position="child") == pytest.approx(400)


def test_adjusting_cannot_invent_parents():
    keys = small(people("single", 0, 30, 100), people("child", 0, 5, 20), households=ADJUST)
    refusal(lambda: msproj.project(keys), "leaves empty cells empty", "40 live with their parents")


def test_a_base_that_adds_up_is_left_alone():
    result = msproj.project(small(people("single", 0, 30, 100), households=ADJUST))
    assert any("households.base has no effect" in note for note in result.assumptions)


def test_people_in_an_institution_have_no_children_at_home():
    keys = small(people("institution", 1, 60, 10), people("child", 0, 30, 10))
    refusal(lambda: msproj.project(keys), "population has people in institution / 1")

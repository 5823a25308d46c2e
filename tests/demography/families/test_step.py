"""The household model against closed forms, and against simulated families."""

from math import exp, factorial

import pytest
from demography.families import lives
from demography.families.models import POSITIONS, assert_adds_up, people, small
from support import total

import msproj


def projected(*population, **keys):
    result = msproj.project(small(*population, **keys))
    assert_adds_up(result)
    assert total(result["household_events"], "count", event="final_adjustment") < 0.01
    return result


def at_end(result, **where):
    return total(result.population, "population", year=5, **where)


def happened(result, event):
    return total(result["household_events"], "count", event=event)


def near(number):
    return pytest.approx(number, rel=1e-5)


def test_widowhood_follows_from_the_partners_deaths():
    mortality = [{"sex": "female", "value": 0.02}, {"sex": "male", "value": 0.05}]
    result = projected(people("partner", 0, 50, 1000), mortality=mortality)
    her, him = exp(-0.1), exp(-0.25)
    assert at_end(result, sex="male", position="partner") == near(1000 * her * him)
    assert at_end(result, sex="female", position="single") == near(1000 * her * (1 - him))
    assert at_end(result, sex="male", position="single") == near(1000 * him * (1 - her))


def test_widows_are_the_women_whose_partners_are_old_although_no_gap_is_stated():
    couples = [people("partner", 0, age, 1000, sex) for age, sex in ((20, "female"), (30, "male"))]
    couples += [people("partner", 0, age, 1000, sex) for age, sex in ((50, "female"), (60, "male"))]
    result = projected(*couples, mortality=[{"sex": "female", "value": 0}, {"sex": "male", "by_age": {0: 0, 55: 0.1}}])
    assert at_end(result, position="single", age=55) == pytest.approx(1000 * (1 - exp(-0.5)), rel=1e-3)


def test_unions_come_to_the_harmonic_mean_and_each_brings_their_children():
    moves = [{"from": "single", "to": "partner", "sex": s, "value": v} for s, v in (("female", 0.1), ("male", 0.3))]
    base = people("single", 1, 30, 1000), people("child", 0, 5, 1000)
    result = projected(*base, moves=moves, top=3)
    couples = 1000 * (1 - exp(-5 * 0.15))
    assert at_end(result, sex="male", position="partner", children="2") == near(couples)
    assert happened(result, "unions") == near(couples)


def test_births_are_a_poisson_count_for_mothers_and_fathers_alike():
    """Not to round-off, since the top of the ladder would go below zero and part of a half step is mixed in."""
    result = projected(people("partner", 0, 30, 1000), top=6, fertility={"age": "20+", "value": 0.05})
    for count in range(4):
        expected = 1000 * exp(-0.25) * 0.25**count / factorial(count)
        assert at_end(result, sex="male", position="partner", children=str(count)) == pytest.approx(expected, abs=2)


def test_children_leave_or_die_one_by_one():
    mortality = [{"position": "child", "value": 0.02}, {"position": ["single", "partner", "institution"], "value": 0}]
    base = people("partner", 2, 45, 1000), people("child", 0, 15, 1000)
    result = projected(*base, mortality=mortality, moves=[{"from": "child", "to": "single", "value": 0.1}])
    stays = exp(-0.6)
    for count, share in enumerate([(1 - stays) ** 2, 2 * stays * (1 - stays), stays**2]):
        assert at_end(result, sex="female", position="partner", children=str(count)) == near(1000 * share)


@pytest.mark.parametrize(
    ("keys", "leave"),
    [
        ({"moves": [{"from": "child", "to": "single", "age": "15+", "value": 0.2}]}, 1 - exp(-1)),
        ({"moves_at_age": {"age": 25, "from": "child", "to": "single", "value": 0.6}}, 0.6),
    ],
)
def test_only_the_parents_of_grown_children_lose_them(keys, leave):
    base = [people("single", 1, age, 1000, "female") for age in (25, 50)]
    base += [people("child", 0, age, 500) for age in (0, 20)]
    result = projected(*base, fertility={"age": "20-34", "value": 1e-9}, **keys)
    assert at_end(result, age=55, children="0") == pytest.approx(1000 * leave, rel=0.01)
    assert at_end(result, age=30, children="1") > 995


def test_after_a_separation_the_children_live_with_one_parent():
    base = people("partner", 2, 35, 1000), people("child", 0, 5, 1000)
    result = projected(
        *base, moves=[{"from": "partner", "to": "single", "value": 0.1}], households={"with_father": 0.2}
    )
    for kind, share in (("lone_mother", 0.8), ("lone_father", 0.2)):
        found = total(result["households"], "households", year=5, type=kind, size=3)
        assert found == near(share * 1000 * (1 - exp(-0.5)))


def test_a_partner_who_enters_an_institution_leaves_the_children_with_the_other():
    base = people("partner", 1, 60, 1000), people("child", 0, 30, 500)
    result = projected(*base, moves=[{"from": "partner", "to": "institution", "sex": "female", "value": 0.1}])
    assert total(result["households"], "households", year=5, type="lone_father") == near(1000 * (1 - exp(-0.5)))
    assert happened(result, "parted_by_institution") == near(at_end(result, position="institution"))


@pytest.mark.parametrize(("age", "event"), [(0, "orphans_placed"), (30, "orphans_on_their_own")])
def test_young_orphans_join_other_households_and_grown_ones_keep_their_own(age, event):
    mortality = [{"children": 1, "value": 0.1}, {"children": [0, 2], "value": 0}]
    mortality = {"product": [mortality, [{"position": p, "value": int(p == "single")} for p in POSITIONS]]}
    base = people("single", 1, age + 30, 100, "female"), people("child", 0, age, 50)
    moves = [{"from": "child", "to": "single", "age": "20-24", "value": 0.1}]
    result = projected(*base, people("partner", 0, age + 30, 1e6), mortality=mortality, moves=moves)
    orphans = 100 * (1 - exp(-0.5))
    assert happened(result, event) == pytest.approx(orphans, rel=1e-3)
    assert at_end(result, position="child") == pytest.approx(100 - orphans * (age > 0), rel=1e-3)


def test_a_birth_to_someone_without_a_household_starts_one():
    base = people("single", 1, 50, 1000, "female"), people("child", 0, 20, 1000, "female")
    result = projected(*base, fertility={"position": "child", "age": "20-29", "value": 0.04})
    born = total(result["components"], "births")
    assert at_end(result, age=25, position="single", children="1") == near(born)
    assert at_end(result, age=55, children="0") == near(born)


def test_children_beyond_the_top_value_are_placed_and_the_run_says_so():
    base = people("partner", 2, 30, 100), people("child", 0, 5, 100), people("partner", 0, 30, 10_000)
    result = projected(*base, fertility={"children": 2, "age": "20+", "value": 0.1})
    assert happened(result, "placed_beyond_top") == near(total(result["components"], "births"))
    assert any("say children: [0, 1, 2, 3, 4]" in warning for warning in result.warnings)


def test_migrants_stay_as_stated_and_those_without_their_family_are_counted():
    arrivals = [people("partner", 0, 30, 20, "female"), people("partner", 0, 30, 12, "male"), people("child", 0, 5, 3)]
    result = projected(people("partner", 0, 30, 1000), immigration=arrivals)
    assert happened(result, "parted_by_migration") == near(40) == at_end(result, position="single", sex="female")
    assert happened(result, "placed_by_migration") == near(30) == at_end(result, position="child")
    assert any("did not match 40 partners and 30 children" in note for note in result.assumptions)


def test_whole_families_who_migrate_need_no_moves():
    result = projected(
        people("partner", 2, 30, 1000),
        people("child", 0, 5, 1000),
        rates={"mortality": 0, "emigration": 0.05, "transitions": {"from": "institution", "to": "single", "value": 0}},
    )
    assert at_end(result, position="partner", children="2") == near(2000 * exp(-0.25))


def test_households_agree_with_simulated_families():
    """Five-year steps and a base of one generation are a hard case. Single years come closer."""
    simulated = lives.Lives(20_000, seed=1)
    for _ in range(100):
        simulated.advance(0.25)
    result = msproj.project(lives.scenario(20_000, 5, 25))
    assert_adds_up(result)
    counts = simulated.households()
    found = {(kind, size): count for _, kind, size, count, _ in result["households"].filter(year=25).iter_rows()}
    assert sum(found.values()) == pytest.approx(sum(counts.values()), rel=0.02)
    assert sum(abs(found[kind] - count) for kind, count in counts.items()) / 2 < 0.03 * sum(counts.values())

"""Expected kin, against closed forms, integrals in continuous time, and what must hold of any family."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
import yaml
from pytest import approx
from support import ROOT, refusal, total, value, values

import msproj
from msproj.demography.kin import KINDS

DYING, BEARING = 0.02, 0.08


def constant(width=1, **keys):
    """One death rate, and one birth rate from 20 to 40."""
    rates = {"rates": {"mortality": DYING}, "fertility": {"by_age": {20: BEARING, 40: 0}}}
    return {"ages": {"width": width, "open": 100}} | rates | keys


def two_sexes(width=5, **keys):
    return constant(width, **{"sexes": ["female", "male"], "births": {"sex_ratio": 1}, "kin": {"age_gap": 0}} | keys)


def healthy_and_ill(width, **keys):
    moves = [{"from": "well", "to": "ill", "value": 0.04}, {"from": "ill", "to": "well", "value": 0.08}]
    deaths = [
        {"state": state, "by_age": {0: 0.002 * risk, 60: 0.04 * risk}} for state, risk in (("well", 1), ("ill", 4))
    ]
    births = [{"state": "well", "by_age": {20: 0.1, 30: 0.05, 40: 0}}, {"state": "ill", "by_age": {20: 0.02, 40: 0}}]
    own = {"states": ["well", "ill"], "rates": {"mortality": deaths, "transitions": moves}, "fertility": births}
    return constant(width, **own | keys)


def living(result, kind, **where):
    return values(result.summary, "living", kin=kind, **where)


@pytest.mark.parametrize("method", ["exponential", "linear"])
@pytest.mark.parametrize(("width", "tolerance"), [(1.25, 3e-4), (5, 4e-3)])
def test_daughters_and_mothers_have_their_closed_forms(method, width, tolerance):
    result, age = msproj.kin(constant(width, method=method)), np.arange(0, 100.1, width)
    bearing = np.clip(age, 20, 40)
    daughters = BEARING / DYING * (np.exp(-DYING * (age - bearing)) - np.exp(-DYING * (age - 20))) * (age > 20)
    assert living(result, "children") == approx(daughters, rel=tolerance)
    assert living(result, "parents") == approx(np.exp(-DYING * age), rel=tolerance)
    for kind, ever in (("children", BEARING * (bearing - 20)), ("parents", 1)):
        assert living(result, kind) + values(result.summary, "lost", kin=kind) == approx(ever)


def test_a_mother_ages_with_her_child_also_in_the_open_group():
    ages = values(msproj.kin(constant()).summary, "mean_age", kin="parents")
    fading = value(msproj.stable(constant()).summary, indicator="growth_rate") + DYING
    assert ages[0] == approx(20 + 1 / fading - 20 / np.expm1(20 * fading), abs=0.01)
    assert ages - ages[0] == approx(np.arange(101))


def test_sisters_aunts_and_grandmothers_are_the_integrals_of_goodman_keyfitz_and_pullum():
    a, b = 2e-4, 0.08
    keys = constant(rates={"mortality": {"schedule": "gompertz", "a": a, "b": b}}, ages={"width": 1, "open": 120})
    result, growth = msproj.kin(keys), value(msproj.stable(keys).summary, indicator="growth_rate")
    x = np.arange(20.05, 40, 0.1)

    def alive(age):
        return np.exp(-a / b * np.expm1(b * age)) * (age > 0)

    mothers = np.exp(-growth * x) * alive(x) / (np.exp(-growth * x) * alive(x)).sum()

    def sisters(age):
        at_ours, at_hers = x[:, None], x
        surviving = np.minimum(alive(at_hers) / alive(at_ours), 1)
        return mothers @ (0.1 * BEARING * surviving * alive(age + at_ours - at_hers)).sum(axis=1)

    for age in (30, 50):
        assert living(result, "siblings", age=age) == approx(sisters(age), rel=5e-4)
        assert living(result, "aunts_and_uncles", age=age) == approx(mothers @ [sisters(age + y) for y in x], rel=1e-3)
        grandmothers = mothers @ (alive(x + x[:, None] + age) / alive(x)) @ mothers
        assert living(result, "grandparents", age=age) == approx(grandmothers, abs=2e-4)


@pytest.mark.parametrize("method", ["exponential", "linear"])
def test_halving_the_step_quarters_the_error_of_every_kind(method):
    """A fault of timing would only halve it."""
    jump = [{"age": 30, "from": "well", "to": "ill", "value": 0.3}]
    tables = [
        msproj.kin(healthy_and_ill(width, method=method, moves_at_age=jump)).kin.filter(pl.col("age") % 10 == 0)
        for width in (5, 2.5, 1.25)
    ]
    for kind in KINDS:
        for column in ("living", "lost"):
            coarse, middle, fine = (values(table, column, kin=kind) for table in tables)
            assert np.abs(coarse - middle).max() > 3.4 * np.abs(middle - fine).max(), (kind, column)


def by_parity(most, width):
    labels = [str(children) for children in range(most + 1)]
    moves = [{"from": before, "to": after, "value": 1} for before, after in pairwise(labels)]
    fertility = {"state": labels[:-1], "by_age": {20: 0.15, 40: 0}}
    births = {"state": "0", "mother_moves": moves}
    return constant(width, states=labels, rates={"mortality": 0.005}, fertility=fertility, births=births)


def test_kin_are_those_of_a_person_in_her_own_state():
    only_children = msproj.kin(by_parity(1, 5))
    for kind in ("siblings", "aunts_and_uncles", "cousins", "nieces_and_nephews"):
        assert living(only_children, kind) == approx(0, abs=1e-12)
    keys = by_parity(2, 5) | {"rates": {"mortality": {"by_age": {0: 0, 60: 0.05}}}}
    result = msproj.kin(keys, detail=True)
    for children in range(3):
        found = total(result.kin_by_own_state, "living", age=40, kin="children", own=str(children))
        assert found == approx(children, abs=1e-3)
    one, two = 3 * np.exp(-3), 1 - 4 * np.exp(-3)  # Poisson, stopped at two
    assert living(result, "siblings", age=30) == approx(2 * two / (one + 2 * two), rel=0.02)


def test_a_population_that_falls_faster_than_its_oldest_die_still_has_parents():
    keys = constant(5, rates={"mortality": 0.001}, fertility={"by_age": {20: 0.01, 40: 0}})
    assert living(msproj.kin(keys), "parents") == approx(np.exp(-0.001 * np.arange(0, 101, 5)))


def test_two_sexes_with_the_same_rates_multiply_the_female_line():
    both = msproj.kin(two_sexes())
    line = msproj.kin(constant(5, sexes=["female"], births={"sex_ratio": 1}))
    for kind, factor in zip(KINDS, (2, 4, 8, 2, 4, 8, 2, 4, 4, 8)):
        for sex in ("female", "male"):
            assert living(both, kind, sex=sex) == approx(factor * living(line, kind)), kind


def test_an_age_gap_is_mens_fertility_so_much_later():
    shifted = msproj.kin(two_sexes(kin={"age_gap": 5}))
    given = msproj.kin(two_sexes(kin={"male_fertility": {"sex": "male", "by_age": {25: BEARING, 45: 0}}}))
    assert shifted.kin["living"].to_numpy() == approx(given.kin["living"].to_numpy())
    mother, father = values(msproj.kin(two_sexes(1, kin={"age_gap": 2.5})).kin, "mean_age", kin="parents", age=0)[:2]
    assert father - mother == approx(2.5, abs=0.02)


def test_mens_births_that_are_far_from_womens_are_reported():
    result = msproj.kin(two_sexes(kin={"male_fertility": {"by_age": {20: BEARING / 2, 40: 0}}}))
    assert "50% fewer children than women" in result.warnings[0]


def test_where_the_first_group_bears_children_they_are_one_generation_on():
    rates = {"ages": {"width": 0.25, "open": 30}, "rates": {"mortality": 0}, "fertility": {"by_age": {0: 0.2, 20: 0}}}
    result = msproj.kin(rates)
    for kind, expected in zip(KINDS, (2, 2**2 / 2, 2**3 / 6)):
        assert living(result, kind, age=10) == approx(expected, rel=2e-3)


def test_under_constant_rates_a_cohort_has_the_kin_of_a_period():
    keys = healthy_and_ill(5, changes=[{"input": "mortality", "multiply": 1, "from_year": 1980}])
    period, cohort = msproj.kin(keys, year=2000), msproj.kin(keys, born=2030)
    for column in ("living", "lost"):
        assert cohort.kin[column].to_numpy() == approx(period.kin[column].to_numpy(), abs=1e-9)


def test_a_cohort_meets_each_years_rates():
    changes = [{"input": "mortality", "multiply": 2, "from_year": 2030}]
    keys = constant(5, changes=[*changes, {"input": "fertility", "multiply": 0.5, "from_year": 2030}])
    series = msproj.kin(keys, born=[*range(1950, 2105, 5), 2002])
    age = np.arange(0, 101, 5)
    assert living(series, "parents", born=2000) == approx(np.exp(-DYING * (age + np.maximum(age - 30, 0))))
    ever = value(series.summary, "living", born=2000, kin="children", age=50)
    assert ever + value(series.summary, "lost", born=2000, kin="children", age=50) == approx(15 * BEARING)
    for born in (1950, 2100):
        alone = msproj.kin(keys, born=born)
        assert values(series.kin, "living", born=born) == approx(alone.kin["living"].to_numpy())
    # Born as fertility halves, she has the older siblings of the past, and half of its younger ones.
    then, past = msproj.kin(keys, born=2030).summary, msproj.kin(keys, year=2000).summary
    older = value(past, "living", kin="siblings", age=0)
    younger = [total(table, "living", kin="siblings", age=5) for table in (then, past)]
    assert value(then, "living", kin="siblings", age=0) == approx(older)
    assert younger[0] - older * np.exp(-10 * DYING) == approx((younger[1] - older * np.exp(-5 * DYING)) / 2, rel=0.1)


@pytest.mark.parametrize("year", [2000, 2002, 2005])
def test_a_change_in_the_step_of_her_birth_does_not_reach_her_older_siblings(year):
    changed = msproj.kin(constant(5, changes=[{"input": "mortality", "multiply": 3, "from_year": year}]), born=2000)
    assert living(changed, "siblings", age=0) == approx(living(msproj.kin(constant(5)), "siblings", age=0))


EARLY = {"by_year": {1950: 0.2, 1990: 0.9}}
BACK = {"from": "ill", "to": "well", "value": 0.1}


@pytest.mark.parametrize(
    "keys",
    [
        constant(5, sexes=["female"], births={"sex_ratio": EARLY}),
        healthy_and_ill(5, moves_at_age={"age": 20, "from": "well", "to": "ill"} | EARLY),
        healthy_and_ill(5, births={"mother_moves": {"from": "well", "to": "ill"} | EARLY}),
        healthy_and_ill(5, births={"state": [{"from": "well", "to": "ill"} | EARLY, BACK]}),
    ],
)
def test_the_past_of_a_cohort_begins_before_any_input_changes(keys):
    idle = {"changes": [{"input": "mortality", "multiply": 1, "from_year": 1900}]}
    result, from_further_back = (msproj.kin(one, born=2000) for one in (keys, keys | idle))
    assert result.kin["living"].to_numpy() == approx(from_further_back.kin["living"].to_numpy(), abs=1e-9)
    assert "before 1950 the population" in " ".join(result.assumptions)


def test_births_may_stop_after_her_own():
    keys = constant(5, changes=[{"input": "fertility", "multiply": 0, "from_year": 2030}])
    children = msproj.kin(keys, born=2000).summary.filter(kin="children", age=100)
    assert children["living"][0] + children["lost"][0] == approx(10 * BEARING)
    refusal(lambda: msproj.kin(keys, born=2040), "gives no births in 2030")


def test_men_who_reach_no_state_with_fertility_need_their_own():
    moves = {"from": "single", "to": "married", "sex": "female", "value": 0.1}
    keys = two_sexes(states=["single", "married"], rates={"mortality": DYING, "transitions": moves})
    keys |= {"fertility": keys["fertility"] | {"state": "married"}, "births": {"sex_ratio": 1, "state": "single"}}
    message = refusal(lambda: msproj.kin(keys), "kin.age_gap gives men the fertility of women in their own state")
    assert living(msproj.kin(keys | yaml.safe_load(message.splitlines()[-1])), "parents", age=0) == approx([2, 2])


@pytest.mark.parametrize(("gap", "words"), [(-22, "before age 0"), (12, "fertility holds for life")])
def test_a_gap_that_takes_mens_births_beyond_the_ages_is_reported(gap, words):
    result = msproj.kin(two_sexes(kin={"age_gap": gap}, ages={"width": 5, "open": 50}))
    assert words in " ".join(result.warnings)


def test_probabilities_and_data_by_cohort_give_what_their_rates_do():
    risk, expected = -np.expm1(-DYING), msproj.kin(constant()).kin["living"].to_numpy()
    by_cohort = {"by_age": {"birth": 1 - risk / DYING, 0: risk}, "age_at": "start"}
    for exits in ({"probabilities": {"mortality": risk}}, {"probabilities": {"mortality": by_cohort}}):
        keys = {name: own for name, own in constant().items() if name != "rates"} | exits
        assert msproj.kin(keys).kin["living"].to_numpy() == approx(expected, rel=5e-4)


def test_rates_that_are_too_fast_for_the_step_are_reported_and_lose_nobody():
    moves = [{"from": a, "to": b, "by_age": {0: 0, 40: 0.15, 50: 0}} for a, b in pairwise("abcdef")]
    result = msproj.kin(constant(10, states=list("abcdef"), rates={"mortality": DYING, "transitions": moves}))
    assert "Use narrower age groups" in result.warnings[0]
    assert result.kin["living"].min() >= 0
    assert living(result, "parents") == approx(np.exp(-DYING * np.arange(0, 101, 10)))


def test_the_tables_add_up_to_each_other():
    keys = healthy_and_ill(5, groups={"any": {"either": ["well", "ill"]}})
    result, added = msproj.kin(keys, detail=True), msproj.kin(keys, by="any")
    expected = result.summary["living"].to_numpy()
    assert added.kin["living"].to_numpy() == approx(expected)
    assert added.kin["mean_age"].to_numpy() == approx(result.summary["mean_age"].to_numpy(), nan_ok=True)
    for table, column in (("kin_by_age", pl.col("living")), ("kin_by_own_state", pl.col("living") * pl.col("share"))):
        sums = result[table].group_by("age", "kin", maintain_order=True).agg(column.sum())
        assert sums["living"].to_numpy() == approx(expected)


def test_the_start_of_a_life_table_chooses_whose_kin_are_counted():
    result = msproj.kin(healthy_and_ill(5, lifetable={"start": "ill"}))
    assert values(result.kin, "living", kin="parents", age=0) == approx([0, 1])


def test_prevalence_shares_out_the_living():
    result = msproj.kin(constant(5, states=["well", "ill"], prevalence={"state": "ill", "by_age": {0: 0, 60: 0.4}}))
    assert values(result.kin, "living", kin="parents", age=50) == approx(np.exp(-50 * DYING) * np.array([0.6, 0.4]))
    assert result.kin["lost"].null_count() == len(result.kin)
    assert value(result.summary, "lost", kin="parents", age=50) == approx(-np.expm1(-50 * DYING))


def test_a_state_that_the_stable_population_lacks_is_named():
    fertility = [{"state": state, "by_age": {20: rate, 40: 0}} for state, rate in (("north", 0.1), ("south", 0.05))]
    people = [{"state": state, "by_age": {0: 10}} for state in ("north", "south")]
    result = msproj.kin(constant(5, states=["north", "south"], fertility=fertility, population=people))
    assert "nobody is left in south" in result.warnings[0]


def test_what_is_lacking_can_be_pasted():
    text = "sexes: [female, male]\nrates: {mortality: 0.01}\n"
    message = refusal(lambda: msproj.kin(yaml.safe_load(text)), "needs ages", "need fertility", "men's fertility")
    pasted = "\n".join(line.strip() for line in message.splitlines() if line.startswith("    "))
    assert living(msproj.kin(yaml.safe_load(text + pasted)), "parents", age=0) == approx(2)


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        (constant(), {"year": 2000, "born": 2000}, "not both"),
        (constant(), {"draws": 10}, "cannot honour --draws"),
        (constant(), {"born": []}, "empty list"),
        (constant(fertility=0), {}, "gives no births"),
        (constant(ages=[0, 1, 5, 20, 40]), {}, "groups of one width"),
        (constant(states=[f"s{n}" for n in range(40)]), {}, "wider age groups or fewer states"),
        (constant(states={"lost": ["a", "b"]}), {}, "Rename it"),
        (two_sexes(kin={"male_fertility": {"sex": "female", "value": 0.1}}), {}, "kin.male_fertility gives no births"),
        (two_sexes(kin={"male_fertility": 0.1, "age_gap": 2}), {}, "and not both"),
    ],
)
def test_a_refusal_says_why(keys, options, words):
    refusal(lambda: msproj.kin(keys, **options), words)


def test_unused_keys_are_named():
    result = msproj.kin(constant(5, kin={"age_gap": 2}, open_group="pooled", immigration={"by_age": {0: 1}}))
    assert "no effect on it: open_group, immigration, kin (for kin of two sexes)" in result.assumptions[-1]
    assert "Living kin of a woman in 2025 at age" in repr(msproj.kin(ROOT / "configs/kinship.yaml"))
    assert "Living kin born in 1960 at age" in repr(msproj.kin(constant(5), born=1960))

"""Simulated couples: their accounts, their biographies, and their kin against the expected ones."""

import copy

import numpy as np
import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal
from pytest import approx
from support import refusal, total, value, values

import msproj
from msproj.demography.kin import KINDS
from msproj.reports.canvas import Run
from msproj.reports.page import Page

UNIONS = ["cohabiting", "married"]
FRAIL_GROOMS = {"input": "transitions", "sex": "male", "from": "single", "to": "cohabiting", "variance": 1}
MODEL = yaml.safe_load("""
states: {union: [single, cohabiting, married, divorced, widowed], region: [north, south]}
sexes: [female, male]
ages: {width: 5, open: 80}
horizon: {start: 2000, end: 2060}
rates:
  mortality: {by_age: {0: 0.002, 60: 0.04, 80: 0.15}}
  emigration: 0.003
  transitions:
    - {from: single, to: cohabiting, by_age: {20: 0.1}}
    - {from: cohabiting, to: single, value: 0.05}
    - {from: [cohabiting, divorced, widowed], to: married, by_age: {20: 0.05}}
    - {from: married, to: divorced, value: 0.01}
    - {from: north, to: south, value: 0.02}
    - {from: south, to: north, value: 0.01}
moves_at_age: {age: 65, from: south, to: north, value: 0.5}
fertility: {by_age: {20: 0.1, 40: 0}}
births: {sex_ratio: 1.05, state: {union: single}}
population:
  - {sex: [female, male], union: single, region: [north, south], by_age: {0: 100, 20: 30}}
  - {sex: [female, male], union: [cohabiting, married], region: [north, south], by_age: {20: 35}}
  - {sex: [female, male], union: [divorced, widowed], region: [north, south], by_age: {0: 0}}
immigration:
  - {sex: female, union: [single, married], region: north, by_age: {20: 2, 40: 0}, timing: halves}
  - {sex: male, union: [single, married], region: north, by_age: {20: 3, 40: 0}, timing: halves}
simulation:
  partners:
    states: [cohabiting, married]
    widowed: {cohabiting: single, married: widowed}
    age_gap: {mean: 2, sd: 3}
    within: region
    replicates: 2
""")


def changed(**overrides):
    """Double underscores stand for dots."""
    return msproj.load(copy.deepcopy(MODEL), overrides={key.replace("__", "."): own for key, own in overrides.items()})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    result = msproj.simulate(changed(simulation__partners__burn_in=20), sample=1, seed=3, events=True, detail=True)
    return result, biographies_of(result, tmp_path_factory.mktemp("partners"))


def biographies_of(result, folder):
    return pl.read_parquet(result.write(folder / "run", format="parquet") / "biographies.parquet")


def people_of(biographies):
    return biographies.group_by("person", maintain_order=True).agg(
        pl.col("mother", "father", "sex").first(),
        born=(pl.col("time") - pl.col("age")).first(),
        entered=pl.col("time").first(),
        left=pl.col("time").last(),
        ending=pl.col("event").last(),
    )


def test_partnered_women_equal_partnered_men_at_every_moment(run):
    result, biographies = run
    for union in UNIONS:
        for region in ("north", "south"):
            inside = [(pl.col(f"{end}_union") == union) & (pl.col(f"{end}_region") == region) for end in ("to", "from")]
            change = inside[0].fill_null(False).cast(int) - inside[1].fill_null(False).cast(int)
            excess = biographies.select("time", by=change * pl.when(sex="female").then(1).otherwise(-1)).sort("time")
            moments = (excess["time"].diff().fill_null(0) > 1e-9).cum_sum()
            assert (excess.group_by(moments).agg(pl.col("by").sum())["by"] == 0).all()
    for year, couples in result.unions.select("year", "start").iter_rows():
        assert (
            sum(total(result.population, "population", year=year, sex="male", union=one) for one in UNIONS) == couples
        )


def test_widowhood_follows_from_a_death_and_a_couple_emigrates_together(run):
    result, biographies = run
    people = people_of(biographies)
    couples = result.couples.join(people, left_on="man", right_on="person")
    for ended, ending in (("his_death", "death"), ("emigration", "emigration")):
        own = couples.filter(ended=ended)
        assert len(own) > 100
        assert (own["ending"] == ending).all()
        assert own["to_year"].to_numpy() == approx(own["left"].to_numpy(), abs=1e-8)
    widows = biographies.filter(sex="female", from_union="married", to_union="widowed")
    deaths = biographies.filter(sex="male", from_union="married", event="death")
    assert widows["time"].sort().to_numpy() == approx(deaths["time"].sort().to_numpy(), abs=1e-8)
    assert result.unions["widows"].sum() == len(couples.filter(pl.col("to_year") > 2000, ended="his_death"))


def test_a_father_is_the_mothers_partner_at_the_birth(run):
    result, biographies = run
    children = people_of(biographies).drop_nulls("mother")
    during = children.join(result.couples, left_on="mother", right_on="woman").filter(
        pl.col("born").is_between("from_year", "to_year")
    )
    assert (during["father"] == during["man"]).all()
    assert len(during) == len(children.drop_nulls("father")) > 1000


def test_counts_of_kin_are_those_of_the_biographies(run):
    result, biographies = run
    people = people_of(biographies)
    alive = people.filter(ending="end")
    men = alive.filter(pl.col("born").is_between(2005, 2010), sex="male")
    children = men.join(alive.group_by("father").len(), left_on="person", right_on="father", how="left")["len"]
    shares = np.bincount(children.fill_null(0).clip(0, 10), minlength=11) / len(men)
    where = {"year": 2060, "sex": "male", "age": 50}
    assert values(result.kin_counts, "share", kin="children", **where) == approx(shares)
    alone = children.is_null() & ~men["person"].is_in(result.couples.filter(ended="end")["man"].to_list())
    assert value(result.kin, "none", kin="partner_and_children", **where) == approx(alone.mean())
    for person, to_age in result.lifelines.group_by("person").agg(pl.col("to_age").last()).iter_rows():
        assert biographies.filter(person=person)["age"][-1] == approx(to_age)


def test_women_meet_their_rates_and_the_stated_gap(run):
    result, biographies = run
    spells = biographies.with_columns(began=pl.col("age").shift().over("person")).filter(sex="female")
    single = spells.filter(from_union="single")
    years = (single["age"].clip(20) - single["began"].clip(20)).sum()
    unions = len(single.filter(to_union="cohabiting"))
    assert unions / years == approx(0.1, rel=4 / unions**0.5)
    formed = result.couples.filter(pl.col("woman_age").is_between(30, 50), began="union")
    gaps = formed["man_age"] - formed["woman_age"]
    assert (gaps.mean(), gaps.std()) == approx((2, 3), abs=0.25)
    assert result.couples.filter(began="union")["man_age"].min() >= 20


def test_what_cannot_have_its_effect_is_reported(run):
    said = " ".join(run[0].assumptions + run[0].warnings)
    for words in ("the level of men's has no effect", "changes region by the woman's", "emigrates by the woman's"):
        assert words in said
    for words in ("sampled immigrants in a union's state had no partner", "placed in 1980", "burn_in=200"):
        assert words in said
    moves = [*MODEL["rates"]["transitions"], {"from": "married", "to": "widowed", "value": 0.3}]
    given, plain = (msproj.simulate(one, sample=0.2) for one in (changed(rates__transitions=moves), changed()))
    assert "these rates have no effect: married to widowed" in " ".join(given.assumptions)
    assert given.unions["widows"].sum() == approx(plain.unions["widows"].sum(), rel=0.25)
    assert "no effect on a cohort" in msproj.simulate(changed(), cohort=10).warnings[0]


def test_counts_are_empty_until_they_are_whole(run):
    result = run[0]
    # Founders of 20 in 1980 have all their children in the run, and the older ones die out in the open group.
    assert value(result.kin, "living", year=2000, sex="female", age=45, kin="children") is None
    assert value(result.kin, "living", year=2000, sex="female", age=30, kin="children") > 0.9
    keys = small_world(replicates=2) | {"horizon": {"start": 2000, "end": 2100}}
    assert value(msproj.simulate(keys, sample=0.3).kin_whole, "from_year", kin="children") in (2080, 2090)
    assert values(result.kin_whole, "from_year", kin="partner") == [2000]
    assert value(result.kin_whole, "from_year", kin="cousins") is None


def test_results_depend_on_the_seed_alone():
    first, again, other = (
        msproj.simulate(changed(), sample=0.1, seed=seed, jobs=jobs) for seed, jobs in ((1, 1), (1, 2), (2, 1))
    )
    for name, table in first.tables.items():
        assert_frame_equal(table, again[name], check_exact=True)
    assert not first.unions.equals(other.unions)


def small_world(**partners):
    """Short unions, so that a father is any man of the right age, as `kin` takes him to be."""
    moves = [
        {"from": "alone", "to": "paired", "by_age": {15: 0.5, 45: 0}},
        {"from": "paired", "to": "alone", "value": 0.5},
    ]
    people = [
        {"state": state, "sex": ["female", "male"], "by_age": {0: n}} for state, n in (("alone", 100), ("paired", 0))
    ]
    settings = {"states": "paired", "widowed": "alone", "age_gap": {"mean": 0, "sd": 1}} | partners
    return {
        "states": ["alone", "paired"],
        "sexes": ["female", "male"],
        "ages": {"width": 2.5, "open": 70},
        "horizon": {"start": 2000, "end": 2010},
        "rates": {"mortality": {"by_age": {0: 0.001, 50: 0.03, 70: 0.2}}, "transitions": moves},
        "fertility": {"state": "paired", "by_age": {20: 0.28, 35: 0}},
        "births": {"sex_ratio": 1, "state": "alone"},
        "population": people,
        "kin": {"age_gap": 0},
        "simulation": {"partners": settings},
    }


def test_simulated_kin_agree_with_the_expected_ones():
    keys = small_world(burn_in=150, replicates=20)
    simulated = msproj.simulate(keys, sample=5, seed=1).kin.filter(year=2010)
    exact = msproj.kin(keys | {"ages": {"width": 1.25, "open": 70}}).summary.with_columns(pl.col("age") - 1.25)
    both = simulated.join(exact, on=["sex", "age", "kin"], suffix="_expected").filter(pl.col("living_expected") > 0.2)
    both = both.filter(pl.col("living_se") > 0)  # every infant in the sample may have both parents
    z = ((both["living"] - both["living_expected"]) / both["living_se"]).to_numpy()
    assert set(both["kin"]) == set(KINDS)
    assert np.abs(z).max() < 5
    assert 0.75 < np.sqrt(np.mean(z**2)) < 1.35
    for kind in (kind for kind in KINDS if "great" not in kind):  # those are few, and go by whole families
        assert total(both, "living", kin=kind) == approx(total(both, "living_expected", kin=kind), rel=0.025), kind


def test_a_burn_in_reaches_the_base_populations_size_under_multipliers_and_says_what_it_left():
    keys = small_world(burn_in=100, replicates=2)
    keys["simulation"]["duration"] = {"input": "fertility", "multiply": {0: 1.6, 20: 1}}
    result = msproj.simulate(keys, sample=2, seed=1)
    left = total(result.population, "population", year=2000)
    assert left == approx(5800, rel=0.15)
    assert f"That left {left:,.0f} people in 2000, in place of its 5,800" in " ".join(result.warnings)
    assert "just entered" not in " ".join(result.warnings)
    keys["simulation"]["partners"]["burn_in"] = 10
    assert "just entered" in " ".join(msproj.simulate(keys, sample=0.1).warnings)


def test_a_burn_in_with_too_few_founders_gives_a_share_that_works():
    keys = small_world(burn_in=100, replicates=2) | {"fertility": {"state": "paired", "by_age": {20: 0.6, 35: 0}}}
    keys["immigration"] = {"sex": ["female", "male"], "state": "alone", "age": 20, "value": 500}
    message = refusal(lambda: msproj.simulate(keys, sample=0.02), "The burn-in starts from")
    assert total(msproj.simulate(keys, sample=float(message.split()[-1])).population, "population", year=2000) > 0


def test_close_kin_are_barred_and_unions_without_a_man_are_counted(tmp_path):
    result = msproj.simulate(
        small_world(burn_in=100, replicates=2, age_gap={"mean": 0, "sd": 8}), sample=0.03, events=True
    )
    people = people_of(biographies_of(result, tmp_path))
    parents = {person: set(both) - {None} for person, *both in people.select("person", "mother", "father").iter_rows()}

    def line(person):
        return {person, *parents[person], *(one for parent in parents[person] for one in parents[parent])}

    assert len(result.couples) > 500
    assert not any(line(woman) & line(man) for woman, man in result.couples.select("woman", "man").iter_rows())
    scarce = msproj.simulate(small_world(burn_in=30) | {"births": {"sex_ratio": 0.3, "state": "alone"}}, sample=0.3)
    assert scarce.unions["unmatched"].sum() > 0.3 * scarce.unions["formed"].sum()
    assert "found no free man" in " ".join(scarce.warnings)


def test_durations_frailty_and_covariates_act_on_coupled_lives():
    rng = np.random.default_rng(1)
    people = pl.DataFrame({"sex": ["female", "male"] * 1500, "age": rng.uniform(20, 30, 3000), "state": "alone"})
    keys = small_world()
    keys["simulation"] |= {
        "people": {"frame": people.with_columns(faith=pl.Series(["celibate"] * 1000 + ["other"] * 2000))},
        "duration": {"input": "transitions", "from": "paired", "to": "alone", "multiply": {0: 0, 3: 1}},
        "relative_risks": {
            "input": "transitions",
            "to": "paired",
            "covariate": "faith",
            "levels": {"celibate": 0, "other": 1},
        },
        "frailty": {"input": "mortality", "variance": 0.1},
    }
    couples = msproj.simulate(keys, sample=1, events=True).couples
    parted = couples.filter(ended="separation")
    assert 3 <= (parted["to_year"] - parted["from_year"]).min() < 3.1
    assert 950 < couples["woman"].n_unique() <= 1000


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"simulation__partners__states": ["married", "north"]}, "labels of one dimension"),
        ({"simulation__partners__widowed": "married"}, "a death cannot lead to it"),
        ({"simulation__partners__widowed": "widow"}, "widowed"),
        ({"simulation__partners__widowed": {"married": "widowed"}}, "one for each of cohabiting, married"),
        ({"simulation__partners__within": "regoin"}, "region"),
        ({"simulation__partners__burn_in": 12}, "burn_in: 15"),
        ({"simulation__partners__replicates": 1000}, "each of which needs from 20"),
        ({"simulation__frailty": FRAIL_GROOMS}, "only rates that couples do not follow"),
        ({"simulation__frailty": FRAIL_GROOMS | {"age": "0-9"}}, "no moves with a rate above zero"),
        ({"births__state": "mother"}, "Under births, say:\n    state: {union: single}"),
        ({"moves_at_age": {"age": 30, "from": "single", "to": "married", "value": 1}}, "cannot honour moves_at_age"),
        ({"rates__transitions": {"from": "married", "to": "single", "value": 0.1}}, "they have none into these states"),
    ],
)
def test_a_refusal_says_why(overrides, words):
    refusal(lambda: msproj.simulate(changed(**overrides), sample=1), words)


def test_both_kinds_of_kin_have_their_charts(run):
    for result, names in (
        (run[0], {"unions", "age-gaps", "living-kin", "no-kin", "close-kin"}),
        (
            msproj.kin(changed(kin={"age_gap": 2}), born=[2000, 2005]),
            {"kin", "kin-series", "kin-states-1", "kin-states-2"},
        ),
    ):
        figures = {figure.name: figure for figure in Page({"": Run(result.run, result.tables)}).figures}
        assert all(figures[name].spec["datasets"]["data0"] for name in names)

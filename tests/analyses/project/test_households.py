"""The household model's results, and how it goes with a projection's other keys."""

from math import exp

import pytest
from demography.families.models import SEXES, assert_adds_up, by_sex_and_age, people, small
from support import total, value, values

import msproj
from msproj.reports.canvas import Run
from msproj.reports.households import household_figures

MOVES = [
    {"from": "child", "to": "single", "age": "20+", "value": 0.1},
    {"from": "single", "to": "partner", "age": "20+", "value": 0.05},
    {"from": "partner", "to": "single", "value": 0.02},
]
BASE = [
    *(people("child", 0, age, 300) for age in (5, 20)),
    *(people("partner", count, age, 400) for count, age in ((1, 30), (2, 50), (0, 65))),
    *(people("single", 0, age, 200) for age in (25, 65)),
    people("institution", 0, 70, 20),
]
ALL = {"sex": "all", "position": "all", "children": "all"}


def family(**keys):
    return small(*BASE, moves=MOVES, mortality=0.01, fertility={"age": "20-39", "value": 0.06}, top=3, **keys)


def in_regions(**keys):
    keys = family(households={"within": "region"}, **keys)
    keys["states"]["region"] = ["town", "country", "moor"]
    shares = [{"region": name, "value": share} for name, share in (("town", 1), ("country", 2), ("moor", 0))]
    keys["population"] = {"product": [keys["population"], shares]}
    keys["rates"]["transitions"].append({"from": "country", "to": "town", "by_age": {0: 0.01, 20: 0.03, 35: 0.01}})
    return keys


@pytest.fixture(scope="module")
def plain():
    return msproj.project(family())


def test_the_base_year_is_counted_as_a_census_would(plain):
    found = {(kind, size): count for _, kind, size, count, _ in plain["households"].filter(year=0).iter_rows() if count}
    assert found == {
        ("one_person", 1): 800,
        ("couple", 2): 400,
        ("couple_with_children", 3): 400,
        ("couple_with_children", 4): 400,
    }
    assert value(plain.indicators, indicator="mean_household_size", year=0, **ALL) == pytest.approx(4400 / 2000)
    assert value(plain.indicators, indicator="private_population", year=0, **ALL) == 4400
    assert total(plain["living_arrangements"], "population", year=0, age=65, arrangement="alone") == 400
    assert total(plain["living_arrangements"], "population") == pytest.approx(total(plain.population, "population"))


def test_the_charts_show_the_tables(plain):
    figures = {
        figure.name: figure.spec["datasets"]["data0"] for figure in household_figures(Run(plain.run, plain.tables))
    }
    assert sum(row["value"] for row in figures["households-by-type"] if row["year"] == 0) == 2000
    assert [row["households"] for row in figures["households-by-size"] if row["date"] == "0"] == [800, 400, 400, 400, 0]
    assert sum(row["value"] for row in figures["living-arrangements-old"] if row["year"] == 0) == 1240
    assert max(row["top"] for row in figures["living-arrangements"] if row["top"]) == pytest.approx(1)


def test_each_draw_is_a_projection_of_its_own(plain):
    errors = [{"input": "mortality", "sd": 0}]
    still = msproj.project(family(uncertainty={"errors": errors}), draws=2)["quantiles"]
    central = value(plain.indicators, indicator="households", year=5, **ALL)
    assert values(still, "value", indicator="households", year=5, **ALL) == pytest.approx(central, rel=1e-7)
    errors = [{"input": name, "sd": 0.2} for name in ("mortality", "fertility", "transitions")]
    drawn = msproj.project(family(uncertainty={"errors": errors, "quantiles": [0.1, 0.5, 0.9]}), draws=3)["quantiles"]
    women, men = (
        values(drawn, "value", indicator="population", year=5, sex=sex, position="partner", children="1", age="all")
        for sex in SEXES
    )
    assert women == pytest.approx(men, rel=1e-8)
    assert women[2] > 1.001 * women[0]


def test_constraints_are_met_together_with_the_households():
    constraints = [{"total": {"event": "births"}, "value": 70}, {"total": {"position": "partner"}, "value": 2200}]
    result = msproj.project(family(constraints=constraints))
    assert_adds_up(result)
    assert total(result["components"], "births") == pytest.approx(350)
    assert total(result.population, "population", year=5, position="partner") == pytest.approx(2200)
    assert total(result["household_events"], "count", event="final_adjustment") > 10


def test_a_plan_for_dwellings_is_met_by_whole_households():
    dwellings = [{"position": "single", "value": 1}, {"position": "partner", "value": 0.5}]
    keys = family(
        immigration=[people("partner", 1, 30, 4), people("child", 0, 5, 2)],
        totals={"dwellings": dwellings},
        targets={"totals": {"dwellings": {"change": 50, "adjust": "immigration"}}},
    )
    result = msproj.project(keys)
    assert_adds_up(result)
    assert total(result["households"], "households", year=5) == pytest.approx(2250)


def test_each_region_adds_up_and_groups_of_regions_are_their_sums():
    keys = in_regions(groups={"area": {"rural": ["country", "moor"]}})
    whole, grouped = msproj.project(keys), msproj.project(keys, by=["area", "position"])
    assert_adds_up(whole, ["region"])
    for name, column in (
        ("households", "people"),
        ("living_arrangements", "population"),
        ("household_events", "count"),
    ):
        assert values(grouped[name], column, area="rural") == pytest.approx(
            values(whole[name], column, region="country")
        )


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "linear"},
        {"rates": {"transitions": MOVES}, "probabilities": {"mortality": 0.05}},
        {"rates": {"transitions": MOVES, "mortality": {"value": 0.01, "age_at": "start"}}},
        {"net_migration": people("single", 0, 25, -60, "male"), "overdraft": "cap"},
    ],
    ids=["linear", "probabilities", "cohorts", "capped"],
)
def test_other_ways_to_state_the_inputs_give_the_same_people(keys):
    keys = family() | keys
    result = msproj.project(keys)
    assert_adds_up(result)
    if "overdraft" in keys:
        assert total(result["shortfalls"], "shortfall") > 0
    else:
        alone = msproj.project({name: own for name, own in keys.items() if name != "households"})
        assert by_sex_and_age(result) == pytest.approx(by_sex_and_age(alone), rel=1e-3)


def test_a_comparison_splits_the_difference_in_households():
    """A separation makes two households of one."""
    moves = [[{"from": "partner", "to": "single", "value": rate}] for rate in (0, 0.1)]
    both = [small(people("partner", 0, 10, 100), moves=own, top=1, ages={"width": 5, "open": 20}) for own in moves]
    result = msproj.compare(both, indicator="households", by="position")
    parts = result["decomposition"].filter(year=5, position="all")
    assert value(parts, "contribution", factor="transitions") == pytest.approx(100 * (1 - exp(-0.5)))

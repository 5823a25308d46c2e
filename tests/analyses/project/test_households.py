"""The household model's results, and how it goes with a projection's other keys."""

from math import exp
from pathlib import Path

import polars as pl
import pytest
import yaml
from demography.families.models import SEXES, assert_adds_up, by_sex_and_age, people, small
from support import refusal, total, value, values

import msproj
from msproj.reports.canvas import Run
from msproj.reports.households import household_figures

EXAMPLE = Path(__file__).parents[3] / "configs" / "households.yaml"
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
    assert total(result["household_events"], "count", event="final_adjustment") > 5  # for the partners alone


def test_deaths_that_a_constraint_adds_leave_widows():
    """Only men die, so every woman keeps her household."""
    keys = small(
        people("partner", 0, 40, 1000), mortality=[{"sex": "male", "value": 0.01}, {"sex": "female", "value": 0}]
    )
    keys["rates"]["transitions"].append({"from": "partner", "to": "single", "value": 0})
    result = msproj.project(keys | {"constraints": [{"total": {"event": "deaths"}, "value": 30}]})
    assert total(result["household_events"], "count", event="widowed") == pytest.approx(150)
    assert total(result["household_events"], "count", event="final_adjustment") < 0.01


def test_births_that_a_constraint_adds_go_to_their_mothers():
    """As with the fertility that gives as many, but for when in the step they are born."""
    wanted = msproj.project(family(changes=[{"input": "fertility", "multiply": 1.5}]))
    held = [{"total": {"event": "births"}, "value": total(wanted["components"], "births") / 5}]
    result = msproj.project(family(constraints=held))
    assert values(result["households"], "households") == pytest.approx(
        values(wanted["households"], "households"), rel=0.01, abs=0.01
    )


def test_moves_between_regions_that_a_constraint_adds_need_no_final_adjustment():
    held = [{"total": {"dimension": "region", "from": "country", "to": "town"}, "value": 200}]
    result = msproj.project(in_regions(constraints=held))
    assert_adds_up(result, ["region"])
    assert total(result["household_events"], "count", event="final_adjustment") < 1


def test_the_events_are_those_that_a_constraint_leaves():
    held = [{"total": {"sex": "female", "dimension": "position", "to": "partner"}, "value": 30}]
    result = msproj.project(family(constraints=held))
    assert total(result["household_events"], "count", event="unions") == pytest.approx(150, rel=1e-3)
    assert any("For more or fewer unions or separations, use changes" in line for line in result.warnings)


def test_a_count_of_separations_is_said_to_have_the_widowed():
    ended = {"dimension": "position", "from": "partner", "to": "single"}
    keys = family(totals={"ends": ended | {"weight": 1}}, constraints=[{"name": "splits", "total": ended, "value": 70}])
    result = msproj.check(keys)
    assert any("splits counts the widowed" in line for line in result.warnings)
    assert any("ends counts the widowed" in line for line in result.assumptions)


def test_each_move_has_one_row(plain):
    moves = plain["moves"]
    assert not moves.drop("moves").is_duplicated().any()
    unions = total(moves, "moves", sex="female", dimension="position", to="partner")
    assert unions == pytest.approx(total(plain["household_events"], "count", event="unions"), rel=1e-4)


def test_billions_of_people_have_the_households_of_a_million():
    def households(scale):
        overrides = {
            "population": {
                "file": str(EXAMPLE.parents[1] / "sample_inputs/illustrative/households.csv"),
                "scale": scale,
            }
        }
        result = msproj.project(msproj.load(EXAMPLE, overrides=overrides | {"horizon.end": 2030}))
        return result["households"]["households"].to_numpy() / scale

    assert households(1000) == pytest.approx(households(1))


def test_children_whom_nobody_can_take_are_not_blamed_on_constraints():
    keys = small(people("single", 0, 30, 10, "male"), immigration=[people("child", 0, 5, 10)])
    with pytest.raises(msproj.SolutionError, match="Check that children migrate with enough adults"):
        msproj.project(keys)


def test_only_the_stated_rates_are_judged_for_their_scale():
    """With single years, the few couples with many children lose them at a great rate."""
    keys = small(
        people("partner", 2, 30, 1),
        people("child", 0, 10, 1),
        moves=[{"from": "child", "to": "single", "value": 8}],
        ages={"width": 1, "open": 35},
        horizon={"start": 0, "end": 1},
        mortality=0.02,
    )
    keys["rates"]["transitions"].append({"from": "partner", "to": "single", "value": 0.5})
    assert not [line for line in msproj.project(keys).warnings if "moves per person" in line]


def test_a_table_of_people_may_lack_states_in_a_product_too():
    base = msproj.project(family()).population.filter(pl.col("population") > 0, year=0).drop("year")
    keys = in_regions()
    nobody = msproj.project(family()).population.filter(year=0, position="single", children="0").drop("year")
    keys["population"]["product"][0] = pl.concat([base, nobody]).unique()
    assert not [line for line in msproj.check(keys).warnings if "this factor has nothing" in line]


def test_a_plan_on_households_is_offered_the_total_that_counts_them():
    keys = family(immigration=[people("single", 0, 30, 4)])
    plan = {"change": 50, "adjust": "immigration"}
    said = refusal(lambda: msproj.project(keys | {"targets": {"totals": {"households": plan}}}), "Name dwellings")
    keys |= {"totals": yaml.safe_load(said.splitlines()[-1]), "targets": {"totals": {"dwellings": plan}}}
    assert total(msproj.project(keys)["households"], "households", year=5) == pytest.approx(2250)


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

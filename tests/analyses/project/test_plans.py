"""Targets on totals, and constraints that name one."""

import numpy as np
import polars as pl
import pytest
from support import ROOT, refusal, total, value, values

import msproj
from tests.model.planning import BASE, STATES, STEPS, component, each, indicator, projected, scenario

HEADS = {0: 0, 20: 0.4, 60: 0.6}
HOMES = {
    "homes": {"weight": {"by_age": HEADS}, "plus": [{"state": "north", "value": 300}, {"state": "south", "value": 50}]}
}
DATES = (*STEPS, 2035)


def planned(adjust, totals=HOMES, **plan):
    return {"totals": totals, "targets": {"totals": {"homes": plan | {"adjust": adjust}}}}


def path(tables, state, name="homes"):
    return np.array([indicator(tables, name, year, state=state) for year in DATES])


@pytest.mark.parametrize(
    "adjust",
    ["immigration", "emigration", "net_migration", "moves_in", "moves_out", ["moves_in", "moves_out", "immigration"]],
)
def test_a_yearly_change_is_met_by_each_kind_of_migrant(adjust):
    trend = path(projected(totals=HOMES), "south")
    yearly = np.diff(trend) / 5 + 15
    tables = projected(**planned(adjust, change={"state": "south", "by_year": dict(zip(STEPS, yearly))}))
    assert path(tables, "south") == pytest.approx(trend + 75 * np.arange(4), rel=1e-9)
    first = {"year": 2020, "state": "south"}
    assert value(tables["plans"], "difference", term="level", **first) == pytest.approx(75)
    for kind in ("immigration", "emigration", "moves_in", "moves_out"):
        assert value(tables["plans"], "plan", term=kind, **first) == pytest.approx(component(tables, kind, **first))
        assert value(tables["plans"], "trend", term=kind, **first) == pytest.approx(
            component(projected(), kind, **first)
        )


def test_migrants_at_the_end_of_the_step_follow_the_closed_form():
    keys = {
        "immigration": [part | {"timing": "end"} for part in BASE["immigration"]],
        "births": {"sex_ratio": 1.05, "mothers": "present"},
    }
    trend = projected(**keys)
    people = values(trend["population"], "population", year=2025, state="north")
    profile = values(trend["events"], "immigration", year=2020, state="north")
    weights = np.tile([HEADS[max(first for first in HEADS if first <= age)] for age in range(0, 75, 5)], 2)
    target = weights @ people + 300 + 900
    tables = projected(**keys, **planned("immigration", level={"state": "north", "value": target}, until_year=2025))
    expected = people + profile * 900 / (weights @ profile)
    assert values(tables["population"], "population", year=2025, state="north") == pytest.approx(expected)
    assert expected[0] > people[0]


def test_two_totals_are_met_together_with_a_constraint_and_in_every_draw():
    totals = HOMES | {"jobs": {"age": "20-39", "weight": 0.8}}
    trend = projected(totals=totals)
    wanted = {"homes": ("north", 1.01), "jobs": ("south", 1.03)}
    levels = {name: path(trend, state, name) * factor ** np.arange(4) for name, (state, factor) in wanted.items()}
    plans = {
        name: {"level": {"state": wanted[name][0], "by_year": dict(zip(DATES, levels[name]))}, "adjust": adjust}
        for name, adjust in (("homes", "immigration"), ("jobs", "moves_in"))
    }
    keys = scenario(
        totals=totals,
        targets={"totals": plans},
        constraints=[{"total": {"event": "deaths"}, "value": 1500}],
        uncertainty={"errors": [{"input": "emigration", "sd": 0.1}]},
    )
    result = msproj.project(keys, draws=4)
    assert component(result.tables, "deaths", 2030) == pytest.approx(7500)
    for name, (state, _) in wanted.items():
        assert path(result.tables, state, name) == pytest.approx(levels[name], rel=1e-9)
        drawn = values(result.quantiles, "value", indicator=name, year=2035, sex="all", state=state)
        assert drawn == pytest.approx(levels[name][-1], rel=1e-9)


def test_a_plan_that_needs_fewer_than_no_arrivals_says_where_and_its_remedy_works():
    change = {"state": "north", "value": -600}
    keys = scenario(**planned("immigration", change=change))
    words = ("for north in 2025", "with no immigration at all", "adjust: [immigration, emigration]")
    refusal(lambda: msproj.project(keys), *words, error=msproj.SolutionError)
    tables = projected(**planned(["immigration", "emigration"], change=change))
    assert np.diff(path(tables, "north")) == pytest.approx([-3000] * 3)


@pytest.mark.parametrize("factors", [(1.5, 0.7), (0.5, 0.5), (1.2, 3)])
def test_two_totals_in_one_state_give_back_the_factors_that_made_them(factors):
    keys = {"totals": HOMES | {"jobs": {"age": "20-59", "weight": 0.8}}, "horizon": {"start": 2020, "end": 2025}}
    selected = [{"input": "transitions", "to": "south"}, {"input": "immigration", "state": "south"}]
    made = projected(**keys, changes=[one | {"multiply": factor} for one, factor in zip(selected, factors)])
    plans = {
        name: {"level": {"state": "south", "value": indicator(made, name, 2025, state="south")}, "adjust": adjust}
        for name, adjust in (("homes", "moves_in"), ("jobs", "immigration"))
    }
    found = projected(**keys, targets={"totals": plans})["plans"]
    assert values(found, "plan", term="factor") == pytest.approx(factors, rel=1e-5)


def test_a_state_that_lacks_a_year_of_a_table_is_not_given_zero():
    table = pl.DataFrame({"year": [2020, 2020, 2025], "state": ["north", "south", "north"], "value": [2.0, 1.5, 2.0]})
    either = ["immigration", "emigration"]
    for keys in (
        planned(either, change=table),
        {"totals": {"homes": {"weight": 1, "plus": table}}},
        {"targets": {"tfr": table}},
    ):
        refusal(lambda keys=keys: msproj.project(scenario(**keys)), "no row for state south in 2025", "where")
    parts = [{"file": table, "where": {"state": state}} for state in STATES]
    assert indicator(projected(targets={"tfr": parts}), "tfr", 2030, state="south") == pytest.approx(1.5)


def test_a_plus_counts_only_in_the_states_that_its_total_selects():
    totals = {"homes": HOMES["homes"] | {"state": "south"}}
    tables = projected(totals=totals, constraints=[{"total": "homes", "value": 4500, "until_year": 2025}])
    assert indicator(tables, "homes", 2025) == pytest.approx(4500)


def test_a_plan_that_overdraws_net_migration_is_named():
    keys = scenario(
        net_migration=each({0: 5, 20: -15}, 1, 1), **planned("net_migration", change={"state": "south", "value": -400})
    )
    refusal(lambda: msproj.project(keys), "targets.totals.homes cannot be met", error=msproj.SolutionError)


def test_a_yearly_programme_that_a_step_would_skip_is_warned_of():
    change = {"state": "south", "by_year": {2020: 150, 2021: 200, 2022: 250, 2025: 150}}
    warnings = msproj.project(scenario(**planned(["immigration", "emigration"], change=change))).warnings
    assert "has several years within one step" in " ".join(warnings)


def test_two_scenarios_are_compared_though_a_mixture_of_them_fails():
    one_step = {"horizon": {"start": 2020, "end": 2025}}
    keys = planned("immigration", change={"state": "south", "value": 400}) | one_step
    first = scenario(totals=HOMES, constraints=[{"total": {"event": "immigration"}, "value": 100}], **one_step)
    result = msproj.compare([first, scenario(**keys)])
    assert len(result.differences)
    assert "there is no decomposition" in " ".join(result.warnings)


def test_moves_cannot_fill_every_state():
    keys = scenario(**planned("moves_in", change={"state": list(STATES), "value": 900}))
    refusal(lambda: msproj.project(keys), "cannot reach", "only shift people", error=msproj.SolutionError)


def test_a_state_with_no_migrants_to_scale_is_named():
    keys = scenario(immigration=each({0: 1}, 1, 0), **planned("immigration", change={"state": "south", "value": 90}))
    refusal(lambda: msproj.project(keys), "for south in 2020", "has nobody", error=msproj.SolutionError)


def test_a_level_for_a_later_year_alone_is_warned_of():
    keys = scenario(**planned("immigration", level={"state": "south", "by_year": {2035: 12000}}, until_year=2025))
    assert "is met in its first step" in " ".join(msproj.project(keys).warnings)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (planned("immigration", totals={"houses": 0.4}, change=1), ['"homes" is not one of the totals', "houses"]),
        (planned("moves_in", change=1), ["moves only shift people"]),
        (
            planned("immigration", change=1) | {"constraints": [{"total": {"event": "immigration"}, "value": 9}]},
            ["scales immigration, which constraint 1 fixes"],
        ),
        (planned("immigration"), ["either a level or a yearly change"]),
        (planned("immigration", totals={"homes": {"event": "deaths", "weight": 1}}, change=1), ["is of events"]),
    ],
)
def test_a_plan_that_has_no_meaning_is_refused(keys, words):
    refusal(lambda: msproj.project(scenario(**keys)), *words)


def test_a_plan_counts_as_migration_in_a_decomposition():
    with_plan = scenario(**planned("immigration", change={"state": "south", "value": 400}))
    result = msproj.compare([scenario(totals=HOMES), with_plan])
    difference = values(result.differences, "difference", indicator="population")
    assert difference.any()
    assert values(result.decomposition, "contribution", factor="migration") == pytest.approx(difference, abs=1e-6)


def test_a_constraint_that_names_a_total_is_one_with_its_weights_typed():
    level = 1.01 * path(projected(totals=HOMES), "north")[1]
    common = {"until_year": 2025, "adjust": ["immigration", "moves"]}
    named = projected(
        totals=HOMES, constraints=[common | {"total": "homes", "value": {"state": "north", "value": level}}]
    )
    terms = [{"age": "20-59", "times": 0.4, "state": "north"}, {"age": "60+", "times": 0.6, "state": "north"}]
    typed = projected(constraints=[common | {"total": terms, "value": level - 300}])
    assert path(named, "north")[1] == pytest.approx(level)
    assert named["population"]["population"].to_numpy() == pytest.approx(typed["population"]["population"].to_numpy())


def test_two_named_totals_of_events_are_made_equal():
    totals = {"costs": {"to": "south", "weight": {"by_age": HEADS}}, "fees": {"event": "immigration", "weight": 2}}
    tables = projected(totals=totals, constraints=[{"equal": ["costs", "fees"]}])
    assert indicator(tables, "costs", 2025) == pytest.approx(indicator(tables, "fees", 2025))


def test_the_examples_dwellings_equal_its_plan_and_children_come_with_their_parents():
    path = ROOT / "configs" / "housing-plan.yaml"
    plan, trend = (msproj.project(msproj.load(path, variant=name), detail=True) for name in (None, "trend"))
    dwellings = values(plan.indicators, "value", indicator="dwellings", sex="all", state="town")
    assert np.diff(dwellings) == pytest.approx([3000] * 4)
    children, parents = (
        np.divide(*(total(one.events, "moves_in", year=2025, state="town", age=age) for one in (plan, trend)))
        for age in (5, 30)
    )
    assert children > 1.4
    assert children == pytest.approx(parents, rel=0.02)


def test_a_state_that_a_factor_lacks_has_no_plan():
    homes = [{"state": "north", "value": 10}, {"state": "south", "value": 200}]
    keys = planned("immigration", change={"product": [homes, {"state": "south", "value": 2}]})
    result = msproj.project(scenario(**keys))
    assert "nothing for state north, so targets.totals.homes does not apply there" in " ".join(result.warnings)
    alone = projected(**planned("immigration", change={"state": "south", "value": 400}))
    assert path(result.tables, "north") == pytest.approx(path(alone, "north"))


def test_a_year_inside_a_step_is_said_to_act_from_the_next():
    keys = {
        "rates": {"mortality": 0.01},
        "population": 1000,
        "immigration": 10,
        "horizon": {"start": 2025, "end": 2035, "step": 5},
        "totals": {"people": 1},
    }
    plans = [{"people": {"change": 5, "adjust": "immigration", "from_year": year}} for year in (2027, 2030)]
    inside, on_step = (msproj.project(keys | {"targets": {"totals": plan}}) for plan in plans)
    assert inside.population.equals(on_step.population)
    assert [any("from_year: 2027 acts as 2030" in note for note in one.assumptions) for one in (inside, on_step)] == [
        True,
        False,
    ]

"""The states in the terminal's summary."""

import pytest

import msproj
from msproj.results import headlines
from tests.summary.models import crossed, regions
from tests.support import total

MANY = [f"{number:05d}" for number in range(25)]


def shown(result):
    return {row[0].strip(): row[1:] for row in headlines.of(result.run, result.tables)}


def number(text):
    return float(text.replace(",", "").removesuffix("%"))


def test_the_largest_of_many_states_and_the_rest_add_up():
    result = msproj.project(regions(MANY))
    rows = shown(result)
    assert list(rows)[1:13] == ["Population", *MANY[:14:-1], "15 others"]
    assert number(rows["00024"][-1]) == round(total(result.population, "population", year=2035, state="00024"))
    assert sum(number(rows[name][-1]) for name in list(rows)[2:13]) == pytest.approx(
        number(rows["Population"][-1]), abs=6
    )


def test_a_life_table_and_a_stable_population_show_them_too():
    scenario = msproj.load(regions(MANY, ages={"width": 20, "open": 60}, horizon={"start": 0, "end": 20}))
    life = shown(msproj.lifetable(scenario))
    parts = [number(row[0]) for name, row in life.items() if name.startswith("of which")]
    assert len(parts) == 11 and sum(parts) == pytest.approx(number(life["Life expectancy at 0"][0]), abs=0.06)
    shares = [number(row[0]) for name, row in shown(msproj.stable(scenario)).items() if "share" in name]
    assert len(shares) == 11 and sum(shares) == pytest.approx(100, abs=0.01)


def test_two_dimensions_may_share_their_labels():
    states = {"works": ["yes", "no"], "owns": ["yes", "no"]}
    people = {
        "product": [
            [{"sex": ["female", "male"], **states, "by_age": {0: 50}}],
            [{"owns": "yes", "value": 0}, {"owns": "no", "value": 2}],
        ]
    }
    more = {"states": states, "groups": {}, "rates": {"mortality": 0.01}, "fertility": {"by_age": {20: 0.1, 40: 0}}}
    rows = shown(msproj.project(crossed(population=people, **more)))
    assert (rows["works: yes"][0], rows["owns: yes"][0]) == ("3,000", "0")


def test_a_comparison_shows_the_states_that_differ_most():
    changes = [{"input": "transitions", "from": "north", "multiply": 0}]
    rows = shown(msproj.compare({"a": regions(), "b": regions(changes=changes), "c": regions()}))
    assert number(rows["north"][1]) > 0 > number(rows["south"][1]) and list(rows)[-1] == "c"


def test_the_highest_life_expectancy_is_that_of_each_sex():
    rates = [
        {"sex": sex, "state": state, "value": 0.02 + 0.001 * (at if sex == "female" else 8 - at)}
        for sex in ("female", "male")
        for at, state in enumerate(MANY[:9])
    ]
    rows = shown(msproj.project(regions(MANY[:9], rates={"mortality": rates})))
    assert rows["Local life expectancy, 00000 (highest), female"][0] == "50.00"
    assert rows["Local life expectancy, 00008 (highest), male"][0] == "50.00"


def test_a_planned_total_is_shown_at_the_end_of_each_step_that_is_no_round_number():
    keys = {"rates": {"mortality": 0.01}, "population": 1000, "immigration": 10}
    keys |= {"horizon": {"start": 2020, "end": 2021, "step": 1 / 12}, "totals": {"homes": {"weight": 0.5}}}
    plan = {"level": 500, "adjust": "immigration"}
    assert shown(msproj.project(keys | {"targets": {"totals": {"homes": plan}}}))["Planned homes"] == ["", "500", "500"]

"""A control's number is the one that the projection then has."""

import math

import pytest
from exploring import SEXES, Explorer, assert_shows, path_of, small, write
from support import ROOT, total

import msproj


@pytest.fixture
def explore(tmp_path):
    return lambda **more: Explorer(write(tmp_path / "base.yaml", small(**more)))


def test_controls_at_rest_give_exactly_the_baseline(explore):
    explorer = explore(mortality_improvement=0.01)
    for labels in ((), ("west",)):
        for slider in explorer.choose(*labels).sliders(2040).values():
            explorer.settings[slider["id"]] = {"control": slider["id"], "year": 2040, "value": slider["rest"]}
        answer = explorer.run()
        assert len(explorer.settings) > 6 and not answer["changed"]
        assert answer["numbers"]["what_if"] == answer["numbers"]["baseline"]
        assert "at rest" in explorer.save()["errors"][0]
        explorer.settings = {}


def test_a_level_is_met_on_top_of_the_scenarios_own_assumptions(explore):
    explorer = explore(
        targets={"tfr": {"by_year": {2020: 1.5, 2050: 1.8}}, "life_expectancy": 80},
        changes=[{"input": "mortality", "age": "60+", "multiply": 0.8}],
    )
    explorer.set("Life expectancy, male", 88)
    explorer.set("All moves", 250)
    answer = explorer.set("Total fertility", 2.55)
    assert list(path_of(answer, "tfr").values()) == pytest.approx([1.5, 1.6 * 1.25, 2.55, 1.8 * 1.5])
    assert path_of(answer, "life_expectancy", "male")[2040] == pytest.approx(88, abs=1e-3)


def test_the_narrower_area_meets_its_own_number(explore):
    explorer = explore()
    explorer.choose("west").set("Total fertility", 1.2)
    explorer.set("Life expectancy, female", 70)
    explorer.choose("far").set("Life expectancy, female", 85, 2030)
    explorer.choose().set("Total fertility", 2.5)
    answer = explorer.choose("west").run()
    assert path_of(answer, "tfr")[2040] == pytest.approx(1.2, abs=1e-5)
    assert path_of(answer, "local_life_expectancy", "female")[2040] == pytest.approx(70, abs=1e-3)
    grouped = msproj.project(explorer.saved(), by="side")
    assert_shows(explorer.choose("far").run(), grouped.indicators, state="far")


def test_a_constant_death_rate_has_its_closed_form(tmp_path):
    keys = {"rates": {"mortality": 0.02}, "population": 1000, "horizon": {"start": 0, "end": 2, "step": 0.5}}
    explorer = Explorer(write(tmp_path / "base.yaml", keys))
    answer = explorer.set("Life expectancy", 100, 0)
    assert path_of(answer, "population")[2] == pytest.approx(1000 * math.exp(-0.02))
    assert path_of(explorer.set("Life expectancy", 100, 1.5), "life_expectancy")[1.5] == pytest.approx(100, rel=1e-5)


def test_a_life_table_that_ends_in_one_can_be_shortened(explore):
    explorer = explore(rates={}, probabilities={"mortality": {"by_age": {0: 0.02, 60: 0.2, 80: 1}}})
    assert path_of(explorer.set("Life expectancy, male", 55), "life_expectancy", "male")[2040] == pytest.approx(
        55, abs=1e-3
    )


@pytest.mark.parametrize("targets", [{}, {"net_migration": 24, "emigration": 90}])
def test_migrants_are_met_in_persons_and_net_migration_can_change_sign(explore, targets):
    explorer = explore(targets=targets)
    explorer.set("Net migration", -16)
    explorer.choose("north").set("Immigration", 50)
    if targets:
        explorer.choose().set("Emigration", 150)
    answer, components = explorer.choose().run(), msproj.project(explorer.saved()).components
    yearly = [total(components, "net_migration", year=year) / 10 for year in (2020, 2030, 2040, 2050)]
    assert yearly == pytest.approx([24 if targets else 12, 4 if targets else -2, -16, -16])
    assert total(components, "immigration", year=2040, state="north") == pytest.approx(500)
    emigrants = total(components, "emigration", year=2040) / 10
    assert emigrants == pytest.approx(150) or not targets
    assert path_of(answer, "net from abroad")[2040] == pytest.approx(90 - 16 - emigrants)


def test_moves_out_of_a_group_spare_those_within_it(explore):
    explorer = explore()
    answer = explorer.choose("far").set("Moves out of far", 0, 2020)
    moves = msproj.project(explorer.saved()).moves
    assert total(moves, "moves", to="north") == 0 < total(moves, "moves", from_="west", to="south")
    assert path_of(answer, "net moves")[2020] == pytest.approx(total(moves, "moves", from_="north", year=2020) / 10)


def test_a_move_at_an_exact_age_has_a_control_that_stops_at_everyone(explore):
    moves = [{"age": 20, "from": "north", "to": to, "value": share} for to, share in (("south", 0.4), ("west", 0.6))]
    explorer = explore(moves_at_age=moves, rates={"mortality": 0.02})
    south, west = (f"Moves from north to {to} at age 20" for to in ("south", "west"))
    assert [explorer.sliders()[title]["max"] for title in (south, west)] == [250, 166]
    assert west not in explorer.choose("south").sliders()
    answer, variant = explorer.choose().set(south, 200), msproj.project(explorer.saved())
    assert_shows(answer, variant.indicators, state="all")
    for year, share in ((2020, 0.4), (2030, 0.6), (2050, 0.8)):
        moved = total(variant.moves, "moves", year=year)
        assert total(variant.moves, "moves", year=year, to="south") == pytest.approx(share * moved)
    assert "more than everyone" in explorer.set(south, 260)["errors"][0]
    assert "share out the same people" in explorer.set(west, 90)["errors"][0]


def test_labels_and_totals_are_spelt_out(tmp_path):
    cells = {"health_status": ["not_ill", "ill"], "children": ["0", "1"]}
    keys = {
        "states": cells,
        "rates": {"mortality": 0.01, "transitions": [{"from": "not_ill", "to": "ill", "value": 0.1}]},
        "population": [{"select": cells, "value": 100}],
        "totals": {"care_places": 0.1},
        "horizon": {"start": 2020, "end": 2022},
    }
    explorer = Explorer(write(tmp_path / "base.yaml", keys))
    answer = explorer.choose("not ill", "1").set("Moves from not ill to ill", 50, 2021)
    assert answer["name"] == "not ill / children 1" and "(children 1): 50%" in answer["settings"][0]["text"]
    states = answer["numbers"]["states"]
    assert (states["heading"], states["rows"][1]["name"]) == ("Health status / Children", "not ill / 1")
    assert "Care places" in [one["title"] for one in answer["numbers"]["what_if"]]
    assert "from: not_ill" in explorer.save()["saved"]["text"]


def test_households_are_shown_with_their_warnings(tmp_path):
    keys = {"extends": str(ROOT / "configs/households.yaml"), "horizon": {"end": 2035}}
    explorer = Explorer(write(tmp_path / "base.yaml", keys))
    answer, variant = explorer.set("Total fertility", 6, 2025), msproj.project(explorer.saved())
    assert path_of(answer, "mean_household_size")[2035] > path_of(answer, "mean_household_size", side="baseline")[2035]
    assert_shows(answer, variant.indicators, position="all", children="all")
    assert answer["warnings"] == variant.warnings != []


def test_life_expectancies_are_worked_out_again_only_where_a_control_bears_on_them(explore, monkeypatch):
    explorer = explore(mortality_improvement=0.01)
    with monkeypatch.context() as patched:
        patched.delattr("msproj.model.local.finite_years")
        explorer.set("Immigration", 200)
        answer = explorer.set("Total fertility", 3)
    assert_shows(answer, msproj.project(explorer.saved()).indicators, state="all")
    assert_shows(explorer.set("All moves", 300), msproj.project(explorer.saved()).indicators, state="all")


def test_crossed_labels_select_who_moves(tmp_path):
    cells = {"region": ["a", "b"], "health": ["well", "ill"], "wage": ["x", "y"]}
    moves = [{"from": "well", "to": "ill", "value": 0.1}, {"from": "a", "to": "b", "value": 0.1}]
    keys = {
        "states": cells,
        "rates": {"mortality": 0.01, "transitions": moves},
        "horizon": {"start": 2020, "end": 2022},
    }
    explorer = Explorer(write(tmp_path / "base.yaml", keys | {"population": [{"select": cells, "value": 100}]}))
    answer = explorer.choose("b", "y").set("Moves from well to ill", 0, 2020)
    variant = explorer.saved()
    moves = msproj.project(variant).moves.filter(dimension="health")
    assert total(moves, "moves", region="b", wage="y") == 0 < total(moves, "moves", region="b", wage="x")
    assert_shows(answer, msproj.project(variant, by=["region", "wage"]).indicators, region="b", wage="y")


def test_a_change_that_needs_finer_ages_gets_them_in_the_live_run(explore):
    rates = small()["rates"] | {"mortality": {"schedule": "gompertz", "a": 1e-5, "b": 0.09}}
    explorer = explore(rates=rates, ages={"width": 10, "open": 90})
    answer = explorer.choose("north").set("Life expectancy, male", 80)
    assert_shows(answer, msproj.project(explorer.saved()).indicators, state="north")


def test_derived_rates_are_reused_with_their_notes(explore, monkeypatch):
    moves = [{"from": "north", "to": "south", "value": 0.1}, {"from": "south", "to": "west", "value": 0.1}]
    explorer = explore(rates={"mortality": 0.02}, probabilities={"transitions": moves})
    with monkeypatch.context() as patched:
        patched.delattr("msproj.explore.settling.settled")
        answer = explorer.set("Total fertility", 3)
    variant = msproj.project(explorer.saved())
    assert_shows(answer, variant.indicators, state="all")
    assert [note for note in variant.assumptions if "probabilities" in note]
    assert answer["notes"] == variant.assumptions


PLAN = {
    "totals": {"homes": 0.4},
    "targets": {"totals": {"homes": {"change": {"state": "north", "value": 20}, "adjust": "immigration"}}},
}
STATIC = {"rates": {"mortality": 0.02}, "prevalence": [{"state": ["south", "west"], "value": 0.2}]}
NOBODY = {"immigration": [{"sex": SEXES, "state": "west", "by_age": {20: 5}}]}


@pytest.mark.parametrize(
    ("keys", "title", "reason"),
    [
        (PLAN, "Immigration", "the plan for homes"),
        (STATIC, "Immigration", "migrants have no state"),
        (NOBODY, "Immigration", "no age pattern to scale"),
        ({"targets": {"emigration": 90}}, "Emigration", "Choose everyone"),
        ({"rates": {"mortality": 0}}, "Life expectancy, male", "endless"),
    ],
)
def test_a_control_that_can_do_nothing_says_why(explore, keys, title, reason):
    assert reason in explore(**keys).choose("north").sliders()[title]["disabled"]


def test_what_comes_after_a_control_is_named_beside_it(explore):
    sliders = explore(constraints=[{"name": "counted", "total": {"event": "deaths"}, "value": 700}], **PLAN).sliders()
    assert "counted" in sliders["Life expectancy, male"]["caution"]
    assert "the plan for homes" in sliders["Immigration"]["caution"]
    assert sliders["Total fertility"]["caution"] is None


@pytest.mark.parametrize(
    ("title", "value", "words"),
    [
        ("Total fertility", 1e12, "from 0 to 15"),
        ("Immigration", -1, "out of range"),
        ("Net migration", -1e6, "overdraft"),
    ],
)
def test_a_number_that_cannot_be_run_is_an_error_and_is_not_saved(explore, tmp_path, title, value, words):
    explorer = explore()
    answer = explorer.set(title, value)
    assert words in answer["errors"][0] and "numbers" not in answer and answer["panel"]["sliders"]
    assert words in explorer.save()["errors"][0]
    assert [path.name for path in tmp_path.iterdir()] == ["base.yaml"]


def test_net_migrants_are_not_counted_twice_and_the_engines_warnings_show(explore):
    explorer = explore(overdraft="cap")
    answer = explorer.set("Net migration", -1e4)
    assert "was capped" in answer["warnings"][0] and answer["new_warnings"]
    assert "count the same people" in explorer.choose("west").set("Net migration", 9)["errors"][0]

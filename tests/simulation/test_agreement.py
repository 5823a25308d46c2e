"""Simulated lives against the cohort model, within Monte Carlo error."""

import numpy as np
import polars as pl
import pytest
from support import ROOT, refusal, rows, total, value

import msproj

GALLERY = {path.stem: path for path in sorted((ROOT / "configs").glob("*.yaml"))}
TEXTS = {name: "\n" + path.read_text(encoding="utf-8") for name, path in GALLERY.items()}
LIVES = [name for name, text in TEXTS.items() if "\nestimate:" not in text and name not in ("sullivan", "households")]
PROJECTIONS = [name for name in LIVES if "\nhorizon:" in TEXTS[name] and "\npopulation:" in TEXTS[name]]
MODEL = {
    "states": ["a", "b"],
    "sexes": ["female", "male"],
    "ages": {"width": 1, "open": 12},
    "rates": {
        "mortality": {"by_age": {0: 0.03, 6: 0.06, 12: 0.2}},
        "transitions": [{"from": "a", "to": "b", "by_age": {0: 0.1, 4: 0.2}}, {"from": "b", "to": "a", "value": 0.05}],
        "emigration": [{"state": "b", "value": 0.03}],
    },
    "fertility": {"age": "4-9", "value": 0.25},
    "births": {"sex_ratio": 1.2, "state": [{"from": "b", "to": "a", "value": 0.7}]},
    "population": {"sex": ["female", "male"], "state": ["a", "b"], "by_age": {0: 1000}},
    "horizon": {"start": 2000, "end": 2006},
}
MIGRANTS = {"sex": ["female", "male"], "state": "b", "by_age": {0: 100, 3: 300, 8: 50}}


def scores(simulated, expected, column, least=0.0, life=0.0):
    """Differences in standard errors, for the cells that vary and are expected to have at least `least`.

    A large cell that lost one life where it should have lost seven has an error that is far too small. So, as in
    Agresti and Coull's interval, four events are added to its variance, each with the weight of one `life`.
    """
    error = "se" if column == "value" else f"{column}_se"
    numbers = {"value", *(name.removesuffix("_se") for name in simulated.columns if name.endswith("_se"))}
    labels = [name for name in simulated.columns if name in expected.columns and name not in numbers]
    both = simulated.join(expected.select(*labels, expected=column), on=labels).drop_nulls(["expected", error])
    both = both.filter(pl.col(error) > 1e-7 * (1 + pl.col(column).abs()), pl.col("expected").abs() >= least)
    return ((both[column] - both["expected"]) / np.hypot(both[error], 2 * life)).to_numpy()


def assert_chance(z, enough=200):
    """The errors have 50 degrees of freedom, and there are thousands of cells."""
    assert len(z)
    assert np.abs(z).max() < 5.5
    assert len(z) < enough or 0.6 < np.sqrt(np.mean(z**2)) < 1.5


def plain(name):
    return msproj.load(GALLERY[name], overrides={"simulation": None} if "\nsimulation:" in TEXTS[name] else None)


def assert_same_life_table(scenario, size=40_000, **options):
    simulated, expected = (
        msproj.simulate(scenario, cohort=size, seed=1, **options),
        msproj.lifetable(scenario, **options),
    )
    common = 200 * 100_000 / size  # of the radix: rare events are far from normal
    z = [scores(simulated.lifetable, expected.lifetable, column, common) for column in ("lx", "dx", "Lx", "Tx")]
    z.append(scores(simulated.moves, expected.moves, "moves", common))
    if "decrements" in expected.tables:
        z.append(scores(simulated.decrements, expected.decrements, "dx", common))
    assert_chance(np.concatenate([*z, scores(simulated.summary, expected.summary, "value", 0.01)]))
    return simulated, expected


def assert_same_projection(scenario, people=80_000, **options):
    expected = msproj.project(scenario, **options)
    share = people / expected.population.group_by("year").agg(pl.sum("population"))["population"].max()
    simulated = msproj.simulate(scenario, sample=share, seed=1, **options)
    later = simulated.population.filter(pl.col("year") > pl.col("year").min())
    z = [scores(later, expected.population, "population", 100 / share, life=1 / share)]
    for column in ("births", "deaths", "moves_in", "emigration"):
        z.append(scores(simulated.components, expected.components, column, 100 / share))
    z.append(scores(simulated.moves, expected.moves, "moves", 100 / share))
    assert_chance(np.concatenate(z))
    for column in ("immigration", "net_migration"):
        assert total(simulated.components, column) == pytest.approx(total(expected.components, column), abs=40 / share)
    return simulated, expected


@pytest.mark.parametrize("name", LIVES)
def test_a_cohort_agrees_with_the_life_table_of_each_example(name):
    simulated, expected = assert_same_life_table(plain(name))
    assert simulated.warnings == []
    assert simulated.tables.keys() >= expected.tables.keys() - {"sullivan"}
    assert set(simulated.summary["indicator"]) == set(expected.summary["indicator"]) - {"sullivan_life_expectancy"}


@pytest.mark.parametrize("name", PROJECTIONS)
def test_a_sample_agrees_with_the_projection_of_each_example(name):
    scenario = plain(name)
    refused = {"housing-plan": ("targets", "a plan"), "history": ("net_migration", "negative net_migration")}
    refused |= {name: ("constraints", "constraints")} if "\nconstraints:" in TEXTS[name] else {}
    if name in refused:
        key, words = refused[name]
        refusal(lambda: msproj.simulate(scenario, sample=0.01), f"cannot honour {words}")
        scenario = msproj.load(GALLERY[name], overrides={key: None})
    simulated, expected = assert_same_projection(scenario)
    assert simulated.tables.keys() >= expected.tables.keys() - {"history"}  # which only a projection's chart needs
    assert set(simulated.indicators["indicator"]) == set(expected.indicators["indicator"])
    if "group_indicators" in expected.tables:
        ours, theirs = (rows(one["group_indicators"], indicator="population") for one in (simulated, expected))
        assert (abs(ours["value"] - theirs["value"]) <= 5.5 * ours["se"] + 1e-3 * theirs["value"]).all()
    overall = rows(simulated.agreement, sex="all", **dict.fromkeys(simulated.run["states"], "all"))
    assert overall["z"].abs().max() < 5.5
    # A stock's error lasts from year to year, so only the events of each step show how errors spread.
    assert_chance(overall.filter(pl.col("indicator").is_in(["births", "deaths"]))["z"].drop_nulls().to_numpy(), 60)


def test_the_tables_by_state_of_origin_agree():
    start = {
        "lifetable": {"start": {"a": 0.6, "b": 0.4}},
        "moves_at_age": {"age": 5, "from": "b", "to": "a", "value": 0.5},
    }
    simulated, expected = assert_same_life_table(MODEL | start)
    columns = {
        "lifetable": ["mx", "qx", "ex"],
        "expectancies": ["ex"],
        "probabilities": ["px"],
        "risks": ["risk"],
        "origins": ["lx", "Lx"],
        "outcomes": ["moves", "probability", "mean_age"],
    }
    for table, names in columns.items():
        assert len(simulated[table]) == len(expected[table])
        for name in names:
            assert_chance(scores(simulated[table], expected[table], name))


def test_death_rates_keep_their_finer_ages():
    deaths = pl.DataFrame({"age": ["0", "1-4", "5-9", "10-11", "12+"], "value": [0.4, 0.01, 0.02, 0.1, 0.5]})
    scenario = {"ages": {"width": 5, "open": 10}, "rates": {"mortality": {"file": deaths}}}
    simulated, _ = assert_same_life_table(scenario)
    assert value(simulated.time_in_state, "share", from_years=0.25) == pytest.approx(
        np.exp(-0.1) - np.exp(-0.2), abs=0.006
    )


def test_states_are_added_up_as_the_life_table_adds_them():
    simulated, expected = assert_same_life_table(plain("crossed"), by="health")
    assert_chance(scores(simulated.expectancies, expected.expectancies, "ex", 1))
    assert simulated.pathways["pathway"][0].startswith("well > ")


def test_probabilities_give_the_life_tables_survivors():
    given = {
        "mortality": 0.1,
        "transitions": [{"from": "a", "to": "b", "value": 0.3}, {"from": "b", "to": "a", "value": 0.1}],
    }
    scenario = {"states": ["a", "b"], "ages": {"width": 2, "open": 20}, "probabilities": given}
    simulated = msproj.simulate(scenario, cohort=40_000, seed=1)
    assert_chance(scores(simulated.lifetable, msproj.lifetable(scenario).lifetable, "lx"))
    assert any("turned into constant rates" in note for note in simulated.assumptions)


@pytest.mark.parametrize("age_at", ["event", "start", "end"])
@pytest.mark.parametrize("timing", ["uniform", "start", "end", "halves"])
def test_migrants_arrive_with_each_timing(timing, age_at):
    migrants = MIGRANTS | {"timing": timing, "age_at": age_at}
    if age_at == "start":
        migrants = [
            migrants,
            {key: migrants[key] for key in migrants if key != "by_age"} | {"age": "birth", "value": 200},
        ]
    assert_same_projection(MODEL | {"net_migration" if timing == "end" else "immigration": migrants})


@pytest.mark.parametrize("block", ["rates", "probabilities"])
def test_data_by_cohort_follow_the_cohort(block):
    mortality = {"by_age": {0: 0.02, 3: 0.4, 4: 0.02, 12: 0.3}, "age_at": "end"}
    moves = {"from": "a", "to": "b", "by_age": {0: 0, 7: 0.5, 8: 0}, "age_at": "end"}
    scenario = {key: given for key, given in MODEL.items() if key != "rates"}
    scenario |= {
        block: {"mortality": mortality, "transitions": moves},
        "fertility": MODEL["fertility"] | {"age_at": "end"},
    }
    assert_same_projection(scenario)


def test_births_move_the_mother_and_only_girls_are_kept():
    births = {"sex_ratio": 1.2, "state": "a", "mother_moves": {"from": "a", "to": "b", "value": 0.8}}
    totals = {"confinements": {"event": "births", "weight": 2}, "losses": {"from": "b", "to": "dead", "weight": 1}}
    scenario = MODEL | {"sexes": ["female"], "births": births, "totals": totals}
    simulated, expected = assert_same_projection(scenario, detail=True)
    for name in totals:
        assert_chance(rows(simulated.agreement, indicator=name)["z"].drop_nulls().to_numpy())
    for column in ("births", "deaths", "moves_out"):
        assert_chance(scores(simulated.events, expected.events, column, 30))
    assert_chance(scores(simulated.moves_by_age, expected.moves_by_age, "moves", 30))


def test_changes_take_effect_in_their_year():
    change = {"input": "mortality", "multiply": 3, "from_year": 2003}
    assert_same_projection(MODEL | {"changes": [change]})
    assert_same_life_table(MODEL | {"changes": [change]}, year=2004)


def test_a_model_with_no_age_takes_migrants():
    migrants = {"state": "b", "value": 2000, "timing": "halves"}
    rates = {"mortality": 0.1, "transitions": {"from": "b", "to": "a", "value": 0.3}}
    scenario = {"states": ["a", "b"], "rates": rates, "fertility": 0.15, "horizon": MODEL["horizon"]}
    scenario |= {"population": {"state": ["a", "b"], "value": 5000}, "immigration": migrants}
    assert_same_projection(scenario | {"net_migration": migrants | {"timing": "uniform"}})


@pytest.mark.parametrize("size", [{"cohort": 1000}, {"sample": 0.0537}])
def test_the_errors_match_the_spread_over_seeds(size):
    scenario = msproj.load(MODEL | {"immigration": MIGRANTS})
    runs = [msproj.simulate(scenario, seed=seed, **size).agreement for seed in range(16)]
    name = "life_expectancy" if "cohort" in size else "population"
    table = rows(pl.concat(runs), indicator=name)
    cells = table.group_by(pl.exclude("simulated", "se", "z")).agg(
        spread=pl.var("simulated"), se=pl.col("se").pow(2).mean()
    )
    assert 0.8 < np.sqrt((cells["spread"] / cells["se"]).mean()) < 1.2
    assert abs(table["z"].mean()) < 0.5

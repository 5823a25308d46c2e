"""What must hold for every model, tried on random ones."""

import numpy as np
import polars as pl
import pytest
from demography.random_models import STATES, array, changed, csv, exit_matrix, p_and_f, people, random_model, saved
from support import refusal, total, value, values

import msproj

SEEDS = range(20)
CREDITS = ("start", "births", "moves_in", "immigration", "net_migration")
DEBITS = ("deaths", "moves_out", "emigration")


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def assert_accounts_close(result):
    terms = {name: array(result["components"], name, "year", "sex", "state") for name in (*CREDITS, *DEBITS)}
    stocks = people(result).sum(axis=2)
    assert terms["start"] == pytest.approx(stocks[:-1])
    assert sum(terms[name] for name in CREDITS) - sum(terms[name] for name in DEBITS) == pytest.approx(
        stocks[1:], abs=1e-7
    )
    assert people(result).min() >= 0


@pytest.mark.parametrize("seed", SEEDS)
def test_the_accounts_close_and_events_by_age_add_up_to_them(seed):
    result = msproj.project(random_model(seed), detail=True)
    assert_accounts_close(result)
    for name in ("deaths", "moves_in", "moves_out", "immigration", "emigration", "net_migration"):
        by_age = array(result["events"], name, "year", "sex", "age", "state")
        assert by_age.sum(axis=2) == pytest.approx(array(result["components"], name, "year", "sex", "state"))
        assert name == "net_migration" or by_age.min() >= 0
    assert total(result["events"], "births") == pytest.approx(total(result["components"], "births"))
    assert total(result["moves_by_age"], "moves") == pytest.approx(total(result["moves"], "moves"))


@pytest.mark.parametrize("seed", [*SEEDS, 49])  # 49 drains the open group's own cohort
def test_a_cap_hands_back_only_people_who_were_to_leave(seed):
    model = random_model(seed)
    drain = pl.when(pl.col("state") == "a").then(-5000.0).otherwise(0)
    model["net_migration"] = changed(model["net_migration"], drain)
    refusal(lambda: msproj.project(model), "net_migration takes", "overdraft: cap")
    result = msproj.project(model | {"overdraft": "cap"})
    assert_accounts_close(result)
    assert set(result["shortfalls"]["state"]) == {"a"}
    assert values(result["components"], "net_migration", state="a").max() <= 1e-6
    assert warned(result, "capped")


@pytest.mark.parametrize("method", ["exponential", "linear"])
def test_capped_emigrants_who_never_existed_neither_die_nor_move(method):
    model = {
        "states": ["a", "b"],
        "ages": [0, 5, 10],
        "method": method,
        "rates": {"mortality": 0.05, "transitions": {"from": "a", "to": "b", "value": 0.1}},
        "population": {"by_age": {0: 0}, "state": ["a", "b"]},
        "net_migration": {"state": "a", "by_age": {0: -100}},
        "overdraft": "cap",
        "horizon": {"start": 0, "end": 5},
    }
    components = msproj.project(model)["components"]
    assert np.abs(components.select("deaths", "moves_in", "net_migration", "end").to_numpy()).max() < 1e-7


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_the_states_does_not_matter(seed):
    model = random_model(seed)
    turned = model | {"states": ["c", "a", "b"]}
    assert people(msproj.project(turned)) == pytest.approx(people(msproj.project(model)), rel=1e-10)
    one, other = (msproj.lifetable(m)["summary"].sort("indicator", "sex", "state") for m in (model, turned))
    assert one["value"].to_numpy() == pytest.approx(other["value"].to_numpy(), rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_states_with_equal_rates_add_up_to_the_one_state_model(seed):
    several, one = random_model(seed, alike=True), random_model(seed, merged=True)
    if not one["rates"]:  # a rate among probabilities would turn them all into rates, in one model only
        several["rates"] = {}
    if warned(msproj.project(several), "pooling"):
        del several["open_group"], one["open_group"]
    assert people(msproj.project(several)).sum(axis=-1) == pytest.approx(people(msproj.project(one))[..., 0], rel=1e-9)


@pytest.mark.parametrize("seed", [*SEEDS, 24])
def test_constant_births_give_the_life_tables_person_years(seed):
    model = random_model(seed, closed=True)
    table = msproj.lifetable(model | {"lifetable": {"start": "a", "radix": 1}})["lifetable"]
    lived = array(table, "Lx", "sex", "age", "state")
    if "ages" not in model:
        entrants = {"state": "a", "value": 1}
    else:
        entrants = {"state": "a", "age": "birth", "age_at": "start", "value": 1}
        whole = not model["rates"] and model["probabilities"]["mortality"].get("age_at")
        entrants |= {"timing": "start"} if whole else {}
    model |= {"immigration": entrants | ({"sex": model["sexes"]} if "sexes" in model else {}), "births": {}}
    del model["fertility"]
    stationary = msproj.stable(model, with_migration=True)["stationary"]
    assert array(stationary, "population", "sex", "age", "state") == pytest.approx(lived, rel=1e-9)
    again = msproj.project(model | {"population": saved(stationary)})
    assert people(again)[-1] == pytest.approx(lived, rel=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_stable_population_is_a_positive_eigenvector_of_the_projection(seed):
    model = random_model(seed, closed=True)
    result = msproj.stable(model)
    if warned(result, "would move this population"):
        del model["open_group"]
        result = msproj.stable(model)
    ratio = value(result["summary"], indicator="growth_ratio")
    shares, worth = (array(result["stable"], name, "sex", "age", "state") for name in ("share", "reproductive_value"))
    projected = msproj.project(model | {"population": {"file": saved(result["stable"]), "column": "share"}})
    assert people(projected)[1] == pytest.approx(ratio * shares, abs=1e-11)
    assert shares.sum() == pytest.approx(1)
    mixed = shares * np.random.default_rng(0).uniform(1, 1.01, shares.shape)
    base = result["stable"].sort("sex", "age", "state").select("sex", "age", "state", value=pl.Series(mixed.ravel()))
    totals = (people(msproj.project(model | {"population": saved(base)})) * worth).sum(axis=(1, 2, 3))
    assert totals[2:] / totals[1:-1] == pytest.approx(ratio, rel=1e-9)  # a guard may act in the first step
    assert value(result["summary"], indicator="momentum") > 0  # given only if fertility over nrr is replacement


@pytest.mark.parametrize("seed", SEEDS)
def test_a_life_table_accounts_for_everyone(seed):
    result = msproj.lifetable(random_model(seed))
    alive, deaths, lived = (array(result["lifetable"], name, "sex", "age", "state") for name in ("lx", "dx", "Lx"))
    after = alive - deaths
    for state, name in enumerate(STATES):
        for end, sign in (("from", -1), ("to", 1)):
            if len(moves := result["moves"].filter(pl.col(end) == name)):
                after[..., state] += sign * array(moves, "moves", "sex", "age", "from", "to").sum(axis=(2, 3))
    assert after[:, :-1] == pytest.approx(alive[:, 1:], abs=1e-6)
    assert after[:, -1] == pytest.approx(0 * after[:, -1], abs=1e-6)
    status = array(result["expectancies"], "ex", "sex", "age", "from", "to")
    assert np.einsum("sf,sft->st", alive[:, 0], status[:, 0]) == pytest.approx(lived.sum(axis=1))
    assert array(result["probabilities"], "px", "sex", "age", "from", "to").sum(axis=-1) == pytest.approx(1)
    risks = result["risks"]["risk"]
    assert risks.min() >= -1e-12 and risks.max() <= 1 + 1e-12


@pytest.mark.parametrize("method", ["exponential", "linear"])
def test_a_step_and_its_growth_match_a_leslie_matrix_built_from_the_life_table(method):
    rng, ages, width = np.random.default_rng(3), [0, 5, 10, 15, 20, 25, 30], 5
    deaths, moves = rng.uniform(0.01, 0.08, (7, 3)), rng.uniform(0, 0.05, (7, 3, 3)) * (1 - np.eye(3))
    fertility, base = rng.uniform(0, 0.2, (7, 3)) * (np.arange(7) % 6 > 0)[:, None], rng.uniform(50, 99, (7, 3))
    reached, lived, leslie = np.eye(3), [], np.zeros((7, 3, 7, 3))
    for exits in (width * exit_matrix(*rates) for rates in zip(deaths, moves)):
        straight = np.linalg.inv(np.eye(3) + exits / 2)
        survival, mean = p_and_f(exits) if method == "exponential" else (2 * straight - np.eye(3), straight)
        lived.append(width * mean @ reached)
        reached = survival @ reached
    leslie[6, :, 6] = survival
    for age in range(6):
        leslie[age + 1, :, age] = onward = lived[age + 1] @ np.linalg.inv(lived[age])
        leslie[0, :, age] = lived[0] / 2 @ (np.diag(fertility[age]) + np.diag(fertility[age + 1]) @ onward)
    leslie = leslie.reshape(21, 21)
    cells = {"age": ages, "state": STATES}
    model = {
        "states": STATES,
        "ages": ages,
        "method": method,
        "rates": {"mortality": csv(deaths, **cells), "transitions": csv(moves, age=ages, from_=STATES, to=STATES)},
        "fertility": csv(fertility, **cells),
        "population": csv(base, **cells),
        "horizon": {"start": 0, "end": 5},
    }
    assert people(msproj.project(model))[1].ravel() == pytest.approx(leslie @ base.ravel(), rel=1e-11)
    summary, moduli = msproj.stable(model)["summary"], np.sort(np.abs(np.linalg.eigvals(leslie)))
    assert value(summary, indicator="growth_ratio") == pytest.approx(moduli[-1], rel=1e-11)
    assert value(summary, indicator="damping_ratio") == pytest.approx(moduli[-1] / moduli[-2])
    daughters = sum(np.diag(rates) @ years for rates, years in zip(fertility, lived))
    assert value(summary, indicator="nrr") == pytest.approx(np.linalg.eigvals(daughters).real.max())


def test_the_two_forms_converge_with_the_square_of_the_interval():
    def gaps(width):
        model = {
            "states": ["a", "b"],
            "ages": {"width": width, "open": 40},
            "rates": {
                "mortality": [{"state": "a", "by_age": {0: 0.01, 20: 0.05}}, {"state": "b", "value": 0.08}],
                "transitions": [{"from": "a", "to": "b", "value": 0.06}, {"from": "b", "to": "a", "value": 0.02}],
            },
            "fertility": {"by_age": {12: 0.1, 32: 0}},
            "population": {"state": ["a", "b"], "by_age": {0: width, 40: 0}},
            "horizon": {"start": 0, "end": 20},
        }
        forms = [model | {"method": method} for method in ("exponential", "linear")]
        lives = [value(msproj.lifetable(form)["lifetable"], "ex", age=0, state="b") for form in forms]
        sizes = [total(msproj.project(form)["population"], "population", year=20) for form in forms]
        return np.diff([lives, sizes]).ravel()

    assert gaps(1) / gaps(0.5) == pytest.approx([4, 4], rel=0.05)


def test_nobody_is_negative_on_a_fast_ladder_far_from_its_rates():
    states = list("abcde")
    model = {
        "states": states,
        "ages": [0, 5, 10, 15],
        "rates": {"mortality": 0.01, "transitions": csv(0.3 * np.eye(5, k=1), from_=states, to=states)},
        "population": [{"state": "a", "by_age": {0: 1000}}, {"state": states[1:], "by_age": {0: 0}}],
        "horizon": {"start": 0, "end": 5},
    }
    result = msproj.project(model)
    assert_accounts_close(result)
    assert warned(result, "would have gone below zero")
    assert people(result)[1, 0, 1].sum() == pytest.approx(1000 * np.exp(-0.05), rel=1e-3)

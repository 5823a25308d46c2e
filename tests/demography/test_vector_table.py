"""A life table that follows vectors must give what the formed matrices give."""

import numpy as np
import pytest
from demography.both_methods import assert_same_life_tables
from demography.random_models import random_model
from demography.regions import by_region, levels, names, regions, scattered
from pytest import approx
from support import refusal, value, values

import msproj
from msproj import limits
from msproj.demography import lifetable

SIZE = lifetable.MOST_FORMED + 5
CHOSEN = {"groups": {"chosen": {"rest": names(SIZE)[2:]}}}


def many(**changes):
    model = regions(scattered(SIZE), **CHOSEN) | changes
    model["rates"]["mortality"] = {"product": [model["rates"]["mortality"], by_region(levels(SIZE))]}
    return model


@pytest.mark.parametrize("seed", range(6))
def test_every_table_agrees_on_mixed_models(seed):
    assert "risks" in assert_same_life_tables(random_model(seed)).tables


@pytest.mark.parametrize("by", [None, "chosen"])
def test_every_table_agrees_on_many_regions(by):
    result = assert_same_life_tables(many(), by=by, between=(5, 20))
    assert {"expectancies", "origins", "moves", "partial_expectancies"} <= set(result.tables)


@pytest.mark.parametrize("block", ["rates", "probabilities"])
def test_states_that_nobody_reaches_keep_their_own_death_rates(block):
    model = regions(0.02 * np.eye(6, k=1), lifetable={"start": "r003"})
    result = assert_same_life_tables({block: model.pop("rates")} | model)
    assert values(result["lifetable"], "Lx", state="r001").max() == 0
    assert values(result["lifetable"], "mx", state="r001").min() > 0


def test_the_few_who_survive_a_deadly_age_are_exact(monkeypatch):
    monkeypatch.setattr(lifetable, "MOST_FORMED", 0)
    result = msproj.lifetable({"ages": [0, 5, 10], "rates": {"mortality": {"by_age": {0: 4.9, 5: 0.1}}}})
    assert value(result["lifetable"], "lx", age=5) == approx(1e5 * np.exp(-24.5), rel=1e-12, abs=0)


def test_draws_agree():
    model = regions(
        scattered(6), uncertainty={"errors": [{"input": name, "sd": 0.1} for name in ("mortality", "transitions")]}
    )
    assert "quantiles" in assert_same_life_tables(model, draws=10, seed=1).tables


@pytest.mark.parametrize("detail", [False, True])
def test_tables_too_large_to_write_are_named_with_a_way_to_chosen_states(detail, monkeypatch):
    whole = msproj.lifetable(many())
    monkeypatch.setattr(limits, "MATRIX_VALUES", 5000)
    result = msproj.lifetable(many(), between=(5, 20), detail=detail)
    assert not {"expectancies", "risks", "partial_expectancies"} & set(result.tables)
    (note,) = (warning for warning in result.warnings if "too large to write" in warning)
    assert all(words in note for words in ("--by chosen", "expectancies, prob", "risks", "partial_expectancies"))
    pair = {"from_": "r000", "to": "r001"}
    chosen = msproj.lifetable(many(), by="chosen")
    assert values(chosen["expectancies"], "ex", **pair) == approx(values(whole["expectancies"], "ex", **pair))


@pytest.mark.parametrize("command", [msproj.lifetable, msproj.stable, msproj.project, msproj.check, msproj.rates])
def test_converting_probabilities_still_needs_the_matrices(command, monkeypatch):
    monkeypatch.setattr(limits, "CONVERTED_VALUES", 30_000)
    model = regions(scattered(SIZE), horizon={"start": 2020, "end": 2025})
    exits = model.pop("rates")
    mixed = model | {"rates": {"transitions": exits["transitions"]}, "probabilities": {"mortality": exits["mortality"]}}
    remedies = "Give mortality under rates", "every exit under probabilities"
    refusal(lambda: command(mixed), "turning these probabilities into rates", "limit is 65 states here", *remedies)
    command(model | {"rates": exits})
    if command is msproj.rates:
        assert remedies[1] not in refusal(
            lambda: command(model | {"probabilities": exits}), "mortality and transitions"
        )
    else:
        command(model | {"probabilities": exits})


@pytest.mark.parametrize("command", [msproj.lifetable, msproj.stable])
def test_slopes_still_need_the_matrices(command, monkeypatch):
    monkeypatch.setattr(limits, "MATRIX_VALUES", 5000)
    refusal(lambda: command(many(), sensitivity=True), "--sensitivity needs a matrix for each sex and age")

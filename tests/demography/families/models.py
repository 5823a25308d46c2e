"""Small household scenarios, and what must hold in every one."""

import numpy as np
import polars as pl
import pytest

SEXES = ["female", "male"]
POSITIONS = ["child", "single", "partner", "institution"]


def people(position, children, age, count, sex=SEXES, **others):
    return {"position": position, "children": children, "age": age, "sex": sex, "value": count} | others


def small(*population, top=2, moves=(), mortality=0, steps=1, households=(), **keys):
    """Nothing happens but what is asked for."""
    still = {"from": "institution", "to": "single", "value": 0}
    nobody = {"position": POSITIONS, "children": list(range(top + 1)), "sex": SEXES, "by_age": {0: 0}}
    return {
        "states": {"position": list(POSITIONS), "children": list(range(top + 1))},
        "sexes": SEXES,
        "ages": {"width": 5, "open": 70},
        "households": {
            "with_parents": "child",
            "partnered": "partner",
            "institution": "institution",
            **dict(households),
        },
        "rates": {"mortality": mortality, "transitions": [still, *moves]},
        "fertility": 0,
        "births": {"sex_ratio": 1, "state": {"position": "child", "children": 0}},
        "population": {"sum": [nobody, *population]},
        "horizon": {"start": 0, "end": 5 * steps},
    } | keys


def assert_adds_up(result, within=(), partnered=("partner",)):
    """From the table of people alone, and then against the table of households."""
    keys, position, women = ["year", *within], pl.col("position"), pl.col("sex") == "female"
    table = result.population.with_columns(pl.col("children").cast(int))

    def counts(where, weight=1, by=keys):
        added = table.group_by(by).agg((pl.col("population") * weight).filter(where).sum())
        return added.sort(by)["population"].to_numpy()

    close = {"rel": 1e-8, "abs": 1e-8 * table["population"].max()}
    couple, classes = position.is_in(partnered), [*keys, "position", "children"]
    keeps = ~position.is_in(["child", "institution"])
    assert counts(couple & women, by=classes) == pytest.approx(counts(couple & ~women, by=classes), **close)
    assert counts(position == "child") == pytest.approx(counts(keeps & (women | ~couple), pl.col("children")), **close)
    assert not counts(~keeps & (pl.col("children") > 0)).any()
    assert table["population"].min() >= 0
    members = result["households"].group_by(keys).agg(people=(pl.col("size") * pl.col("households")).sum()).sort(keys)
    assert members["people"].to_numpy() == pytest.approx(counts(position != "institution"), **close)


def by_sex_and_age(result, *others):
    keys = ["year", "sex", "age", *others]
    return np.array(result.population.group_by(keys).agg(pl.col("population").sum()).sort(keys)["population"])

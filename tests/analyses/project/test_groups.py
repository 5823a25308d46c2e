"""The tables of named groups, against runs under --by."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import msproj
from tests.reports.squares import regions
from tests.support import ROOT

SHARED_OUT = {"prevalence": [{"state": "middle", "value": 0.3}, {"state": "south", "value": 0.2}]}
MODELS = {
    "moves": regions(totals={"homes": 0.4}),
    "static": regions(rates={"mortality": regions()["rates"]["mortality"]}, fertility={"by_age": {20: 0.1, 40: 0}})
    | SHARED_OUT
    | {"uncertainty": {"errors": [{"input": "mortality", "sd": 0.2}]}},
}


def as_states(table, grouping):
    return table.filter(grouping=grouping).drop("grouping").rename({"group": "state"})


def assert_same(ours, theirs):
    assert len(ours)
    assert_frame_equal(ours, theirs, check_row_order=False, check_column_order=False, rel_tol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_groups_have_the_indicators_and_quantiles_of_a_run_by_them(name):
    plain, by_side, as_one = (msproj.project(MODELS[name], draws=5, seed=2, by=by) for by in (None, "side", "all"))
    for table in ("indicators", "quantiles"):
        assert_same(as_states(plain[f"group_{table}"], "side"), by_side[table].filter(pl.col("state") != "all"))
    assert_same(as_states(plain.group_quantiles, "all"), as_one.quantiles.filter(pl.col("age") != "all"))
    assert "group_indicators" not in by_side.tables


def test_a_crossed_dimensions_cells_have_quantiles_of_their_own():
    uncertain = {"uncertainty": {"errors": [{"input": "mortality", "sd": 0.2}]}, "horizon.end": 2030}
    scenario = msproj.load(ROOT / "configs/crossed.yaml", overrides=uncertain)
    plain, by_health = (msproj.project(scenario, draws=3, seed=2, by=by) for by in (None, "health"))
    cells = by_health.quantiles.filter(pl.col("age") != "all").rename({"health": "state"})
    assert_same(as_states(plain.group_quantiles, "health"), cells)


def test_groups_that_differ_between_scenarios_are_not_compared():
    other = regions(groups={"side": {"upper": ["middle", "south"]}})
    result = msproj.compare([regions(), other, other])
    assert "group_differences" not in result.tables
    assert "groups that are not the same in every scenario are not compared: side" in result.assumptions

"""Baselines and variants."""

import polars as pl
import pytest
import yaml
from pytest import approx

import msproj
from msproj.scenario.loading import read_scenario
from tests.model.planning import BASE, RATES, indicator, projected, scenario
from tests.support import refusal, run, value, values

VARIANTS = {"high": {"targets": {"tfr": 2.6}}, "closed": {"immigration": None, "net_migration": None}}


def written(path, keys):
    path.parent.mkdir(exist_ok=True)
    path.write_text(yaml.safe_dump(keys, sort_keys=False))
    return path


def people(source, **options):
    return values(msproj.project(msproj.load(source, **options)).tables["population"], "population")


def test_extends_changes_a_baseline_key_by_key_and_keeps_its_paths(tmp_path):
    written(tmp_path / "data" / "base.yaml", scenario(rates=RATES | {"emigration": "leaving.csv"}))
    (tmp_path / "data" / "leaving.csv").write_text("sex,value\nfemale,0.004\nmale,0.004\n")
    written(tmp_path / "middle.yaml", {"extends": "data/base.yaml", "horizon": {"end": 2030}, "immigration": None})
    last = written(tmp_path / "last.yaml", {"extends": "middle.yaml", "rates": {"emigration": {"scale": 2}}})
    flat = scenario(rates=RATES | {"emigration": 0.008}, horizon={"start": 2020, "end": 2030}, immigration=None)
    assert people(last) == approx(people(flat))


def test_a_cycle_of_extends_is_refused(tmp_path):
    written(tmp_path / "a.yaml", {"extends": "b.yaml"})
    written(tmp_path / "b.yaml", {"extends": "a.yaml"})
    refusal(lambda: msproj.load(tmp_path / "a.yaml"), "cycle", "a.yaml -> b.yaml -> a.yaml")


def test_a_variants_changes_come_on_top_of_the_baselines():
    def times(factor):
        return {"changes": [{"input": "fertility", "multiply": factor}]}

    given = scenario(**times(1.2), variants={"more": times(1.5)})
    assert people(given, variant="more") == approx(people(scenario(**times(1.8))))
    refusal(lambda: msproj.load(given, variant="mor"), 'Did you mean "more"')


@pytest.mark.parametrize(
    ("path", "level"), [({2030: 2.5}, 2), ({2020: 1.5, 2025: 1.9}, 1.9)], ids=["moves a point", "is a new path"]
)
def test_a_variants_by_year(path, level):
    given = scenario(targets={"tfr": {"by_year": {2020: 1.5, 2030: 1.7}}})
    given["variants"] = {"v": {"targets": {"tfr": {"by_year": path}}}}
    assert indicator(msproj.project(msproj.load(given, variant="v")).tables, "tfr", 2025) == approx(level)


@pytest.mark.parametrize(
    ("base", "change", "flat"),
    [
        (
            {"mortality_improvement": {"rate": 0.01, "base_year": 2010}},
            {"mortality_improvement": 0.02},
            {"mortality_improvement": {"rate": 0.02, "base_year": 2010}},
        ),
        (
            {"mortality_improvement": 0.01},
            {"mortality_improvement": {"base_year": 2010}},
            {"mortality_improvement": {"rate": 0.01, "base_year": 2010}},
        ),
        (
            {"totals": {"homes": {"state": "north", "weight": 0.4}}},
            {"totals": {"homes": {"scale": 2}}},
            {"totals": {"homes": {"state": "north", "weight": 0.8}}},
        ),
        (
            {"totals": {"homes": {"by_age": {0: 0, 20: 0.4}}}},
            {"totals": {"homes": {"weight": 0.5}}},
            {"totals": {"homes": 0.5}},
        ),
    ],
)
def test_a_short_form_changes_only_the_key_that_it_stands_for(base, change, flat):
    varied = msproj.project(msproj.load(scenario(**base, variants={"v": change}), variant="v")).tables
    assert values(varied["indicators"], "value") == approx(values(projected(**flat)["indicators"], "value"))


def test_set_gives_a_short_improvement_its_base_year():
    found = people(scenario(mortality_improvement=0.01), overrides={"mortality_improvement.base_year": 2000})
    assert found == approx(people(scenario(mortality_improvement={"rate": 0.01, "base_year": 2000})))


def test_a_file_may_change_a_variant_of_its_baseline(tmp_path):
    written(tmp_path / "base.yaml", scenario(variants={"v": VARIANTS["high"]}))
    last = written(tmp_path / "last.yaml", {"extends": "base.yaml", "variants": {"v": VARIANTS["closed"]}})
    assert people(last, variant="v") == approx(people(scenario(**VARIANTS["high"], **VARIANTS["closed"])))


def test_variants_from_the_command_line(tmp_path):
    written(tmp_path / "s.yaml", scenario(variants=VARIANTS))
    assert run("project", "s.yaml", "--all-variants", "--out", "all", cwd=tmp_path).returncode == 0
    for name, keys in {"baseline": {}, **VARIANTS}.items():
        found = pl.read_csv(tmp_path / "all" / name / "population.csv")
        assert values(found, "population") == approx(people(scenario(**keys)))
    assert run("compare", "s.yaml", "--variant", "high", cwd=tmp_path).returncode == 0
    found = pl.read_csv(tmp_path / "results" / "s" / "compare" / "population_differences.csv")
    assert values(found, "difference") == approx(people(scenario(**VARIANTS["high"])) - people(BASE))


def test_a_part_with_a_new_source_keeps_its_selectors():
    keys = {
        "states": ["a", "b"],
        "ages": [0, 5],
        "rates": {"mortality": 0.1, "transitions": {"from": "a", "to": "b", "by_age": {0: 10}, "scale": 0.001}},
        "variants": {"flat": {"rates": {"transitions": {"value": 0.3}}}},
    }
    transitions = msproj.rates(msproj.load(keys, variant="flat")).transitions
    assert value(transitions, age=5) == approx(0.3)
    assert set(transitions["from"]) == {"a"}


WINDOW, COUNTS = {"years": "1990+", "ages": "0-89"}, {"events": "d.csv", "exposure": "p.csv"}
COSTS = {"event": "deaths", "sex": "female"}


@pytest.mark.parametrize(
    ("path", "base", "change", "expected"),
    [
        ("fertility.fit", {"rates": "a.csv"} | WINDOW, COUNTS, COUNTS | WINDOW),
        ("fertility.fit", {"rates": "a.csv"} | WINDOW, {"file": "b.csv"}, {"rates": {"file": "b.csv"}} | WINDOW),
        ("fertility.fit", COUNTS | WINDOW, {"file": "b.csv"}, {"rates": {"file": "b.csv"}} | WINDOW),
        ("totals.cost", {"weight": 4} | COSTS, {"value": 5}, {"weight": {"value": 5}} | COSTS),
        ("totals.cost", {"weight": 4} | COSTS, {"scale": 2}, {"weight": {"value": 4, "scale": 2}} | COSTS),
        ("totals.cost", {"weight": 4}, {"sex": "male"}, {"weight": 4, "sex": "male"}),
        ("totals.homes", 0.4, {"plus": 5}, {"weight": 0.4, "plus": 5}),
        (
            "mortality_improvement",
            {"rate": 0.01, "base_year": 2018},
            {"value": 0.02},
            {"rate": {"value": 0.02}, "base_year": 2018},
        ),
        ("mortality_improvement", {"by_age": {0: 0.01}}, {"rate": 0.02}, {"rate": 0.02}),
        ("old_ages", "kannisto", {"to": 110}, {"to": 110}),
    ],
)
def test_a_section_keeps_its_other_keys_in_whichever_form_it_is_changed(path, base, change, expected):
    def at_path(keys, beside=None):
        first, *rest = path.split(".")
        return {first: {rest[0]: keys} | (beside or {}) if rest else keys}

    beside = {"forecast": "trend"} if path.endswith("fit") else {}
    baseline = at_path(base, beside)
    varied = read_scenario(baseline | {"variants": {"other": at_path(change)}}, "other")
    set_by_hand = read_scenario(baseline, None, {f"{path}.{key}": one for key, one in change.items()})
    assert varied.tree.plain() == set_by_hand.tree.plain() == at_path(expected, beside)

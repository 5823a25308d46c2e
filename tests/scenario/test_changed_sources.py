import pytest
from support import value

import msproj


def test_a_part_with_a_new_source_keeps_its_selectors():
    scenario = {
        "states": ["a", "b"],
        "ages": [0, 5],
        "rates": {"mortality": 0.1, "transitions": {"from": "a", "to": "b", "by_age": {0: 10}, "scale": 0.001}},
        "variants": {"flat": {"rates": {"transitions": {"value": 0.3}}}},
    }
    transitions = msproj.rates(msproj.load(scenario, variant="flat")).transitions
    assert value(transitions, age=5) == pytest.approx(0.3)
    assert set(transitions["from"]) == {"a"}


def test_a_scenario_in_a_windows_code_page_says_how_it_was_read(tmp_path):
    (tmp_path / "old.yaml").write_bytes("title: Zürich\nrates: {mortality: 0.02}\n".encode("cp1252"))
    result = msproj.lifetable(tmp_path / "old.yaml")
    assert result.run["title"] == "Zürich"
    assert "cp1252" in result.assumptions[0]

import pytest
from support import refusal

import msproj

TEXT = "title: Århus 15:49\nstates: [NO, 01001, null island, yes]\nrates:\n  mortality: 1e-3\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_labels_stay_as_typed_in_any_encoding(encoding, end, tmp_path):
    (tmp_path / "s.yaml").write_bytes(TEXT.replace("\n", end).encode(encoding))
    result = msproj.rates(tmp_path / "s.yaml")
    assert result.run["title"] == "Århus 15:49"
    assert result.mortality.select("state", "value").rows() == [
        (s, 0.001) for s in ("NO", "01001", "null island", "yes")
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT + "title: again\n", ["line 5", "repeated from line 1"]),
        (TEXT.replace("  mort", "\tmort"), ["line 4", "not tabs"]),
        (TEXT.replace("title: ", "title:\xa0"), ["no-break space"]),
        (f"```yaml\n{TEXT}```\n", ["line 1", "backticks"]),
        (TEXT + "---\ntitle: next\n", ["line 6", "second"]),
        (TEXT + "fertility: !!python/name:print x\n", ["line 5", "tag"]),
        (TEXT + "fertility: &loop [*loop]\n", ["line 5", "*loop"]),
        (TEXT + 'fertility: "C:\\Users\\x.csv"\n', ["line 5", "paths"]),
        (TEXT + "fertility: {file: a.csv, labels: {a: [b]}}\n", ["line 5", "one new name"]),
    ],
)
def test_a_slip_is_named_with_its_line(text, words, tmp_path):
    (tmp_path / "s.yaml").write_text(text, encoding="utf-8")
    refusal(lambda: msproj.load(tmp_path / "s.yaml"), *words)


@pytest.mark.parametrize(
    "change",
    [{"variant": "other"}, {"overrides": {"estimate.model": "piecewise", "estimate.counts.columns.events": "n"}}],
)
def test_changing_the_model_or_a_column_keeps_the_rest_of_the_estimate_block(change, tmp_path):
    (tmp_path / "c.csv").write_text("from,to,n,risk\nwell,dead,5,100\n")
    scenario = {
        "states": ["well"],
        "estimate": {"counts": {"file": "c.csv", "columns": {"exposure": "risk"}}},
        "variants": {"other": {"estimate": {"model": "piecewise", "counts": {"columns": {"events": "n"}}}}},
    }
    fitted = msproj.estimate(msproj.load(scenario, folder=tmp_path, **change))
    assert fitted.exposures["rate"].to_list() == pytest.approx([0.05])


def test_setting_another_source_keeps_what_the_part_is_for():
    move = {"dimension": "health", "from": "well", "to": "ill", "area": "town", "by_year": {2020: 1}, "scale": 0.1}
    scenario = {
        "states": {"area": ["town", "farm"], "health": ["well", "ill"]},
        "rates": {"mortality": 0.01, "transitions": [move]},
    }
    found = msproj.rates(msproj.load(scenario, overrides={"rates.transitions.0.value": 0.3})).transitions
    assert found.select("area", "from", "to", "value").rows() == [
        ("town", "well", "ill", 0.3),
        ("farm", "well", "ill", 0),
    ]


def test_a_scenario_in_a_windows_code_page_says_how_it_was_read(tmp_path):
    (tmp_path / "old.yaml").write_bytes("title: Zürich\nrates: {mortality: 0.02}\n".encode("cp1252"))
    result = msproj.lifetable(tmp_path / "old.yaml")
    assert result.run["title"] == "Zürich"
    assert "cp1252" in result.assumptions[0]

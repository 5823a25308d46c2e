"""The workbook of a household model."""

import pytest

import msproj
from tests.demography.families.models import people, small
from tests.reports.workbook.reading import records, sheets, text
from tests.support import total


def couples(separating):
    moves = [{"from": "partner", "to": "single", "value": separating}]
    keys = small(people("partner", 0, 10, 100), moves=moves, top=1, ages={"width": 5, "open": 20})
    keys["states"]["region"] = ["town", "moor"]
    keys["households"] |= {"within": "region", "with_father": 0.25}
    keys["population"] = {
        "product": [keys["population"], [{"region": "town", "value": 3}, {"region": "moor", "value": 1}]]
    }
    return msproj.project(keys)


def test_households_and_living_arrangements_have_sheets_and_the_cover_has_their_rules(tmp_path):
    result = couples(0.1)
    book = sheets(result.write(tmp_path / "a", workbook=True) / "results.xlsx")
    whole, *rows = records(book["Households"])
    assert (whole["Type"], whole["0"]) == ("All", 400)
    assert whole["5"] == pytest.approx(sum(row["5"] for row in rows))
    for row in rows:
        kind = {"region": row["Region"], "type": row["Type"].replace(" ", "_"), "size": int(row["Size"])}
        assert row["5"] == pytest.approx(total(result["households"], "households", year=5, **kind))
    alone = [row["5"] for row in records(book["Living arrangements"]) if row["Arrangement"] == "alone"]
    assert sum(alone) == pytest.approx(total(result["households"], "households", year=5, type="one_person"))
    assert "in 25% of separations" in text(book["Cover"]) and "share their region" in text(book["Cover"])

    couples(0).write(tmp_path / "b")
    both = records(sheets(msproj.report([tmp_path / "a", tmp_path / "b"], tmp_path / "both.xlsx"))["Households"])
    assert [row["5"] for row in both[:2]] == pytest.approx([whole["5"], 400])

import pytest
from python_calamine import CalamineWorkbook
from support import refusal

import msproj

STATES = ["=1+1", "@home", "-2+3", "+A", "01001", "NA", "a,b;c"]
FORMATS = [{}, {"decimal": ","}, {"separator": "tab"}, {"format": "parquet"}, {"format": "xlsx"}]


def rates(mortality=None):
    mortality = mortality or [{"state": state, "value": 1 / (7 + i)} for i, state in enumerate(STATES)]
    return msproj.rates({"states": STATES, "rates": {"mortality": mortality}})


@pytest.mark.parametrize("options", FORMATS, ids=str)
def test_written_rates_read_back_the_same(options, tmp_path):
    path = next(rates().write(tmp_path, **options).glob("mortality.*"))
    assert rates(path).mortality["value"].to_list() == pytest.approx(rates().mortality["value"].to_list(), rel=1e-15)


def test_a_label_is_never_a_formula(tmp_path):
    text = (rates().write(tmp_path / "csv") / "mortality.csv").read_text()
    assert all(f"'{state}," in text for state in STATES[:4])
    book = CalamineWorkbook.from_path(rates().write(tmp_path / "xlsx", format="xlsx") / "mortality.xlsx")
    header, *rows = book.get_sheet_by_index(0).to_python()
    assert [row[header.index("state")] for row in rows] == STATES


@pytest.mark.parametrize(
    ("options", "words"),
    [({"format": "xls"}, "xlsx"), ({"separator": ",", "decimal": ","}, "decimal mark"), ({"decimal": ";"}, "decimal")],
)
def test_a_format_that_cannot_be_written_is_refused(options, words, tmp_path):
    refusal(lambda: rates().write(tmp_path / "out", **options), words)
    assert not list(tmp_path.iterdir())

"""The same records, as surveys and packages lay them out, give the same fit."""

import numpy as np
import polars as pl
import pytest

import msproj
from msproj.readers import times
from msproj.scenario.loading import parse_setting
from tests.estimation.checks import assert_same_fit, fit_to, numbers
from tests.estimation.simulated import CONSTANT, MOVES, episodes, panel
from tests.support import refusal, value

STATE, ID = pl.col("state"), pl.col("id")
VISITS = panel(250, 1, CONSTANT).with_columns(wave=pl.int_range(pl.len()).over("id") + 9, x=ID % 3)
KEYS = {"death_times": "exact", "covariates": "x", "moves": MOVES}
PLAIN = fit_to("panel", VISITS, **KEYS)
WITHOUT = fit_to("panel", VISITS.filter(ID >= 20), **KEYS)
WIDE = VISITS.pivot("wave", index=["id", "sex"], values=["age", "state", "x"])
CODES = {"healthy": 1, "disabled": 2, "dead": 3}


def fit(file, keys=None, source="panel", **options):
    block = {source: {"file": file} | options} | (KEYS if source == "panel" else {"moves": MOVES}) | (keys or {})
    return msproj.estimate({"states": list(MOVES), "estimate": block})


def for_some(column, text):
    return VISITS.with_columns(pl.when(ID < 20).then(pl.lit(text)).otherwise(pl.col(column).cast(str)).alias(column))


def said(result, words):
    return any(words in message for message in (*result.warnings, *result.assumptions))


def test_a_wide_file_by_pattern_or_by_list():
    patterns = {"time": "age_{wave}", "state": "STATE_{wave}"}
    assert_same_fit(fit(WIDE.select(sorted(WIDE.columns)).drop("id"), columns=patterns), PLAIN)
    lists = {role: [f"{stem}_{n}" for n in (9, 10, 11)] for role, stem in (("time", "age"), ("state", "state"))}
    fewer = fit(WIDE, columns=lists)
    assert_same_fit(fewer, fit_to("panel", VISITS.filter(pl.col("wave") < 12), **KEYS))
    assert said(fewer, "leaves out the waves of state_12")
    wrong = WIDE.with_columns(pl.col("state_10").replace("dead", "daed"))
    refusal(lambda: fit(wrong, columns=patterns), 'column "state_10"', 'Did you mean "dead"')
    refusal(lambda: fit(WIDE, columns={"time": "age_9", "state": "state_{wave}"}), "a time and a state for each wave")
    refusal(lambda: fit(WIDE, columns=patterns | {"time": "t{wave}"}), 'no column is named like "t{wave}"')


def test_a_waves_number_may_be_its_year():
    wide = VISITS.with_columns(pl.col("wave") * 2 + 1980).pivot("wave", index="id", values=["state", "x"])
    keys = {"death_times": "interval"}
    long = fit(VISITS.with_columns(time=pl.col("wave") * 2), keys)
    assert_same_fit(fit(wide, keys, columns={"time": "{wave}", "state": "state_{wave}"}), long)


@pytest.mark.parametrize("found_dead", [False, True])
def test_a_column_of_dates_of_death(found_dead):
    dated = VISITS.with_columns(died=pl.col("time").filter(STATE == "dead").first().over("id"))
    dated = dated.with_columns(pl.col("time") + (STATE == "dead")) if found_dead else dated.filter(STATE != "dead")
    assert_same_fit(fit_to("panel", dated, {"death": "died"}, covariates="x"), PLAIN)


MONTHS = VISITS.with_columns(cmc=(pl.col("time") * 12).ceil().cast(int) + 1201, born=400 + ID).with_columns(
    day=pl.date(1900 + (pl.col("cmc") - 1) // 12, (pl.col("cmc") - 1) % 12 + 1, 16)
)


@pytest.mark.parametrize("form", ["%Y%m%d", "%Y%m", "%m/%Y", "%Y-%m", "%b %Y", "%Ym%m", "%d%b%Y", "apart"])
def test_dates_in_any_form_are_century_months(form):
    keys = {"covariates": [{"to": "dead", "terms": "year"}]}
    expected = fit(MONTHS, keys | {"time_unit": "century-months"}, columns={"time": "cmc"})
    if form == "apart":
        visits = MONTHS.with_columns(time=pl.col("day").dt.year(), m=pl.col("day").dt.month())
        assert_same_fit(fit(visits, keys, columns={"time_month": "m"}), expected)
    else:
        assert_same_fit(fit(MONTHS.with_columns(time=pl.col("day").dt.strftime(form)), keys), expected, 0.02)


@pytest.mark.parametrize(
    ("form", "order"), [("%d%m%Y", "day-month"), ("%m%d%Y", "month-day"), ("%m/%d/%Y", "month-day")]
)
def test_the_order_of_day_and_month_is_asked_for_and_pasted(form, order):
    days, keys = MONTHS.with_columns(pl.col("day").dt.replace(day=7)), {"covariates": []}
    written = days.with_columns(time=pl.col("day").dt.strftime(form))
    refusal(lambda: fit(written, keys), f"say beside file:\n    date_order: {order}")
    expected = fit(days.with_columns(time=pl.col("day").dt.strftime("%Y-%m-%d")), keys)
    assert_same_fit(fit(written, keys, date_order=order), expected)


@pytest.mark.parametrize("form", ["%m%Y", "%Y%m"])
def test_months_in_digits(form):
    keys = {"covariates": []}
    expected = fit(MONTHS.with_columns(time=pl.col("day").dt.strftime("%Y-%m")), keys)
    assert_same_fit(fit(MONTHS.with_columns(time=pl.col("day").dt.strftime(form)), keys), expected)


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ([41997, 101997, 41999], [1997 + 3.5 / 12, 1997 + 9.5 / 12, 1999 + 3.5 / 12]),
        ([202007, 202012, 202101], [2020 + 6.5 / 12, 2020 + 11.5 / 12, 2021 + 0.5 / 12]),
        ([2011997, 3011999], [1997 + 1 / 365, 1999 + 2 / 365]),
        ([41950, 41997, 42050], None),  # a spreadsheet's days
        ([12000, 22000, 32000], None),
    ],
)
def test_digits_are_told_from_counts_of_days(numbers, expected):
    found = times.from_digits(np.array(numbers, dtype=float), pytest.fail, lambda *_: True, lambda _: None)
    assert found is None if expected is None else found[0].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("form", ["%m-%d-%Y", "%m.%d.%Y"])
def test_the_stated_order_holds_for_dashes_and_points(form):
    days, keys = MONTHS.with_columns(pl.col("day").dt.replace(day=7)), {"covariates": []}
    expected = fit(days.with_columns(time=pl.col("day").dt.strftime("%Y-%m-%d")), keys)
    written = days.with_columns(time=pl.col("day").dt.strftime(form))
    assert_same_fit(fit(written, keys, date_order="month-day"), expected)


def test_an_order_that_the_dates_contradict_is_refused():
    visits = pl.DataFrame({"id": 1, "time": ["05/04/1997", "25/06/1997"], "state": "healthy"})
    refusal(lambda: fit(visits, date_order="month-day"), '"25/06/1997" cannot be', "date_order: day-month")


def test_the_remedy_for_a_wrong_date_is_pasted():
    keys, good = {"covariates": []}, MONTHS.with_columns(time=pl.col("day").dt.strftime("%Y-%m-%d"))
    bad = good.with_columns(good["time"].clone().scatter(1, "1999-02-31"))
    line = refusal(lambda: fit(bad, keys), "is not a date").partition("beside file:\n")[2].splitlines()[0]
    pasted = parse_setting("x=" + line.strip().replace("missing", good["time"][1]))[1].plain()
    assert_same_fit(fit(bad, keys, **pasted), fit(good, keys))


def test_a_misspelt_column_of_records_has_its_line():
    refusal(lambda: fit(MONTHS, columns={"time": "cmcc", "birth": "born"}), "columns: {time: cmc, birth: born}")


def test_birth_has_the_unit_of_the_times():
    keys, ages = {"covariates": "age"}, MONTHS.with_columns(age=(pl.col("cmc") - pl.col("born")) / 12)
    expected = fit(ages, keys, columns={"time": "age"})
    for unit in ("months", "century-months"):
        assert_same_fit(fit(MONTHS, keys | {"time_unit": unit}, columns={"time": "cmc", "birth": "born"}), expected)


@pytest.mark.parametrize(
    ("written", "words"),
    [
        (
            [19970405, 19990231, 20010101],
            ['line 2, column "time"', "say beside file:\n    labels: {time: {19990231: missing}}"],
        ),
        ([5041997, 12051999, 13042001], ["ends in its year"]),
        (["04/1997", "13/1999", "01/2001"], ["line 2", '"13/1999" is not a date']),
    ],
)
def test_a_wrong_date_is_named(written, words):
    refusal(lambda: fit(pl.DataFrame({"id": 1, "time": written, "state": "healthy"})), *words)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("-9", {"labels": {"-9": "missing"}}),
        ("1.5", {"labels": {"X": {"1.5": "missing"}}}),
        ("refused", {"marks": {"refused": "missing"}}),
        (".r", {}),
        ("None", {}),
    ],
)
def test_what_is_taken_for_missing_is_said_and_counted(text, options):
    result = fit(for_some("x", text), **options)
    assert_same_fit(result, WITHOUT)
    assert said(result, f'taken for missing in x: "{text}" ({len(VISITS.filter(ID < 20))} times)')


def test_a_states_code_for_missing_does_not_take_a_covariates_numbers():
    coded = VISITS.with_columns(STATE.replace_strict(CODES))
    result = fit(coded, labels={str(code): state for state, code in CODES.items()} | {"0": "missing"})
    assert_same_fit(result, PLAIN)
    assert said(result, "in x it is like the other numbers")


def test_an_undeclared_code_is_pointed_out():
    assert said(fit(for_some("x", "-9")), 'If that means missing, add to labels: {x: {"-9": missing}}')
    assert said(fit(VISITS, labels={"z": {"1": "one"}}), "labels for z have no effect")


def test_none_and_x_are_labels():
    levels = VISITS.with_columns(pl.col("x").replace_strict({0: "Degree", 1: "None", 2: "X"}))
    assert numbers(fit(levels)) == pytest.approx(numbers(fit(VISITS, {"categories": {"x": "0"}})))
    refusal(lambda: fit(VISITS.with_columns(STATE.replace("dead", "X"))), 'unknown state "X"')


def test_each_column_has_its_own_labels():
    coded = VISITS.with_columns(STATE.replace_strict(CODES))
    labels = {"state": {str(code): state for state, code in CODES.items()}, "x": {"0": "a", "1": "b", "2": "b"}}
    result = fit(coded, labels=labels)
    assert result["coefficients"]["term"][1] == "x=b"
    assert numbers(result) == pytest.approx(numbers(fit(VISITS.with_columns(pl.col("x").clip(0, 1)))), abs=1e-3)


@pytest.mark.parametrize("package", ["dta", "sav"])
def test_value_labels_and_missing_codes_of_stata_and_spss(package, tmp_path):
    import pandas as pd
    import pyreadstat

    path, stata = str(tmp_path / f"visits.{package}"), package == "dta"
    refused, died = ("r", "d") if stata else (-9.0, 8.0)
    frame = pd.DataFrame(VISITS.select("id", "time").to_dict(as_series=False))
    frame["state"] = [died if state == "dead" else CODES[state] for state in VISITS["state"]]
    frame["x"] = [refused if person < 20 else x for person, x in VISITS["id", "x"].iter_rows()]
    frame["school"] = (VISITS["id"] % 2 + 1).to_list()
    named = {"state": {1: "1.well", 2: "2.limited", died: "Deceased"}, "school": {1: "low", 2: "high"}}
    missing = {"missing_user_values" if stata else "missing_ranges": {"state": [died], "x": [refused]}}
    getattr(pyreadstat, f"write_{package}")(frame, path, variable_value_labels=named, **missing)

    labels = {"state": {"1": "healthy", "2.limited": "disabled", "Deceased": "dead"}}
    result = fit(path, labels=labels)
    assert_same_fit(result, WITHOUT)
    assert said(result, f'taken for missing in x: "{".r" if stata else -9}"')
    assert fit(path, {"covariates": "school"}, labels=labels)["coefficients"]["term"][1] == "school=high"
    by_code = {"covariates": "school", "categories": {"school": "2"}}
    assert fit(path, by_code, labels=labels)["coefficients"]["term"][1] == "school=low"
    lost = fit(path, {"covariates": []}, labels={"1": "healthy", "2": "disabled"}, where={"school": "2"})
    assert said(lost, 'taken for missing in state: "Deceased"')
    assert value(lost["fit"], indicator="people") <= 125


@pytest.mark.parametrize("model", ["piecewise", "cox", "aalen-johansen"])
def test_mstates_row_for_each_possible_move(model):
    spells = episodes(150, 1, CONSTANT)
    possible = pl.DataFrame([(a, b) for a in MOVES for b in MOVES[a]], ["from", "aim"], orient="row")
    long = spells.join(possible, on="from").with_columns(status=(pl.col("to") == pl.col("aim")).cast(int), to="aim")
    keys = {"model": model} | ({"covariates": "sex", "time_scale": "age"} if model == "cox" else {})
    name, column = ("occupation", "se") if model == "aalen-johansen" else ("coefficients", "estimate")
    ours, theirs = (fit(own, keys, "episodes")[name][column].to_numpy() for own in (long, spells))
    assert ours == pytest.approx(theirs)
    refusal(lambda: fit(long.with_columns(status=1), keys, "episodes", columns={"status": "status"}), "two moves")


def test_a_status_alone_says_who_died():
    spells = pl.DataFrame({"start": 60, "stop": [61, 63, 66], "d": [1, 0, 1]})
    result = msproj.estimate({"estimate": {"episodes": {"file": spells, "columns": {"status": "d"}}}})
    assert np.exp(numbers(result)) == pytest.approx([0.2])

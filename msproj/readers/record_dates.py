"""Whether a column of records holds dates, and in which of their forms."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from msproj.arrays import Array
from msproj.errors import InputError
from msproj.readers import package_dates, times
from msproj.readers.codebook import is_absent
from msproj.readers.remedies import beside_file, offered
from msproj.readers.times import Dates

if TYPE_CHECKING:
    from msproj.readers.records import Records

_SHORT_YEAR = r"\d\d?([-/.])\d\d?\1\d\d|(?:\d\d?[- ]?)?[A-Za-z]{3}[- ]?\d\d"


def read_dates(records: Records, name: str) -> Dates | None:
    """None for plain numbers."""

    def assume(text: str) -> None:
        records.notes.assume(text, name)

    def is_day_first(cause: str, record: int) -> bool:
        if not records.date_order:
            ways = [("If the day is first", "day-month"), ("If the month is first", "month-day")]
            offers = [beside_file(lead, records.source, date_order=order) for lead, order in ways]
            raise records.error(offered(cause, *offers * hasattr(records.source, "date_order")), record, name)
        records.notes.had_effect(f"{records.place}: date_order")
        return records.date_order == "day-month"

    columns = records.columns(name)
    if any(_has_dates(records, at) for at in columns if at is not None):
        codes, texts = records.labelled(name, is_absent)
        texts = _in_stated_order(records, name, codes, texts) if records.date_order else texts
        years, slack = times.from_texts(
            texts,
            lambda why, at: _unreadable(records, why, int(np.argmax(codes == at)), name),
            lambda why, at: is_day_first(why, int(np.argmax(codes == at))),
            assume,
        )
        return years[codes], slack[codes]
    if not records.is_numeric(name):
        _require_whole_years(records, name)
    numbers = records.numbers(name)
    if f"{name}_month" in records.source.columns:
        return _with_months(records, name, numbers)
    forms = ["" if at is None else records.table.formats.get(records.table.headers[at]) or "" for at in columns]
    if any(map(package_dates.is_date_format, forms)):
        return _by_format(records, name, numbers, forms)
    return times.from_digits(numbers, lambda why, record: _unreadable(records, why, record, name), is_day_first, assume)


def _in_stated_order(records: Records, name: str, codes: Array, texts: list[str]) -> list[str]:
    """With slashes, since dashes and points are otherwise taken to have the day first."""
    is_day_first, slashed = records.date_order == "day-month", []
    for at, text in enumerate(texts):
        found = re.fullmatch(r"(\d\d?)([-./])(\d\d?)\2(\d{4}.*)", text)
        slashed.append(f"{found[1]}/{found[3]}/{found[4]}" if found else text)
        if found and int(found[1 if is_day_first else 3]) <= 12 < int(found[3 if is_day_first else 1]) <= 31:
            other = "month-day" if is_day_first else "day-month"
            offer = beside_file("If the dates are in the other order", records.source, date_order=other)
            cause = f'date_order is {records.date_order}, which "{text}" cannot be.'
            raise records.error(offered(cause, offer), int(np.argmax(codes == at)), name)
    return slashed


def _unreadable(records: Records, cause: str, record: int, name: str) -> InputError:
    codes, texts = records.coded(name)
    remedy = records.remedy(name, texts[codes[record]], "missing")
    return records.error(f"{cause} To leave it out (or with what it means in place of missing), {remedy}", record, name)


def _has_dates(records: Records, column: int) -> bool:
    cells = records.table.columns[column]
    if cells.dtype.is_numeric():
        return False
    texts = cells.cast(pl.String).gather(records.rows)
    return any(times.is_date(text.strip()) for text in texts.filter(texts.str.contains(r"\d{4}")).head(20))


def _require_whole_years(records: Records, name: str) -> None:
    codes, texts = records.labelled(name, is_absent)
    for at in (at for at, text in enumerate(texts) if re.fullmatch(_SHORT_YEAR, text)):
        cause = f'"{texts[at]}" looks like a date with no century. Write the year in full, as in 2020-07-31.'
        raise records.error(cause, int(np.argmax(codes == at)), name)


def _by_format(records: Records, name: str, numbers: Array, forms: list[str]) -> Dates:
    years, slack = np.full(len(numbers), np.nan), np.zeros(len(numbers))
    for wave, form in enumerate(forms):
        if not (own := (records.wave == wave) & ~np.isnan(numbers)).any():
            continue
        dates = package_dates.from_format(numbers[own], form) if package_dates.is_date_format(form) else None
        if dates is None:
            cause = f"{name} holds dates, but the format {form or 'of this column'} does not tell the day or month."
            raise records.error(f"{cause} Save it as a date, such as Stata's %td.", int(np.argmax(own)), name)
        years[own], slack[own] = dates
        middle = ", and are taken at the middle of their period" * bool(slack[own].any())
        records.notes.assume(f"numbers with the format {form} are dates{middle}", name)
    return years, slack


def _with_months(records: Records, name: str, years: Array) -> Dates:
    role = f"{name}_month"
    months = records.numbers(role)
    for wrong, column, cause in (
        (~np.isnan(years) & ~np.isin(years, np.arange(1500, 2300)), name, f"beside {role}, this must be a year"),
        (~np.isnan(months) & ~np.isin(months, np.arange(1, 13)), role, "a month is a number from 1 to 12"),
    ):
        if wrong.any():
            raise _unreadable(records, f"{cause}.", int(np.argmax(wrong)), column)
    unknown = np.isnan(months)
    if count := np.count_nonzero(unknown & ~np.isnan(years)):
        records.notes.assume("a year with no month is taken at its middle", f"{count:,} times in {name}")
    records.notes.assume("dates by month are taken at the middle of the month", name)
    return times.mid_month(years, np.where(unknown, 6.5, months)), np.where(unknown, 0.5, times.HALF_MONTH)

"""The times of records: dates by day or by month, as years with a fraction."""

from __future__ import annotations

import calendar
import re
from collections.abc import Callable, Sequence

import numpy as np

from msproj.arrays import Array
from msproj.readers import labels

Dates = tuple[Array, Array]  # the middle of each day, month or year; and half its length, which is 0 for a day
Fault = Callable[[str, int], Exception]  # from a cause, and the position of what it is about
IsDayFirst = Callable[[str, int], bool]  # as the scenario says; or else it raises that fault
NO_DATE = "99/9999"  # as IMaCh writes it
_EARLIEST, _LATEST = 1500, 2300
_BY_MONTH = (r"(?P<year>\d{4})(?:[-/]|-?m)(?P<month>\d\d?)", r"(?P<month>\d\d?)[-/](?P<year>\d{4})")
_UNKNOWN_MONTH = 99
HALF_MONTH = 1 / 24


def mid_month(year: Array | int, month: Array | int) -> Array:
    return np.asarray(year + (month - 0.5) / 12)


def _month(text: str) -> tuple[int, int] | None:
    text = labels.plain(text)
    for shape in _BY_MONTH:
        if match := re.fullmatch(shape, text):
            return int(match["year"]), int(match["month"])
    if re.fullmatch(r"[a-z]+\W*\d{4}|\d{4}\W*[a-z]+", text):
        for day in labels.dates(f"15 {text}"):
            return day.year, day.month
    return None


def is_date(text: str) -> bool:
    return bool(labels.dates(text) or _month(text))


def from_texts(texts: Sequence[str], fault: Fault, is_day_first: IsDayFirst, assume: Callable[[str], None]) -> Dates:
    """NaN for an empty text."""
    readings = [labels.dates(text) for text in texts]
    # One date such as 25/12/2020 settles the order of day and month for the whole column.
    plain = [(text, next(iter(days))) for text, days in zip(texts, readings) if len(days) == 1 and "/" in text[:3]]
    settled = {day.day == int(text.split("/")[0]) for text, day in plain if day.day != day.month}
    years, slack = np.full(len(texts), np.nan), np.zeros(len(texts))
    for at, (text, days) in enumerate(zip(texts, readings)):
        if len(days) > 1 and len(settled) < 2:
            order = settled or {is_day_first(f'"{text}" could be day/month or month/day.', at)}
            days = {day for day in days if (day.day == int(text.split("/")[0])) in order}
        year, month = (None if days else _month(text)) or (0, 0)
        if len(days) == 1:
            (day,) = days
            years[at] = day.year + (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year))
        elif _EARLIEST <= year <= _LATEST and 1 <= month <= 12:
            years[at], slack[at] = mid_month(year, month), HALF_MONTH
            assume("dates by month are taken at the middle of the month")
        elif _EARLIEST <= year <= _LATEST and month == _UNKNOWN_MONTH:
            years[at], slack[at] = year + 0.5, 0.5
            assume("dates with the month 99 are taken at the middle of the year")
        elif re.fullmatch(r"[0-9]{4}", text) and _EARLIEST <= int(text) <= _LATEST:
            years[at], slack[at] = int(text) + 0.5, 0.5
            assume("years among dates are taken at their middle")
        elif text:
            cause = "could be day/month or month/day, and its column has both" if days else "is not a date"
            raise fault(f'"{text}" {cause}.', at)
    return years, slack


def from_digits(numbers: Array, fault: Fault, is_day_first: IsDayFirst, assume: Callable[[str], None]) -> Dates | None:
    """Dates written as 19970405, 199704, 05041997 or 041997; None if these are ordinary numbers."""
    known = ~np.isnan(numbers)
    if not known.any() or not 1e4 < (typical := np.median(numbers[known])) < 1e8 or (numbers[known] % 1).any():
        return None
    whole = np.where(known, numbers, typical).astype(np.int64)
    written, by_day, (front, years) = whole, typical > 1e7, np.divmod(whole, 10_000)
    # 41997 could be a count of days, but such counts do not keep clear of all that lies between 42100 and 51900.
    is_telling = typical > 1e6 or (typical > 1e5 and len(np.unique(whole)) > 2)
    is_telling |= np.ptp(front[known]) > 0 and (years[known] % 100).any()
    year_last = np.mean((years[known] >= 1900) & (years[known] <= 2100)) > 0.9 and is_telling
    year_last &= not 12 < np.median(front) <= 100  # 202007 ends in 2007, but there is no month 20
    if year_last:
        at, by_day = int(np.argmax(known)), np.median(front) > 100
        if by_day and is_day_first(f'"{whole[at]}" looks like a date that ends in its year.', at):
            front = front % 100 * 100 + front // 100
        whole = years * (10_000 if by_day else 100) + front
    (year, month), day = np.divmod(whole // 100 if by_day else whole, 100), whole % 100 if by_day else 1
    valid = (year >= _EARLIEST) & (year <= _LATEST) & (month >= 1) & (month <= 12)
    if valid[known].mean() < 0.5 and not year_last:
        return None
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = first.astype("datetime64[D]") + (day - 1)
    if (wrong := known & ~(valid & (dates.astype("datetime64[M]") == first))).any():
        at = int(np.argmax(wrong))
        raise fault(f'"{written[at]}" is not a date, as the others are.', at)
    if not by_day:
        example = "041997" if year_last else "199704"
        assume(f"numbers such as {example} are dates by month, and are taken at the middle of the month")
        return np.where(known, mid_month(year, month), np.nan), known * HALF_MONTH
    assume(f"numbers such as {'05041997' if year_last else 19970405} are dates")
    start, end = ((first.astype("datetime64[Y]") + later).astype("datetime64[D]") for later in (0, 1))
    return np.where(known, year + (dates - start) / (end - start), np.nan), np.zeros(len(numbers))

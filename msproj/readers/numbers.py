"""Numbers as people write them: decimal commas, thousands separators, percent signs, flags and missing marks."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from msproj.arrays import Array
from msproj.readers.remedies import remediable
from msproj.readers.table import STORED, UNCALCULATED, Table
from msproj.scenario.quantity import TableFile

Marks = Mapping[str, float | str]  # a number, or the word missing
MISSING = (
    *("", ":", "…", "-", "–", "—", "x", "/", "*", *("." * dots for dots in range(1, 8))),
    *("na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "not applicable", "not available", "suppressed"),
    UNCALCULATED.lower(),
)
# Eurostat's letters stand after a space. Letters that could be units, such as k and m, are not flags.
_FLAG = r"(?: +[bcdefnprsuz]{1,3}| *[a-z]{0,3} ?@[A-Z]| *\([a-zA-Z]{1,3}\)| *\*+| *[¹²³⁴⁵⁶⁷⁸⁹†]+| *\[\w{1,3}\]|[prE])$"
_GAP = r"[ \u00a0\u202f\u2009'’]"
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def _pattern(decimal: str) -> str:
    thousands = r"\." if decimal == "," else ","
    mark = "," if decimal == "," else r"\."
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+|[1-9]\d{{0,2}}(?:{_GAP}\d{{3}})+"
    whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""  # lakhs and crores
    return rf"^[-+]?(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?$"


@dataclass(frozen=True, eq=False)
class Numbers:
    """One column: NaN where there is no number, and `unreadable` where that is not for a missing mark."""

    values: Array
    unreadable: Array
    marks: frozenset[str] = frozenset()  # the stated ones that some cell has


def _bare(cells: pl.Series) -> pl.Series:
    text = cells.cast(pl.String).fill_null("").str.strip_chars().str.replace(r"^[−–](\d)", "-$1")
    text = text.str.replace_many(list("０１２３４５６７８９．，－"), list("0123456789.,-")).str.replace(
        r"^: [a-z]+$", ":"
    )
    return text.str.replace(r"([\d:.%])" + _FLAG, "$1")


def read_numbers(
    table: Table, columns: Sequence[int], others: Sequence[int], decimal: str | None, marks: Marks
) -> tuple[list[Numbers], str]:
    """The numbers in `columns`, and their decimal mark. `others` may hold evidence of it."""
    plain = [_plain(table.columns[column], table.native_decimal and decimal != ",") for column in columns]
    if not marks and all(numbers is not None for numbers in plain):
        return [numbers for numbers in plain if numbers is not None], decimal or "."
    own = (table.columns[column] for column in columns)
    if not any(cells.dtype.is_numeric() or cells.cast(pl.String).str.contains(r"\d").any() for cells in own):
        others = ()  # words need no decimal mark
    texts = {
        column: _bare(table.columns[column])
        for column in (*columns, *others)
        if table.columns[column].dtype != pl.Float64
    }
    decimal = decimal or _decimal_mark(table, texts, columns)
    parsed = [
        _parsed(texts[column], decimal, marks) if column in texts else _typed(table.columns[column], marks)
        for column in columns
    ]
    return parsed, decimal


def rows_with_numbers(
    table: Table, columns: Sequence[int], others: Sequence[int], decimal: str | None, marks: Marks
) -> Array:
    """Blank lines and notes are no rows of numbers, whatever an empty cell means."""
    marks = {mark: number for mark, number in marks.items() if mark}
    return any_number(read_numbers(table, columns, others, decimal, marks)[0])


def any_number(numbers: list[Numbers]) -> Array:
    return np.logical_or.reduce([~np.isnan(column.values) for column in numbers])


def _typed(cells: pl.Series, marks: Marks) -> Numbers:
    values = cells.to_numpy()
    infinite, met = np.isinf(values), set()
    for mark, number in marks.items():
        if not mark or re.fullmatch(r"-?\d+(\.\d+)?", mark):
            marked = cells.to_numpy() == float(mark) if mark else np.isnan(cells.to_numpy())
            values = np.where(marked, np.nan if isinstance(number, str) else number, values)
            met |= {mark} if marked.any() else set()
    return Numbers(np.where(infinite, np.nan, values) if infinite.any() else values, infinite, frozenset(met))


def _plain(cells: pl.Series, point_is_decimal: bool) -> Numbers | None:
    if cells.dtype != pl.Float64:
        if not point_is_decimal:
            return None
        cells = cells.cast(pl.String).cast(pl.Float64, strict=False)
        if cells.null_count():
            return None
    return _typed(cells, {})


def _decimal_mark(table: Table, texts: dict[int, pl.Series], needed: Sequence[int]) -> str:
    """Decided from the whole file, since 1.234 and 1,234 alone could be either."""
    evidence: dict[str, tuple[int, int]] = {}
    doubtful = None
    for column, text in texts.items():
        text = text.str.strip_chars_end("%‰ \u00a0\u202f")
        fits = {mark: text.str.contains(_pattern(mark)) for mark in ".,"}
        for mark, other in (".,", ",."):
            rows = (fits[mark] & ~fits[other]).arg_true()
            # Columns that are not read, which may be codes or dates, count only when those that are read are silent.
            if len(rows) and (column in needed or not any(seen in needed for _, seen in evidence.values())):
                evidence.setdefault(mark, (rows[0], column))
        rows = (
            text.str.contains(_AMBIGUOUS) & ~(text.str.contains(".", literal=True) & table.native_decimal)
        ).arg_true()
        if len(rows) and column in needed:
            doubtful = doubtful or (rows[0], column)
    if len(evidence) == 1:
        return next(iter(evidence))
    if len(evidence) == 2 and evidence["."][1] in needed:
        point, comma = evidence["."], evidence[","]
        commoner = max(".,", key=lambda mark: sum(texts[at].str.contains(_pattern(mark)).sum() for at in texts))
        raise remediable(
            f'"{table.cell(*comma)}" has a decimal comma, but "{table.cell(*point)}" on line {table.lines[point[0]]} '
            "has a decimal point.",
            table.place(*comma),
            TableFile(),
            ("To take the commoner", {"decimal": commoner}),
        )
    if doubtful and (thousands := _parts_thousands(texts[doubtful[1]])):
        return "," if thousands == "." else "."
    if doubtful:
        mark = "," if "," in table.cell(*doubtful) else "."
        raise remediable(
            f'"{table.cell(*doubtful)}" could be a fraction or thousands, and nothing else in the file says which.',
            table.place(*doubtful),
            TableFile(),
            ("If it is thousands", {"decimal": "." if mark == "," else ","}),
            ("If it is a fraction", {"decimal": mark}),
        )
    return "."


def _parts_thousands(text: pl.Series) -> str | None:
    """The mark in a long column such as 987, 1,230. A format that kept that last zero would have written 987,000."""
    marked = text.filter(text.str.contains(_AMBIGUOUS))
    marks = marked.str.slice(-4, 1).unique()
    whole = text.str.contains(r"^[1-9]\d{0,2}$").any() and not text.str.contains(r"^\d{4,}$").any()
    return marks[0] if len(marked) >= 20 and len(marks) == 1 and whole and marked.str.ends_with("0").any() else None


def _parsed(text: pl.Series, decimal: str, marks: Marks) -> Numbers:
    core = text.str.strip_chars_end("%‰").str.strip_chars_end()
    valid = core.str.contains(_pattern(decimal)).to_numpy()
    digits = core.str.replace_all(_GAP, "").str.replace_all("." if decimal == "," else ",", "", literal=True)
    values = digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
    divisor = np.where(text.str.ends_with("%").to_numpy(), 100, np.where(text.str.ends_with("‰").to_numpy(), 1000, 1))
    values = np.where(valid & np.isfinite(values), values / divisor, np.nan)
    if (stored := text.str.ends_with(STORED).to_numpy()).any():
        values[stored] = text.str.strip_suffix(STORED).cast(pl.Float64, strict=False).to_numpy()[stored]
    known = text.str.to_lowercase().is_in(MISSING).to_numpy()
    written, met = values.copy() if marks else values, set()
    for mark, number in marks.items():
        marked = text.is_in([mark, _bare(pl.Series([mark]))[0], mark + STORED]).to_numpy()
        marked = marked | (written == _code(mark, decimal))
        met |= {mark} if marked.any() else set()
        values[marked], known = np.nan if isinstance(number, str) else number, known | marked
    return Numbers(values, np.isnan(values) & ~known, frozenset(met))


def _code(mark: str, decimal: str) -> float:
    """The number that a mark such as -999 is, however a cell writes it; or NaN."""
    if not re.fullmatch(r"-?(?:0|[1-9]\d*)(?:[.,]\d+)*", mark):
        return np.nan
    if re.match(_pattern(decimal), mark):
        return float(mark.replace("." if decimal == "," else ",", "").replace(",", "."))
    return float(mark) if re.fullmatch(r"-?\d+\.\d+", mark) else np.nan


def not_a_number(cell: str, decimal: str) -> str:
    if cell.startswith("#"):
        return f'"{cell}" is a spreadsheet\'s error, not a number: its formula has failed.'
    return f'"{cell[:60]}" is not a number with the decimal mark "{decimal}".'

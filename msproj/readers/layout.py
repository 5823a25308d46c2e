"""Finds the table among a file's rows: its header, below any titles."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from msproj import limits
from msproj.arrays import Array
from msproj.errors import InputError, Place
from msproj.readers import labels
from msproj.readers.table import Rows, Table

HEAD_ROWS = 300
_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,' \xa0\u202f’]*|[.,]\d+)(?:[eE][-+]?\d+)? ?(?:[%‰*]|[a-z]{1,3})?")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def _width(row: Sequence[str]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def find_header(rows: Rows, lines: Sequence[int], name: str, stated: int | None, known: frozenset[str]) -> int:
    """The position of the row that names the columns. `known` has the names that the scenario expects."""
    if stated is not None:
        if stated not in lines:
            raise InputError(f"header is {stated}, but no row starts on that line.", Place(name))
        return list(lines).index(stated)
    rows = rows[:HEAD_ROWS]
    numbers = [sum(map(is_number, row)) for row in rows]
    widths: Counter[int] = Counter()
    for row, count in zip(rows, numbers):
        widths[_width(row)] += count
    if not any(numbers):
        if not any(map(_width, rows)):
            raise InputError("the file is empty. It needs a header and rows of numbers.", Place(name))
        widths.update(_width(row) for row in rows if _width(row))
    body_width = widths.most_common(1)[0][0]
    margin = min(len(row) - len(list(_from_first_cell(row))) for row in rows if _width(row))
    wide_enough = [i for i, row in enumerate(rows) if _width(row) >= max(body_width - 1, min(body_width, margin + 2))]

    named = None
    for i in wide_enough:
        filled = [cell for cell in rows[i] if cell.strip()]
        spanning = len(filled) > 1 and len(set(filled)) == 1  # one caption over several columns
        if (
            not spanning
            and any(_names_column(cell, known) for cell in rows[i])
            and (named is None or not _has_fraction(rows[i]))
        ):
            if named is not None and numbers[i] and not _all_labels(rows[i][margin + 1 :]):
                break
            named = i
        elif named is not None and numbers[i]:
            break
    if named is not None:
        return _lowest_tier(rows, named, margin)
    for i in wide_enough:
        cells = [cell.strip() for cell in rows[i][margin + 1 :] if cell.strip()]
        if numbers[i] and not _all_labels(cells) and rows[i][margin].strip():
            break
        if len(set(cells)) == len(cells) or (len(set(cells)) > 1 and not (numbers[i] and not _all_labels(cells))):
            return _lowest_tier(rows, i, margin)
    raise InputError(
        "found no row of column names above the numbers. Add one, such as age,value, or give its line as header.",
        Place(name, lines[wide_enough[0]] if wide_enough else None),
    )


def _lowest_tier(rows: Rows, header: int, margin: int) -> int:
    """Under a row with repeats or gaps, as merged cells leave them, the next row may tell the columns apart."""
    while header + 1 < len(rows) and len(rows[header + 1]) > margin:
        below = [cell.strip() for cell in rows[header + 1]]
        pairs = [(above.strip(), cell) for above, cell in zip([*rows[header], *[""] * len(below)], below) if cell]
        upper, lower = [above for above, _ in pairs], [cell for _, cell in pairs]
        repeats = "" in upper or len(set(upper)) < len(upper)
        if below[margin] or not repeats or len(set(lower)) < 2 or not _all_labels(lower):
            break
        header += 1
    return header


def _tiers(rows: Rows, header: int, width: int) -> Rows:
    """Up to three rows straight above the header. The first column has their captions, and titles."""
    tiers: Rows = []
    for row in rows[max(0, header - 3) : header][::-1]:
        if not _width(row):
            break
        cells = [" ".join(cell.split()) for cell in ["", *row[1:], *[""] * width][:width]]
        if row[0].strip() and not labels.dimension_named(row[0]) and len(set(cells) - {""}) == 1:
            continue  # such as "Revision, 2022"
        for column in range(1, width):
            cells[column] = cells[column] or cells[column - 1]
        tiers.append(cells)
    return tiers


def headed(
    rows: Rows,
    header: int,
    name: str,
    columns: list[pl.Series],
    lines: Array | range,
    how: dict[str, Any],
    native_decimal: bool,
) -> Table:
    """The table of these columns. One with no name in the header takes a dimension's name from the row above."""
    headers = clean_headers(rows[header], name)
    for column, above in enumerate(rows[header - 1][: len(headers)] if header else ()):
        if not headers[column] and labels.dimension_named(above) and not _captions(rows, header, column):
            headers[column] = " ".join(above.split())
    return _unpacked(Table(name, headers, columns, lines, how, native_decimal, _tiers(rows, header, len(headers))))


def _captions(rows: Rows, header: int, column: int) -> bool:
    """Whether a dimension's name above the header is the caption of the labels beside it."""
    dimension = labels.dimension_named(rows[header - 1][column]) or ""
    beside = [cell for row in rows[header - 1 : header + 1] for cell in row[column + 1 : column + 2] if cell.strip()]
    return dimension in ("sex", "year") and any(labels.readable(dimension, cell) for cell in beside)


def _from_first_cell(row: Sequence[str]) -> Sequence[str]:
    return row[next(i for i, cell in enumerate(row) if cell.strip()) :]


def _names_column(cell: str, known: frozenset[str]) -> bool:
    if len(cell) > 200:
        return False
    parts = re.split(r"[,\\]", cell) if "\\" in cell else [cell]
    return labels.folded(cell) in known or any(
        labels.dimension_named(part) or labels.column_name(part) in labels.VALUE_NAMES for part in parts
    )


def _has_fraction(row: Sequence[str]) -> bool:
    return any(re.fullmatch(r"-?\d*[.,]\d+", cell.strip()) for cell in row)


def _all_labels(cells: Sequence[str]) -> bool:
    """Whether the numbers in a row are years or rising ages, and so could head columns."""
    numeric = [cell.strip() for cell in cells if is_number(cell)]
    if all(re.search(labels.YEAR, cell) and labels.readable("year", cell) for cell in numeric):
        return True
    ages = [int(cell) for cell in numeric if cell.isdecimal()]
    return len(ages) == len(numeric) > 2 and ages == sorted(set(ages)) and ages[-1] <= 130


def from_rows(
    rows: Rows, lines: Sequence[int], header: int, name: str, how: dict[str, Any], native_decimal: bool
) -> Table:
    headers = clean_headers(rows[header], name)
    body, body_lines = rows[header + 1 :], lines[header + 1 :]
    width = len(headers)
    for row, line in zip(body, body_lines):
        if len(row) > width and _width(row) > width and any(map(is_number, row[width - 1 :])):
            raise InputError(
                f"this row has {_width(row)} cells, but the header on line {lines[header]} has {width}. "
                "If a number or label has the separator in it, put quotes around it.",
                Place(name, line),
            )
    if len(body) * width > limits.SHEET_CELLS * 2:
        raise InputError("this table has too many cells to read line by line. Save it as plain CSV.", Place(name))
    columns = [pl.Series([row[i] if i < len(row) else "" for row in body], dtype=pl.String) for i in range(width)]
    return headed(rows, header, name, columns, np.array(body_lines), how | {"header": lines[header]}, native_decimal)


def clean_headers(row: Sequence[str], name: str) -> list[str]:
    if len(row) > limits.TABLE_COLUMNS:
        raise InputError(
            f"this has more than the limit of {limits.TABLE_COLUMNS:,} columns. Make it long.", Place(name)
        )
    return [" ".join(cell.split()) for cell in row]


def _unpacked(table: Table) -> Table:
    """A header such as `age,sex,geo\\year` packs several columns into one."""
    if not table.headers:
        raise InputError("this line is empty, so it cannot be the header.", table.place())
    down, slash, _ = table.headers[0].partition("\\")
    if not slash:
        return table
    names = [part.strip() for part in down.split(",")]
    packed = table.columns[0].cast(pl.String).str.split_exact(",", len(names) - 1).struct.unnest().get_columns()
    columns = (packed if len(names) > 1 else table.columns[:1]) + table.columns[1:]
    tiers = [[""] * len(names) + tier[1:] for tier in table.tiers]
    return replace(table, headers=names + table.headers[1:], columns=columns, tiers=tiers)

"""Finds the table among a file's rows: its header, below any titles."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from msproj.errors import InputError, Place
from msproj.readers import labels
from msproj.readers.table import Rows

HEAD_ROWS = 300
_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,' \xa0\u202f’]*|[.,]\d+)(?:[eE][-+]?\d+)? ?(?:[%‰*]|[a-z]{1,3})?")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def width_of(row: Sequence[str]) -> int:
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width


def is_data(row: Sequence[str]) -> bool:
    """Whether a row has numbers that could not head columns."""
    return not _all_labels(row)


def find_header(rows: Rows, name: str, known: frozenset[str]) -> int | None:
    """The position of the row that names the columns. `known` has the names that the scenario expects."""
    rows = rows[:HEAD_ROWS]
    widths = [width_of(row) for row in rows]
    if not any(widths):
        raise InputError("the file is empty. It needs a header and rows of numbers.", Place(name))
    body_width = _body_width(rows, widths)
    margin = next(at for at in range(max(widths)) if any(at < len(row) and row[at].strip() for row in rows))
    least = max(body_width - 1, min(body_width, margin + 2))
    wide_enough = [i for i, width in enumerate(widths) if width >= least]

    named = None
    for i in wide_enough:
        numbered = any(map(is_number, rows[i]))
        filled = [cell for cell in rows[i] if cell.strip()]
        spanning = len(filled) > 1 and len(set(filled)) == 1  # one caption over several columns
        if (
            not spanning
            and any(names_column(cell, known) for cell in rows[i])
            and (named is None or not _has_fraction(rows[i]))
        ):
            if named is not None and numbered and not _all_labels(rows[i][margin + 1 :]):
                break
            named = i
        elif named is not None and numbered:
            break
    if named is not None:
        return _lowest_tier(rows, named, margin)
    for i in wide_enough:
        cells = [cell.strip() for cell in rows[i][margin + 1 :] if cell.strip()]
        numbered = any(map(is_number, rows[i]))
        if numbered and not _all_labels(cells) and rows[i][margin].strip():
            break
        if len(set(cells)) == len(cells) or (len(set(cells)) > 1 and not (numbered and not _all_labels(cells))):
            return _lowest_tier(rows, i, margin)
    return None


def _body_width(rows: Rows, widths: list[int]) -> int:
    """That of the rows with the most numbers."""
    if len(set(widths) - {0}) == 1:
        return max(widths)
    numbers: Counter[int] = Counter()
    for row, width in zip(rows, widths):
        numbers[width] += sum(map(is_number, row))
    if not numbers.total():
        numbers.update(filter(None, widths))
    return numbers.most_common(1)[0][0]


def _is_caption(row: Sequence[str]) -> bool:
    """A dimension's name, repeated over each column of its labels."""
    filled = [cell.strip() for cell in row if cell.strip()]
    return len(filled) > 1 and len(set(filled)) == 1 and bool(labels.dimension_named(filled[0]))


def _lowest_tier(rows: Rows, header: int, margin: int) -> int:
    """Under a row with repeats or gaps, as merged cells leave them, the next row may tell the columns apart."""
    while header + 1 < len(rows) and len(rows[header + 1]) > margin:
        step = 2 if _is_caption(rows[header + 1]) and any(len(row) > margin for row in rows[header + 2 :][:1]) else 1
        below = [cell.strip() for cell in rows[header + step]]
        pairs = [(above.strip(), cell) for above, cell in zip([*rows[header], *[""] * len(below)], below) if cell]
        upper, lower = [above for above, _ in pairs], [cell for _, cell in pairs]
        repeats = "" in upper or len(set(upper)) < len(upper)
        if below[margin] or not repeats or len(set(lower)) < 2 or not _all_labels(lower):
            break
        header += step
    return header


def names_column(cell: str, known: frozenset[str]) -> bool:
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

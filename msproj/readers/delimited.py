"""Splits text into cells: comma, semicolon, tab or bar separated, or aligned with spaces."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from msproj import limits
from msproj.errors import InputError, Place
from msproj.readers import layout, sizes
from msproj.readers.headers import Outline, from_rows, outline, with_columns
from msproj.readers.labels import dimension_named, folded
from msproj.readers.remedies import Options, beside_file, offered, remediable
from msproj.readers.table import Rows, Table
from msproj.scenario.grid import cell_range
from msproj.scenario.quantity import TableFile

SPACE = "space"
_NAMES = {"tab": "\t", "\\t": "\t", " ": SPACE, "comma": ",", "semicolon": ";"}
_CANDIDATES = ("\t", ";", "|", ",", SPACE)
_HEAD_BYTES = 300_000
_SMALL = 100_000  # below this, splitting every line ourselves costs nothing and tolerates anything
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Text:
    data: bytes  # UTF-8 with plain line ends
    name: str
    how: dict[str, Any]

    def _head(self, source: TableFile) -> tuple[list[str], str, bool]:
        """The first lines, the separator, and whether the first line is only a hint of it."""
        _require_short_lines(self.data, self.name)
        stated = source.header if isinstance(source.header, list) else [source.header]
        head = _first_lines(self.data)[: layout.HEAD_ROWS + (stated[-1] if isinstance(stated[-1], int) else 0)]
        hint = re.fullmatch(r'"?sep *=(.)"?[,;\t]*', head[0].strip(" "), re.I) if head else None
        separator = source.separator or (hint[1] if hint else _likeliest_separator(head))
        separator = _NAMES.get(separator, separator)
        if separator != SPACE and (len(separator) != 1 or separator in '"\n\r'):
            message = f'the separator must be one character, or tab or space, not "{separator}".'
            likeliest = _likeliest_separator(head).replace("\t", "tab")
            offer = beside_file("To take the likeliest", source, separator=likeliest)
            raise InputError(offered(message, offer), Place(self.name))
        return head, separator, bool(hint)

    def grid(self, source: TableFile) -> tuple[Rows, list[int]]:
        """Of a large file, only the first lines."""
        head, separator, _ = self._head(source)
        text = self.data.decode() if len(self.data) < 20 * _SMALL else "\n".join(head)
        return _split(text, separator, self.name)

    def table(self, source: TableFile, known: frozenset[str]) -> Table:
        data, name = self.data, self.name
        head, separator, hinted = self._head(source)
        how = self.how | {"separator": "tab" if separator == "\t" else separator}

        def outlined(text: str, whole: bool) -> Outline:
            rows, lines = _split(_unquoted_outside(text, source), separator, name, source if whole else None)
            return outline([[], *rows[1:]] if hinted else rows, lines, name, source, known)

        if len(data) > _SMALL and separator != SPACE and separator.isascii() and not source.range:
            # Labels such as 01001 must stay text, and so must numbers that the scenario says how to read.
            labelled = known - set(map(folded, getattr(source, "column", None) or ()))
            as_text = None if source.decimal == "," or source.marks.keys() - {""} else labelled
            if table := _read_regular(data, outlined("\n".join(head), False), separator, as_text, how):
                return table
        kind = (
            "text with a range" if source.range else "text that is not regular CSV, as with stray quotes or long rows"
        )
        cause = f"this is over the limit of {sizes.megabytes(limits.IRREGULAR_TABLE_BYTES)} for {kind}"
        sizes.require(len(data), limits.IRREGULAR_TABLE_BYTES, cause, Place(name))
        shape = outlined(data.decode(), True)
        if separator == SPACE:
            _require_full_rows(shape, source)
        return from_rows(shape, source, how, native_decimal=separator == ",")


def _require_short_lines(data: bytes, name: str) -> None:
    start = 0
    while len(data) - start > limits.LINE_BYTES:
        end = data.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            end = found if (found := data.find(b"\n", start)) >= 0 else len(data)
            cause = f"this line is longer than the limit of {limits.LINE_BYTES:,} bytes"
            sizes.require(end - start, limits.LINE_BYTES, cause, Place(name, data.count(b"\n", 0, start) + 1))
        start = end + 1


def _first_lines(data: bytes) -> list[str]:
    end = data.find(b"\n", _HEAD_BYTES)
    return data[: end if end >= 0 else None].decode().split("\n")


def _likeliest_separator(head: list[str]) -> str:
    """The one that splits most lines into the same number of cells, with numbers among them."""

    def score(separator: str) -> tuple[float, ...]:
        rows = [row for row in _split("\n".join(head[:100]), separator, "")[0] if len(row) > 1]
        counts = Counter(len(row) for row in rows if any(map(layout.is_number, row)))
        width, count = counts.most_common(1)[0] if counts else (0, 0)
        named = any(
            dimension_named(cell) for row in rows if len(row) >= width - 1 for cell in row[:50] if len(cell) < 60
        )
        headed = any(len(row) == width and not any(map(layout.is_number, row)) for row in rows)
        return named, count + headed, sum(layout.is_number(cell) for row in rows for cell in row[:50])

    marks = [mark for mark in _CANDIDATES if any(mark.replace(SPACE, " ") in line for line in head[:100])]
    if len(marks) == 1 and marks[0] in ",;|":
        return marks[0]
    scores = {separator: score(separator) for separator in _CANDIDATES}
    most = max(own[2] for own in scores.values())
    # One that leaves most of the numbers joined does not count, whatever words it sets apart in a title.
    scores = {separator: own if 4 * own[2] + 10 > most else (0, 0, 0) for separator, own in scores.items()}
    # Spaces also stand inside labels and titles, so they part cells only where no other mark does nearly as well.
    best = max(_CANDIDATES[:-1], key=lambda separator: scores[separator][:2])
    if scores[SPACE][1] > 2 * scores[best][1] or (
        scores[SPACE][0] > scores[best][0] and scores[SPACE][1] > scores[best][1]
    ):
        return SPACE
    return best if any(scores[best][:2]) else ","


def _unquoted_outside(text: str, source: TableFile) -> str:
    """On a line that `range` leaves out, neither an open quotation mark nor a long cell may stop the reading."""
    if not source.range:
        return text
    extent, header = cell_range(source.range), source.header if isinstance(source.header, list) else [source.header]
    longest = csv.field_size_limit()
    return "\n".join(
        line[:longest].replace('"', "")
        if (line.count('"') % 2 or len(line) > longest) and at not in extent and at not in header
        else line
        for at, line in enumerate(text.split("\n"), 1)
    )


def _leaving_out(line: int, source: TableFile) -> tuple[str, Options]:
    return "If that line is not needed", {"range": str(cell_range(source.range).without(line, line))}


def _split(text: str, separator: str, name: str, whole: TableFile | None = None) -> tuple[Rows, list[int]]:
    """Rows, and the line on which each starts. Only a `whole` file has faults, since part of one may end anywhere."""
    size = max(4 * text.count("\n"), text.count(separator[0]) // 2)
    sizes.require(size, limits.SHEET_CELLS, "this table is over the limit of what is read line by line", Place(name))
    if separator == SPACE:
        rows = _split_aligned(text.split("\n"))
        return rows, list(range(1, len(rows) + 1))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            swallowed = reader.line_num > line and any(
                re.search(rf"\n[^\n]*{re.escape(separator)} *[\d.]+\n", c) for c in row
            )
            if whole and swallowed:
                raise csv.Error
            rows.append(row)
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        if whole and "field limit" in str(error) and reader.line_num == line:
            cause = f"a cell here is longer than the limit of {csv.field_size_limit():,} characters."
            raise remediable(cause, Place(name, line), whole, _leaving_out(line, whole)) from None
        if whole:
            cause = "a quotation mark opens here and is not closed."
            raise remediable(cause, Place(name, line), whole, _leaving_out(line, whole)) from None
    return rows, lines


def _split_aligned(lines: list[str]) -> Rows:
    """At every space; or at wider gaps, where that is more regular, as when labels have spaces in them."""

    def split(line: str, pattern: str) -> list[str]:
        return [cell.strip('"') for cell in re.findall(pattern, re.sub(r"(?<!\d)\xa0|\xa0(?!\d{3})", " ", line))]

    def regularity(pattern: str) -> int:
        widths = Counter(len(split(line, pattern)) for line in lines[: layout.HEAD_ROWS])
        return max((count for width, count in widths.items() if width > 1), default=0)

    pattern = max((r'"[^"]*"|[^ \t]+(?: [^ \t]+)*', r'"[^"]*"|[^ \t]+'), key=regularity)
    return [split(line, pattern) for line in lines]


def _require_full_rows(shape: Outline, source: TableFile) -> None:
    """In aligned text an empty cell shifts its neighbours, so a row of numbers must have every cell."""
    width, rows = len(shape.headers), shape.body
    for i, row in enumerate(rows):
        if len(row) != width and 2 * sum(map(layout.is_number, row)) < len(row):
            rows[i] = [" ".join(row)]
        elif row and len(row) != width:
            raise remediable(
                f"this row has {len(row)} cells, but the header has {width}. In text aligned with spaces, "
                "an empty cell or a label with spaces leaves it unclear which column each number is in.",
                Place(shape.name, shape.lines[i]),
                source,
                _leaving_out(shape.lines[i], source),
            )


def _line_count(data: bytes) -> int:
    """In pieces that stay in the cache. A mask of the whole file would take as much fresh memory again."""
    text, piece = np.frombuffer(data, np.uint8), 1 << 18
    ends = sum(int(np.count_nonzero(text[at : at + piece] == 10)) for at in range(0, len(text), piece))
    return ends + (not data.endswith(b"\n"))


def _read_regular(
    data: bytes, shape: Outline, separator: str, as_text: frozenset[str] | None, how: dict[str, Any]
) -> Table | None:
    """A large table in one pass by polars, or None if it is irregular after all.

    `as_text` names the columns that must not be parsed as numbers; None means all of them.
    """
    headers = shape.headers
    sample = [row for row in shape.body if len(row) == len(headers)]
    if not sample or re.search(re.escape(separator.encode()) + b' +"', data[:_HEAD_BYTES]):
        return None
    first = shape.lines[0]
    count = _line_count(data) - (first - 1)
    sizes.require_cells(count * len(headers), shape.name)

    def holds_numbers(column: int) -> bool:
        cells = [row[column] for row in sample]
        likely = column == len(headers) - 1 or any("." in cell for cell in cells)
        return (
            separator == ","
            and likely
            and as_text is not None
            and folded(headers[column]) not in as_text
            and not dimension_named(headers[column])
            and all(map(_PLAIN_NUMBER.fullmatch, cells))
        )

    def is_whole(column: int) -> bool:
        return dimension_named(headers[column]) in ("year", "age") and all(row[column].isdecimal() for row in sample)

    # Typed columns are parsed fastest, but a later row may have 100+ or a flag in one.
    texts: dict[int, Any] = dict.fromkeys(range(len(headers)), pl.Categorical)
    numbers: dict[int, Any] = {column: pl.Float64 for column in texts if holds_numbers(column)}
    wholes: dict[int, Any] = {column: pl.Int16 for column in texts if is_whole(column)}
    for kinds in dict.fromkeys(tuple((texts | typed).values()) for typed in (numbers | wholes, numbers, {})):
        schema = {str(column): kind for column, kind in enumerate(kinds)}
        try:
            frame = pl.read_csv(data, has_header=False, skip_lines=first - 1, separator=separator, schema=schema)
        except pl.exceptions.PolarsError:
            continue
        if len(frame) == count:  # else some cell spans lines, and the line numbers would be off
            return with_columns(shape, frame.get_columns(), range(first, first + count), how, separator == ",")
    return None

"""Reads one sheet of an xlsx, xls or ods workbook."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from msproj import limits
from msproj.errors import InputError, Place
from msproj.readers import layout, sizes, xls
from msproj.readers.formulas import uncalculated
from msproj.readers.headers import from_rows, outline
from msproj.readers.table import STORED, UNCALCULATED, Rows, Table, as_text, chosen
from msproj.scenario.quantity import TableFile


@dataclass(frozen=True)
class Sheet:
    cells: list[list[Any]]
    name: str
    how: dict[str, Any]
    calculated: int = 0  # formulas

    def grid(self, source: TableFile) -> tuple[Rows, range]:
        return [[as_text(cell) for cell in row] for row in self.cells], range(1, len(self.cells) + 1)

    def table(self, source: TableFile, known: frozenset[str]) -> Table:
        shape = outline(*self.grid(source), self.name, source, known)
        # A stored number says nothing of the decimal mark of numbers that were typed as text, nor is it subject to it.
        for row, line in zip(shape.body, shape.lines):
            for column, cell in enumerate(self.cells[line - 1][shape.first_column :][: len(row)]):
                if isinstance(cell, float) and not cell.is_integer():
                    row[column] += STORED
        return from_rows(shape, source, self.how, native_decimal=False)


def open_sheet(data: bytes, name: str, source: TableFile) -> Sheet:
    from python_calamine import CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            _require_modest_size(data, name)
        else:
            _require_modest_xls(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = _chosen_sheet(book, source, name)
        cells = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        pending = uncalculated(data, sheet)
    except InputError:
        raise
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can make the Rust reader panic, which is no Exception
        raise InputError(
            f"cannot open this as a workbook ({error}). If it is damaged or has a password, save it again.",
            Place(name),
        ) from None
    numbers = {}
    if source.calculate and pending:
        from msproj.readers.arithmetic import calculated

        numbers = calculated(pending, cells)
    width = max([len(row) for row in cells[:1]] + [column + 1 for _, column in pending], default=0)
    for row, column in pending:
        cells += [[] for _ in range(len(cells), row + 1)]
        cells[row] += [""] * (width - len(cells[row]))
        cells[row][column] = numbers.get((row, column), UNCALCULATED)
    if pending:
        cells = [row + [""] * (width - len(row)) for row in cells]
    return Sheet(cells, f'{name}, sheet "{sheet}"', {"sheet": sheet}, len(numbers))


def _chosen_sheet(book: Any, source: TableFile, name: str) -> str:
    names = book.sheet_names
    if source.sheet is None and len(names) > 1:
        names = [sheet for sheet in names if _has_table(book.get_sheet_by_name(sheet))] or names[:1]
    return chosen(names, source, "sheet", name)


def _has_table(sheet: Any) -> bool:
    rows = sheet.to_python(nrows=layout.HEAD_ROWS)
    return any(layout.is_number(as_text(cell)) for row in rows for cell in row)


def _require_modest_size(data: bytes, name: str) -> None:
    """The reader lays out the whole rectangle of a sheet, so one far-off cell can take all the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        cause = f"unpacked, this workbook is over the limit of {sizes.megabytes(limits.WORKBOOK_BYTES)}"
        sizes.require(sum(member.file_size for member in archive.infolist()), limits.WORKBOOK_BYTES, cause, Place(name))
        for member in archive.namelist():
            measure = _ods_extent if member == "content.xml" else _xlsx_extent if "worksheets/" in member else None
            if measure:
                _require_near(max(measure(archive.read(member)), default=0), "a sheet spans", name)


def _require_modest_xls(data: bytes, name: str) -> None:
    """Of this format the reader lays out every sheet at once."""
    cause = f"this workbook is over the limit of {sizes.megabytes(limits.WORKBOOK_BYTES)}"
    sizes.require(len(data), limits.WORKBOOK_BYTES, cause, Place(name))
    for cells in accumulate(xls.extents(data)):
        _require_near(cells, "its sheets together span", name)


def _require_near(cells: int, what: str, name: str) -> None:
    cause = f"{what} more than the limit of {limits.SHEET_CELLS:,} cells, perhaps by a stray cell far from the table"
    sizes.require(cells, limits.SHEET_CELLS, cause, Place(name))


def _xlsx_extent(xml: bytes) -> Iterator[int]:
    rows, letters = 0, b""
    for match in re.finditer(rb"""<(?:\w+:)?c [^>]*?r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""", xml):
        rows = max(rows, int(match[2]))
        if (len(match[1]), match[1]) > (len(letters), letters):
            letters = match[1]
    yield rows * sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _ods_extent(xml: bytes) -> Iterator[int]:
    row = column = widest = 0
    for match in re.finditer(rb"<table:(table|table-row|table-cell|covered-table-cell)[ >/]([^>]*)", xml):
        repeated = re.search(rb'number-(?:rows|columns)-repeated="(\d{1,18})', match[2])
        count = int(repeated[1]) if repeated else 1
        if match[1] == b"table":
            row = widest = 0
        elif match[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in match[2]:
                widest = max(widest, column)
                yield row * widest

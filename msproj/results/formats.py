"""Writes one table as CSV, Parquet or xlsx, so that labels stay text and the same table gives the same bytes."""

from __future__ import annotations

import datetime
import io
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from msproj import limits
from msproj.errors import InputError, suggestion

FORMATS = ("csv", "parquet", "xlsx")
_FORMULA = r"^(?:[=@\t\r]|[-+].*[^\d.])"  # a signed number is harmless


@dataclass(frozen=True)
class Format:
    name: str = "csv"
    separator: str = ","
    decimal: str = "."

    @staticmethod
    def chosen(name: str, separator: str | None, decimal: str) -> Format:
        if name not in FORMATS:
            raise InputError(f'unknown format "{name}". {suggestion(name, FORMATS)}')
        if decimal not in (".", ","):
            raise InputError(f'the decimal mark is "." or ",", not "{decimal}".')
        if name != "csv" and (separator or decimal != "."):
            raise InputError(f"a separator and a decimal mark are for csv; {name} stores numbers as numbers.")
        separator = {"tab": "\t", "\\t": "\t", None: ";" if decimal == "," else ","}.get(separator, separator or "")
        if separator not in (",", ";", "\t", "|") or separator == decimal:
            raise InputError(
                f'the separator is one of , ; | or tab, and not the decimal mark, so "{separator}" will not do.'
            )
        return Format(name, separator, decimal)

    def check(self, name: str, table: pl.DataFrame) -> None:
        if self.name == "xlsx" and len(table) > limits.WORKSHEET_ROWS:
            raise InputError(
                f"{name} has {len(table):,} rows, and a worksheet holds {limits.WORKSHEET_ROWS:,}. Use csv or parquet."
            )

    def write(self, table: pl.DataFrame, path: Path, header: bool = True) -> None:
        with path.open("wb" if header else "ab") as file:
            # By way of memory, since both writers would disguise the error of a full disk.
            if self.name == "xlsx":
                file.write(_workbook(table, path.stem))
            elif self.name == "parquet":
                table.write_parquet(packed := io.BytesIO())
                file.write(packed.getbuffer())
            else:
                comma = self.decimal == ","
                _as_text(table).write_csv(file, separator=self.separator, decimal_comma=comma, include_header=header)


def _as_text(table: pl.DataFrame) -> pl.DataFrame:
    """An apostrophe stops a spreadsheet from running a label such as =1+1. msproj drops it again on reading."""
    for name in [name for name, kind in table.schema.items() if kind in (pl.String, pl.Enum)]:
        labels = table[name].dtype.categories if table[name].dtype == pl.Enum else table[name].unique()  # type: ignore[attr-defined]
        if labels.str.contains(_FORMULA).any():
            text = pl.col(name).cast(pl.String)
            table = table.with_columns(
                pl.when(text.str.contains(_FORMULA)).then("'" + text).otherwise(text).alias(name)
            )
    return table.rename({name: f"'{name}" for name in table.columns if name[:1] in "=@+-"})


def _workbook(table: pl.DataFrame, name: str) -> bytes:
    import xlsxwriter

    options = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True, "in_memory": True}
    book = xlsxwriter.Workbook(packed := io.BytesIO(), options)
    book.set_properties({"created": datetime.datetime(2000, 1, 1)})
    sheet = book.add_worksheet(name[:31])
    sheet.freeze_panes(1, 0)
    for column, cells in enumerate(table.get_columns()):
        sheet.write_string(0, column, cells.name)
        write = sheet.write_number if cells.dtype.is_numeric() else sheet.write_string
        for row, cell in enumerate(cells, start=1):
            if cell is not None:
                write(row, column, cell)
    book.close()
    return packed.getvalue()

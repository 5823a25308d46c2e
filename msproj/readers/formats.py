"""Tells a file's format from its content, and hands it to its reader."""

from __future__ import annotations

import io
import re
from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from msproj import limits
from msproj.errors import InputError, Place
from msproj.notes import Notes
from msproj.readers import signatures, sizes
from msproj.readers.delimited import Text
from msproj.readers.remedies import Remediable, beside_file, offered, remediable
from msproj.readers.table import Table, from_frame
from msproj.scenario.quantity import TableFile
from msproj.text import GUESSED, as_utf8

if TYPE_CHECKING:
    from msproj.readers.workbook import Sheet

_DEEPEST = 2  # of zip archives inside each other


def opened(data: bytes, name: str, source: TableFile, notes: Notes, depth: int = 0) -> Table | Text | Sheet:
    """A table, where the format names its columns; or else a grid in which the table has yet to be found."""
    names = None
    if (module := signatures.compression_of(data)) or data.startswith(signatures.ZIP):
        from msproj.readers import archives

        data = archives.decompressed(data, name, module) if module else data
        names = archives.members(data) if data.startswith(signatures.ZIP) else None
    if names is None:
        found = _by_content(data, name, source, notes)
        if source.calculate and (isinstance(found, Table | Text) or not found.calculated):
            notes.had_no_effect(f"{found.name}: calculate", "has no effect, since no formula could be worked out")
        return found
    if depth == _DEEPEST:
        raise InputError(f"this is a zip archive inside {_DEEPEST} others. Unpack the outer one.", Place(name))
    data, member, sheet = archives.member(data, names, name, source)
    name = f'{name}, file "{member}"'
    try:
        found = opened(data, name, source.model_copy(update={"sheet": sheet}), notes, depth + 1)
    except Remediable as error:
        if "sheet" not in error.options:
            raise
        remedy = "To read the first", {"sheet": f"{member}/{error.options['sheet']}"}
        raise remediable(error.message.partition(f" {remedy[0]}")[0], error.place, source, remedy) from None
    return replace(found, how=found.how | {"sheet": "/".join(filter(None, [member, found.how.get("sheet")]))})


def _by_content(data: bytes, name: str, source: TableFile, notes: Notes) -> Table | Text | Sheet:
    if kind := signatures.unread_kind(data):
        raise InputError(f"this is {kind}, which is not read. Get the data as CSV or a workbook.", Place(name))
    if data.startswith(signatures.WORKBOOK):
        from msproj.readers.workbook import open_sheet

        return open_sheet(data, name, source)
    package = signatures.package_of(data)
    is_json = re.match(rb'(?:\xef\xbb\xbf)?\s*(?:\{\s*"|\[\s*[\[{])', data[:500])
    if source.sheet is not None and not is_json and package != ("R", ""):
        without = beside_file("To read it as it is", source, sheet=None)
        raise InputError(offered("sheet is given, but this is not a workbook.", without), Place(name))
    if package:
        from msproj.readers.packages import read_package

        return read_package(data, name, source, *package)
    if data.startswith(b"PAR1"):
        return _read_parquet(data, name)

    declared = None
    if signatures.is_pc_axis(data):
        from msproj.readers.cubes import pc_axis_encoding

        declared = pc_axis_encoding(data)
    data, encoding = _decoded(data, name, source, declared)
    if re.match(rb"\s*<(!doctype|html|head|body|table|\?xml|\w+:)", data[:500], re.I):
        if b"sdmx" in data[:3000].lower():
            raise InputError("this is SDMX-ML, which is not read. Download the data as SDMX-CSV.", Place(name))
        raise InputError(
            "this is an HTML or XML page, not a table; the download may have stopped at a login page. "
            "Download it again, or save it as CSV.",
            Place(name),
        )
    if encoding == GUESSED and not (source.encoding or declared):
        notes.assume(f"{name} is not UTF-8, and was read as Western European (cp1252); encoding can say otherwise")
    is_json = re.match(rb'\s*(?:\{\s*"|\[\s*[\[{])', data[:500])
    if not (is_json or signatures.is_pc_axis(data)):
        return Text(data, name, {"encoding": encoding})
    from msproj.readers import cubes

    cause = f"this is over the limit of {sizes.megabytes(limits.CUBE_BYTES)} for its format"
    sizes.require(len(data), limits.CUBE_BYTES, cause, Place(name))
    return cubes.read_json_stat(data.decode(), name, source) if is_json else cubes.read_pc_axis(data.decode(), name)


def _decoded(data: bytes, name: str, source: TableFile, declared: str | None) -> tuple[bytes, str]:
    try:
        return as_utf8(data, Place(name), source.encoding or declared)
    except InputError as error:
        for encoding in (None, GUESSED, "latin-1"):
            try:
                usable = as_utf8(data, Place(name), encoding)[1]
            except InputError:
                continue
            lead = f"To read it as {usable}" + ", though some accents may come out wrong" * bool(encoding)
            cause = error.message.partition(". ")[0]
            raise InputError(offered(f"{cause}.", beside_file(lead, source, encoding=usable)), error.place) from None
        raise


def _read_parquet(data: bytes, name: str) -> Table:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        sizes.require_cells(scan.select(pl.len()).collect().item() * len(scan.collect_schema()), name)
        return from_frame(scan.collect(), name)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"this Parquet file is damaged ({error}). Write it again.", Place(name)) from None

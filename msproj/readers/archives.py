"""Unpacks gzip, bzip2, xz and zip, within the limits on size."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Callable
from importlib import import_module
from typing import IO

from msproj import limits
from msproj.errors import InputError, Place, listed
from msproj.readers import sizes
from msproj.readers.labels import folded
from msproj.readers.remedies import remediable
from msproj.scenario.quantity import TableFile

_BESIDE_THE_DATA = re.compile(r"meta_?da|read_?me|licen[cs]e|\.(pdf|html?|xml|docx?|md|png|jpe?g)$", re.I)


def decompressed(data: bytes, name: str, module: str) -> bytes:
    return _measured(lambda: import_module(module).open(io.BytesIO(data)), name, module)


def _measured(opened: Callable[[], IO[bytes]], name: str, kind: str) -> bytes:
    from lzma import LZMAError

    try:
        with opened() as stream:
            # Measure first and keep nothing, so that a small file cannot fill the memory.
            cells = length = 0
            while chunk := stream.read(1 << 22):
                cells += len(chunk) - len(chunk.translate(None, b"\n,;\t|"))
                length += len(chunk)
                cause = f"unpacked, this is over the limit of {sizes.megabytes(limits.UNPACKED_BYTES)}"
                sizes.require(length, limits.UNPACKED_BYTES, cause, Place(name), so_far=True)
                sizes.require_cells(cells, name, so_far=True)
        with opened() as stream:
            return stream.read(length)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, LZMAError, zipfile.BadZipFile) as error:
        message = f"this {kind} file is damaged or cut short ({error}). Download it again."
        raise InputError(message, Place(name)) from None
    except (RuntimeError, NotImplementedError) as error:  # a password, or a rare method of packing
        raise InputError(f"cannot unpack this ({error}). Unpack it first.", Place(name)) from None


def members(data: bytes) -> list[str] | None:
    """The files in a zip archive. None if it is damaged, and for workbooks and documents, which are zips too."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return None
    if {"[Content_Types].xml", "mimetype", "content.xml"} & set(names) or any(n.startswith("xl/") for n in names):
        return None
    return [name for name in names if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]


def member(data: bytes, names: list[str], name: str, source: TableFile) -> tuple[bytes, str, str | None]:
    """The content and name of the file that `sheet` names, or of the only table; and what is left of `sheet`."""
    wanted, inner = source.sheet or "", source.sheet
    tables = [own for own in names if not _BESIDE_THE_DATA.search(own)] or names
    named = [own for own in names if wanted and folded(f"{wanted}/").startswith(folded(f"{own}/"))]
    if named:
        tables, inner = named[:1], wanted[len(named[0]) + 1 :] or None
    if not tables:
        raise InputError("this zip archive has no files in it. Download it again.", Place(name))
    if len(tables) > 1:
        cause = f'has no file "{wanted}", but has' if wanted else "has several files:"
        remedy = "To read the first", {"sheet": tables[0]}
        raise remediable(f"this zip archive {cause} {listed(tables, 20)}.", Place(name), source, remedy)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _measured(lambda: archive.open(tables[0]), name, "zip"), tables[0], inner

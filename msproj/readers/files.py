"""Opens a table in whatever format its content shows, and remembers each file that was read."""

from __future__ import annotations

import hashlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msproj import limits
from msproj.errors import InputError, Place
from msproj.notes import Notes
from msproj.readers import sizes
from msproj.readers.formats import opened
from msproj.readers.labels import folded
from msproj.readers.remedies import beside_file, offered
from msproj.readers.table import Table, from_frame
from msproj.scenario.loading import beside
from msproj.scenario.quantity import TableFile
from msproj.text import read_bytes


@dataclass
class Files:
    """The files of one scenario. Each is read once, however many inputs it serves."""

    notes: Notes
    checksums: dict[str, str] = field(default_factory=dict)
    readings: list[dict[str, Any]] = field(default_factory=list)
    models: dict[str, Any] = field(default_factory=dict)  # fitted models, by checksum
    _tables: dict[tuple[Any, ...], Table] = field(default_factory=dict)

    def table(self, source: TableFile, named_at: Place, expected: tuple[str, ...] = ()) -> Table:
        """`expected` has column names that help to find the header."""
        if source.file is None:
            return self._named_by_format(from_frame(source.frame, "the data frame"), source, named_at)
        path = beside(named_at, source.file)
        key: tuple[Any, ...] = (path, source.sheet, source.encoding, source.separator, str(source.header))
        key += (source.range, source.decimal, bool(source.marks), source.calculate, source.oversize)
        if key not in self._tables:
            known = frozenset(map(folded, (*expected, *source.columns.values(), *source.where, *source.drop))) - {""}
            with sizes.allowing(source, self.notes), ThreadPoolExecutor(1) as pool:
                data = sizes.table_bytes(path, named_at)
                # Hashing a large file takes as long as parsing it.
                checksum = pool.submit(lambda: hashlib.sha256(data).hexdigest())
                content = opened(data, str(path), source, self.notes)
                if isinstance(content, Table) and content.formats:
                    content = self._with_catalog(content, path, named_at)
                self._tables[key] = (
                    self._named_by_format(content, source, named_at)
                    if isinstance(content, Table)
                    else content.table(source, known)
                )
            self.checksums[str(path)] = checksum.result()
        return self._tables[key]

    def bytes_of(self, path: Path, named_at: Place, limit: int) -> bytes:
        data = read_bytes(path, named_at, limit)
        self.checksums[str(path)] = hashlib.sha256(data).hexdigest()
        return data

    def release(self) -> None:
        self._tables.clear()

    def _with_catalog(self, table: Table, path: Path, named_at: Place) -> Table:
        from msproj.readers import catalogs

        if (catalog := catalogs.catalog_beside(path)) is None:
            return table
        self.notes.assume(f"{table.name} takes its value labels from {catalog.name}, which lies beside it")
        data = self.bytes_of(catalog, named_at, limits.TABLE_BYTES)
        return catalogs.with_labels(table, catalogs.read_catalog(data, str(catalog)))

    def _named_by_format(self, table: Table, source: TableFile, named_at: Place) -> Table:
        if source.range:
            cause = f"range is for text and workbooks. The rows of {table.name} are chosen by where or drop."
            raise InputError(offered(cause, beside_file("To do without it", source, range=None)), named_at)
        for key in ("header", "separator"):
            if getattr(source, key) is not None:
                self.notes.had_no_effect(f"{named_at}: {key}", f"has no effect, since {table.name} names its columns")
        return table

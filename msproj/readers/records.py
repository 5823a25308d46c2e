"""A table with a row for each person, visit or episode, read column by column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from msproj.arrays import Array
from msproj.errors import InputError, Place, listed, suggestion
from msproj.readers.codebook import ALSO_LABELS, Applies, Codebook, Entries, is_absent, key_of, keyed, unquoted
from msproj.readers.coded_numbers import CodedNumbers
from msproj.readers.dimensions import Coded, Renamer
from msproj.readers.files import Files
from msproj.readers.labels import folded
from msproj.readers.numbers import Numbers, not_a_number, read_numbers
from msproj.readers.record_dates import read_dates
from msproj.readers.remedies import lines_for, respelling
from msproj.readers.subgroups import RecordFilter, following
from msproj.readers.table import STORED
from msproj.readers.times import Dates
from msproj.readers.waves import Waves
from msproj.scenario.quantity import TableFile

_ROLES = ("id", "time", "state", "start", "stop", "from", "to", "events", "exposure")
_MOST_EVIDENCE = 40  # other columns that are searched for the decimal mark


def _any_label(new: str) -> bool:
    return True


def _merged(codes: Array, texts: list[str]) -> tuple[Array, list[str]]:
    distinct = {text: at for at, text in enumerate(dict.fromkeys(texts))}
    return np.array([distinct[text] for text in texts])[codes], list(distinct)


class Records:
    """`roles` are the columns that the reader knows by name. A wide file has a record for each row and wave.

    Among `visits`, one that `where` or `drop` would remove only for a missing value is kept, as `closing`: it ends
    the gap before it, and begins none. Else the dead, who answer nothing, would be lost.
    """

    def __init__(
        self, files: Files, source: TableFile, place: Place, roles: Sequence[str], input_name: str, visits: bool = False
    ) -> None:
        self.source, self.place, self.notes = source, place, files.notes
        self._read: dict[tuple[int, ...], tuple[list[Numbers], str]] = {}
        self._numbers: dict[str, CodedNumbers] = {}
        self._dated: dict[str, Dates | None] = {}
        self._labelled: set[str] = set()  # the keys of `labels` whose columns were read
        for role in (role for role in source.columns if role not in roles):
            raise InputError(f'"{role}" is not a role that a column can have here. {suggestion(role, roles)}', place)
        self.date_order: str | None = getattr(source, "date_order", None)
        if self.date_order:
            self.notes.had_no_effect(f"{place}: date_order", "has no effect, since no date could be read both ways")
        first = {role: given[0] if isinstance(given, list) else given for role, given in source.columns.items()}
        self.table = table = files.table(source.model_copy(update={"columns": first}), place, tuple(roles))
        self.waves = Waves(table, dict(source.columns), place, files.notes)
        with respelling(source):
            for role in source.columns:
                self.waves.columns(role)
        filled = self._filled_rows()
        # Each record's row and wave, first for everyone, and then for those whom `where` and `drop` keep.
        self._every = np.divmod(np.flatnonzero(np.repeat(filled, len(self.waves))), len(self.waves))
        if self.waves.wide:
            held = [self._everyones(role) for role in ("state", "time") if not self.waves.is_the_number(role)]
            took_place = np.logical_or.reduce([np.array([*map(bool, texts)])[codes] for codes, texts in held])
            self._every = self._every[0][took_place], self._every[1][took_place]
        with respelling(source):
            chosen, self.unanswered = self._chosen()
        closing = following(self.every_person, chosen, self.unanswered) if visits and self.unanswered.any() else False
        self.kept = np.flatnonzero(chosen | closing)
        self.closing = ~chosen[self.kept]
        self.rows, self.wave = (own[self.kept] for own in self._every)
        self.every_row = self._every[0]
        if not len(self.rows):
            raise InputError("there are no records below the header.", table.place())
        how = {"columns": source.columns} | ({"waves": len(self.waves)} if self.waves.wide else {}) | table.how
        files.readings.append({"input": input_name, "file": table.name, "rows": len(self.rows)} | how)

    def _filled_rows(self) -> Array:
        """The rest are blank rows, footnotes and repeated headers."""
        table, filled = self.table, np.zeros(len(self.table), dtype=int)
        named = {at for role in self.source.columns for at in self.waves.columns(role) if at is not None}
        for column in {*range(min(len(table.headers), 12)), *named}:
            if (cells := table.columns[column]).dtype.is_numeric():
                filled += ~np.isnan(cells.to_numpy())
            else:
                texts = cells.cast(pl.String).fill_null("").str.strip_suffix(STORED).str.strip_chars()
                filled += ~texts.is_in(["", table.headers[column]]).to_numpy()
        kept = filled >= min(2, sum(map(bool, table.headers)) or len(table.headers))
        if skipped := [int(table.lines[row]) for row in np.flatnonzero(~kept & (filled > 0))[:8]]:
            self.notes.assume(f"{table.name}: lines with a single cell were taken for notes ({listed(skipped)})")
        return kept

    def _chosen(self) -> tuple[Array, Array]:
        """Among everyone: those who pass `where` and `drop`, and those who fail only by missing values."""
        chosen, possible = np.ones((2, len(self._every[0])), dtype=bool)
        for keeping, keys in ((True, self.source.where), (False, self.source.drop)):
            for key, named in keys.items():
                columns = [self.table.find(key)] * len(self.waves) if self.table.matches(key) else self.columns(key)
                codes, entries = self._entries(key, True, columns)
                coded, books = Coded(codes, [text for text, _ in entries], columns[0]), [own for _, own in entries]
                own = RecordFilter(self.table, coded, key, Renamer(self.source), books=books)
                passes = own.keeping(named, chosen, self.source) if keeping else own.dropping(named, self.notes)
                chosen, possible = chosen & passes, possible & (passes | own.missing[codes])
        return chosen, possible & ~chosen

    @property
    def every_person(self) -> Array:
        """For everyone's records. Without an id, each row is a person."""
        return self._everyones("id")[0] if self.has("id") else self._every[0]

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, name: str) -> bool:
        return self.waves.has(name)

    def columns(self, name: str) -> list[int | None]:
        try:
            return self.waves.columns(name)
        except InputError as error:
            error.message += f" If it has another name, say so under columns, as in columns: {{{name}: ...}}." * (
                name in _ROLES
            )
            raise

    def column(self, name: str) -> int | None:
        return self.columns(name)[0]

    def same_column(self, name: str, other: str) -> bool:
        return self.has(name) and self.has(other) and self.columns(name) == self.columns(other)

    def line(self, record: int) -> int:
        return int(self.table.lines[self.rows[record]])

    def error(self, message: str, record: int, name: str) -> InputError:
        return InputError(message, self.table.place(self.rows[record], self.columns(name)[self.wave[record]]))

    def remedy(self, name: str, text: str, new: str) -> str:
        """A line to paste, which relabels one text of one column."""
        return f"say beside file:{lines_for(self.source, labels={name: {text: new}})}"

    def codebook(self, name: str, columns: Sequence[int | None] | None = None) -> Codebook:
        """For some of its columns, or all. Labels under a header come before those under the role."""
        table, source = self.table, self.source
        columns = [at for at in columns or self.columns(name) if at is not None]
        headers, given = [table.headers[at] for at in columns if at is not None], source.columns.get(name, name)
        listed_as = [own for own in given if table.find(own) in columns] if isinstance(given, list) else [given]
        names = [folded(own) for own in (*["state"] * (name in ("from", "to")), name, *listed_as, *headers)]
        self._labelled.update(names)
        apart = [
            new for own in names for key, new in source.labels.items() if isinstance(new, dict) and folded(key) == own
        ]
        declared = [mark for mark, meaning in source.marks.items() if isinstance(meaning, str)]
        declared += [text for header in headers for text in table.missing_codes.get(header, ())]
        return Codebook(
            {old: new for own in apart for old, new in keyed(own).items()},
            keyed({old: new for old, new in source.labels.items() if isinstance(new, str)}),
            {label: code for header in headers for label, code in table.codes.get(header, {}).items()},
            frozenset(map(key_of, declared)),
        )

    def note_idle_labels(self) -> None:
        for key, new in self.source.labels.items():
            if isinstance(new, dict) and folded(key) not in self._labelled:
                hint = "the fit does not read it" if self.has(key) else "there is no such column"
                self.notes.had_no_effect(f"labels for {key}", f"have no effect, since {hint}", slip=not self.has(key))

    def _everyones(self, name: str, columns: Sequence[int | None] = ()) -> tuple[Array, list[str]]:
        """The texts as written, with the codes of the file's own missing values restored."""
        positions: dict[str, int] = {}
        by_column: dict[int | None, Array] = {}
        waves = []
        for number, column in zip(self.waves.numbers, columns or self.columns(name)):
            if column is None:
                text = number if self.waves.is_the_number(name) else ""
                by_column[column] = np.full(len(self.table), positions.setdefault(text, len(positions)))
            elif column not in by_column:
                codes, texts = self.table.coded(column)
                places = [positions.setdefault(text, len(positions)) for text in texts]
                by_column[column] = np.array(places, dtype=int)[codes]
                for text, rows in self.table.missing_codes.get(self.table.headers[column], {}).items():
                    by_column[column][rows] = positions.setdefault(text, len(positions))
            waves.append(by_column[column])
        return np.stack(waves, axis=1)[self._every], list(positions)

    def _entries(self, name: str, everyone: bool = False, columns: Sequence[int | None] = ()) -> Entries:
        """The distinct texts of each wave's column, each with that column's codebook, since codes may change."""
        columns = columns or self.columns(name)
        (codes, texts), distinct = self._everyones(name, columns), list(dict.fromkeys(columns))
        books = [self.codebook(name, [column]) for column in distinct]
        codes = codes + len(texts) * np.array([*map(distinct.index, columns)])[self._every[1]]
        used, codes = np.unique(codes if everyone else codes[self.kept], return_inverse=True)
        return codes, [(texts[at % len(texts)], books[at // len(texts)]) for at in used.tolist()]

    def coded(
        self, name: str, renamed: bool = False, everyone: bool = False, applies: Applies = _any_label
    ) -> tuple[Array, list[str]]:
        """Each record's position among the distinct texts. `everyone` includes those that were filtered out."""
        if renamed:
            codes, entries = self._entries(name, everyone)
            return _merged(codes, [book.label(text, applies) or unquoted(text) for text, book in entries])
        codes, texts = self._everyones(name)
        used, codes = np.unique(codes if everyone else codes[self.kept], return_inverse=True)
        return codes, [texts[at] for at in used]

    def labelled(self, name: str, applies: Applies = _any_label, kept: Collection[str] = ()) -> tuple[Array, list[str]]:
        """As `coded`, after the labels. Missing is the empty text, but the `kept` words are never missing."""
        (codes, entries), missing = self._entries(name), Counter[str]()
        meanings = [book.meaning(text, applies, frozenset(map(folded, kept))) for text, book in entries]
        for (text, _), meaning, count in zip(entries, meanings, np.bincount(codes).tolist()):
            missing.update({} if meaning else {text: count})
        self._tell_of_missing(name, missing)
        return _merged(codes, meanings)

    def _tell_of_missing(self, name: str, counts: Counter[str]) -> None:
        words = [f'"{text}" ({count:,} time{"s" * (count > 1)})' for text, count in counts.most_common() if text]
        if words:
            doubtful = any(folded(text) in ALSO_LABELS for text in counts)
            tell = self.notes.warn if doubtful else self.notes.assume
            tell(f"taken for missing in {name}: {listed(words, len(words))}")

    def _parsed(self, name: str) -> CodedNumbers:
        if name in self._numbers:
            return self._numbers[name]
        table, columns = self.table, self.columns(name)
        read = [at for at in dict.fromkeys(columns) if at is not None]
        others = [at for at in range(len(table.headers)) if at not in read][:_MOST_EVIDENCE]
        marks = {mark: number for mark, number in self.source.marks.items() if not isinstance(number, str)}
        if read and tuple(read) not in self._read:  # one column may be the time, the age and the year
            self._read[tuple(read)] = read_numbers(table, read, others, self.source.decimal, marks)
        found, decimal = self._read.get(tuple(read), ([], "."))
        values, unreadable = np.full(len(self), np.nan), np.zeros(len(self), dtype=bool)
        for wave, column in enumerate(columns):
            own = self.wave == wave
            if column is not None:
                numbers = found[read.index(column)]
                values[own], unreadable[own] = numbers.values[self.rows[own]], numbers.unreadable[self.rows[own]]
            elif self.waves.is_the_number(name):
                values[own] = int(self.waves.numbers[wave])
        parsed = self._numbers[name] = CodedNumbers(values, unreadable, decimal, Counter())
        words = np.isnan(values)
        written = self.coded(name) if words.any() else None
        for column in dict.fromkeys(columns):
            book, own = self.codebook(name, [column]), np.array([at == column for at in columns])[self.wave]
            parsed.relabel_numbers(name, book, own, self.notes.assume if name in _ROLES else self.notes.warn)
            if written:
                parsed.relabel_words(book, words & own, *written)
        return parsed

    def is_numeric(self, name: str) -> bool:
        """Mostly numbers: a stray word among them is then an error, and does not turn them into categories."""
        parsed = self._parsed(name)
        return bool(np.count_nonzero(~np.isnan(parsed.values)) > parsed.unreadable.sum())

    def numbers(self, name: str) -> Array:
        """NaN where missing."""
        parsed = self._parsed(name)
        if parsed.unreadable.any():
            record, (codes, entries) = int(np.argmax(parsed.unreadable)), self._entries(name)
            text, book = entries[codes[record]]
            if text in book.codes or book.label(text, is_absent):
                cause = f'"{book.label(text, is_absent) or text}" is a label among numbers. Give it a number; or'
            else:
                cause = f"{not_a_number(text, parsed.decimal)} Give it a number in labels; or"
            raise self.error(f"{cause} to leave it out, {self.remedy(name, text, 'missing')}", record, name)
        self._tell_of_missing(name, parsed.missing)
        return parsed.values

    def times(self, name: str) -> tuple[Array, bool]:
        """Numbers; or dates, as years with a fraction. Also whether they were dates."""
        dates = self._dates(name)
        return (self.numbers(name), False) if dates is None else (dates[0], True)

    def slack(self, name: str) -> Array:
        """The years by which each time may be off either way, since only its month or year is known."""
        dates = self._dates(name)
        return np.zeros(len(self)) if dates is None else dates[1]

    def _dates(self, name: str) -> Dates | None:
        if name not in self._dated:
            self._dated[name] = read_dates(self, name)
        return self._dated[name]

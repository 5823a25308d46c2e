"""Warns or refuses where a table says something of its numbers that the scenario does not."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from msproj.notes import Notes
from msproj.quantities.entries import TOTAL, Entries
from msproj.readers import labels
from msproj.readers.cells import Cells
from msproj.readers.remedies import lines_for, remediable
from msproj.scenario.quantity import AXES, Part

_PER = r"(?:\b(?:per|pour|por|pro|je|auf|par|na|pr\.?)(?: cada)? |/ ?)"
_GROUP = r"[ ,.']?000"
_END = r"(?![ ,.']?\d{3})\b"
# In the order in which they are tried. The text is without case and accents.
_OF_RATES = {
    0.00001: rf"{_PER}(?:100{_GROUP}{_END}|(?:hundred thousand|cent mille|cien mil|cem mil)\b)",
    0.0001: rf"{_PER}10{_GROUP}{_END}",
    0.001: rf"{_PER}(?:1{_GROUP}{_END}|(?:thousand|mille|mil|tausend|duizend)\b)|‰|\bpromille",
    0.01: rf"{_PER}100{_END}|\bper ?cent|\bpourcent|\bporcent|\bprozent|\bprocent|%(?! ?(?:ci|conf|ui))",
}
_OF_COUNTS = {
    1_000_000: r"\b(?:millions|millones|milhoes|millionen|milioni|miljoen(?:en)?|miljoner|millioner|mio|mln|млн)\b|"
    r"\b(?:in|en) (?:mill\.|million\b)|\(million\)|^mio_|百万",
    10_000: "万人",
    1000: r"\b(?:thousands?|milliers|miles de|en miles|milhares|migliaia|tausend|duizend(?:en|tallen)|tusen|tusinde?|"
    r"tsd|tusental|tuhatta|tuhat|tis(?=\.)|tisicich|ezer|mii|тыс|тысяч)\b|^ths(?:_|$)|千人|천명|"
    rf"\(1{_GROUP}s?\)|^1{_GROUP}s$|\b(?:"
    rf"mil pessoas|tys)\b|\b(?:in|en|x) ?1{_GROUP}{_END}|(?<![\d,. ]) ?\(?'000s?\b|\(000s?\)|^'?000s$|\b1{_GROUP} pers",
}
# A footnote may speak of anything, so it counts only where it says what the numbers are in.
_NOTE_OF_UNIT = (
    r"magnitude|^units?\b|^(?:\w+: *)?\(?(?:in|en|per) |\b(?:figures|numbers|values|data|counts|estimates|rates|"
    r"angaben|werte|zahlen|chiffres|donnees|datos|cifras|valori|dati)"
    r"(?: (?:are|is|sont|expressed|given|shown|exprime\w+))* (?:in|en|per|je|pour|por) "
)
_BARE_NAMES = {*AXES, "value", "female", "male"}  # a table with only these spares the compiling of every pattern here
_POWERS = {"3": ": thousands", "6": ": millions"}
_AGE_REACHED = (
    r"\bage (?:atteint|reached|attained|at (?:the )?end of|(?:on|at|au) 31)|\bedad alcanzada|\berreichte[sn]? alter|"
    r"\balter (?:am|zum) (?:31|jahresende)|\bleeftijd \(?op 31|\balder vid arets slut|\bdifference de millesime"
)


def _sayings(cells: Cells) -> Iterator[str]:
    """Whatever speaks of these numbers, from the nearest to the title."""
    table, row = cells.table, cells.source(0)[0]
    own = [one.column for one in cells.dimensions.values() if one.column is not None]
    for column in dict.fromkeys(cells.source(entry)[1] for entry in (0, len(cells.values) - 1)):
        yield from (table.headers[column], table.units.get(table.headers[column], ""))
        yield from (tier[column] for tier in table.tiers)
        if table.crowded is not None:  # rows of units
            skipped = [at for at in range(min(row, 12)) if table.lines[at] in cells.skipped_lines]
            yield from (table.cell(at, column) for at in skipped)
    for column in (*cells.filtered, *cells.ignored[:40]):
        text = table.cell(row, column)
        if not re.fullmatch(r"[\d.,% -]*", text):
            yield from (text, table.units.get(text, ""))
    yield from (table.headers[column] for column in own)
    beside = {table.headers[column] for column in cells.ignored} | {cell for tier in table.tiers for cell in tier}
    yield from (title for title in table.titles if title not in beside or len(title) > 30)
    yield from table.file_titles
    for line in cells.skipped_lines:
        note = table.cell(bisect_left(table.lines, line), 0)
        yield note if re.search(_NOTE_OF_UNIT, labels.plain(note)) else ""


def warn_of_units(cells: Cells, counts: bool, scaled: bool, has_age_at: bool, notes: Notes) -> None:
    name, said = cells.table.name, [(text, labels.plain(text)) for text in dict.fromkeys(_sayings(cells)) if text]
    said = [(text, plain) for text, plain in said if plain not in _BARE_NAMES]
    if not scaled and not cells.text(0).endswith(("%", "‰")) and (found := _unit(cells, counts, said)):
        notes.warn(
            f'{name}: the table says "{found[0][:120]}", which is not applied. '
            f"Say scale: {found[1]:.10g} if that is so, or scale: 1 to keep the numbers as they are"
        )
    reached = [text for text, plain in said if re.search(_AGE_REACHED, plain)]
    if reached and not has_age_at and "age" in cells.dimensions:
        notes.warn(
            f'{name}: the table says "{reached[0][:120]}", but its ages were read as ages at the event. '
            "Say age_at: end if they are those reached in the year, or age_at: event to keep them as they are"
        )


def warn_of_percentages(cells: Cells, notes: Notes) -> None:
    """For counts that nothing multiplies."""
    if cells.text(0).endswith(("%", "‰")):
        notes.warn(
            f"{cells.place(0)}: {cells.text(0)} is a share, where a count is needed. "
            "Give the whole that it is a share of as scale, or say scale: 1 to keep the numbers as they are"
        )


def _unit(cells: Cells, counts: bool, said: list[tuple[str, str]]) -> tuple[str, float] | None:
    for column in cells.ignored:
        header = cells.table.headers[column]
        if labels.column_name(header) in ("unit mult", "scalar factor", "powercode code"):
            given = cells.table.cell(cells.source(0)[0], column)
            if power := re.match(r"-?[1-9]\b", given):
                return f"{header} {given}{_POWERS.get(power[0], '')}", 10.0 ** int(power[0])
            if not re.match(r"0\b|units|$", given, re.I):
                sizes = {"ten": 10, "hun": 100, "mil": 1e6, "bil": 1e9}
                return f"{header} {given}", sizes.get(given[:3].lower(), 1000)
    for text, plain in said:
        if counts:
            plain = re.sub(f"{_PER}(?:thousand|tausend|tsd|mio|1{_GROUP})|nearest \\w+", "", plain)
        for scale, words in _OF_COUNTS.items() if counts else _OF_RATES.items():
            if re.search(words, plain):
                return text, scale
    return None


def require_all_births(entries: Entries, part: Part, counts: bool, notes: Notes) -> None:
    """Fertility takes the rows for females. Any more births than those show that the sex may be the child's."""
    if "sex" not in entries.index or "sex" in entries.collapsed:
        return
    sexes, values = entries.index["sex"], np.nan_to_num(entries.values)
    female, male = (sexes == entries.meanings["sex"].index(sex) for sex in ("female", "male"))
    others = male if values[male].any() else sexes == TOTAL
    if not values[male].any() and not (counts and 0 < 1.5 * values[female].sum() < values[others].sum()):
        return
    boys = {"add_over": ["sex"]}
    if counts:
        raise remediable(
            "fertility is of women, but not all of these events are in rows for females.",
            entries.cells.place(int(np.argmax(others & (values > 0)))),
            part,
            ("If that is the sex of the child", boys),
            ("If it is that of the parent", {"where": {entries.cells.key("sex"): ["female"]}}),
        )
    notes.warn(
        f"{entries.name}: fertility is of women, so the rows for males were left out. "
        f"If they are births of boys, say {lines_for(part, **boys).strip()}"
    )

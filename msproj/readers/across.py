"""Infers which columns hold the numbers, and where the labels over them stand."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from msproj.axes import ALL
from msproj.errors import InputError, listed
from msproj.readers import labels
from msproj.readers.dimensions import PARSED, Dimensions, Renamer, belongs, sample, shows
from msproj.readers.labels import folded
from msproj.readers.layout import is_number
from msproj.readers.patterns import split_headers
from msproj.readers.remedies import Options, remediable
from msproj.readers.roles import Roles, named_columns, require_column
from msproj.readers.table import Table
from msproj.scenario.quantity import HEADER, Part, line_in

_WORD = r"[A-ZÀ-Þ]?[a-zß-ÿ]+|[A-ZÀ-Þ]+(?![a-zß-ÿ])"  # PopMale is two words
_YEARS = rf"{labels.YEAR}(?:[-–/_]{labels.YEAR})?"
_MEASURES = {"mx", "qx", "nmx", "nqx", "rate", "asfr", "share", "count", "n", "pop", "population", "deaths", "births"}
_CODE = r"code|codi|(?:\b|_)(?:id|index|no|nr|fips|iso\d?)(?:\b|_)|id$"
_DATE = rf"\d\d?[./]\d\d?[./]{labels.YEAR}|{labels.YEAR}-\d\d-\d\d"
_DAY = r"[0-3]?\d\.(?:0[1-9]|1[0-2])\.?"  # 31.12. could pass for an age


@dataclass(frozen=True)
class Across:
    columns: list[int]
    wide: dict[str, list[str]] = field(default_factory=dict)  # as the option is
    inside: dict[str, list[str]] = field(default_factory=dict)  # each column's labels inside its header
    stem: str = ""  # what those headers have in common

    @property
    def names(self) -> set[str]:
        return {*self.wide, *self.inside}


def value_columns(table: Table, part: Part, roles: Roles, rename: Renamer, likely: str = "") -> Across:
    """`likely` matches the usual names of this input's column. It only orders the suggestions."""
    stated = {name: place for name, place in part.wide.items() if name != part.wide_header}
    unplaced = {name: known for name, known in roles.unplaced.items() if name not in stated}
    across = _from_headers(table, part, unplaced, roles.columns, roles.rest, rename, likely)
    wide = across.wide | stated
    for line in table.tier_lines:
        for name, known in unplaced.items():
            found = {*wide, *across.inside}
            above = [rename(table.above[line][column], name, known) for column in across.columns]
            real = [label for label in above if not labels.is_vague(name, label)]
            is_pair = name in ("from", "to", "state") and bool({*roles.columns, *found} & {"from", "to"})
            if name not in found and not is_pair and 2 * sum(shows(name, known, one) for one in real) > len(real):
                wide[name] = [f"line {line}"]
                break
    return replace(across, wide=wide)


def _from_column(
    table: Table, part: Part, unplaced: Dimensions, placed: dict[str, int], rest: list[int], rename: Renamer
) -> Across:
    """One name may be that of several columns, or what their headers share."""
    names = part.column or []
    if len(names) == 1:
        same = [i for i in rest if table.headers[i] == names[0]]
        if len(same) > 1 and (table.tiers or len(part.wide) > bool(part.wide_header)):
            return Across(same)
        if not table.matches(names[0]) and (compound := _compounds(table, rest, unplaced).get(folded(names[0]))):
            return compound
        require_column(table, part, names[0])
    columns = named_columns(table, names, rest)
    if len(names) == 1 and table.matches(names[0]):
        return Across(columns)
    if wide := part.wide_header or _wide_dimension(table, part, unplaced, placed, columns, rename):
        return Across(columns, {wide: [HEADER]})
    compounds = _compounds(table, columns, unplaced).values()
    return next((one for one in compounds if one.columns == columns), Across(columns))


def _from_headers(
    table: Table,
    part: Part,
    unplaced: Dimensions,
    placed: dict[str, int],
    rest: list[int],
    rename: Renamer,
    likely: str,
) -> Across:
    headers, stated = table.headers, part.wide_header
    if HEADER in part.pattern:
        columns = named_columns(table, part.column, rest) if part.column else rest
        columns, inside = split_headers(table, part, unplaced, columns, rename)
        return Across(columns, inside=inside)
    if part.column:
        return _from_column(table, part, unplaced, placed, rest, rename)
    named = [i for i in rest if labels.column_name(headers[i]) in labels.VALUE_NAMES]
    if len(named) == 1 and not stated:
        return Across(named)
    numeric = [i for i in rest if any(map(is_number, sample(table, i)))]
    if wide := stated or _wide_dimension(table, part, unplaced, placed, rest, rename):
        known = unplaced.get(wide)
        if stated and wide not in PARSED and known in (None, (ALL,)):  # any header may be a label
            numeric = [i for i in numeric if not _numbers_rows(table, i, placed)]
            known, rest = None, numeric
        own = {i: rename(headers[i], wide, known) for i in rest}
        across = [i for i in rest if own[i] and _heads(wide, known, own[i], bool(stated))]
        if any(not labels.is_vague(wide, own[i]) for i in across) and wide in unplaced:
            # A misspelt state or a mangled age among the headers must be refused, not dropped.
            return Across(sorted(across + _strays(wide, known, own, across, numeric)), {wide: [HEADER]})
    candidates = named or numeric or [i for i in rest if headers[i]]
    if len(candidates) == 1:
        return Across(candidates)
    if not candidates:
        raise InputError(
            f"no column is left for the numbers among {listed(headers)}. "
            "Name theirs with column, or say with header and range where the table is.",
            table.place(),
        )
    compounds = list(_compounds(table, rest, unplaced).values())
    rivals = [i for i in numeric if labels.column_name(headers[i]) in _MEASURES]
    if len(compounds) == 1 and set(rivals) <= set(compounds[0].columns):
        return compounds[0]
    if table.tiers and len({headers[i] for i in candidates}) == 1 and _is_labelled(table.tiers, candidates, unplaced):
        return Across(candidates)
    places = [place for name, place in part.wide.items() if name != stated]
    if any(_tells_apart(table, place, candidates) for place in places):
        return Across(candidates)
    stems = [one.stem for one in compounds if one.stem]
    unlisted = [name for name, own in unplaced.items() if own is None and name not in (*PARSED, "cause")]
    shared = f" Sets of them share {listed(stems, between=' or ')}." * (len(stems) > 1)
    raise remediable(
        f"several columns could hold the numbers: {listed((table.reference(i) for i in candidates), 12)}.{shared} "
        "If their headers are labels, pattern or labels can say of what.",
        table.place(),
        part,
        *((f"If each column is one {name}", {"wide": name}) for name in unlisted[:1]),
        *_choices(table, part, candidates, stems, likely),
    )


def _tells_apart(table: Table, place: list[str], columns: list[int]) -> bool:
    """Whether the labels that `wide` gives are all that sets these columns apart. The reader refuses a wrong line."""
    if (line := line_in(place)) is None:
        return len(place) == len(columns)
    return line not in table.above or len({table.headers[i] for i in columns}) == 1


def _numbers_rows(table: Table, column: int, placed: dict[str, int]) -> bool:
    """Whether a column counts or codes the rows. Any two of its name, its place and its numbers show that."""
    is_named = bool(re.search(_CODE, labels.plain(table.headers[column]))) or table.headers[column] in ("#", "№")
    is_in_stub = column < max(placed.values(), default=1)
    if is_named == is_in_stub:
        return is_named
    numbers = [
        int(cell) for row in range(min(len(table), 25)) if re.fullmatch(r"\d{1,9}", cell := table.cell(row, column))
    ]
    return len(numbers) > 2 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _choices(table: Table, part: Part, columns: list[int], stems: list[str], likely: str) -> list[tuple[str, Options]]:
    """Names that suit the input come first, a total before its parts, and columns of codes last."""

    def rank(column: int) -> tuple[bool, ...]:
        name, cells = labels.plain(table.headers[column]), [cell for cell in sample(table, column) if cell]
        is_code = bool(re.search(_CODE, name)) or 2 * len(set(cells)) < len(cells) or labels.readable("year", name)
        small = [int(cell) for cell in cells if re.fullmatch(r"1?\d?\d", cell)]
        is_code |= len(small) == len(cells) and small[:1] == [0] and small == sorted(small)  # as ages are
        is_part = len(labels.column_name(name)) < 3 or labels.special(name) != labels.TOTAL
        return is_code, labels.column_name(name) not in _MEASURES, is_part, all(len(cell) < 3 for cell in cells)

    def suits(name: str) -> bool:
        return bool(likely and re.search(likely, re.sub(r",n|[^a-z ]", "", labels.plain(name))))

    headers = table.headers
    names = [
        headers[i] if table.tiers and headers[i] else table.reference(i)
        for i in sorted({*columns[:60], columns[-1]}, key=lambda i: (rank(i), i))
    ]
    names = sorted(dict.fromkeys(stems + names), key=lambda name: not suits(name))
    remedies: list[tuple[str, Options]] = [(f'If it is "{name}"', {"column": name}) for name in names[:3]]
    periods = [headers[i] for i in columns if labels.special(headers[i]) != labels.TOTAL]
    if (
        len(periods) > 3
        and not part.wide_header
        and all(h.isdecimal() or labels.month(h) or re.fullmatch(_DAY, h) for h in periods)
    ):
        adding = "If they are parts, such as weeks, to add them up", {"wide": "part", "add_over": ["part"]}
        remedies.insert(0, adding)
    return remedies


def _is_labelled(tiers: list[list[str]], columns: list[int], unplaced: Dimensions) -> bool:
    return any(shows(name, known, tier[columns[-1]]) for tier in tiers for name, known in unplaced.items())


def _strays(
    dimension: str, known: Sequence[str] | None, headers: dict[int, str], across: list[int], numeric: list[int]
) -> list[int]:
    """Columns of numbers that seem to belong with those `across`, though their headers are no labels."""
    if dimension == "sex":
        absent = sorted({"female", "male"} - {labels.sex(headers[i]) for i in across})
    else:
        absent = sorted(set(map(folded, known or ())) - {folded(headers[i]) for i in across})

    def is_stray(column: int) -> bool:
        if get_close_matches(folded(headers[column]), absent, cutoff=0.7):
            return True
        if dimension == "sex":
            return bool(absent) and across[0] - 1 <= column <= across[-1] + 1
        # Before the first age, "Infants" is one if age 0 is lacking, and so is anything with a small number in it.
        youngest = dimension == "age" and (
            re.search(r"(?<![\w.,])\d\d?(?![\d.,])", headers[column]) or labels.age(headers[across[0]]).lower == 1
        )
        suspect = absent if dimension in ("from", "to") else headers[column][:1].isdigit() or youngest
        return column > across[0] or (column == across[0] - 1 and bool(suspect))

    return [column for column in numeric if column not in across and is_stray(column)]


def _heads(dimension: str, known: Sequence[str] | None, header: str, stated: bool) -> bool:
    if dimension == "year" and not stated and not re.search(r"\d{4}", header):
        return False
    return belongs(dimension, known, header)


def _wide_dimension(
    table: Table, part: Part, unplaced: Dimensions, placed: dict[str, int], rest: list[int], rename: Renamer
) -> str | None:
    for name in sorted(unplaced, key=lambda name: unplaced[name] is None):
        headers = [rename(table.headers[i], name, unplaced[name]) for i in rest if table.headers[i]]
        headers = [header for header in headers if not labels.is_vague(name, header)]
        if (unplaced[name] is None and name not in PARSED) or not any(
            _heads(name, unplaced[name], header, False) for header in headers
        ):
            continue
        if name == "age" and 2 * sum(bool(re.fullmatch(_DAY, header)) for header in headers) > len(headers):
            continue
        if name == "year" and "sex" in unplaced and {" f", " m"} <= {folded(header)[-2:] for header in headers}:
            continue  # in 2020 F and 2020 M the letters are no flags
        if name not in ("from", "to") or {*placed, *part.wide} & {"from", "to"}:
            return name
        if not (part.origin or part.to):
            raise remediable(
                "this looks like a matrix of moves, but not which way round.",
                table.place(),
                part,
                ("If each row is an origin", {"rows": "from"}),
                ("If each row is a destination", {"rows": "to"}),
                ("If there are no destinations, and each column is the state that people leave", {"wide": "from"}),
            )
        return "to" if part.origin else "from"
    return None


def _compounds(table: Table, columns: list[int], unplaced: Dimensions) -> dict[str, Across]:
    """Sets of headers that differ only in labels, such as pop_2020 and pop_2021, by what they have in common."""
    sets: dict[str, list[tuple[int, str, dict[str, str]]]] = {}
    for column in columns:
        for totals in (True, False):  # "Persons 2020" may or may not name a sex
            stem, found = _taken_apart(table.headers[column], unplaced, totals)
            if found and not any(column == other for other, _, _ in sets.get(folded(stem), ())):
                sets.setdefault(folded(stem), []).append((column, stem, found))
    compounds: dict[str, Across] = {}
    for key, members in sorted(sets.items(), key=lambda item: -len(item[1])):
        names = max((found for _, _, found in members), key=len).keys()
        members = [member for member in members if member[2].keys() == names]
        own = {name: [found[name] for _, _, found in members] for name in names}
        sexes = {labels.sex(label) for label in own.get("sex", ())}
        taken = {column for compound in compounds.values() for column in compound.columns}
        numeric = any(is_number(cell) for column, _, _ in members for cell in sample(table, column))
        if numeric and members[0][0] not in taken and (len(sexes) != 1 or _one_sex_in_words(own["sex"])):
            compounds[key] = Across([column for column, _, _ in members], inside=own, stem=members[0][1])
    return compounds if any(len(one.columns) > 1 for one in compounds.values()) else {}


def _one_sex_in_words(written: list[str]) -> bool:
    """A lone m may be metres or months."""
    return len(written[0]) > 2 and not labels.special(written[0])


def _taken_apart(header: str, unplaced: Dimensions, totals: bool) -> tuple[str, dict[str, str]]:
    """What is left of a header without its year, sex and age; and those."""
    found = {}
    if "year" in unplaced and (match := re.search(_DATE, header) or re.search(_YEARS, header)):
        found["year"], header = match[0], header.replace(match[0], " ", 1)
    for word in re.finditer(_WORD, header) if "sex" in unplaced else ():
        if labels.readable("sex", word[0]) and (totals or not labels.special(word[0])):
            found["sex"], header = word[0], f"{header[: word.start()]} {header[word.end() :]}"
            break
    stem = re.sub(r" (?:of|de|d['’])$", "", " ".join(header.strip(" _.,:-").split()))
    if "age" in unplaced and not re.fullmatch(_DAY, stem) and (match := re.search(r"(?<![\d.])\d.*", stem)):
        for label in (stem, match[0]):
            if labels.readable("age", label):
                found["age"], stem = label, stem.removesuffix(label).strip(" _.,:-")
                break
    return stem, found

"""What to suggest for labels that are not understood."""

from __future__ import annotations

import datetime
import math
import re
from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from msproj.axes import ALL
from msproj.readers import labels
from msproj.readers.cells import Cells
from msproj.readers.dimensions import PARSED, belongs, sample
from msproj.readers.labels import folded
from msproj.readers.layout import is_number
from msproj.readers.patterns import names_in
from msproj.readers.remedies import Options, losing
from msproj.scenario.quantity import HEADER, Part

_MOST = 40  # labels in one remedy
_SEX_CODES = {"0": "total", "1": "male", "2": "female", "9": "total"}


def remedies_for(
    cells: Cells, part: Part, name: str, known: Sequence[str] | None, strange: list[str], good: list[str], entry: int
) -> list[tuple[str, Options]]:
    """The likeliest first. `entry` is the first with a strange label."""
    key, in_column = cells.key(name), cells.dimensions[name].column is not None
    remedies: list[tuple[str, Options]] = []
    if in_column and good and (until := cells.range_before(entry)):
        remedies.append(("If the table ends above this", {"range": until}))
    if not in_column and (lines := _wrapped_header(cells, name, known, strange)):
        remedies.append(("If the header is wrapped over two lines", {"header": lines}))
    if "" in strange and in_column and good and not part.fill_down and name != "age":
        remedies.append(("If an empty label repeats the one above", {"fill_down": True}))
    is_piece = any(name in names_in(pattern) for pattern in part.pattern.values())
    if in_column and not good and not is_piece and (pattern := shared_pattern(name, known, strange)):
        return [("To take off the words that they share", {"pattern": {key: pattern}})]
    if in_column and not good and not is_piece:
        remedies += _in_another_column(cells, part, name, known)
    if name == "year" and not is_piece and (periods := within_years(cells, part, [*strange, *good])):
        return periods
    if name == "age" and sum(bool(re.fullmatch(r"\d{4}", text) and _run_together(text)) for text in strange) > 2:
        groups = {text: group for text in (*good, *strange) if (group := _run_together(text))}
        if len({group.partition("-")[0] for group in groups.values()}) > len(groups) / 2:  # 1920, 1921 are years
            return [("If each is a first and a last age", {"labels": {name: groups}})]
    ages = _at_the_ends(cells, strange, good) | _likely_ages(strange, good) if name == "age" else {}
    meant = ages or {text: new for text in strange[:_MOST] if (new := _likely(name, known, text, good))}
    if meant:
        remedies.append(("If they mean this", {"labels": {name: meant}}))
    coded = cells.dimensions[name]
    loss = losing(cells.values[np.isin(coded.labels, strange)[coded.codes]])
    if good and len(strange) <= max(len(good), 5):
        remedies.append((f"If those rows are not wanted{loss}", {"drop": {key: strange[: 5 * _MOST]}}))
    elif good:
        remedies.append((f"If only the others are wanted{loss}", {"where": {key: good}}))
    if not remedies and name not in ("year", "age") and known != (ALL,):
        remedies.append(("If the model does not tell these labels apart, and they are counts", {"add_over": [key]}))
    return remedies


def _in_another_column(cells: Cells, part: Part, name: str, known: Sequence[str] | None) -> list[tuple[str, Options]]:
    """Codes that are not understood often have their labels beside them."""
    for column in cells.ignored[:30]:
        key, texts = cells.table.reference(column), [text for text in {*sample(cells.table, column)} if text]
        if len(texts) < 2 or any(map(is_number, texts)) or (known is None and name not in PARSED):
            continue
        options: Options = {"columns": {name: key}}
        if 2 * sum(belongs(name, known, text) for text in texts) > len(texts):
            return [(f'If the column "{key}" is the {name}', options)]
        if pattern := shared_pattern(name, known, texts):
            return [(f'If the column "{key}" is the {name}', options | {"pattern": {key: pattern}})]
    return []


def _without_footnote(text: str) -> str:
    return re.sub(r"(?<=\S)(?: \d\)?| ?\(\w\)| ?\[(?:note )?\w\])$", "", text)


def _wrapped_header(cells: Cells, name: str, known: Sequence[str] | None, strange: list[str]) -> str | None:
    """The header's line and the one below or above it, if their words together make labels of the strange ones."""
    table = cells.table
    columns = [at for at in cells.value_columns if table.headers[at] in strange]
    if len(table.header_lines) != 1 or not columns:
        return None
    line, ways = table.header_lines[0], {}
    if table.lines[0] == line + 1 and line + 1 in cells.skipped_lines:
        ways[f"{line}-{line + 1}"] = [f"{table.headers[at]} {table.cell(0, at)}" for at in columns]
    if table.tiers:
        ways[f"{line - 1}-{line}"] = [f"{table.tiers[0][at]} {table.headers[at]}" for at in columns]
    for lines, texts in ways.items():
        if all(belongs(name, known, text) or belongs(name, known, _without_footnote(text)) for text in texts):
            return lines
    return None


def _at_the_ends(cells: Cells, strange: list[str], good: list[str]) -> dict[str, str]:
    """A word such as Infants or Centenarians, next to the first or the last age, stands for those that lack."""
    ages = {text: age for text in good if (age := labels.age(text)).lower >= 0}
    if not ages:
        return {}
    coded = cells.dimensions["age"]
    present, first = np.unique(coded.codes, return_index=True)
    order = [coded.labels[code] for code in present[np.argsort(first)]]
    youngest, oldest = (pick(ages, key=lambda text: ages[text].lower) for pick in (min, max))
    before, after, top = order[: order.index(youngest)][-1:], order[order.index(oldest) + 1 :][:1], ages[oldest]
    meant = dict.fromkeys(before, f"under {ages[youngest].lower:g}") if ages[youngest].lower > 0 else {}
    if top.kind in ("range", "group", "bare") and top.upper != math.inf:
        end = top.lower + 1 if top.kind == "bare" else top.upper + (top.kind == "range")
        meant |= dict.fromkeys(after, f"{end:g}+") if top.kind != "bare" or str(int(end) - 2) in ages else {}
    return {text: new for text, new in meant.items() if text in strange and re.fullmatch(r"\D+", text)}


def within_years(cells: Cells, part: Part, texts: list[str]) -> list[tuple[str, Options]]:
    """For labels such as 2020Q1 or 2020-01-09, of which a year has several."""
    found = [re.findall(labels.YEAR, text) for text in texts]
    years = [own[0] for own in found if len(own) == 1]
    if len(years) < len(texts) or len(set(years)) == len(years) or any(map(str.__eq__, texts, years)):
        return []
    leads = all(map(str.startswith, texts, years))
    if not leads and not all(map(str.endswith, texts, years)):
        return []
    key = HEADER if cells.dimensions["year"].column is None else cells.key("year")
    split: Options = {"pattern": {key: "{year}{within}" if leads else "{within}{year}"}}
    split |= {"wide": {"year": None}} if "year" in part.wide else {}
    pieces = Counter(text.replace(year, "").strip() for text, year in zip(texts, years))
    first = min(pieces, key=lambda piece: (-pieces[piece], piece))
    ways: list[tuple[str, Options]] = [
        (f'To keep "{first}" of each year', split | {"where": {"within": [first]}}),
        ("If they are counts of events, to add up each year", split | {"add_over": ["within"]}),
    ]
    return ways[::-1] if len(pieces) > 12 else ways


def _likely_ages(strange: list[str], good: list[str]) -> dict[str, str]:
    """By their numbers alone, in any language. Only the lowest and the highest can be open."""
    numbers = {text: [int(own) for own in re.findall(r"\d+", text)] for text in (*good, *strange) if len(text) < 60}
    numbers = {text: own for text, own in numbers.items() if 0 < len(own) < 3 and own == sorted(own) and own[-1] < 131}
    numbers = {text: own for text, own in numbers.items() if not labels.is_date(text)}
    meant = {text: "total" for text in strange if text in ("999", "9999")}
    meant |= {text: group for text in strange if (group := _before_it_was_a_date(text))}
    bare = {text: label for text in strange if labels.readable("age", label := _without_footnote(text))}
    meant |= {text: own for text, own in bare.items() if not own.isdecimal()}
    if len(numbers) < 3 or any(
        re.search(r"\d[.,]\d|month|mois|mes|monat|week|day|\bdi|jour", folded(t)) for t in strange
    ):
        return meant

    def wording(text: str) -> str:
        return re.sub(r"\d+", "", text)

    for text in (text for text in strange if text in numbers and text not in meant):
        own, others = numbers[text], [numbers[other] for other in numbers if other != text]
        apart = sum(wording(other) == wording(text) for other in numbers) == 1
        if len(own) == 2:
            meant[text] = f"{own[0]}-{own[1]}"
        elif apart and own[0] >= max(other[-1] for other in others):
            meant[text] = f"{own[0]}+"
        elif apart and own[0] > 0 and own[0] <= (next_age := min(other[0] for other in others)):
            meant[text] = f"under {next_age}"
        elif all(own[0] not in numbers.get(other, ()) for other in good):
            meant[text] = str(own[0])
    return meant


def _before_it_was_a_date(text: str) -> str | None:
    """A spreadsheet makes 09-May of 5-9, and 1 October 2014 of 10-14. It may show either as a count of days."""
    if re.fullmatch(r"[2-7]\d{4}", text):
        text = str(datetime.date(1899, 12, 30) + datetime.timedelta(int(text)))
    if not labels.is_date(text):
        return None
    words = re.findall(r"\d+|[^\W\d]+", text)[:3]
    numbers = {int(word) % 100 if word.isdecimal() else labels.month(word) for word in words}
    return next((f"{first}-{last}" for first, last in ((10, 14), (5, 9), (1, 4)) if {first, last} <= numbers), None)


def _run_together(text: str) -> str | None:
    """Beside 1014, the label 59 is 5-9."""
    first, last = text[: len(text) // 2], text[len(text) // 2 :]
    return f"{first}-{last}" if re.fullmatch(r"\d{2,4}", text) and int(first) < int(last) else None


def shared_pattern(name: str, known: Sequence[str] | None, texts: list[str]) -> str | None:
    """Such as "From {from}", where the labels are understood without the words that they all begin with."""
    words = [text.split() for text in texts]
    for count in range(1, min(map(len, words))):
        if len({tuple(own[:count]) for own in words}) > 1:
            break
        rests = [" ".join(own[count:]) for own in words]
        if name in ("sex", "age", "year"):
            fitting = sum(labels.readable(name, rest) for rest in rests)
        else:
            fitting = len(set(map(folded, rests)) & set(map(folded, known or ())))
        if 2 * fitting > len(texts):
            return f"{' '.join(words[0][:count])} {{{name}}}"
    return None


def _likely(name: str, known: Sequence[str] | None, text: str, good: list[str]) -> str | None:
    if name == "sex":
        absent = sorted({"female", "male"} - {labels.sex(own) for own in good})
        return _SEX_CODES.get(text) or next(iter(get_close_matches(folded(text), absent, 1, 0.7)), None)
    if name == "age":
        return None
    if name == "year":
        years = re.findall(labels.YEAR, text)
        return years[0] if len(years) == 1 and len(text) < 9 else None
    unused = {folded(own): own for own in known or () if own != ALL and folded(own) not in map(folded, good)}
    padded = [own for own in unused.values() if own.lstrip("0") == text]
    close = [] if re.search(r"\d", text) else get_close_matches(folded(text), list(unused), 1, 0.8)
    if not close and text.isalpha():  # Eastern for East, or Calif for California
        begun = [own for own in unused if own.startswith(folded(text)) or folded(text).startswith(own)]
        close = begun if len(begun) == 1 and min(len(text), len(begun[0])) > 2 else []
    return padded[0] if padded else unused[close[0]] if close else None

"""PC-Axis and JSON-stat. Each lists its dimensions, then its numbers with the last dimension changing fastest."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from msproj.arrays import Array
from msproj.errors import InputError, Place
from msproj.readers import labels
from msproj.readers.sizes import require_cells
from msproj.readers.table import Table, as_text, chosen
from msproj.scenario.quantity import TableFile

Variables = list[tuple[str, list[str]]]
_STATEMENT = re.compile(r'\s*([A-Z][A-Z0-9_-]*)(\[[^\]]*\])?(\((?:"[^"]*"|[^")])*+\))?\s*=')
_CONTENT = re.compile(r'((?:"[^"]*"|[^";])*+);')


def require_modest(sizes: list[int], name: str) -> None:
    require_cells(math.prod(sizes) * (len(sizes) + 1), name)


def long_table(name: str, variables: Variables, values: pl.Series, titles: list[str]) -> Table:
    sizes = [len(own) for _, own in variables]
    positions = np.unravel_index(np.arange(len(values)), sizes)
    columns = [pl.Series(own, dtype=pl.Categorical).gather(at) for (_, own), at in zip(variables, positions)]
    headers = [" ".join(header.split()) for header, _ in variables]
    lines = range(1, len(values) + 1)
    return Table(name, [*headers, "value"], [*columns, values], lines, native_decimal=True, titles=titles)


def _told_apart(texts: list[str], codes: list[str]) -> list[str]:
    """A province and its capital may have one name, and differ only in their codes."""
    counts = Counter(texts)
    if len(codes) != len(texts):
        return texts
    return [text if counts[text] == 1 else f"{text} ({code})" for text, code in zip(texts, codes)]


def pc_axis_encoding(data: bytes) -> str | None:
    """The declared one, unless the bytes are valid UTF-8, as they are after many an editor."""
    declared = re.search(rb'CODEPAGE *= *"([\w-]+)"', data[:5000])
    try:
        data.decode()
    except UnicodeDecodeError:
        if declared and not declared[1].lower().startswith(b"utf"):
            return declared[1].decode()
        return "cp1252" if re.search(rb'CHARSET *= *"ANSI"', data[:5000]) else None
    return None


def _strings(content: str) -> list[str]:
    """A long text is written as several in a row, with no comma between them."""
    items = re.findall(r'(?:"[^"]*"\s*)+', content)
    return ["".join(re.findall(r'"([^"]*)"', item)).strip() for item in items]


def _keywords(text: str, name: str) -> tuple[dict[tuple[str, ...], str], int]:
    """Those of the main language, with the variables that they are about; and where the data begin."""
    found: dict[tuple[str, ...], str] = {}
    at = 0
    while statement := _STATEMENT.match(text, at):
        if statement[1] == "DATA":
            return found, statement.end()
        if not (content := _CONTENT.match(text, statement.end())):
            break
        if not statement[2]:
            found[statement[1], *_strings(statement[3] or "")] = content[1]
        at = content.end()
    place = Place(name, text.count("\n", 0, at) + 2)
    raise InputError("this PC-Axis file is damaged or cut short before its DATA. Download it again.", place)


def read_pc_axis(text: str, name: str) -> Table:
    keywords, start = _keywords(text, name)
    names = [own for key in ("STUB", "HEADING") for own in _strings(keywords.get((key,), ""))]
    codes = {own: _strings(keywords.get(("CODES", own), "")) for own in names}
    written = {own: _strings(keywords.get(("VALUES", own), "")) or codes[own] for own in names}
    if lacking := [own for own in names if not written[own]] or ["STUB"] * (not names):
        raise InputError(f'this PC-Axis file has no VALUES for "{lacking[0]}". Download it again.', Place(name))
    sizes = [len(written[own]) for own in names]
    require_modest(sizes, name)
    by_line = pl.Series(text[start:].split("\n")).str.extract_all(r'"[^"]*"|[^\s,;"]+')
    lines = np.repeat(np.arange(len(by_line)) + text.count("\n", 0, start) + 1, by_line.list.len().to_numpy())
    values = by_line.explode().drop_nulls().str.strip_chars('"')
    keyed = [own for own in names if ("KEYS", own) in keywords]
    if keyed:
        keys = [codes[own] if "CODES" in keywords["KEYS", own] else written[own] for own in keyed]
        values, lines = _filled_in(values, lines, keys, sizes, name)
    if len(values) != math.prod(sizes):
        raise InputError(
            f"this PC-Axis file has {len(values):,} numbers, but its variables call for {math.prod(sizes):,}. "
            "Download it again.",
            Place(name),
        )
    variables = [(own, _told_apart(written[own], codes[own])) for own in names]
    titles = [own for key in ("TITLE", "UNITS") for own in _strings(keywords.get((key,), ""))]
    table = long_table(name, variables, values.replace("-", "0"), titles)  # the format's dash is an exact zero
    units = {key[1]: "".join(_strings(own)) for key, own in keywords.items() if key[0] == "UNITS" and len(key) > 1}
    return replace(table, lines=lines, units=units)


def _filled_in(
    tokens: pl.Series, lines: Array, keys: list[list[str]], sizes: list[int], name: str
) -> tuple[pl.Series, Array]:
    """Under KEYS each row begins with its labels, and rows that are all zero are left out."""
    width = math.prod(sizes[len(keys) :])
    stride = len(keys) + width
    try:
        if len(tokens) % stride:
            raise KeyError
        positions = []
        for at, own in enumerate(keys):
            index = {label: position for position, label in enumerate(own)}
            positions.append([index[label.strip()] for label in tokens.gather_every(stride, at)])
    except KeyError:
        raise InputError("the rows of this PC-Axis file do not fit its KEYS. Download it again.", Place(name)) from None
    rows = np.ravel_multi_index(np.array(positions, dtype=int), sizes[: len(keys)])
    source = np.full((math.prod(sizes[: len(keys)]), width), len(tokens))
    source[rows] = np.arange(len(tokens)).reshape(-1, stride)[:, len(keys) :]
    return pl.concat([tokens, pl.Series(["0"])]).gather(source.ravel()), np.append(lines, 0)[source.ravel()]


def read_json_stat(text: str, name: str, source: TableFile) -> Table:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        place = Place(name, getattr(error, "lineno", None))
        raise InputError("this JSON is damaged or cut short. Download it again.", place) from None
    # Version 1 is a bundle of named datasets.
    bundle = {"": document} | (document if isinstance(document, dict) else {})
    datasets = {key: own for key, own in bundle.items() if isinstance(own, dict) and {"dimension", "value"} <= {*own}}
    if not datasets:
        raise InputError(
            "this is JSON, but no JSON-stat dataset, and other JSON is not read. Download it as JSON-stat or CSV.",
            Place(name),
        )
    key = chosen(list(datasets), source, "dataset", name)
    try:
        table = _dataset(datasets[key], name)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"this JSON-stat dataset is malformed ({error}). Download it again.", Place(name)) from None
    return replace(table, how={"sheet": key} if len(datasets) > 1 else {})


def _dataset(dataset: dict[str, Any], name: str) -> Table:
    dimensions = dataset["dimension"]
    outline = dataset if "id" in dataset else dimensions
    variables: Variables = []
    units = {}
    for key, size in zip(outline["id"], outline["size"], strict=True):
        category = dimensions[key]["category"]
        texts = category.get("label", {})
        index = category.get("index", list(texts))
        codes = sorted(index, key=lambda code: int(index[code])) if isinstance(index, dict) else index
        if len(codes) != int(size):
            raise ValueError(f'"{key}" has {len(codes)} categories, and the size {size}')
        header = str(dimensions[key].get("label") or key)
        if not labels.dimension_named(header) and labels.dimension_named(key):
            header = key
        variables.append((header, _told_apart([str(texts.get(code, code)) for code in codes], codes)))
        for code, unit in category.get("unit", {}).items():
            units[str(texts.get(code, code))] = " ".join(str(unit.get(own, "")) for own in ("label", "base", "symbol"))
    sizes = [len(own) for _, own in variables]
    require_modest(sizes, name)
    given, size = dataset["value"], math.prod(sizes)
    if isinstance(given, dict):  # a cell that is left out has no number, and is not zero
        cells = np.array([int(cell) for cell in given], dtype=int)
        source = np.full(size, len(cells))
        source[cells] = np.arange(len(cells))
        values = pl.Series([*map(as_text, given.values()), ""]).gather(source)
    elif len(given) == size:
        values = pl.Series(list(map(as_text, given)), dtype=pl.String)
    else:
        raise ValueError(f"it has {len(given):,} values for {size:,} cells")
    return replace(long_table(name, variables, values, [str(dataset.get("label", ""))]), units=units)

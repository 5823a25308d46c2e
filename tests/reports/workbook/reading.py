"""Reads a workbook back, with another library than the one that wrote it."""

import zipfile
from xml.etree import ElementTree

import pytest
from python_calamine import CalamineWorkbook

SIGNS = {"Births": 1, "Deaths": -1, "Net moves": 1, "Immigration": 1, "Emigration": -1, "Net migration": 1}


def sheets(path):
    book = CalamineWorkbook.from_path(str(path))
    return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}


def records(cells):
    """The headings are below the first empty line."""
    top = next(at for at, row in enumerate(cells) if not any(row)) + 1
    return [dict(zip(cells[top], row)) for row in cells[top + 1 :]]


def text(cells):
    return "\n".join(" ".join(map(str, row)) for row in cells)


def elements(path, prefix, tag):
    """For each part with this prefix. All parts must be well formed."""
    with zipfile.ZipFile(path) as archive:
        trees = {name: ElementTree.fromstring(archive.read(name)) for name in archive.namelist()}
    return [tree.findall(f".//{{*}}{tag}") for name, tree in trees.items() if name.startswith(prefix)]


def adds_up(rows):
    rows = [row for row in rows if row["Births"] != ""]  # the static method has none by state
    for row in rows:
        change = sum(sign * row.get(name, 0) for name, sign in SIGNS.items())
        assert change == pytest.approx(row["Change"], abs=1e-6)
        if "Population at the end" in row:
            assert row["Population at the start"] + change == pytest.approx(row["Population at the end"])
    return len(rows)

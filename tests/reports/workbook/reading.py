"""Reads a workbook back, with another library than the one that wrote it."""

import zipfile
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook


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

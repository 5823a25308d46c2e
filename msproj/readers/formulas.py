"""Finds the formulas of an xlsx sheet that were never calculated, whose stored zeros are not their values."""

from __future__ import annotations

import html
import io
import re
import zipfile

from msproj.scenario.grid import position_of

_FORMULA = re.compile(
    rb"""<(?:\w+:)?c [^>]*?r=["']([A-Z]+)(\d+)["'][^>]*>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>([^<]*)</(?:\w+:)?f>)"""
    rb"\s*(?:<(?:\w+:)?v>([^<]*))?"
)


def uncalculated(data: bytes, sheet: str) -> dict[tuple[int, int], str]:
    """By row and column, from 0. A script stores no value, or stores 0 and asks for a calculation on opening."""
    if not data.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
            return {}
        book = archive.read("xl/workbook.xml").decode(errors="replace")
        links = _elements(archive.read("xl/_rels/workbook.xml.rels").decode(errors="replace"), "Relationship")
        ids = [own.get("id") for own in _elements(book, "sheet") if own.get("name") == sheet]
        paths = ["xl/" + link["Target"].removeprefix("/xl/") for link in links if link.get("Id") in ids]
        xml = archive.read(paths[0]) if paths and paths[0] in archive.namelist() else b""
    if not re.search(rb"[<:]f[ >]", xml):
        return {}
    pending = any(own.get("fullCalcOnLoad") in ("1", "true") for own in _elements(book, "calcPr"))
    return {
        (int(match[2]) - 1, position_of(match[1].decode())): (match[3] or b"").decode(errors="replace")
        for match in _FORMULA.finditer(xml)
        if (not match[4] and b't="str"' not in match[0]) or (pending and match[4] == b"0")
    }


def _elements(xml: str, tag: str) -> list[dict[str, str]]:
    return [
        {key: html.unescape(text) for key, _, text in re.findall(r"""(\w+)=(["'])(.*?)\2""", attributes)}
        for attributes in re.findall(rf"<(?:\w+:)?{tag} ([^>]*)>", xml)
    ]

"""Places in a file's grid, as a scenario writes them: columns by letter, ranges of cells, and a header's lines."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

_MOST_HEADER_LINES = 30
END = 10**10  # a line past that of any file


def letter(position: int) -> str:
    """Of a column counted from 0: A, B, ... Z, AA."""
    return (letter(position // 26 - 1) if position >= 26 else "") + chr(65 + position % 26)


def position_of(letters: str) -> int:
    return sum((ord(one) - 64) * 26**power for power, one in enumerate(reversed(letters.upper()))) - 1


@dataclass(frozen=True)
class CellRange:
    """Each stretch of lines counts from 1 and includes its last. Columns are a slice."""

    stretches: tuple[tuple[int, int], ...] = ((1, END),)
    first_column: int = 0
    end_column: int | None = None

    def __contains__(self, line: int) -> bool:
        return any(first <= line <= last for first, last in self.stretches)

    def without(self, first: int, last: int = END) -> CellRange:
        pieces = [own for a, b in self.stretches for own in ((a, min(b, first - 1)), (max(a, last + 1), b))]
        return replace(self, stretches=tuple((a, b) for a, b in pieces if a <= b) or ((1, 1),))

    def until(self, last: int) -> CellRange:
        return replace(self, stretches=(*self.stretches[:-1], (self.stretches[-1][0], last)))

    def moved(self, lines: int) -> CellRange:
        """An open start or end stays open."""
        ends = [[own if own in (1, END) else max(own + lines, 1) for own in stretch] for stretch in self.stretches]
        return replace(self, stretches=tuple((first, last) for first, last in ends))

    def __str__(self) -> str:
        left = letter(self.first_column) if self.first_column or self.end_column else ""
        right = letter(self.end_column - 1) if self.end_column else ""
        if left and self.stretches == ((1, END),):
            return f"{left}:{right}"
        between = ":" if left else "-"
        return ", ".join(f"{left}{a}{between}{right}{b if b < END else ''}" for a, b in self.stretches)


def cell_range(text: str | None) -> CellRange:
    """One block, or several that lie one below another in the same columns."""
    if text is None:
        return CellRange()
    first, *others = map(_block, text.split(","))
    for other in others:
        if other.stretches[0][0] <= first.stretches[-1][1]:
            raise ValueError(f'the blocks of the range "{text}" overlap. Give them from the top down')
        if (other.first_column, other.end_column) not in ((0, None), (first.first_column, first.end_column)):
            raise ValueError(f'the blocks of the range "{text}" have different columns. Give each its own part')
        first = replace(first, stretches=first.stretches + other.stretches)
    return first


def _block(text: str) -> CellRange:
    bare = re.sub(r"[ $]", "", text).upper()
    match = re.fullmatch(r"([A-Z]{0,3})(\d{0,9})[:-]([A-Z]{0,3})(\d{0,9})", re.sub(r"^\d+$", r"\g<0>-\g<0>", bare))
    if not match or not any(match.groups()):
        raise ValueError(f'cannot read the range "{text}". Write lines as 5-40 or 5-, and cells as B5:H40 or B:H')
    left, top, right, bottom = match.groups()
    first, last = int(top or 1), int(bottom or END)
    if not 1 <= first <= last or (right and position_of(right) < position_of(left or "A")):
        raise ValueError(f'the range "{text}" is empty. Give its first cell, from A1, and then its last')
    return CellRange(((first, last),), position_of(left or "A"), position_of(right) + 1 if right else None)


def header_lines(given: Any) -> int | list[int] | str:
    """One line, several in rising order, or `none`."""
    if given == "none":
        return given
    lines: list[int] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        match = re.fullmatch(r"\+?(\d{1,9})(?:\.0*)?(?: ?[-:] ?(\d{1,9}))?", str(item).strip())
        if not match or not 0 < int(match[1]) <= int(match[2] or match[1]):
            raise ValueError(f'"{item}" is not a line. Write one line as 5, several as 5-6 or [3, 6], or none')
        lines += range(int(match[1]), int(match[2] or match[1]) + 1)[: _MOST_HEADER_LINES + 1]
    if not 0 < len(lines) <= _MOST_HEADER_LINES:
        raise ValueError(f"a header has from 1 to {_MOST_HEADER_LINES} lines. For the table's own lines, use range")
    return lines[0] if len(set(lines)) == 1 else sorted(set(lines))

"""Works out a sheet's formulas that have only numbers, its own cells, + - * / and SUM. Any other stays as it is."""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from msproj.scenario.grid import position_of

Cell = tuple[int, int]  # the row and the column, from 0
_PLAIN = re.compile(r"(?:SUM\(|[A-Z]{1,3}\d+(?::[A-Z]{1,3}\d+)?|\d+\.?\d*|[-+*/(), ])*+")
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def calculated(formulas: Mapping[Cell, str], cells: list[list[Any]]) -> dict[Cell, float]:
    """A formula that uses a cell with no number is left, since a spreadsheet's error looks like an empty cell."""
    found: dict[Cell, float] = {}
    begun: set[Cell] = set()

    def of_cell(cell: Cell) -> float:
        if cell in formulas:
            if cell not in begun:
                begun.add(cell)
                found[cell] = of_node(_parsed(formulas[cell]))
            return found[cell]  # it is not there if it failed, or refers to itself
        number = cells[cell[0]][cell[1]]
        if type(number) not in (int, float) or cell[0] < 0:
            raise ValueError
        return float(number)

    def of_node(node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name) if len(corners := _corners(name)) == 1:
                return of_cell(corners[0])
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](of_node(left), of_node(right))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](of_node(operand))
            case ast.Call(func=ast.Name(id="SUM"), args=terms, keywords=[]) if terms:
                return math.fsum(map(of_term, terms))
        raise ValueError

    def of_term(node: ast.expr) -> float:
        if not isinstance(node, ast.Name) or len(corners := _corners(node.id)) != 2:
            return of_node(node)
        rows, columns = (range(min(ends), max(ends) + 1) for ends in zip(*corners))
        return math.fsum(of_cell((row, column)) for row in rows for column in columns)

    for cell in formulas:
        with suppress(ValueError, LookupError, ArithmeticError, SyntaxError, RecursionError):
            of_cell(cell)
    return {cell: number for cell, number in found.items() if math.isfinite(number)}


def _parsed(formula: str) -> ast.expr:
    text = formula.replace("$", "").upper().strip()
    if len(text) > 1000 or not _PLAIN.fullmatch(text):
        raise ValueError
    return ast.parse(text.replace(":", "_"), mode="eval").body


def _corners(name: str) -> list[Cell]:
    parts = [re.fullmatch(r"([A-Z]{1,3})(\d+)", own) for own in name.split("_")]
    return [(int(own[2]) - 1, position_of(own[1])) for own in parts if own] if all(parts) else []

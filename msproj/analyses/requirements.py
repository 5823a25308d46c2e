"""What a model must be like for an analysis, and which tables are worth their size."""

from __future__ import annotations

from msproj import limits
from msproj.model.model import Model
from msproj.notes import Notes


def require_even_ages(model: Model, command: str) -> None:
    axes = model.axes
    if axes.aged and (len(axes.ages) < 2 or not axes.evenly_spaced):
        raise model.error(
            "ages",
            f"{command} moves people up one age group in each step, so it needs two or more groups of one width. "
            "Use ages such as {width: 5, open: 85}; death rates may keep their finer ages.",
        )
    if model.fertility and axes.ages[0] > 0:
        raise model.error(
            "fertility",
            f"there are births, but the ages start at {axes.ages[0]:g}. Start them at 0, or remove fertility.",
        )


def require_matrices(model: Model, command: str) -> None:
    sexes, _, size = model.axes.shape
    values = sexes * len(model.mortality_ages) * size**2
    if values > limits.MATRIX_VALUES and not model.static:
        raise model.error(
            "states",
            f"{command} needs a matrix for each sex and age: {values:,} numbers, more than the limit of "
            f"{limits.MATRIX_VALUES:,}. Use wider age groups or fewer states.",
        )


def refuse_households(model: Model, command: str) -> None:
    if model.households:
        raise model.error(
            "households",
            f"{command} cannot honour households, whose rates follow from the whole population in each step of a "
            "projection. Use project or compare; life_expectancy among their indicators has the years in each state. "
            "For the stated rates alone, without widowhood or children at home, add --set households=null",
        )


def is_routine(rows: int, name: str, detail: bool, notes: Notes) -> bool:
    if rows > limits.ROUTINE_ROWS and not detail:
        notes.warn("tables too large to be useful were left out; --detail writes them", f"{name} ({rows:,} rows)")
    return detail or rows <= limits.ROUTINE_ROWS

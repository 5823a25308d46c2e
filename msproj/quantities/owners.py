"""Whose numbers a table says that it holds, and warnings where the model gives them to someone else."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from msproj.errors import listed
from msproj.notes import Notes
from msproj.quantities.space import Space
from msproj.readers import labels
from msproj.readers.cells import Cells
from msproj.readers.dimensions import Renamer, labels_inside, shows
from msproj.readers.remedies import Options, as_yaml, beside_file, lines_for
from msproj.scenario.quantity import Part

_GIRLS = r"\b(?:girls|filles|female (?:live )?births)\b"
_CHILD = r"\b(?:child|bab[yi]|infant|newborn|enfant|kind(?:es)?\b|nacid)"
_PARENT = r"parent|mother|father|mere|pere|madre|padre|mutter|vater|eltern|\b(?:per|pour|aged?)\b"
# What may follow a state in a title. Other words make it part of a phrase, as in "single years" and "North America".
_AFTER_STATE = (
    r"[ _]*(?:$|[^\w ]|\d|(?:and|or|by|in|from|to|at)\b|(?:region|state|province|county|area|pe[or]|pop|death|"
    r"mortal|fertil|birth|life|rate|prob|[mq]x|(?:fe)?male|(?:wo)?men))"
)


def warn_of_borrowing(cells: Cells, part: Part, space: Space, selected: Collection[str], notes: Notes) -> None:
    """Where the numbers are one state's or one sex's, and the model gives them to the others too."""
    placed = {*cells.dimensions, *selected} | ({space.moving} if "from" in cells.dimensions else set())
    placed |= {space.moving} if "to" in placed else set()
    for name, own in ({"sex": space.sexes} | space.dimensions).items():
        if name in placed or len(own) < 2 or space.role.count:
            continue
        for what, label in _owners(cells, part, name, space):
            meant = labels.sex(label) if name == "sex" else labels.folded(label)
            others = [other for other in own if labels.folded(other) != meant]
            notes.warn(
                f'{cells.table.name}: {what} those of "{label}", and serve {listed(others, 4)} too. '
                f"If that is meant, say {name}: {as_yaml(own) if len(own) <= 8 else 'all'}. "
                f"For that {name} alone, say {name}: {as_yaml(meant if name == 'sex' else label)}"
            )
            break


def warn_of_other_sex(cells: Cells, part: Part, space: Space, stated: Sequence[str], notes: Notes) -> None:
    """Where the numbers are one sex's, and a selector, or a model of one sex, gives them to the other alone."""
    served = {labels.sex(own) for own in stated if labels.readable("sex", own)} if stated else set(space.sexes)
    if "sex" in cells.dimensions or served not in ({"female"}, {"male"}) or not served <= set(space.axes.sexes):
        return
    sex = served.pop()
    for what, label in _owners(cells, part, "sex", space):
        if labels.sex(label) != sex:
            notes.warn(
                f'{cells.table.name}: {what} those of "{label}", but they are used for {sex}s. Choose those of {sex}s; '
                f"or, if that is meant, say {lines_for(part, labels={label: sex}).strip()}"
            )
        break


def warn_of_girls_alone(cells: Cells, part: Part, counts: bool, notes: Notes) -> None:
    """Fertility is of children of both sexes. A column or rows that were chosen for females may have only the girls."""
    table, (row, chosen) = cells.table, cells.source(0)
    # The option that chose, its words, whether the sex seems to be the child's, and the options that add the boys.
    said: list[tuple[str, str, bool, Options]] = []
    header = table.headers[chosen]
    if "sex" not in cells.dimensions and _sexes_in(header) == {"female"}:
        males = [column for column in cells.ignored if _sexes_in(table.headers[column]) == {"male"}]
        boys = [column for column in males if _but_for_sex(table.headers[column]) == _but_for_sex(header)]
        both: Options = {}
        if len(boys) == len(cells.value_columns) == 1:
            names = [table.reference(chosen), table.reference(boys[0])]
            both = {"column": names, "wide": {"sex": ["female", "male"]}, "add_over": ["sex"]}
        said.append(("column", header, bool(males) and counts, both))
    for key, column in [(own, at) for own in part.where for at in table.matches(own)]:
        label = Renamer(part)(table.cell(row, column), "sex")
        if labels.readable("sex", label) and labels.sex(label) == "female":
            is_alone = np.ptp(table.coded(column)[0][cells.table_rows()]) == 0
            is_of_child = bool(re.search(_CHILD, labels.plain(table.headers[column].replace("_", " "))))
            both = {"where": {key: None}, "add_over": [key]}
            if "sex" not in cells.dimensions or cells.dimensions["sex"].column == column:
                both |= {"add_over": ["sex"], "columns": {"sex": key}}
            text = f"{table.headers[column]}: {table.cell(row, column)}"
            said += [("where", text, is_of_child, both)] * bool(is_alone)
    for option, text, is_of_child, both in said:
        plain = labels.plain(text.replace("_", " "))
        if (is_of_child or re.search(_GIRLS, plain)) and not re.search(_PARENT, plain):
            offer = f"{beside_file('To add the boys', part, **both)}\n  " if both else ""
            notes.warn(
                f'{table.name}: {option} takes only "{text}", which seem to be births of girls, but fertility is of '
                f"girls and boys together. {offer}If the numbers are meant as they are, say sex: female"
            )
            return


def _but_for_sex(header: str) -> str:
    for word in labels_inside(header, "sex", None):
        header = header.replace(word, "", 1)
    return labels.folded(header)


def _sexes_in(text: str) -> set[str]:
    return {labels.sex(word) for word in labels_inside(text, "sex", None) if len(word) > 2}


def _owners(cells: Cells, part: Part, name: str, space: Space) -> Iterator[tuple[str, str]]:
    """The labels of a dimension that the kept rows, the chosen columns, the sheet or the title bear."""
    table, rename, known = cells.table, Renamer(part), space.known[name]
    (row, chosen), (last, _) = cells.source(0), cells.source(len(cells.values) - 1)
    is_cut = bool(part.where or part.drop or part.range or not part.infer)
    for column in (*cells.filtered, *cells.ignored[:40]):
        label = rename(table.cell(row, column), name)
        # One or two letters could be a flag or a unit, unless they are the model's own, or in its column, throughout.
        is_own = (label in (known or ()) and label.isalpha()) or labels.dimension_named(table.headers[column]) == name
        is_exact = is_own and table.cell(last, column) == table.cell(row, column)
        if shows(name, known, label) and ((len(label) > 2 and is_cut) or column in cells.filtered or is_exact):
            yield "the rows that are kept are", label
    for key, pieces in cells.pieces.items():
        label = rename(pieces[cells.value_columns.index(chosen)], name)
        if key in (*part.where, *part.drop) and shows(name, known, label):
            yield "the columns that are kept are", label
    if name == "sex" and shows(name, known, header := rename(table.headers[chosen], name)):
        beside = [rename(table.headers[column], name) for column in cells.ignored]
        if any(shows(name, known, own) and labels.sex(own) != labels.sex(header) for own in beside):  # F beside M
            yield "by their column, the numbers are", header
    texts = [
        ("column", table.headers[chosen]),
        ("sheet", table.how.get("sheet", "")),
        ("title", next(iter(table.titles), "")),
        ("title", " ; ".join(table.titles[:6])),
        *(("header", tier[chosen]) for tier in table.tiers if not part.infer),
    ]
    for where, text in texts:
        found = [word for word in labels_inside(text, name, known) if _is_telling(word, text, name, where, known)]
        found = [own for word in found if shows(name, known, own := rename(word, name))]
        if name != "sex" and shows(name, known, rename(text, name)):
            found = [rename(text, name)]
        if len({labels.sex(own) if name == "sex" else labels.folded(own) for own in found}) == 1:
            yield f"by their {where}, the numbers are", found[0]


def _is_telling(word: str, text: str, name: str, where: str, known: Sequence[str] | None) -> bool:
    if name == "sex":
        return len(word) > 2 and (where == "column" or word.casefold() != "man")  # as in the Isle of Man
    if word.isdecimal() or (len(word) <= 2 and not (where == "column" and word in (known or ()))):
        return False
    return where == "column" or bool(re.match(_AFTER_STATE, text.partition(word)[2].casefold()))

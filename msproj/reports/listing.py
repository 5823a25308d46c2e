"""The sortable table of every state and group. Its columns may also colour the map."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby

from msproj.results import names
from msproj.summary.places import Place

_SHORT = 25  # rows; a longer table scrolls under its headings
_FEW_COLUMNS = 8  # more are printed in smaller type
Numbers = Sequence[float | None]
# As Python and d3 both read them.
COUNT, GAIN, SHARE, GROWTH, YEARS, RATE = ",.0f", "+,.0f", ".1%", "+.1%", ".1f", ".2f"
COMPONENTS = {
    "births": ("Births", COUNT),
    "deaths": ("Deaths", COUNT),
    "net_moves": ("Net moves", GAIN),
    "net_abroad": ("Net from abroad", GAIN),
}


@dataclass(frozen=True)
class Column:
    over: str  # the heading that it shares with its neighbours
    title: str
    form: str
    values: Numbers  # one for each place
    view: str = ""  # the setting of the table's menu that shows it; empty for all
    interval: tuple[Numbers, Numbers] | None = None
    on_map: str = ""  # its name among the map's measures


@dataclass(frozen=True)
class Listing:
    places: Sequence[Place]
    columns: Sequence[Column]
    remarks: Sequence[str]
    menu: str = ""  # what the views are
    left_out: Collection[int] = ()

    def sections(self) -> list[tuple[str, list[tuple[int, Place]]]]:
        """Each heading, with its places and their positions."""
        shown = (pair for pair in enumerate(self.places) if pair[0] not in self.left_out)
        return [(heading, list(own)) for heading, own in groupby(shown, lambda pair: pair[1].heading)]

    def html(self) -> str:
        columns = [column for column in self.columns if any(value is not None for value in column.values)]
        views = list(dict.fromkeys(column.view for column in columns if column.view))

        def shown(view: str) -> str:
            return f' data-view="{views.index(view)}"' + " hidden" * (view != views[0]) if view else ""

        marks = [shown(column.view) for column in columns]
        wide = sum(not mark.endswith("hidden") for mark in marks) > _FEW_COLUMNS
        kind = self.places[-1].heading
        top = "".join(
            f'<th scope="colgroup" colspan="{len(list(own))}"{shown(view)}><span>{escape(over)}</span></th>'
            for (over, view), own in groupby(columns, lambda column: (column.over, column.view))
        )
        titles = [(kind, ""), *((column.title, mark) for column, mark in zip(columns, marks))]
        # Chromium leaves real buttons out of the headings that it repeats on each printed page.
        heads = "".join(
            f'<th scope="col"{mark}><span role="button" tabindex="0">{escape(title)}</span></th>'
            for title, mark in titles
        )
        sections, bodies = self.sections(), []
        for heading, places in sections:
            title = f'<tr><th scope="rowgroup" colspan="{len(titles)}"><span>{escape(heading)}</span></th></tr>'
            rows = (
                f'<tr data-place="{at}"><th scope="row"><button>{escape(place.name)}</button></th>'
                + "".join(_cell(column, at, mark) for column, mark in zip(columns, marks))
                + "</tr>\n"
                for at, place in places
            )
            bodies.append(f"<tbody>{title * bool(heading and len(sections) > 2)}{''.join(rows)}</tbody>")
        options = "".join(f'<option value="{at}">{escape(view)}</option>' for at, view in enumerate(views))
        menu = f'<p class="controls"><label>{escape(self.menu)} <select id="view">{options}</select></label></p>'
        return (
            f'<section id="states"><h2>By {escape(names.in_a_sentence(kind))}</h2><p class="caption">'
            '<span class="controls">Click a heading to sort, and a name to chart it. </span>'
            '<span class="controls sideways" hidden>The table scrolls sideways. </span>'
            f"{escape(' '.join(self.remarks))}</p>{menu * (len(views) > 1)}"
            f'<div class="scrolls{" long" * (len(self.places) - len(self.left_out) > _SHORT)}{" wide" * wide}">'
            f"<table><thead><tr><td></td>{top}</tr><tr>{heads}</tr></thead>\n"
            f"{''.join(bodies)}</table></div></section>"
        )


def written(value: float, form: str) -> str:
    """What rounds to zero has no sign."""
    text = format(value, form)
    return text.replace("-", "−") if text.strip("+-0.,%") else text.lstrip("+-")


def with_interval(text: str, low: str, high: str) -> str:
    """Nothing is added where there is no spread, as in the base year."""
    return text if low == high == text else f"{text}<small>{low} to&nbsp;{high}</small>"


def _cell(column: Column, at: int, mark: str) -> str:
    if (value := column.values[at]) is None:
        return f"<td{mark}></td>"
    text, ends = written(value, column.form), [own[at] for own in column.interval or ()]
    if known := [written(end, column.form) for end in ends if end is not None]:
        text = with_interval(text, known[0], known[-1])
    return f'<td{mark} data-n="{value:.9g}">{text}</td>'

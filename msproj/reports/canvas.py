"""What all charts share: their data, their colours and their style.

Users' labels reach a chart only as data, never as field names or expressions, so they stay text.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.results import names
from msproj.summary.places import Place, places_of, states_in
from msproj.summary.states import StateSummary

# Okabe and Ito's colours, then two of Paul Tol's: all safe for colour-blind readers.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#F0E442", "#882255")
INK, GREY = "#333333", "#BBBBBB"
# Whatever is not a state has colours that no state has.
OTHER_COLOURS = ("#CC6677", "#44AA99", "#999933", "#AA4499", "#6699CC", "#661100", "#DDCC77", "#777777")
SEX_COLOURS = {ALL: INK, "female": "#762A83", "male": "#8C6D31"}
WIDTH, HEIGHT = 620, 290
_PANEL = {"width": 280, "height": 190}
_MOST_PANELS = 16
_DIGITS = 6
# Vega takes these labels for the members that every object has, or for its own keyword. A space after them stops
# that, and is not drawn.
_JAVASCRIPT_NAME = re.compile(
    r'((?<!\\)"(?:if|constructor|hasOwnProperty|isPrototypeOf|propertyIsEnumerable|to(?:Locale)?String|valueOf|__\w+__)'
    r' *)"(?!:)'
)
_STYLE = {
    "font": "Helvetica, Arial, sans-serif",
    "view": {"stroke": None},
    "axis": {
        "labelFontSize": 11,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "gridColor": "#EBEBEB",
        "labelLimit": 260,
        "labelFlush": False,
        "labelSeparation": 6,
    },
    "legend": {
        "labelFontSize": 12,
        "titleFontSize": 12,
        "labelLimit": 260,
        "symbolOpacity": 1,
        "symbolStrokeWidth": 2.5,
    },
    "header": {"labelFontSize": 12, "labelFontWeight": "bold", "labelLimit": 420},
    "title": {"fontSize": 12},
}


@dataclass(frozen=True)
class Figure:
    name: str  # of its file
    title: str
    caption: str
    spec: dict[str, Any]  # for the total
    of_places: Mapping[str, pl.DataFrame] = field(default_factory=dict)  # datasets that follow the reader's choice
    lacking: str = ""  # said for a place that has no rows; if nothing is, the figure is hidden


def rounded(table: pl.DataFrame) -> pl.DataFrame:
    """Short numbers. Large ones are cut, not rounded, so that they still round to the tables' whole persons."""

    def short(number: pl.Expr) -> pl.Expr:
        size = number.abs()
        tens = pl.when(size < 1e4).then(100).otherwise(10)
        cut = (number.sign() * (size * tens + 1e-6).floor() / tens).round(2)
        return pl.when(size < 1e3).then(number.round_sig_figs(_DIGITS)).when(size < 1e15).then(cut).otherwise(number)

    floats = [name for name, kind in table.schema.items() if kind == pl.Float64 and name != "year"]
    return table.with_columns(short(pl.col(name)).fill_nan(None).alias(name) for name in floats)


def safe_for_vega(text: str) -> str:
    """Of JSON."""
    return _JAVASCRIPT_NAME.sub(r'\1 "', text)


class Canvas:
    """Gathers one figure's data, which stay out of Altair's objects: it would validate every row."""

    def __init__(self) -> None:
        self.datasets: dict[str, Any] = {}
        self.of_places: dict[str, pl.DataFrame] = {}

    def chart(self, table: pl.DataFrame) -> Any:
        name = f"data{len(self.datasets)}"
        self.datasets[name] = rounded(table).to_dicts()
        return alt.Chart(alt.NamedData(name=name))

    def of_each_place(self, table: pl.DataFrame) -> Any:
        """A chart of the total's rows. The page swaps in those of another `place` when the reader chooses it."""
        self.of_places[f"data{len(self.datasets)}"] = table
        return self.chart(table.filter(pl.col("place") == 0).drop("place"))

    def figure(self, name: str, title: str, caption: str, chart: Any, lacking: str = "", **for_page: Any) -> Figure:
        """`for_page` reaches page.js. A narrow screen lays a chart out again, unless it is `rigid` or `scaled`."""
        spec = chart.to_dict(validate=False) | {"config": _STYLE, "datasets": self.datasets}
        spec |= {"usermeta": for_page} if for_page else {}
        return Figure(name, title, caption, json.loads(safe_for_vega(json.dumps(spec))), self.of_places, lacking)


def coloured(field: str, labels: Sequence[str], colours: Sequence[str] = PALETTE, title: str | None = None) -> Any:
    scale = alt.Scale(domain=list(labels), range=list(colours[: len(labels)]))
    return alt.Color(f"{field}:N", scale=scale, legend=alt.Legend(title=title) if len(labels) > 1 else None)


def years(field: str = "year", title: str = "Year") -> Any:
    return alt.X(
        f"{field}:Q",
        title=title,
        axis=alt.Axis(format="d", tickMinStep=1, tickCount=5),
        scale=alt.Scale(zero=False, nice=False),
    )


def ages(title: str = "Age (years)") -> Any:
    return alt.X("age:Q", title=title, scale=alt.Scale(zero=False, nice=False), axis=alt.Axis(tickCount=7))


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def sex_colour(sexes: Sequence[str]) -> Any:
    return coloured("sex", sexes, [SEX_COLOURS[sex] for sex in sexes], "sex")


def dashed_sexes(table: pl.DataFrame) -> Any:
    return alt.StrokeDash("sex:N", legend=alt.Legend(title="sex") if table["sex"].n_unique() > 1 else None)


def steps(table: pl.DataFrame) -> pl.DataFrame:
    """Each age group's row at both its ends, to be joined by `order`. The open group is as wide as the one below."""
    bounds = table["age"].cast(pl.Float64).unique().sort().to_list()
    tops = dict(zip(bounds, [*bounds[1:], 2 * bounds[-1] - bounds[-2] if len(bounds) > 1 else bounds[0] + 1]))
    table = table.with_columns(pl.col("age").cast(pl.Float64), order=2 * pl.col("age").rank("dense"))
    return pl.concat([table, table.with_columns(pl.col("age").replace_strict(tops), pl.col("order") + 1)])


def number_axis(**options: Any) -> Any:
    """Numbers in full, all with as many decimals as the ticks need."""
    return alt.Axis(format=",f", **options)


def log_rates(field: str, title: str = "Per person-year (log scale)") -> Any:
    decades = {
        "condition": {"test": "abs(log(datum.value) / LN10 - round(log(datum.value) / LN10)) < 1e-6", "value": 1},
        "value": 0,
    }
    return alt.Y(
        f"{field}:Q",
        title=title,
        scale=alt.Scale(type="log"),
        axis=alt.Axis(format="~r", tickCount=5, gridOpacity=decades),
    )


def by_sex(chart: Any, sexes: Sequence[str]) -> Any:
    if len(sexes) == 1:
        return chart.properties(width=WIDTH, height=HEIGHT)
    return chart.properties(width=_PANEL["width"], height=HEIGHT - 40).facet(
        column=alt.Column("sex:N", title=None, sort=list(sexes))
    )


def first_panels(table: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """As many panels as a reader can take in, and a sentence if that is not all."""
    found = table["panel"].unique(maintain_order=True).to_list()
    note = f"These are the first {_MOST_PANELS} of {len(found):,} panels." * (len(found) > _MOST_PANELS)
    return table.filter(pl.col("panel").is_in(found[:_MOST_PANELS])), note


def panels(chart: Any, table: pl.DataFrame) -> Any:
    """A small chart for each label in the table's column `panel`."""
    order = table["panel"].unique(maintain_order=True).to_list()
    chart = chart.properties(**(_PANEL if len(order) > 1 else {"width": WIDTH, "height": HEIGHT}))
    faceted = chart.facet(facet=alt.Facet("panel:N", title=None, sort=order), columns=2)
    return faceted.resolve_scale(y="independent").resolve_axis(x="independent")


@dataclass(frozen=True, eq=False)
class Dimension:
    """One dimension of the states as the charts show it. Of very many labels, the largest keep a colour."""

    name: str
    labels: Sequence[str]
    all_names: Sequence[str]
    sizes: Mapping[str, float]
    offset: int  # so that two dimensions begin with different colours
    title: str = ""  # its name for the reader, where that is not its column's
    merged: Mapping[str, str] = field(default_factory=dict)  # where `labels` are groups: that of each in the column

    @cached_property
    def shown(self) -> list[str]:
        if len(self.labels) <= len(PALETTE):
            return list(self.labels)
        largest = sorted(self.labels, key=lambda label: -self.sizes.get(label, 0))[: len(PALETTE) - 2]
        return [*(label for label in self.labels if label in largest), f"{len(self.labels) - len(largest):,} others"]

    @property
    def folds(self) -> bool:
        return len(self.labels) > len(PALETTE)

    @property
    def several(self) -> bool:
        return len(self.labels) > 1

    @property
    def suffix(self) -> str:
        """For a figure's file name."""
        return f"-{self.all_names.index(self.name) + 1}" if len(self.all_names) > 1 else ""

    @property
    def by(self) -> str:
        return f" by {self.word}" if self.several else ""

    @property
    def heading(self) -> str:
        return self.title or names.heading(self.name)

    @property
    def word(self) -> str:
        """Within a sentence."""
        return names.in_a_sentence(self.heading)

    @property
    def tooltip(self) -> Any:
        return alt.Tooltip("label:N", title=self.heading)

    @property
    def named(self) -> list[str]:
        """The labels that have a colour of their own."""
        return self.shown[:-1] if self.folds else self.shown

    @cached_property
    def colours(self) -> dict[str, str]:
        own = {label: PALETTE[(self.offset + at) % len(PALETTE)] for at, label in enumerate(self.named)}
        return {label: own.get(label, GREY) for label in self.shown}

    def colour(self, title: str | None = None, rest: bool = True) -> Any:
        """For the field `label`. `rest` is whether the chart draws the labels that are added together."""
        labels = self.shown if rest else self.named
        return coloured("label", labels, [self.colours[label] for label in labels], title or self.heading)

    def label(self, column: str | None = None) -> pl.Expr:
        own = pl.col(column or self.name)
        own = own.replace(dict(self.merged)) if self.merged else own
        return pl.when(own.is_in(self.shown)).then(own).otherwise(pl.lit(self.shown[-1])) if self.folds else own

    def added(self, table: pl.DataFrame, keys: Sequence[str], values: Sequence[str]) -> pl.DataFrame:
        """Counts added up over the other dimensions, with the columns `label` and `order`."""
        table = table.group_by(*keys, label=self.label(), maintain_order=True).agg(pl.col(*values).sum())
        order = pl.col("label").replace_strict(
            {label: at for at, label in enumerate(self.shown)}, return_dtype=pl.Int32
        )
        return table.with_columns(order=order).sort(*keys, "order")

    def margin(self, table: pl.DataFrame) -> pl.DataFrame:
        """From a table with totals: the rows of this dimension's own labels that have a colour."""
        others = [pl.col(name) == ALL for name in self.all_names if name != self.name]
        return table.filter(pl.col(self.name).is_in(self.shown), *others).with_columns(label=pl.col(self.name))


@dataclass(frozen=True, eq=False)
class Run:
    """A result as the charts see it. Of a series of life tables, it shows the last."""

    record: Mapping[str, Any]
    tables: Mapping[str, pl.DataFrame]
    as_written: Run | None = None  # where the labels here were made readable

    @cached_property
    def summary(self) -> StateSummary:
        """Of a projection."""
        return self.as_written.summary if self.as_written else StateSummary(self.record, self.tables)

    @cached_property
    def places(self) -> list[Place]:
        """What the reader can choose."""
        return self.as_written.places if self.as_written else places_of(self.record)

    @cached_property
    def members(self) -> pl.DataFrame:
        """Each `place`, and the position of each `state` in it."""
        if self.as_written:
            return self.as_written.members
        states = self.record["states"]
        position = {cell: at for at, cell in enumerate(product(*states.values()))}
        rows = [(at, position[cell]) for at, cell in states_in(self.places, states)]
        return pl.DataFrame(rows, schema={"place": pl.Int64, "state": pl.Int64}, orient="row")

    def state_position(self) -> pl.Expr:
        position = pl.lit(0, pl.Int64)
        for column, labels in self.record["states"].items():
            position = position * len(labels) + pl.col(column).cast(pl.Enum(labels), strict=False).to_physical()
        return position

    @cached_property
    def yearly_population(self) -> pl.DataFrame:
        """Of a projection: each state's, for both sexes and all ages."""
        keys = ["year", *self.record["states"]]
        return self.tables["population"].group_by(keys, maintain_order=True).agg(pl.col("population").sum())

    @property
    def sexes(self) -> list[str]:
        return self.record["sexes"]

    @property
    def aged(self) -> bool:
        return len(self.record["ages"]) > 1

    @cached_property
    def dimensions(self) -> list[Dimension]:
        sized = [
            ("population", "population"),
            ("lifetable", "Lx"),
            ("stable", "share"),
            ("stationary", "population"),
            ("population", "value"),
        ]
        source = next(
            ((self.tables[name], column) for name, column in sized if column in self.tables.get(name, ())), None
        )
        if source and source[1] == "population" and "year" in source[0].columns:
            source = self.yearly_population, "population"
        found, offset, headings = [], 0, names.dimensions(self.record)
        for name, labels in self.record["states"].items():
            sizes = (
                dict(source[0].group_by(name).agg(pl.col(source[1]).sum().round_sig_figs(9)).iter_rows())
                if source and name in source[0].columns and len(labels) > len(PALETTE)
                else {}
            )
            found.append(Dimension(name, labels, list(self.record["states"]), sizes, offset, headings[name]))
            offset += len(found[-1].shown)
        return found

    def totals(self, table: pl.DataFrame) -> pl.DataFrame:
        """The rows for all states together."""
        return table.filter(pl.col(name) == ALL for name in self.record["states"])

    def upper_bounds(self) -> pl.Expr:
        """The open group is drawn as wide as the one below it."""
        bounds = [float(age) for age in self.record["ages"]]
        uppers = [*bounds[1:], 2 * bounds[-1] - bounds[-2] if self.aged else 1.0]
        return (
            pl.col("age")
            .cast(pl.Float64)
            .replace_strict(dict(zip(bounds, uppers)), default=None, return_dtype=pl.Float64)
        )

    def open_note(self) -> str:
        return f"The top group is open: {self.record['ages'][-1]:g} and over."

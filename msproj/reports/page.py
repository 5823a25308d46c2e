"""Puts figures, headline numbers and notes into one page, with its scripts inside it."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from html import escape
from importlib import resources
from typing import Any

import altair as alt
import polars as pl

from msproj.atomic import BLANK_SEAL, sealed
from msproj.reports.assumed import Assumed, warnings_html
from msproj.reports.backtest import backtest_figures
from msproj.reports.backtest_places import backtest_listing
from msproj.reports.canvas import Figure, Run
from msproj.reports.contrast import compared, comparison_figures, shares_a_chart, side_by_side
from msproj.reports.evidence import estimation_figures, simulation_figures
from msproj.reports.headline import headline
from msproj.reports.inputs import input_figures
from msproj.reports.kin import kin_figures
from msproj.reports.life import life_table_figures
from msproj.reports.listing import Listing
from msproj.reports.maps import map_figures
from msproj.reports.packing import Pool
from msproj.reports.population import projection_figures
from msproj.reports.readable import readable
from msproj.reports.renderer import rendered
from msproj.reports.slopes import slope_figures
from msproj.reports.stable import stable_figures
from msproj.reports.state_columns import comparison_listing, projection_listing
from msproj.results import headlines
from msproj.version import __version__

_VEGA_LITE = ".".join(alt.SCHEMA_VERSION.removeprefix("v").split(".")[:2])
_STYLE, _DRAW = (resources.files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
_POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data:"


def _figures_of(run: Run) -> Iterator[Figure]:
    command = run.record["command"]
    if command == "simulate":
        yield from simulation_figures(run)
        command = "lifetable" if "lifetable" in run.tables else "project"
    drawers = {
        "project": projection_figures,
        "lifetable": life_table_figures,
        "stable": stable_figures,
        "compare": comparison_figures,
        "estimate": estimation_figures,
        "rates": input_figures,
        "backtest": backtest_figures,
    }
    if command in drawers:
        yield from drawers[command](run)
    yield from kin_figures(run)
    yield from slope_figures(run)


def _listing(runs: Mapping[str, Run]) -> tuple[Run, Listing] | None:
    """The table of states, with the run whose states they are: the first that has such a table."""
    projections = {name: run for name, run in runs.items() if "indicators" in run.tables}
    if len(projections) > 1:
        first = next(iter(projections.values()))
        return (first, comparison_listing(projections)) if len(first.places) > 1 else None
    for run in (run for run in runs.values() if len(run.places) > 1):
        if "indicators" in run.tables:
            return run, projection_listing(run)
        if run.record["command"] == "compare":
            return run, comparison_listing(compared(run))
        if run.record["command"] == "backtest" and (listing := backtest_listing(run)):
            return run, listing
    return None


def _of_total(figure: Figure) -> Figure:
    return replace(
        figure, of_places={name: rows.filter(pl.col("place") == 0) for name, rows in figure.of_places.items()}
    )


class Page:
    """The report on one run, or the comparison of several, which are named by the keys."""

    def __init__(self, runs: Mapping[str, Run]) -> None:
        self.runs = runs = {name: readable(run) for name, run in runs.items()}
        self.single, first = len(runs) == 1, next(iter(runs.values()))
        self.title = headlines.title(first.record) if self.single else f"A comparison of {len(runs)} runs"
        found = _listing(runs)
        listed, self.listing = found[0] if found else None, found[1] if found else None
        self.following: list[Figure] = []  # the reader's choice of a state or group
        self.fixed: list[Figure] = []

        def add(figure: Figure, run: Run | None) -> None:
            if listed and figure.of_places and run and run.places == listed.places:
                self.following.append(figure)
            else:
                self.fixed.append(_of_total(figure))

        for figure in _figures_of(first) if self.single else side_by_side(runs):
            add(figure, listed)
        for number, (name, run) in enumerate(runs.items(), start=1):
            for figure in () if self.single or shares_a_chart(run, runs) else _figures_of(run):
                add(replace(figure, name=f"{number}-{figure.name}", title=f"{name}: {figure.title}"), run)
        if listed and self.listing:
            after_fans = sum(figure.name == "fans" for figure in self.following)
            self.following[after_fans:after_fans] = map_figures(listed, self.listing)
        self.assumed = Assumed(runs)
        self.closing = list(self.assumed.figures())
        self.figures = [*self.following, *self.fixed, *self.closing]

    def _body(self, pool: Pool) -> Iterator[str]:
        yield f"<h1>{escape(self.title)}</h1>"
        for name, run in self.runs.items():
            yield f"<h2>{escape(name)}</h2>" * (not self.single) + _options(run.record) + headline(run)
            yield warnings_html(run.record["warnings"])
        if self.listing:
            yield self.listing.html()
            yield f'<section id="chosen">{_chooser(self.listing)}'
            yield from (_figure(figure, pool) for figure in self.following)
            yield "</section>" + '<p class="part">Further charts</p>' * bool(self.fixed)
        yield from (_figure(figure, pool) for figure in self.fixed)
        yield f'<section id="assumed">{self.assumed.words()}'
        yield from (_figure(figure, pool) for figure in self.closing)
        yield f"{self.assumed.small_print()}</section>"
        yield _data(pool.as_json(), "pool")

    def html(self) -> bytes:
        page = (
            f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="msproj">\n'
            f'<meta name="checksum" content="{BLANK_SEAL}">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">\n'
            f'<meta name="viewport" content="width=device-width, initial-scale=1"><title>{escape(self.title)}</title>\n'
            f"<style>{_STYLE}</style></head><body>\n"
            + "\n".join(self._body(Pool()))
            + "\n<noscript>The charts need JavaScript.</noscript>"
            "<footer>Made with msproj "
            f"{__version__}.</footer>\n<script>{_libraries()}</script>\n<script>{_DRAW}</script></body></html>\n"
        )
        return sealed(page.encode(errors="replace"))

    def charts(self, kind: str) -> dict[str, bytes]:
        """Each figure as a file. A pyramid shows the base year, and the last year in a second file."""
        specs = {}
        for figure in self.figures:
            slider = next((param for param in figure.spec.get("params", ()) if "bind" in param), None)
            if slider is None:
                specs[figure.name] = figure.spec
                continue
            for year in (slider["bind"]["min"], slider["bind"]["max"]):
                specs[f"{figure.name}-{year:g}"] = figure.spec | {"params": [{"name": slider["name"], "value": year}]}
        pictures = rendered([(kind, spec) for spec in specs.values()], _VEGA_LITE)
        return {f"{name}.{kind}": picture for name, picture in zip(specs, pictures)}


@cache
def _libraries() -> str:
    return rendered([("scripts", None)], _VEGA_LITE)[0].decode().replace("</script", "<\\/script")


def _data(text: str, name: str) -> str:
    return f'<script type="application/json" class="{name}">' + text.replace("<", "\\u003c") + "</script>"


def _chooser(listing: Listing) -> str:
    options = ""
    for heading, places in listing.sections():
        own = "".join(f'<option value="{at}">{escape(place.name)}</option>' for at, place in places)
        options += f'<optgroup label="{escape(heading)}">{own}</optgroup>' if heading else own
    return f'<p class="part"><label>Charts for <select id="place" autocomplete="off">{options}</select></label></p>'


def _figure(figure: Figure, pool: Pool) -> str:
    datasets = {name: rows for name, rows in figure.spec["datasets"].items() if name not in figure.of_places}
    packed = {name: pool.pack(table) for name, table in figure.of_places.items()}
    content = {"spec": figure.spec | {"datasets": datasets}, "packed": packed}
    return (
        f'<section class="figure"><h2>{escape(figure.title)}<span class="whose"></span></h2><figure id="{figure.name}">'
        f'<figcaption>{escape(figure.caption)}</figcaption><div class="chart"></div>'
        + f'<p class="lacking" hidden>{escape(figure.lacking)}</p>' * bool(figure.lacking)
        + _data(json.dumps(content, separators=(",", ":")), "content")
        + "</figure></section>"
    )


def _options(record: Mapping[str, Any]) -> str:
    """They stand under the title, since a table without a cause of death, say, is not the plain one."""

    def text(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ", ".join(map(text, value))
        return f"{value:g}" if isinstance(value, float) else str(value)

    options = [
        name.replace("_", " ") + f" {text(value)}" * (value is not True)
        for name, value in {**record["options"], "seed": record["seed"]}.items()
        if value or (name, value) == ("seed", 0)
    ]
    return f"<p>Options: {escape('; '.join(options))}.</p>" * bool(options)

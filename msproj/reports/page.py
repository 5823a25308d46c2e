"""Puts figures, headline numbers and notes into one page, with its scripts inside it."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from html import escape
from typing import Any

import altair as alt
import yaml

from msproj.atomic import BLANK_SEAL, sealed
from msproj.reports.backtest import backtest_figures
from msproj.reports.canvas import Figure, Run
from msproj.reports.contrast import comparison_figures, shares_a_chart, side_by_side
from msproj.reports.evidence import estimation_figures, simulation_figures
from msproj.reports.inputs import input_figures
from msproj.reports.kin import kin_figures
from msproj.reports.life import life_table_figures
from msproj.reports.population import projection_figures
from msproj.reports.renderer import rendered
from msproj.reports.slopes import slope_figures
from msproj.reports.stable import stable_figures
from msproj.results import headlines
from msproj.version import __version__

_VEGA_LITE = ".".join(alt.SCHEMA_VERSION.removeprefix("v").split(".")[:2])
_LONGEST_SCENARIO = 60_000  # characters
_DRAW = """
window.views = {};
Promise.all([...document.querySelectorAll("figure")].map(async (figure) => {
  const spec = JSON.parse(figure.querySelector("script").textContent);
  const drawn = await vegaEmbed(figure.querySelector("div"), spec, {actions: false, renderer: "svg"});
  window.views[figure.id] = drawn.view;
})).then(() => { document.body.dataset.drawn = "yes"; });
"""
_STYLE = """
body { font: 15px/1.5 Helvetica, Arial, sans-serif; color: #222; background: white;
  max-width: 960px; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.6em; } h2 { font-size: 1.15em; margin: 2em 0 0.2em; }
h1, h2, li, td, p { overflow-wrap: anywhere; }
figure { margin: 0; overflow-x: auto; break-inside: avoid; } figcaption, footer { color: #555; font-size: 0.9em; }
figure svg { max-width: 100%; height: auto; } .vega-embed { max-width: 100%; }
figcaption { margin-bottom: 0.6em; } footer { margin-top: 3em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25em 0.9em; border-bottom: 1px solid #ddd; text-align: right; white-space: pre-wrap; }
th:first-child, td:first-child { text-align: left; padding-left: 0; }
.warnings { background: #FFF4DC; border-left: 4px solid #E69F00; padding: 0.6em 1em 0.6em 2em; }
pre { background: #F6F6F6; padding: 1em; overflow-x: auto; }
.vega-bind input { width: 420px; max-width: 60vw; vertical-align: middle; margin: 0 0.6em; }
"""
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


class Page:
    """The report on one run, or the comparison of several, which are named by the keys."""

    def __init__(self, runs: Mapping[str, Run]) -> None:
        self.runs, first = runs, next(iter(runs.values()))
        self.single = len(runs) == 1
        self.title = headlines.title(first.record) if self.single else f"A comparison of {len(runs)} runs"
        self.figures = list(_figures_of(first) if self.single else side_by_side(runs))
        if not self.single:
            self.figures += [
                Figure(f"{number}-{figure.name}", f"{name}: {figure.title}", figure.caption, figure.spec)
                for number, (name, run) in enumerate(runs.items(), start=1)
                if not shares_a_chart(run, runs)
                for figure in _figures_of(run)
            ]

    def html(self) -> bytes:
        body = [f"<h1>{escape(self.title)}</h1>"]
        for name, run in self.runs.items():
            body += [
                f"<h2>{escape(name)}</h2>" * (not self.single),
                _options(run.record),
                headlines.as_html(headlines.of(run.record, run.tables)),
            ]
            body.append(_list((f"Warning: {warning}." for warning in run.record["warnings"]), "warnings"))
        body += map(_figure, self.figures)
        for name, run in self.runs.items():
            body += [f"<h2>Assumptions{escape(f': {name}') * (not self.single)}</h2>", *_assumptions(run.record)]
        page = (
            f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="msproj">\n'
            f'<meta name="checksum" content="{BLANK_SEAL}">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">\n'
            f'<meta name="viewport" content="width=device-width, initial-scale=1"><title>{escape(self.title)}</title>\n'
            f"<style>{_STYLE}</style></head><body>\n"
            + "\n".join(body)
            + "\n<noscript>The charts need JavaScript.</noscript>"
            "<footer>Made with msproj "
            f"{__version__}.</footer>\n<script>{_libraries()}</script>\n<script>{_DRAW}</script></body></html>\n"
        )
        return sealed(page.encode(errors="replace"))

    def charts(self, kind: str) -> dict[str, bytes]:
        """Each figure as a file. A pyramid shows the base year, and the last year in a second file."""
        specs = {}
        for figure in self.figures:
            if "params" not in figure.spec:
                specs[figure.name] = figure.spec
                continue
            slider = figure.spec["params"][0]
            for year in (slider["bind"]["min"], slider["bind"]["max"]):
                specs[f"{figure.name}-{year:g}"] = figure.spec | {"params": [{"name": slider["name"], "value": year}]}
        pictures = rendered([(kind, spec) for spec in specs.values()], _VEGA_LITE)
        return {f"{name}.{kind}": picture for name, picture in zip(specs, pictures)}


@cache
def _libraries() -> str:
    return rendered([("scripts", None)], _VEGA_LITE)[0].decode().replace("</script", "<\\/script")


def _figure(figure: Figure) -> str:
    spec = json.dumps(figure.spec, separators=(",", ":")).replace("<", "\\u003c")
    return (
        f'<h2>{escape(figure.title)}</h2><figure id="{figure.name}"><figcaption>{escape(figure.caption)}</figcaption>'
        f'<div></div><script type="application/json">{spec}</script></figure>'
    )


def _list(items: Iterable[str], style: str = "") -> str:
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<ul class="{style}">{entries}</ul>' if entries else ""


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


def _assumptions(record: Mapping[str, Any]) -> Sequence[str]:
    facts = [f"Rates become survival by the {record['scenario']['method']} form."] * (
        record["command"] not in ("estimate", "simulate")
    )
    facts += [f"Note: {note}." for note in record["assumptions"]]
    scenario = yaml.safe_dump(
        dict(record["scenario"]), sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )
    if len(scenario) > _LONGEST_SCENARIO:
        scenario = scenario[:_LONGEST_SCENARIO] + "\n... run.json has the rest."
    inputs = _list(f"{name} (SHA-256 {digest[:12]})" for name, digest in record["inputs"].items())
    return [
        _list(facts),
        f"<details><summary>The scenario and its files</summary><pre>{escape(scenario)}</pre>{inputs}</details>",
    ]

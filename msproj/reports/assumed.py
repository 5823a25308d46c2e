"""A report's warnings, and its assumptions in words and charts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import altair as alt
import polars as pl
import yaml

from msproj.axes import ALL
from msproj.reports.canvas import INK, Canvas, Figure, Run, panels, sentences, years
from msproj.reports.contrast import by_run
from msproj.reports.trends import level, with_headroom
from msproj.results import names
from msproj.summary.assumptions import Assumptions, assumptions_of
from msproj.summary.variants import between

_LONGEST_SCENARIO = 60_000  # characters
_LONGEST_LEAD = 90
_UNITS = {"tfr": "", "life_expectancy": " (years)"}


def warnings_html(warnings: Sequence[str]) -> str:
    """Folded under their number, and each under its first words."""

    def item(warning: str) -> str:
        text = f"{warning}."
        if len(text) <= _LONGEST_LEAD:
            return f"<li>{escape(text)}</li>"
        cut = text.rfind(" ", 0, _LONGEST_LEAD) if " " in text[:_LONGEST_LEAD] else _LONGEST_LEAD
        return f"<li><details><summary>{escape(text[:cut])}</summary>{escape(text[cut:])}</details></li>"

    count = f"{len(warnings):,} warning{'s' * (len(warnings) > 1)}"
    folded = f'<details class="warnings"><summary>{count}</summary><ul>{"".join(map(item, warnings))}</ul></details>'
    return folded * bool(warnings)


class Assumed:
    """Of one run, or of several by name."""

    def __init__(self, runs: Mapping[str, Run]) -> None:
        self.runs = {name: run.as_written or run for name, run in runs.items()}
        self.each = {name: assumptions_of(run.record, run.tables) for name, run in self.runs.items()}

    def figures(self) -> Iterator[Figure]:
        several = len(self.each) > 1
        table = pl.concat(
            one.paths.with_columns(
                run=pl.when(pl.col("scenario").n_unique() > 1)
                .then(pl.lit(f"{name}: " * several) + pl.col("scenario"))
                .otherwise(pl.lit(name))
            )
            for name, one in self.each.items()
        )
        kinds = [name for name in table["measure"].unique(maintain_order=True) if name not in _UNITS]
        table = table.filter((pl.col("measure") != "net_abroad") | (len(kinds) > 2))
        if table.is_empty():
            return
        titles = {
            (name, sex): names.measure(name) + f", {sex}" * (sex != ALL) + _UNITS.get(name, " (people a year)")
            for name, sex in table.select("measure", "sex").unique().iter_rows()
        }
        table = table.with_columns(panel=pl.Series([titles[key] for key in table.select("measure", "sex").iter_rows()]))
        ends = table.filter(pl.col("until") == pl.col("until").max().over("run", "panel")).with_columns(year="until")
        canvas, runs = Canvas(), table["run"].unique(maintain_order=True).to_list()
        rows = pl.concat([table, ends]).select("run", "panel", "year", "value", "lower", "upper")
        shaded = len(runs) == 1 and rows["lower"].is_not_null().any()
        base = canvas.chart(rows.with_columns(pl.col("lower", "upper").fill_null(pl.col("value")))).encode(x=years())
        look: dict[str, Any] = by_run(runs) if len(runs) > 1 else {"color": alt.value(INK)}
        tooltip = ["run:N"] * (len(runs) > 1) + ["year:Q", alt.Tooltip("value:Q", format=",")]
        chart = with_headroom(base) + base.mark_line(interpolate="step-after").encode(
            y=level(), tooltip=tooltip, **look
        )
        if shaded:
            band = base.mark_area(interpolate="step-after", opacity=0.2, color=INK)
            chart += band.encode(y=level("lower"), y2="upper:Q")
        caption = sentences("For everyone, in each step.", "Shading spans the rates' outer quantiles." * shaded)
        yield canvas.figure("assumptions", "The assumptions over time", caption, panels(chart, rows))

    def words(self) -> str:
        """The first run's in full. Of the others, what differs, with the rest folded."""
        (base, first), *others = self.each.items()
        baseline = self.runs[base].record
        whose = base if others else (baseline["options"].get("scenarios") or [""])[0]
        parts = [f"<h2>Assumptions{escape(f': {whose}') * bool(whose)}</h2>", _statements(first)]
        changes = dict(first.variants)
        for name, _ in others:
            changes[name] = between(baseline, self.runs[name].record)
        for name, lines in changes.items():
            against = f" from {base}" * (name in dict(others))
            parts += [f"<h3>What {escape(name)} changes{escape(against)}</h3>", _list(lines)]
        parts += [_folded(f"All the assumptions of {name}", _statements(one)) for name, one in others]
        return "".join(parts)

    def small_print(self) -> str:
        parts = []
        for name, one in self.each.items():
            record, whose = self.runs[name].record, f": {name}" * (len(self.each) > 1)
            notes = _list(f"{note}." for note in record["assumptions"])
            sources = _list(
                source.file + f": {source.used_for}" * bool(source.used_for) + f" (SHA-256 {source.checksum[:12]})"
                for source in one.sources
            )
            parts += [
                _folded(f"Notes on the inputs and the method{whose}", notes),
                _folded(f"Sources{whose}", sources),
                _folded(f"The scenario{whose}", f"<pre>{escape(_as_yaml(record['scenario']))}</pre>", "scenario"),
            ]
        return "".join(parts)


def _statements(assumptions: Assumptions) -> str:
    entries = (
        f"<dt>{escape(one.topic)}</dt><dd>{escape(one.text)}<small>{escape(one.basis)}</small></dd>"
        for one in assumptions.statements
    )
    return f"<dl>{''.join(entries)}</dl>"


def _folded(title: str, content: str, style: str = "") -> str:
    return f'<details class="{style}"><summary>{escape(title)}</summary>{content}</details>' * bool(content)


def _list(items: Iterable[str]) -> str:
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ul>{entries}</ul>" * bool(entries)


def _as_yaml(scenario: Mapping[str, Any]) -> str:
    text = yaml.safe_dump(dict(scenario), sort_keys=False, allow_unicode=True, default_flow_style=None, width=100)
    return text if len(text) <= _LONGEST_SCENARIO else text[:_LONGEST_SCENARIO] + "\n... run.json has the rest."

"""The page's charts, in the report's style and drawn by its scripts. They come empty, and each answer fills them."""

from __future__ import annotations

import json
from functools import cache
from typing import Any

import altair as alt

from msproj.reports.canvas import INK, PALETTE, Canvas, number_axis, years
from msproj.reports.renderer import rendered

_VEGA_LITE = ".".join(alt.SCHEMA_VERSION.removeprefix("v").split(".")[:2])
_ROWS = alt.NamedData(name="rows")
_WHAT_IF = PALETTE[0]


@cache
def script() -> bytes:
    charts = {"lines": _lines(), "gap": _gap(), "pyramid": _pyramid()}
    specs = {name: Canvas().figure(name, "", "", chart).spec for name, chart in charts.items()}
    return rendered([("scripts", None)], _VEGA_LITE)[0] + f"\n;window.specs = {json.dumps(specs)};\n".encode()


def _sized(chart: Any, height: int = 170) -> Any:
    fit = alt.AutoSizeParams(type="fit-x", contains="padding", resize=True)
    return chart.properties(width="container", height=height, autosize=fit)


def _lines() -> Any:
    # `least` and `most` keep round-off from filling the axis where a line is flat.
    scale, axis = alt.Scale(zero=False), number_axis(tickCount=4)
    lines = alt.Chart().encode(x=years().title(None))

    def level(name: str) -> Any:
        return alt.Y(f"{name}:Q", title=None, scale=scale, axis=axis)

    return _sized(
        alt.layer(
            lines.mark_area(opacity=0).encode(y=level("least"), y2="most:Q"),
            lines.mark_area(color=_WHAT_IF, opacity=0.12).encode(y=level("baseline"), y2="what_if:Q"),
            lines.mark_line(color=_WHAT_IF, strokeWidth=2.5).encode(y=level("what_if")),
            lines.mark_line(color=INK, strokeWidth=1.2, strokeDash=[4, 3]).encode(y=level("baseline")),
            data=_ROWS,
        )
    )


def _gap() -> Any:
    lines = alt.Chart().encode(x=years().title(None))

    def level(name: str) -> Any:
        return alt.Y(f"{name}:Q", title=None, axis=number_axis(tickCount=4))

    return _sized(
        alt.layer(
            lines.mark_area(opacity=0).encode(y=level("least"), y2="most:Q"),
            lines.mark_area(color=_WHAT_IF, opacity=0.12).encode(y=level("difference")),
            lines.mark_line(color=_WHAT_IF, strokeWidth=2.5).encode(y=level("difference")),
            data=_ROWS,
        )
    )


def _pyramid() -> Any:
    people = alt.Axis(tickCount=4, labelExpr="format(abs(datum.value), ',~r')")
    age = alt.Y("age:Q", title="Age (years)", scale=alt.Scale(zero=False, nice=False), axis=alt.Axis(tickCount=6))
    bars = alt.Chart().transform_filter("datum.lower").mark_rect(color=_WHAT_IF, opacity=0.45)
    outline = alt.Chart().mark_line(color=INK, strokeWidth=1.2, strokeDash=[4, 3])
    return _sized(
        alt.layer(
            bars.encode(x=alt.X("what_if:Q", title=None, axis=people), x2=alt.X2Datum(0), y=age, y2="top:Q"),
            outline.encode(x="baseline:Q", y=age, order="order:Q", detail="side:N"),
            alt.Chart().mark_rule(color="white").transform_filter("datum.order == 0").encode(x=alt.XDatum(0)),
            data=_ROWS,
        ),
        height=380,
    )

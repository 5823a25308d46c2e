"""An estimate's hazard or odds ratios, each with its numbers beside it."""

from __future__ import annotations

import re

import altair as alt
import polars as pl

from msproj.reports.canvas import GREY, INK, WIDTH, Canvas, Figure, Run, sentences
from msproj.results import estimates, names

_MOST_ROWS = 120
_FARTHEST = 1000  # a ratio that the data cannot support would squeeze all the others
_ROW = 34  # pixels


def ratio_figure(run: Run, coefficients: pl.DataFrame) -> Figure:
    scale, canvas = estimates.scale_of(run.record), Canvas()
    references = run.record.get("fit", {}).get("references", {})
    table = coefficients.drop_nulls("ratio")
    word = "against" if "prevalence" in scale.model else "to"
    rows = []
    for (origin, end), terms in table.head(_MOST_ROWS).group_by("from", "to", maintain_order=True):
        ends = (names.label(one) for one in ((end, origin) if word == "against" else (origin, end)))
        rows.append({"heading": f" {word} ".join(ends)})
        for term, ratio, lower, upper in terms["term", "ratio", "ratio_lower", "ratio_upper"].iter_rows():
            # A ratio for one year of age has so narrow an interval that it needs a third decimal.
            digits = 3 if upper and lower and upper - lower < 0.1 else 2
            own, *span = (_number(one or 0, digits) for one in (ratio, lower, upper))
            numbers = f"{own} ({' to '.join(span)})" if upper is not None else own
            drawn = {"ratio": ratio, "lower": lower or 0, "upper": upper or _FARTHEST}
            drawn = {name: min(max(value, 1 / _FARTHEST), _FARTHEST) for name, value in drawn.items()}
            rows.append({"words": f"{_term(term, references)}: {numbers}", **drawn})
    data = pl.DataFrame(rows, infer_schema_length=None).with_row_index("row")
    base = canvas.chart(data).encode(y=alt.Y("row:O", axis=None))
    axis = alt.Axis(format="~g", labelOverlap=True, grid=False)
    x = alt.X(
        "lower:Q",
        title=f"{scale.ratio.capitalize()} (log scale)",
        scale=alt.Scale(type="log", nice=False, padding=12),
        axis=axis,
    )
    terms, left = base.transform_filter("isValid(datum.ratio)"), alt.value(0)
    chart = terms.mark_rule(color=INK).encode(x=x, x2="upper:Q")
    chart += canvas.chart(pl.DataFrame({"one": [1]})).mark_rule(color=GREY).encode(x="one:Q")
    chart += terms.mark_circle(size=45, opacity=1, color=INK).encode(x="ratio:Q")
    chart += terms.mark_text(align="left", dy=-12, fontSize=12).encode(x=left, text="words:N")
    headings = base.transform_filter("isValid(datum.heading)")
    chart += headings.mark_text(align="left", fontWeight="bold", fontSize=13).encode(x=left, text="heading:N")
    without = coefficients.filter(pl.col("ratio").is_null(), pl.col("term") != "intercept").drop_nulls("estimate")
    caption = sentences(
        f"Each {scale.ratio} is the exponential of a coefficient, with the other terms held fixed.",
        "A product multiplies the ratios of its terms, each of which is for the other's zero or reference level."
        * table["term"].str.contains(":").any(),
        "The terms of a curve act only together, and have no ratio." * bool(len(without)),
        f"The first {_MOST_ROWS} of {len(table):,} are drawn; coefficients has them all." * (len(table) > _MOST_ROWS),
    )
    return canvas.figure(
        "ratios", f"{scale.ratio.capitalize()}s", caption, chart.properties(width=WIDTH, height=_ROW * len(data))
    )


def _number(ratio: float, digits: int) -> str:
    return f"{ratio:.{digits}f}" if 0.1 <= ratio < 100 else f"{ratio:.2g}"


def _term(term: str, references: dict[str, str]) -> str:
    name, has_level, level = term.partition("=")
    if ":" in term:
        return " × ".join(" ".join(map(names.label, factor.split("=", 1))) for factor in term.split(":"))
    if not has_level:
        return f"{names.label(name)}, per {'year' if name in ('age', 'year', 'duration') else 'unit'}"
    reference = references.get(name, "")
    band = "from " * bool(re.fullmatch(r"(under|before) [\d.]+", reference) and name in ("age", "year"))
    return f"{names.label(name)}, {band}{names.label(level)}" + f" against {names.label(reference)}" * bool(reference)

"""The few numbers that sum up a result, as rows of text, the first of them a header."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from msproj.axes import ALL
from msproj.results.kin_headlines import kin_rows, partner_rows
from msproj.results.plan_headlines import plan_rows
from msproj.results.state_rows import most_changed, state_name, with_states

Rows = list[list[str]]
Tables = Mapping[str, pl.DataFrame]
_MOST_STATES = 8
_HOUSEHOLDS = {
    "households": "Households",
    "one_person_households": "One-person households",
    "mean_household_size": "Mean household size",
}
_NAMES = {
    "lifetable": "life table",
    "project": "projection",
    "stable": "stable population",
    "kin": "expected kin",
    "rates": "inputs",
    "check": "check",
    "compare": "comparison",
    "backtest": "backtest",
    "estimate": "estimates",
    "simulate": "simulation",
}


def title(run: Mapping[str, Any]) -> str:
    variant = f" ({run['variant']})" if run.get("variant") else ""
    return f"{run['title']}{variant}: {_NAMES[run['command']]}"


def of(run: Mapping[str, Any], tables: Tables) -> Rows:
    for name, rows in _BY_TABLE.items():
        if name in tables:
            found = rows(run, tables)
            if run["options"].keys() & {"sensitivity", "decompose"}:
                from msproj.results.slope_headlines import slope_rows

                found += slope_rows(run, tables, found[0])
            return found + partner_rows(run, tables, found[0]) if "unions" in tables else found
    return _sizes(tables)


def _sizes(tables: Tables) -> Rows:
    return [["Table", "Rows"], *([name, f"{len(table):,}"] for name, table in tables.items())]


def aligned(rows: Rows) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return [
        "  ".join(
            cell.rjust(width) if i else cell.ljust(width) for i, (cell, width) in enumerate(zip(row, widths))
        ).rstrip()
        for row in rows
    ]


def as_html(rows: Rows) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', rows[0])}{''.join(line('td', row) for row in rows[1:])}</table>"


def number(value: float | None) -> str:
    if value is None:
        return ""
    if abs(value) >= 1e15:
        return f"{value:.4g}"
    return (
        f"{value:z,.0f}"
        if abs(value) >= 1000 or value == int(value)
        else f"{value:.2f}"
        if abs(value) >= 1
        else f"{value:.3g}"
    )


def _part(value: float | None, whole: float) -> str:
    """Without decimals where the whole has none, unless too little would be left."""
    return number(round(value) if value and abs(whole) >= 1000 and abs(value) >= 10 else value)


def _local_expectancies(
    run: Mapping[str, Any], table: pl.DataFrame, dated: str | None
) -> dict[tuple[str, str], dict[Any, float]]:
    """By label and sex, then by date, where states differ. Of many, only the lowest and the highest."""
    named = pl.sum_horizontal(pl.col(name) != ALL for name in run["states"])
    table = table.filter(pl.col("indicator") == "local_life_expectancy", named == 1)
    spread = table.group_by("sex", *filter(None, [dated])).agg(pl.col("value").max() - pl.col("value").min())
    if not (spread["value"] > 0.005).any():
        return {}
    state = pl.concat_str(
        (pl.when(pl.col(name) != ALL).then(pl.col(name)) for name in run["states"]), ignore_nulls=True
    )
    table = table.select("sex", "value", label=state, date=pl.col(dated) if dated else None)
    found: dict[tuple[str, str], dict[Any, float]] = {}
    for (sex,), own in table.group_by("sex", maintain_order=True):
        means = own.group_by("label", maintain_order=True).agg(pl.col("value").mean())
        ranked = means.sort("value", maintain_order=True)["label"]
        few = len(ranked) <= _MOST_STATES
        ends = dict.fromkeys(ranked, "") if few else {ranked[0]: " (lowest)", ranked[-1]: " (highest)"}
        for _, value, label, date in own.filter(pl.col("label").is_in(list(ends))).iter_rows():
            found.setdefault((f"Local life expectancy, {label}{ends[label]}", sex), {})[date] = value
    return found


def _adjusted(indicators: pl.DataFrame, names: dict[str, str]) -> dict[str, str]:
    """What constraints made of these indicators, where that shows."""

    def values(name: str) -> pl.Series:
        return indicators.filter(pl.col("indicator") == name)["value"]

    return {
        f"adjusted_{name}": f"{label} after constraints"
        for name, label in names.items()
        if len(values(f"adjusted_{name}")) == len(values(name))
        and ((values(f"adjusted_{name}") - values(name)).abs() > 0.005).any()
    }


def _projection(run: Mapping[str, Any], tables: Tables) -> Rows:
    indicators = with_states(run, tables["indicators"], "population")
    years = indicators["year"].unique().sort().to_list()
    shown = sorted({years[0], years[len(years) // 2], years[-1]})
    names = {
        "population": "Population",
        "median_age": "Median age",
        "old_dependency_ratio": "Old-age dependency",
        "tfr": "Total fertility",
        "life_expectancy": "Life expectancy",
    }
    names |= _HOUSEHOLDS if run["scenario"].get("households") else {}
    names |= _adjusted(indicators.filter(pl.col(name) == ALL for name in run["states"]), names) | {
        name: name for name in run["scenario"].get("totals", {})
    }
    rows: dict[str, dict[float, str]] = {}
    largest = indicators.filter(indicator="population").select(pl.max("value")).item()
    chosen = indicators.filter(pl.col("year").is_in([*shown, years[-2]]), pl.col("indicator").is_in(list(names)))
    for row in sorted(chosen.iter_rows(named=True), key=lambda row: list(names).index(row["indicator"])):
        state, label = state_name(run, row), names[row["indicator"]]
        if row["indicator"] in ("life_expectancy", "adjusted_life_expectancy"):
            label += "" if row["sex"] == ALL else f", {row['sex']}"
        elif row["sex"] != ALL:
            continue
        if not state or row["indicator"] == "population":
            rows.setdefault(f"  {state}" if state else label, {})[row["year"]] = _part(
                row["value"], largest * bool(state)
            )
    local = _local_expectancies(run, tables["indicators"].filter(pl.col("year").is_in([*shown, years[-2]])), "year")
    for (label, sex), values in local.items():
        rows[label + ("" if sex == ALL else f", {sex}")] = {year: number(value) for year, value in values.items()}
    for label, values, of_step in plan_rows(tables, years):
        rows[label] = {year: number(round(value) if of_step else value) for year, value in values.items()}
    # Rates belong to a step, so the last year shows those of the step that ends in it.
    starts = [min(year, years[-2]) for year in shown]
    dated = {names.get(name) for name in ("median_age", "old_dependency_ratio", "mean_household_size")}
    of_steps = [label for label, values in rows.items() if years[-1] not in values and label not in dated]
    body = [
        [label, *(values.get(year, "") for year in (starts if label in of_steps else shown))]
        for label, values in rows.items()
    ]
    body += [["Rates: step from", *(f"{year:g}" for year in starts)]] * bool(of_steps)
    return [["", *(f"{year:g}" for year in shown)], *body, *_intervals(run, tables, shown)]


def _intervals(run: Mapping[str, Any], tables: Tables, years: list[float]) -> Rows:
    if "quantiles" not in tables:
        return []
    totals = tables["quantiles"].filter(
        pl.col("indicator") == "population",
        pl.col("year").is_in(years),
        *(pl.col(name) == ALL for name in ("sex", "age", *run["states"])),
    )
    levels = totals["quantile"].unique().sort().to_list()
    return [
        [
            f"Population, {level:.1%} quantile".replace(".0%", "%"),
            *map(number, totals.filter(pl.col("quantile") == level)["value"]),
        ]
        for level in dict.fromkeys([levels[0], levels[-1]])
    ]


def _life_table(run: Mapping[str, Any], tables: Tables) -> Rows:
    whole = tables["summary"]
    dated = next((name for name in ("year", "born") if name in whole.columns), None)
    if dated:
        whole = whole.filter(pl.col(dated).is_in([whole[dated].min(), whole[dated].max()]))
    endless = "life_expectancy" not in whole["indicator"]
    indicator = "partial_" * endless + "life_expectancy"
    summary = with_states(run, whole, indicator).filter(pl.col("indicator") == indicator)
    total = "Years from {:g} to {:g}".format(*run["options"]["between"]) if endless else None
    rows: dict[str, dict[str, str]] = {}
    for row in summary.iter_rows(named=True):
        state = state_name(run, row)
        label = f"  of which {state}" if state else total or f"Life expectancy at {run['ages'][0]:g}"
        error = f" (se {row['se']:.2g})" if row.get("se") is not None else ""
        rows.setdefault(label, {})[f"{row['sex']} {row[dated]:g}" if dated else row["sex"]] = (
            f"{row['value']:.2f}{error}"
        )
    for (label, sex), values in _local_expectancies(run, whole, dated).items():
        rows.setdefault(label, {}).update(
            {f"{sex} {date:g}" if dated else sex: f"{value:.2f}" for date, value in values.items()}
        )
    columns = list(next(iter(rows.values())))
    return [
        ["", *columns],
        *([label, *(values.get(column, "") for column in columns)] for label, values in rows.items()),
    ]


def _stable(run: Mapping[str, Any], tables: Tables) -> Rows:
    names = {
        "growth_rate": "Intrinsic growth rate, a year",
        "nrr": "Net reproduction rate",
        "generation_length": "Generation length",
        "momentum": "Momentum",
        "damping_ratio": "Damping ratio",
        "stable_equivalent": "Stable equivalent",
        "iterations": "Iterations",
        "stationary_population": "Stationary population with migration",
        "share": "Stable share",
    }
    rows = [["", "value"]]
    for row in with_states(run, tables["summary"], "share").filter(pl.col("sex") == ALL).iter_rows(named=True):
        name, state = row["indicator"], state_name(run, row)
        if name in names and bool(state) == (name == "share"):
            value = f"{row['value']:.3%}" if name in ("growth_rate", "share") else number(row["value"])
            rows.append([names[name] + (f", {state}" if state else ""), value])
    return rows


def comparison(run: Mapping[str, Any], tables: Tables, states: bool = True) -> Rows:
    def last_total(table: pl.DataFrame, indicator: str) -> pl.DataFrame:
        table = table.filter(pl.col("indicator") == indicator, *(pl.col(name) == ALL for name in run["states"]))
        last = pl.col("year").max().over("scenario") if "scenario" in table.columns else pl.col("year").max()
        return table.filter(pl.col("year") == last, pl.col("sex") == pl.col("sex").first())

    indicator = run["options"]["indicator"] or "population"
    totals = last_total(tables["differences"], indicator)
    if totals.is_empty():
        return _sizes(tables)
    sex = "" if totals["sex"][0] == ALL else f", {totals['sex'][0]},"
    end, whole = totals.sort("year")["year", "baseline"].row(-1)
    rows = [["", f"{indicator}{sex} in {end:g}", "difference"], [run["options"]["scenarios"][0], number(whole), ""]]
    round_off = 1e-12 * abs(whole)
    for name, year, value, change in totals.select("scenario", "year", "value", "difference").iter_rows():
        label = name + f", in {year:g}" * (year != end)
        rows.append([label, number(value), _part(change * (abs(change) > round_off), whole)])
        if states and len(totals) <= _MOST_STATES:
            last = tables["differences"].filter(scenario=name, indicator=indicator, year=year, sex=totals["sex"][0])
            for row in most_changed(run, last, _MOST_STATES // 2).iter_rows(named=True):
                gap = round(row["difference"]) if abs(row["value"]) >= 1000 else row["difference"]
                rows.append([f"  {state_name(run, row)}", _part(row["value"], whole), _part(gap, whole)])
    if "decomposition" in tables:
        parts = last_total(tables["decomposition"], indicator).select("factor", "contribution")
        rows += [
            [f"  from {factor.replace('_', ' ')}", "", _part(part and part * (abs(part) > round_off), whole)]
            for factor, part in parts.iter_rows()
        ]
    return rows


def _backtest(run: Mapping[str, Any], tables: Tables) -> Rows:
    """Over all horizons; of several origins, the mean."""
    names = {
        "mean_absolute_percent_error": ("mean miss", "{:.2f}%"),
        "mean_absolute_log_error": ("mean log error", "{:.3f}"),
        "mean_absolute_error": ("mean miss, people a year", "{:,.1f}"),
        "coverage_80": ("within 80% intervals", "{:.0%}"),
    }
    table = tables["accuracy"].filter(
        pl.col("sex") == ALL, pl.col("horizon") == ALL, pl.col("measure").is_in(list(names))
    )
    if all(len(labels) == 1 for labels in run["states"].values()):
        table = table.filter(pl.col("level") != "state")
    table = table.group_by("subject", "level", "measure", "method", maintain_order=True).agg(pl.col("value").mean())
    rows: dict[str, dict[str, str]] = {}
    for subject, level, measure, method, value in table.iter_rows():
        of = f", {level}{'s' * (level != 'total')}" * (subject == "population")
        label, form = names[measure]
        rows.setdefault(f"{subject.replace('_', ' ').capitalize()}{of}: {label}", {})[method] = form.format(value)
    methods = table["method"].unique(maintain_order=True).to_list()
    body = ([label, *(values.get(method, "") for method in methods)] for label, values in rows.items())
    return [["", *(method.replace("_", " ") for method in methods)], *body]


def listing(name: str, most: int = 24) -> Callable[[Mapping[str, Any], Tables], Rows]:
    def rows(run: Mapping[str, Any], tables: Tables) -> Rows:
        table = tables[name]
        body = [
            [cell if isinstance(cell, str) else number(cell) for cell in row] for row in table.head(most).iter_rows()
        ]
        more = [[f"... {len(table) - most:,} more", *[""] * (table.width - 1)]] if len(table) > most else []
        return [table.columns, *body, *more]

    return rows


def _estimates(run: Mapping[str, Any], tables: Tables) -> Rows:
    from msproj.results.estimates import ratios, scale_of

    scale, table = scale_of(run), ratios(run, tables).drop("ratio_lower", "ratio_upper")
    rows = listing("coefficients")(run, {"coefficients": table})
    rows[0][3:] = "estimate" if "misclassification" in tables else scale.column, "se", "2.5%", "97.5%", scale.short
    for state, recorded, *numbers in tables["misclassification"].iter_rows() if "misclassification" in tables else ():
        rows += [[state, recorded, "chance of this record", *map(number, numbers), ""]] * (state != recorded)
    for test in tables["likelihood_ratio"].iter_rows(named=True) if "likelihood_ratio" in tables else ():
        rows.append(["Test", "", f"likelihood ratio, {test['df']} df", number(test["statistic"]), "", "", "", ""])
        rows.append(["", "", "p", number(test["p_value"]), "", "", "", ""])
    return rows if table["ratio"].count() else [row[:-1] for row in rows]


_BY_TABLE: dict[str, Callable[[Mapping[str, Any], Tables], Rows]] = {
    "accuracy": _backtest,
    "population_differences": comparison,
    "indicators": _projection,
    "lifetable": _life_table,
    "kin": kin_rows,
    "stable": _stable,
    "stationary": _stable,
    "coefficients": _estimates,
    "occupation": lambda run, tables: listing("occupation")(run, {"occupation": tables["occupation"][:, :5]}),
}

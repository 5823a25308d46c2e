"""The household model's sheets. Their rows are not states, and a comparison's tables do not hold them."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import polars as pl

from msproj.reports.workbook.book import Column, Table
from msproj.reports.workbook.scenarios import Scenarios
from msproj.results import names
from msproj.summary.states import StateSummary

_CHILDREN = "Children are those who live with their parents, of any age."


def household_tables(runs: Scenarios) -> Iterator[Table]:
    def kinds(summary: StateSummary) -> pl.DataFrame:
        return summary.tables["households"].with_columns(_named("type"), pl.col("size").cast(str), value="households")

    def arrangements(summary: StateSummary) -> pl.DataFrame:
        table, bounds = summary.tables["living_arrangements"], summary.bounds(runs.age_groups)
        group = pl.Series(bounds, dtype=pl.Float64).search_sorted(table["age"].cast(pl.Float64), "right") - 1
        sex = pl.col("sex").replace({one: names.sex(one) for one in summary.sexes})
        ages = pl.Series(names.age_groups(bounds)).gather(group)
        return table.with_columns(_named("arrangement"), sex, age=ages, value="population")

    if any("households" in summary.tables for summary in runs.summaries):
        yield Table("Households", "Households by type and size", *_by_year(runs, kinds, "type", "size"), [_CHILDREN])
        by_year = _by_year(runs, arrangements, "sex", "age", "arrangement")
        yield Table("Living arrangements", "People by whom they live with", *by_year, [_CHILDREN])


def _named(column: str) -> pl.Expr:
    return pl.col(column).str.replace_all("_", " ")


def _by_year(
    runs: Scenarios, of: Callable[[StateSummary], pl.DataFrame], *keys: str
) -> tuple[pl.DataFrame, list[Column]]:
    """The total, then each row in each of the areas that households share."""
    frames = []
    areas: dict[str, str] = {}
    for name, summary in zip(runs.names, runs.summaries):
        if "households" in summary.tables:
            table = of(summary)
            own = {column: f"label_{at}" for at, column in enumerate(runs.headings) if column in table.columns}
            areas |= {key: runs.headings[column] for column, key in own.items()}
            labels = {
                key: pl.col(column).replace(names.labels(summary.record["states"][column]))
                for column, key in own.items()
            }
            frames.append(
                table.select(*keys, pl.col("year").cast(pl.Float64), "value", **labels, scenario=pl.lit(name))
            )
    long = pl.concat(frames, how="diagonal")
    columns = [*(Column(*area) for area in areas.items()), *(Column(key, key.capitalize()) for key in keys)]
    both = [long.select("scenario", "year", "value", is_total=True), long.with_columns(is_total=False)]
    long = pl.concat(both, how="diagonal").with_columns(pl.col(column.key).fill_null("All") for column in columns)
    index, years = ["is_total", *(column.key for column in columns)], long["year"].unique().sort()
    long = long.group_by(*index, "scenario", "year", maintain_order=True).sum()
    long = long.with_row_index("row").sort(pl.col("row").min().over(index), maintain_order=True)
    long = long.with_columns(pl.col("year").replace_strict(years, [f"t{at}" for at in range(len(years))]))
    wide = long.pivot("year", index=[*index, "scenario"], values="value", maintain_order=True)
    dates = (Column(f"t{at}", names.year(year), runs.people) for at, year in enumerate(years))
    return wide, [*columns, *runs.scenario, *dates]

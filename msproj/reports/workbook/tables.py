"""The workbook's sheets of numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import polars as pl

from msproj.axes import ALL
from msproj.reports.workbook.book import Column, Table
from msproj.reports.workbook.households import household_tables
from msproj.reports.workbook.scenarios import Scenarios, form_for
from msproj.results import names
from msproj.summary.states import EVENTS, StateSummary

_SHARE, _SIGNED_SHARE = "0.0%", "+0.0%;-0.0%;0.0%"
_FORMS = {"median_age": "0.0", "mean_age_at_childbearing": "0.0", "tfr": "0.00", "growth_rate": "0.00%"}
_FORMS |= {"life_expectancy": "0.0", "local_life_expectancy": "0.0", "share": _SHARE}
_ELSEWHERE = ("population", "births", "deaths", "local_life_expectancy", "adjusted_local_life_expectancy")
_COUNTS = ("households", "one_person_households", "private_population")
_LOCAL = "Life expectancy in a state or group is the local one: that of people who never leave it."
_WITHIN = "Moves are between states. Those within a total or a group are not counted."


def tables_of(runs: Scenarios) -> Iterator[Table]:
    found = [*_summary(runs), *_against_baseline(runs), _population(runs), *_intervals(runs), *_ages(runs)]
    found += [*_components(runs), *_indicators(runs), *household_tables(runs)]
    return (part for table in found for part in table.parts())


def _across(
    runs: Scenarios, long: pl.DataFrame, labels: Sequence[Column], form: str, value: str = "value"
) -> tuple[pl.DataFrame, list[Column]]:
    """A column for each year, or with `until` for each period. Rows keep their order."""
    times = long.select("year", *["until"] * ("until" in long.columns)).unique()
    times = times.sort(times.columns).with_columns(at=pl.format("t{}", pl.int_range(pl.len())))
    labels = [*runs.places, *labels]
    index = ["row", "run", "is_total", *["form"] * (not form), *(column.key for column in labels)]
    long = long.join(times, on=times.columns[:-1], maintain_order="left")
    wide = long.pivot("at", index=index, values=value, maintain_order=True) if len(long) else long
    heading = names.period if "until" in long.columns else names.year
    return wide, [*labels, *(Column(at, heading(*time), form) for *time, at in times.iter_rows())]


def _occurring(rows: pl.DataFrame) -> list[str]:
    """The components that are not zero throughout. Where some row lacks its moves in and out, the net moves too."""
    if rows["births"].is_null().all():
        return []
    found = [name for name in EVENTS if name in ("births", "deaths") or rows[name].ne(0).any()]
    if rows.filter(pl.col("moves_in").is_null())["net_moves"].ne(0).any() or "moves_in" in found:
        found.insert(2 + 2 * ("moves_in" in found), "net_moves")
    return found


def _event_columns(runs: Scenarios, rows: pl.DataFrame) -> list[Column]:
    return [
        Column(name, names.measure(name), runs.change if name.startswith("net_") else runs.people)
        for name in _occurring(rows)
    ]


def _summary(runs: Scenarios) -> Iterator[Table]:
    """Scenarios may differ in their years and age groups, so each column is known by its heading."""
    columns: dict[str, tuple[int, Column]] = {}

    def of(summary: StateSummary) -> pl.DataFrame:
        table, years, step = summary.table(runs.age_groups), summary.years, summary.step
        dates = {"start": names.year(years[0]), "end": names.year(years[-1])}
        starts = {"start": years[0], "end": years[max(len(years) - 2, 0)]}
        steps = {end: names.period(year, year + step) for end, year in starts.items()}
        groups = names.age_groups(summary.bounds(runs.age_groups))
        measures = [("", "Population", runs.people, dates)]
        measures += [(f"share_{at}", f"Share aged {one}", _SHARE, dates) for at, one in enumerate(groups) if groups[1:]]
        measures += [(name, names.measure(name), _form(name), dates) for name in ("median_age", "old_dependency_ratio")]
        measures += [("tfr", names.measure("tfr"), _form("tfr"), steps)]
        measures += [(f"life_expectancy_{sex}", _of_sex("Life expectancy", sex), "0.0", steps) for sex in summary.sexes]
        chosen = {}
        for rank, (stem, words, form, when) in enumerate(measures):
            for end, time in when.items():
                key = f"{stem}_{end}".lstrip("_")
                headings = {key: f"{words}, {time}"}
                if summary.levels and (stem, end) == ("", "end"):
                    for side, level in zip(("lower", "upper"), summary.levels):
                        headings[f"end_{side}"] = f"{words}, {time}, {names.percent(level)} quantile"
                for key, heading in headings.items():
                    if table[key].is_not_null().any():
                        chosen[heading] = pl.col(key)
                        columns.setdefault(heading, (rank, Column(heading, heading, form)))
        period = pl.lit(names.period(years[0], years[-1]))
        return table.select("place", "change", "relative_change", *EVENTS, "net_moves", period=period, **chosen)

    rows = runs.gathered(of)
    ranked = sorted(columns.values(), key=lambda entry: entry[0])
    periods = rows["period"].unique()
    numbers = [column for rank, column in ranked if rank == 0]
    numbers += [Column("change", "Change", runs.change), Column("relative_change", "Change, %", _SIGNED_SHARE)]
    numbers += _event_columns(runs, rows)
    labels = [*runs.places, *runs.scenario, *[Column("period", "Period")] * (len(periods) > 1)]
    title = "Change and its components" + f", {periods[0]}" * (len(periods) == 1)
    notes = ["Births, deaths and migrants are those of the whole period.", *_notes(runs, _WITHIN)]
    yield Table("Summary", title, rows, [*labels, *numbers], notes)
    title, numbers = (
        "Ages, fertility and life expectancy at the start and the end",
        [one for rank, one in ranked if rank],
    )
    yield Table("Start and end", title, rows, [*labels, *numbers], _notes(runs, _LOCAL))


def _notes(runs: Scenarios, *of_states: str) -> list[str]:
    return list(of_states) if len(runs.first.places) > 1 else []


def _of_sex(words: str, sex: str) -> str:
    return words if sex == ALL else f"{words}, {names.sex(sex).lower()}"


def _form(indicator: str) -> str:
    return (
        "0.000"
        if indicator.endswith("dependency_ratio")
        else _FORMS.get(indicator.removeprefix("adjusted_"), "#,##0.000")
    )


def _against_baseline(runs: Scenarios) -> Iterator[Table]:
    if not runs.several:
        return
    people, baseline = runs.population(), runs.names[0]
    own = people.filter(pl.col("run") == 0).select("row", "year", baseline="value")
    both = people.filter(pl.col("run") > 0).join(own, on=["row", "year"], maintain_order="left")
    both = both.with_columns(difference=pl.col("value") - pl.col("baseline"))
    # Round-off would show as +0 or -0.
    both = both.with_columns(pl.col("difference") * (pl.col("difference").abs() > 1e-12 * pl.col("baseline").abs()))
    if shared := set.intersection(*(set(summary.years) for summary in runs.summaries)):
        year = max(shared)
        rows = people.filter(pl.col("run") == 0, pl.col("year") == year)
        columns = [*runs.places, Column("value", baseline, runs.people)]
        last = both.filter(pl.col("year") == year)
        last = last.with_columns(share=pl.when(pl.col("baseline") > 0).then(pl.col("difference") / pl.col("baseline")))
        wide = last.select("row", "run", own="value", gap="difference", share="share").pivot("run", index="row")
        for run, name in enumerate(runs.names[1:], start=1):
            columns += [
                Column(f"own_{run}", name, runs.people),
                Column(f"gap_{run}", f"{name}: difference", runs.change),
                Column(f"share_{run}", f"{name}: difference, %", _SIGNED_SHARE),
            ]
        rows = rows.join(wide, on="row", how="left", maintain_order="left")
        title = f"Population in {names.year(year)} under each scenario"
        yield Table("Variants", title, rows, columns, [f"Differences are from {baseline}."])
    rows, columns = _across(runs, both, runs.scenario, runs.change, "difference")
    yield Table("Differences", "Each variant's difference in population", rows, columns, [f"From {baseline}."])


def _population(runs: Scenarios) -> Table:
    return Table("Population", "Population by year", *_across(runs, runs.population(), runs.scenario, runs.people))


def _figures(values: pl.DataFrame, summary: StateSummary) -> pl.DataFrame:
    """The projection's value, then the ends of its interval, as rows."""
    sides = {"value": "Projection"}
    sides |= {side: f"{names.percent(level)} quantile" for side, level in zip(("lower", "upper"), summary.levels or ())}
    kept = pl.exclude("value", "lower", "upper")
    each = (values.select(kept, value=side, figure=pl.lit(words)) for side, words in sides.items())
    return pl.concat(each).drop_nulls("value")


def _intervals(runs: Scenarios) -> Iterator[Table]:
    if any(summary.levels for summary in runs.summaries):
        long = runs.gathered(lambda one: _figures(one.indicator("population").filter(pl.col("sex") == ALL), one))
        rows, columns = _across(runs, long, [*runs.scenario, Column("figure", "Figure")], runs.people)
        notes = ["Each row has its own quantiles of the draws. They do not add up over states."]
        yield Table("Intervals", "Population by year, with its intervals", rows, columns, notes)


def people_by_age(summary: StateSummary, wanted: Sequence[float] | None, by_sex: bool = False) -> pl.DataFrame:
    bounds = summary.bounds(wanted)
    people = summary.by_age(wanted, by_sex=by_sex)
    group = pl.col("age").replace_strict(bounds, names.age_groups(bounds), return_dtype=pl.String)
    return people.with_columns(group=group, value="population")


def _ages(runs: Scenarios) -> Iterator[Table]:
    group, sex = Column("group", "Age"), Column("sex", "Sex")
    aged = any(len(summary.record["ages"]) > 1 for summary in runs.summaries)
    if aged:
        long = runs.gathered(lambda one: people_by_age(one, runs.age_groups)).sort("row", "age", "run", "year")
        rows, columns = _across(runs, long, [group, *runs.scenario], runs.people)
        yield Table("Age groups", "Population by broad age group", rows, columns)
    if any(len(summary.sexes) > 1 for summary in runs.summaries):
        long = runs.gathered(lambda one: people_by_age(one, runs.age_groups, by_sex=True))
        long = long.sort("row", "sex", "age", "run", "year")
        long = long.with_columns(pl.col("sex").replace({one: names.sex(one) for one in long["sex"].unique()}))
        rows, columns = _across(runs, long, [sex, *[group] * aged, *runs.scenario], runs.people)
        yield Table("Sexes", "Population by sex" + " and broad age group" * aged, rows, columns)


def _components(runs: Scenarios) -> Iterator[Table]:
    rows = runs.gathered(lambda summary: summary.components)
    if rows.is_empty():
        return
    steps = rows.select("year", "until").unique()
    steps = steps.with_columns(period=pl.Series([names.period(*step) for step in steps.iter_rows()]))
    rows = rows.join(steps, on=["year", "until"], maintain_order="left")
    rows = rows.with_columns(change=pl.col("end") - pl.col("start"))
    labels = [*runs.places, *runs.scenario, Column("period", "Period")]
    events, change = _event_columns(runs, rows), Column("change", "Change", runs.change)
    ends = [Column(name, names.measure(name), runs.people) for name in ("start", "end")]
    signs = {"deaths": "−", "emigration": "−"}
    terms = (f"{signs.get(one.key, '+')} {one.heading.lower()}" for one in events if not one.key.startswith("moves_"))
    notes = [f"Change = {' '.join(terms).removeprefix('+ ')}.", *_notes(runs, _WITHIN)]
    yield Table(
        "Components", "Components of change in each period", rows, [*labels, ends[0], *events, change, ends[1]], notes
    )
    if any(summary.step != 1 for summary in runs.summaries):
        yearly = rows.with_columns(pl.col(one.key) / (pl.col("until") - pl.col("year")) for one in (*events, change))
        title = "Components of change per year, on average in each period"
        yield Table("Components a year", title, yearly, [*labels, *events, change], notes)


def _indicators(runs: Scenarios) -> Iterator[Table]:
    def of(summary: StateSummary) -> pl.DataFrame:
        found, totals = [], summary.record["scenario"].get("totals", {})
        for name in summary.tables["indicators"]["indicator"].unique(maintain_order=True):
            if name in _ELSEWHERE:
                continue
            is_life = name.removeprefix("adjusted_") == "life_expectancy" and name not in totals
            values = summary.life_expectancy(name.startswith("adjusted_")) if is_life else summary.indicator(name)
            for sex in summary.sexes if is_life else [ALL]:
                own = values.filter(pl.col("sex") == sex)
                of_step = own.filter(pl.col("year") == summary.years[-1]).is_empty() and not name.endswith(
                    ("median_age", "_ratio", "share")
                )
                words = _of_sex(names.measure(name), sex) + " a year" * (of_step and name in totals)
                form = form_for(own["value"]) if name in (*totals, *_COUNTS) else _form(name)
                labels = {"indicator": pl.lit(words), "form": pl.lit(form), "of_step": pl.lit(of_step)}
                found.append(_figures(own, summary).with_columns(until=pl.col("year") + summary.step, **labels))
        return pl.concat(found) if found else summary.indicator("population").clear()

    long = runs.gathered(of)
    if long.is_empty():
        return
    order = long["indicator"].unique(maintain_order=True)
    long = long.sort("row", pl.col("indicator").cast(pl.Enum(order)), maintain_order=True)
    labels = [Column("indicator", "Indicator"), *runs.scenario]
    labels += [Column("figure", "Figure")] * any(summary.levels for summary in runs.summaries)
    young, old = (f"{age:g}" for age in runs.first.working_ages)
    notes = [f"Dependency ratios are per person aged from {young} to under {old}."] * any(
        order.str.contains("ependency")
    )
    dated = long.filter(~pl.col("of_step")).drop("until")
    yield Table("Indicators", "Indicators by year", *_across(runs, dated, labels, ""), notes)
    notes = ["Growth is continuous, and per year.", *_notes(runs, _LOCAL)]
    yield Table("Rates", "Rates in each period", *_across(runs, long.filter("of_step"), labels, ""), notes)

"""A projection's figures for each state and group. Only counts are added up: rates and intervals are the engine's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product

import numpy as np
import polars as pl

from msproj.axes import ALL, Axes, States
from msproj.demography import indicators as formulas
from msproj.errors import listed
from msproj.results import names
from msproj.summary.ages import WORKING_AGES, broad_bounds, nearest_bounds
from msproj.summary.comparisons import Record, Tables
from msproj.summary.places import places_of, states_in

EVENTS = ("births", "deaths", "moves_in", "moves_out", "immigration", "emigration", "net_migration")
BALANCES = ("natural_change", "net_moves", "net_abroad")
GIRLS_ONLY = "Births are of girls alone, while the total fertility rate counts boys too."
_RATIOS = ("median_age", "dependency_ratio", "young_dependency_ratio", "old_dependency_ratio")
_YEAR = pl.col("year").cast(pl.Float64)


class StateSummary:
    """In every frame, `place` is a position in `places`, and a null is a number that the result does not give."""

    def __init__(self, record: Record, tables: Tables) -> None:
        self.record, self.tables = record, tables
        self.places = places_of(record)
        self.years: list[float] = tables["indicators"].select(_YEAR)["year"].unique().sort().to_list()
        ages, horizon = record["scenario"].get("ages") or {}, record["scenario"].get("horizon") or {}
        widths = np.diff(ages.get("bounds") or [])  # its own: a comparison's years are those that are shared
        self.step = round(float(widths[-1] if len(widths) else horizon.get("step") or ages.get("width") or 1), 9)
        self.sexes: list[str] = list(record["sexes"])
        self.working_ages = tuple(record["scenario"].get("indicators", {}).get("working_ages", WORKING_AGES))
        levels = tables["quantiles"]["quantile"].unique().sort().to_list() if "quantiles" in tables else []
        self.levels: tuple[float, float] | None = (levels[0], levels[-1]) if len(levels) > 1 else None
        # Under names of our own, since a dimension may be called place, or lower.
        self._columns = {column: f"_{at}" for at, column in enumerate(record["states"])}
        self._on = list(self._columns.values())
        self._indicators: dict[str, pl.DataFrame] = {}

    def _table(self, name: str) -> pl.DataFrame:
        return self.tables[name].rename(self._columns).with_columns(_YEAR)

    @cached_property
    def _keys(self) -> pl.DataFrame:
        return self._labelled([(at, *place.key) for at, place in enumerate(self.places) if place.key])

    @cached_property
    def _members(self) -> pl.DataFrame:
        return self._labelled([(at, *cell) for at, cell in states_in(self.places, self.record["states"])])

    def _labelled(self, rows: list[tuple]) -> pl.DataFrame:
        return pl.DataFrame(rows, schema={"place": pl.Int64} | dict.fromkeys(self._on, pl.String), orient="row")

    def _summed(self, table: pl.DataFrame, by: Sequence[str], values: Sequence[str]) -> pl.DataFrame:
        """The total takes every row: the static method's are labelled `all`, and a variant may have other states."""
        table = table.select(*self._on, *by, *values)
        whole = table.group_by(by, maintain_order=True).agg(pl.col(values).sum())
        parts = table.join(self._members.filter(pl.col("place") > 0), on=self._on, maintain_order="left")
        parts = parts.group_by("place", *by, maintain_order=True).agg(pl.col(values).sum())
        return pl.concat([whole.select(pl.lit(0, pl.Int64).alias("place"), pl.all()), parts]).sort("place", *by)

    def indicator(self, name: str) -> pl.DataFrame:
        """place, year, sex, value, lower, upper. A rate's year is the one in which its step starts."""
        if name not in self._indicators:
            self._indicators[name] = self._indicator(name)
        return self._indicators[name]

    def _indicator(self, name: str) -> pl.DataFrame:
        columns = ["place", "year", "sex", "value"]
        table = self._table("indicators").filter(pl.col("indicator") == name)
        found = table.join(self._keys, on=self._on).select(columns)
        if "group_indicators" in self.tables:
            groups = self._of_named_groups("group_indicators", pl.col("indicator") == name)
            found = pl.concat(
                [found, groups.filter(~pl.col("place").is_in(self._keys["place"].to_list())).select(columns)]
            )
        if self._added_up:
            found = pl.concat([found, *(one.select(columns) for one in self._of_groups(name, table))])
        levels = self.quantiles(name) if self.levels else found
        for side, level in zip(("lower", "upper"), self.levels or ()):
            drawn = levels.filter(pl.col("quantile") == level).select(*columns[:3], pl.col("value").alias(side))
            found = found.join(drawn, on=columns[:3], how="left")
        blank = () if self.levels else (pl.lit(None, pl.Float64).alias(side) for side in ("lower", "upper"))
        return found.with_columns(blank).sort(columns[:3])

    def quantiles(self, name: str, by_age_in: Sequence[float] | None = None) -> pl.DataFrame:
        """place, year, sex, age, quantile, value: for all ages together, or for each age in the years given."""
        ages = (
            pl.col("age") == ALL
            if by_age_in is None
            else (pl.col("age") != ALL) & _YEAR.is_in([*map(float, by_age_in)])
        )
        columns, wanted = ["place", "year", "sex", "age", "quantile", "value"], ages & (pl.col("indicator") == name)
        own = self.tables["quantiles"].filter(wanted).rename(self._columns).with_columns(_YEAR)
        found = own.join(self._keys, on=self._on, maintain_order="left").select(columns)
        if "group_quantiles" not in self.tables:
            return found
        groups = self._of_named_groups("group_quantiles", wanted).select(columns)
        return pl.concat([found, groups.filter(~pl.col("place").is_in(found["place"].unique().to_list()))])

    def _of_named_groups(self, name: str, wanted: pl.Expr) -> pl.DataFrame:
        sums = [(at, *place.group) for at, place in enumerate(self.places) if place.kind != "state"]
        keys = pl.DataFrame(sums, schema=["place", "grouping", "group"], orient="row")
        rows = self.tables[name].filter(wanted).with_columns(_YEAR)
        return rows.join(keys, on=["grouping", "group"], maintain_order="left")

    @cached_property
    def _added_up(self) -> list[int]:
        """The groups that the engine gave nothing for, as under --by or in an earlier version."""
        given = set(self.tables["group_indicators"]["grouping"].unique()) if "group_indicators" in self.tables else ()
        return [at for at, place in enumerate(self.places) if place.key is None and place.group[0] not in given]

    def _of_groups(self, name: str, table: pl.DataFrame) -> list[pl.DataFrame]:
        """What follows from a group's people alone."""
        groups = self._added_up
        if name in ("population", "share", "births", "deaths", *self.record["scenario"].get("totals", ())):
            # In a comparison of unlike states, some of a group's may be missing.
            sums = self._summed(table.with_columns(len=pl.lit(1, pl.UInt32)), ["year", "sex"], ["value", "len"])
            whole = sums.join(self._members.group_by("place").len(), on=["place", "len"])
            return [whole.filter(pl.col("place").is_in(groups))]
        if name == "growth_rate":
            people = self.indicator("population").filter(pl.col("place").is_in(groups))
            after = people.select("place", "sex", year=(pl.col("year") - self.step).round(9), after="value")
            both = people.with_columns(pl.col("year").round(9)).join(after, on=["place", "sex", "year"])
            growth = (pl.col("after") / pl.col("value")).log() / self.step
            return [both.with_columns(value=growth).filter(pl.col("value").is_finite())]
        if name not in _RATIOS or table.is_empty() or self._group_people.is_empty():
            return []
        ages, people = tuple(self.record["ages"]), self._group_people
        axes = Axes((ALL,), ages, States({"state": (ALL,)}), aged=True, step=1.0)
        counts = people["population"].to_numpy().reshape(-1, len(ages)).T
        found = formulas.dependency_ratios(counts, axes, self.working_ages)
        values = (found | {"median_age": formulas.median_age(counts, axes)}).get(name, np.full(counts.shape[1], np.nan))
        rows = people.gather_every(len(ages)).with_columns(sex=pl.lit(ALL), value=pl.Series(values, nan_to_null=True))
        return [rows.drop_nulls("value")]

    @cached_property
    def _group_people(self) -> pl.DataFrame:
        return self.by_age(self.record["ages"]).filter(pl.col("place").is_in(self._added_up))

    def bounds(self, wanted: Sequence[float] | None = None) -> list[float]:
        """Of the broad age groups. By default they part at the working ages, or as near as the model's ages allow."""
        ages = self.record["ages"]
        return nearest_bounds(self.working_ages, ages) if wanted is None else broad_bounds(wanted, ages)

    def by_age(
        self, bounds: Sequence[float] | None = None, years: Sequence[float] | None = None, by_sex: bool = False
    ) -> pl.DataFrame:
        """place, year, perhaps sex, age (the lower bound) and population."""
        lower = pl.Series(self.bounds(bounds), dtype=pl.Float64)
        people = self._table("population")
        people = people if years is None else people.filter(pl.col("year").is_in([*map(float, years)]))
        group = lower.gather(lower.search_sorted(people["age"].cast(pl.Float64), side="right") - 1)
        found = self._summed(people.with_columns(age=group), ["year", *["sex"] * by_sex, "age"], ["population"])
        # A comparison keeps only the cells that its scenarios share, which may not be all of a place's.
        whole = self.indicator("population").filter(pl.col("sex") == ALL).select("place", "year", "value")
        gap = (pl.col("population").sum().over("place", "year") - pl.col("value")).abs()
        found = found.join(whole, on=["place", "year"], maintain_order="left")
        return found.filter(gap <= 1e-9 * (1 + pl.col("value").abs())).drop("value")

    @cached_property
    def components(self) -> pl.DataFrame:
        """place, year, until, start, EVENTS, BALANCES, end: for both sexes and the whole step.

        Moves within a place are not counted. Where the result cannot tell them apart, only `net_moves` is given.
        """
        counts = ["start", *EVENTS, "end"]
        columns = ["year", "until", *counts[:-1], *BALANCES, "end"]
        if "components" not in self.tables:
            return pl.DataFrame(schema={"place": pl.Int64} | dict.fromkeys(columns, pl.Float64))
        table = self._table("components").filter(pl.col("year").is_between(self.years[0], self.years[-1], "left"))
        found = self._summed(table, ["year"], counts).with_columns(
            until=pl.col("year").shift(-1).over("place").fill_null(self.years[-1]),
            natural_change=pl.col("births") - pl.col("deaths"),
            net_moves=pl.when(pl.col("place") > 0).then(pl.col("moves_in") - pl.col("moves_out")).otherwise(0.0),
            net_abroad=pl.col("immigration") - pl.col("emigration") + pl.col("net_migration"),
        )
        sizes = self._members.group_by("place").len()
        alone = sizes.filter(pl.col("len") == 1)["place"].to_list()
        found = found.join(self._crossings(alone), on=["place", "year"], how="left", maintain_order="left")
        for name, other in (("moves_in", "_in"), ("moves_out", "_out")):
            crossing = pl.col(other).fill_null(0.0) if "moves" in self.tables else pl.lit(None, pl.Float64)
            own = pl.when(pl.col("place") == 0).then(0.0).when(pl.col("place").is_in(alone)).then(pl.col(name))
            found = found.with_columns(own.otherwise(crossing).alias(name))
        return found.select("place", *columns)

    def _crossings(self, alone: Sequence[int]) -> pl.DataFrame:
        """Moves over the edge of each place that holds several states."""
        schema = {"place": pl.Int64, "year": pl.Float64, "_in": pl.Float64, "_out": pl.Float64}
        found, skipped = [pl.DataFrame(schema=schema)], {0, *alone}
        sides = [
            (at, column, label)
            for at, place in enumerate(self.places)
            if at not in skipped
            for column, labels in place.within.items()
            for label in labels
        ]
        if not sides or "moves" not in self.tables:
            return found[0]
        inside = pl.DataFrame(sides, schema=["place", "dimension", "label"], orient="row")
        moves = self.tables["moves"]
        dimension = pl.col("dimension") if len(self._on) > 1 else pl.lit(next(iter(self._columns))).alias("dimension")
        moves = moves.group_by(_YEAR, dimension, "from", "to", maintain_order=True).agg(pl.col("moves").sum())
        for name, here, there in (("_in", "to", "from"), ("_out", "from", "to")):
            touching = moves.join(inside.rename({"label": here}), on=["dimension", here], maintain_order="left")
            crossing = touching.join(
                inside.rename({"label": there}), on=["place", "dimension", there], how="anti", maintain_order="left"
            )
            found.append(crossing.select("place", "year", pl.col("moves").alias(name)))
        return pl.concat(found, how="diagonal").group_by("place", "year").agg(pl.col("_in", "_out").sum())

    def table(self, bounds: Sequence[float] | None = None) -> pl.DataFrame:
        """One row for each place, from the first year to the last.

        `start`, `end`, `change`, `relative_change`, EVENTS and BALANCES; then, ending in `_start` and `_end`,
        `share_0` and so on for each broad age group, `median_age`, `old_dependency_ratio`, `tfr`, and
        `life_expectancy_SEX`, which is the local one. Rates are those of the first and the last step, as `realised`.
        With draws, a column that has an interval is followed by NAME_lower and NAME_upper.
        """
        rows = pl.DataFrame(
            [(at, place.name, place.kind, place.heading) for at, place in enumerate(self.places)],
            schema=["place", "name", "kind", "heading"],
            orient="row",
        )
        dates = {"start": self.years[0], "end": self.years[-1]}
        steps = {"start": self.years[0], "end": self.years[max(len(self.years) - 2, 0)]}

        def joined(rows: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
            return rows.join(other, on="place", how="left", maintain_order="left")

        def added(rows: pl.DataFrame, values: pl.DataFrame, stem: str, when: dict, sex: str = ALL) -> pl.DataFrame:
            for end, year in when.items():
                name = f"{stem}_{end}".lstrip("_")
                renamed = {"value": name} | {side: f"{name}_{side}" for side in ("lower", "upper") if self.levels}
                chosen = values.filter(pl.col("year") == year, pl.col("sex") == sex)
                rows = joined(rows, chosen.select("place", *renamed).rename(renamed))
            return rows

        rows = added(rows, self.indicator("population"), "", dates).with_columns(change=pl.col("end") - pl.col("start"))
        rows = rows.with_columns(relative_change=pl.when(pl.col("start") > 0).then(pl.col("change") / pl.col("start")))
        sums = (pl.when(pl.col(name).null_count() == 0).then(pl.col(name).sum()) for name in (*EVENTS, *BALANCES))
        rows = joined(rows, self.components.group_by("place").agg(sums))
        everyone = pl.col("population").sum().over("place", "year")
        shares = self.by_age(bounds, list(dates.values())).with_columns(
            share=pl.when(everyone > 0).then(pl.col("population") / everyone)
        )
        for (at, age), (end, year) in product(enumerate(self.bounds(bounds)), dates.items()):
            chosen = shares.filter(pl.col("year") == year, pl.col("age") == age)
            rows = joined(rows, chosen.select("place", pl.col("share").alias(f"share_{at}_{end}")))
        for name, when in (("median_age", dates), ("old_dependency_ratio", dates), ("tfr", steps)):
            rows = added(rows, self.indicator(self.realised(name)), name, when)
        expectancies = self.life_expectancy(self.realised("life_expectancy") != "life_expectancy")
        for sex in self.sexes:
            rows = added(rows, expectancies, f"life_expectancy_{sex}", steps, sex)
        return rows

    def realised(self, name: str) -> str:
        """The indicator that agrees with the counts: a rate after constraints, where the result has that."""
        scenario, adjusted = self.record["scenario"], f"adjusted_{name}"
        is_rate = scenario.get("constraints") and adjusted not in scenario.get("totals", ())
        return adjusted if is_rate and adjusted in self.tables["indicators"]["indicator"] else name

    def life_expectancy(self, adjusted: bool = False) -> pl.DataFrame:
        """As `indicator`: the whole cohort's for the total, and the local one for every other place."""
        whole, local = (self.indicator("adjusted_" * adjusted + kind + "life_expectancy") for kind in ("", "local_"))
        return pl.concat([whole.filter(pl.col("place") == 0), local.filter(pl.col("place") > 0)])

    @property
    def remarks(self) -> list[str]:
        """Why some numbers are null, in sentences."""
        found, headings = [], {names.heading(name): name for name in self.record["scenario"].get("groups", {})}
        lacking = [self.places[at] for at in self._added_up]
        for heading in dict.fromkeys(place.heading for place in lacking):
            groups = listed(place.name for place in lacking if place.heading == heading)
            what = "Fertility, life expectancy and intervals" if self.levels else "Fertility and life expectancy"
            found.append(f"{what} cannot be added up over states. For {groups}, run with --by {headings[heading]}.")
        if self.sexes == ["female"] and self.record["scenario"].get("fertility"):
            found.append(GIRLS_ONLY)
        if "components" not in self.tables:
            found.append("These results hold no components of change. Run the comparison again to get them.")
        elif len(self.places) > 1 and self.components["place"].max() == 0:
            found.append("States are shared out by prevalence, so births, deaths and migrants are known only in total.")
        elif self.components["moves_in"].has_nulls():
            found.append("These results do not say which moves stay within a group, so groups have only net moves.")
        return found


def constraint_notes(summaries: Mapping[str, StateSummary]) -> list[str]:
    """Which rates `realised` gives. A comparison has those after constraints only if the baseline has them too."""
    found: dict[str, list[str]] = {}
    for name, summary in summaries.items():
        if summary.record["scenario"].get("constraints"):
            is_after = any(summary.realised(rate) != rate for rate in ("tfr", "life_expectancy"))
            found.setdefault("after" if is_after else "before", []).append(name)
    subject = "Fertility and life expectancy"
    return [
        f"{subject}{f' in {listed(own)}' * (len(own) < len(summaries))} are those {when} constraints."
        for when, own in found.items()
    ]

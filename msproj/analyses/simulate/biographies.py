"""Individual lives as tables: all their events, which wait on disk until they are written, and a few lifelines."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from msproj import limits
from msproj.arrays import Array
from msproj.axes import ABROAD, DEAD
from msproj.errors import InputError
from msproj.model.model import Model
from msproj.model.view import View
from msproj.results.formats import Format
from msproj.results.frames import state_axis
from msproj.simulation import layout as at
from msproj.simulation.runs import Lives, Plan, lives_of

_LIFELINES = 40
_ENTRIES = ("start", "birth", "immigration", "net_migration")
_EVENTS = ("move", "move", "childbirth", "death", "emigration", "end")


def picked(labels: pl.Series | tuple[str, ...], positions: Array) -> pl.Series:
    """A negative position gives an empty cell."""
    series = pl.Series(labels, dtype=pl.String)
    return series.cast(pl.Enum(series.unique(maintain_order=True))).gather(or_empty(positions))


def or_empty(numbers: Array) -> pl.Series:
    return pl.Series(numbers, dtype=pl.Int64).set(pl.Series(numbers < 0), None)


def _first_year(plan: Plan, model: Model) -> float:
    return 0.0 if plan.is_cohort else model.years[0]


class Biographies:
    """Founders keep their numbers. Those who are born are numbered after them, in the order of the table."""

    def __init__(self, plan: Plan, model: Model) -> None:
        self.plan, self.model = plan, model
        self._folder = tempfile.TemporaryDirectory(prefix="msproj-biographies-")
        self._parts: list[Path] = []
        self._people, self._rows = len(plan.founders), 0

    def close(self) -> None:
        self._folder.cleanup()

    def add(self, chunk: list[Lives]) -> None:
        table = pl.concat([self._table(lives) for lives in chunk], rechunk=True)
        self._parts.append(Path(self._folder.name, f"{len(self._parts)}.arrow"))
        table.write_ipc(self._parts[-1], compression="lz4")
        self._rows += len(table)

    def _table(self, lives: Lives) -> pl.DataFrame:
        people, events, states = lives.people, lives.events, self.model.axes.states
        is_born = people["mother"] >= 0
        number = np.where(is_born, self._people + np.cumsum(is_born), lives.numbers[people["founder"]] + 1)
        self._people += int(is_born.sum())
        who = np.repeat(np.arange(len(people)), people["last"] - people["first"] + 1)

        def rows(entries: Array | int, later: Array) -> Array:
            """Each person's entry goes before their events."""
            return np.insert(later.astype(np.result_type(later, np.int64)), people["first"], entries)

        kind, age = rows(-1, events["kind"]), rows(people["age"], events["age"])
        state = rows(people["state"], events["state"])
        dead, abroad = states.size, states.size + 1
        origin = np.where(kind >= 0, np.roll(state, 1), np.where(people["entry"][who] > at.BORN, abroad, -1))
        to = np.select([kind == at.DEATH, kind == at.EMIGRATION, kind == at.HORIZON], [dead, abroad, -1], state)
        time = np.where(
            kind == at.HORIZON, len(self.plan.hazards.table) * self.plan.hazards.step, people["born"][who] + age
        )
        columns = {
            "person": pl.Series(number[who]),
            "mother": or_empty(np.where(is_born, number[people["mother"]], -1)[who]),
            "sex": picked(self.model.axes.sexes, people["sex"][who]),
            "time": pl.Series(_first_year(self.plan, self.model) + time),
            "age": pl.Series(age),
            "event": picked(_ENTRIES + _EVENTS, rows(people["entry"], events["kind"] + len(_ENTRIES))),
        }
        for role, positions in (("from", origin), ("to", to)):
            labels = state_axis(states, role, also=[DEAD, ABROAD])
            columns |= {name: picked(own, positions) for name, own in labels.items()}
        if self.model.causes:
            columns["cause"] = picked(self.model.causes, np.where(kind == at.DEATH, rows(-1, events["way"]), -1))
        return pl.DataFrame(columns)

    def write(self, folder: Path, chosen: Format) -> None:
        path = folder / f"biographies.{chosen.name}"
        if chosen.name == "csv":
            for position, part in enumerate(self._parts):
                chosen.write(pl.read_ipc(part.read_bytes()), path, header=not position)
            return
        whole = pl.scan_ipc(self._parts, glob=False).with_columns(pl.col(pl.Enum).cast(pl.String))
        if chosen.name == "parquet":
            whole.sink_parquet(path)
        elif self._rows <= limits.WORKSHEET_ROWS:
            chosen.write(whole.collect(), path)
        else:
            raise InputError(
                f"the biographies have {self._rows:,} rows, and a worksheet holds {limits.WORKSHEET_ROWS:,}. "
                "Use csv or parquet."
            )


def lifelines(plan: Plan, model: Model, view: View, lived: list[Lives] | None = None) -> pl.DataFrame:
    """The spells of a few founders, who live the same lives as in the run itself, unless those were kept."""
    spells = []
    for lives in lived or lives_of(plan, plan.founders.examples(_LIFELINES)):
        for person in lives.people[lives.people["mother"] < 0]:
            number, state, began = lives.numbers[person["founder"]] + 1, view.members[person["state"]], person["age"]
            for event in lives.events[person["first"] : person["last"]]:
                if event["kind"] >= at.DEATH or view.members[event["state"]] != state:
                    kind = at.MOVE if event["kind"] < at.DEATH else event["kind"]
                    spells.append((number, person["sex"], state, began, event["age"], person["born"], kind))
                    state, began = view.members[event["state"]], event["age"]
    number, sex, state, began, ended, born, kind = map(np.array, zip(*spells))
    columns = {"person": pl.Series(number), "sex": picked(model.axes.sexes, sex)}
    columns |= {name: labels.gather(state) for name, labels in state_axis(view.states).items()}
    columns |= {"from_age": pl.Series(began), "to_age": pl.Series(ended)}
    if not plan.is_cohort:
        born = born + _first_year(plan, model)
        columns |= {"from_year": pl.Series(born + began), "to_year": pl.Series(born + ended)}
    return pl.DataFrame(columns | {"ended": picked(_EVENTS, kind)}).with_columns(pl.col(pl.Enum).cast(pl.String))

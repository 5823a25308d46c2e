"""Counts a population's unions in each step, and each person's living kin at some dates.

The kinds are those of `demography.kin`: siblings share a mother, and so do a parent and an aunt.
"""

from __future__ import annotations

import numpy as np

from msproj.arrays import Array
from msproj.demography.kin import KINDS
from msproj.simulation import layout as at
from msproj.simulation.couples import layout as to
from msproj.simulation.couples.society import Families

_TOGETHER = {
    "partner_and_children": ("partner", "children"),
    "close_kin": ("partner", "children", "parents", "siblings"),
}
COUNTED = ("partner", *KINDS, *_TOGETHER)
MOST = 10  # the last class is of so many kin or more
# After the classes come the sum of the counts, and the people some of whose kin lie before the run, or abroad.
SUM, BEFORE_RUN, NOT_RECORDED = range(MOST + 1, MOST + 4)
_OF_BASE, _OF_IMMIGRANT = 1, 2
UNION_COLUMNS = ("formed", "immigration", "separations", "widows", "widowers", "emigration", "unmatched", "gaps")
WIDEST_GAP = 200


def count_unions(families: Families, couples: Array, flows: Array, gaps: Array) -> None:
    """`couples` are by date, `flows` by column and step, and `gaps` by whole years."""
    unions, steps, born = families.unions, flows.shape[1], families.people["born"]
    gap = born[unions["woman"]] - born[unions["man"]]

    def by_step(which: Array, name: str, weights: Array | None = None) -> Array:
        which = which & (unions[name] >= 0)
        return np.bincount(unions[name][which], None if weights is None else weights[which], steps)

    formed = unions["origin"] == to.FORMED
    flows[:] = [
        *(by_step(unions["origin"] == origin, "first_step") for origin in (to.FORMED, to.IMMIGRATED)),
        *(by_step(unions["ending"] == ending, "last_step") for ending in range(to.SEPARATED, to.EMIGRATED + 1)),
        families.unmatched,
        by_step(formed, "first_step", gap),
    ]
    couples[:] = _together_at(unions, 0).sum() + np.append(0, np.cumsum(flows[:2].sum(0) - flows[2:6].sum(0)))
    years = np.clip(np.round(gap[formed & (unions["first_step"] >= 0)]), -WIDEST_GAP, WIDEST_GAP)
    gaps[:] = np.bincount(years.astype(int) + WIDEST_GAP, minlength=len(gaps))


def _together_at(unions: Array, date: int) -> Array:
    return (unions["first_step"] < date) & ((unions["ending"] == to.LASTING) | (unions["last_step"] >= date))


class Pedigree:
    """Arrays by person have a last entry for nobody, which a parent of -1 picks."""

    def __init__(self, families: Families, childless_until: Array) -> None:
        """`childless_until` (sex,) is the age before which nobody has had a child."""
        self.families, self.people = families, families.people
        self.mother, self.father = (np.append(parent, -1) for parent in (self.people["mother"], families.father))
        self._as_bins = self.mother % len(self.mother), self.father % len(self.mother)
        self._gaps = self._missing(childless_until)
        last = families.events[self.people["last"] - 1]
        self._first_date = np.where(self.people["entry"] == at.PRESENT, self.people["step"], self.people["step"] + 1)
        self._last_date = last["step"] + (last["kind"] == at.HORIZON)

    def _missing(self, childless_until: Array) -> dict[str, Array]:
        """Why each person's kin of each kind are not all on record, as bits. Founders come without their kin."""
        people, mother, father = self.people, self.mother, self.father
        why = np.select([people["entry"] == at.PRESENT, people["entry"] > at.BORN], [_OF_BASE, _OF_IMMIGRANT])
        founder = np.append(why, 0).astype(np.uint8)
        offspring = founder * np.append(people["age"] > childless_until[people["sex"]], False)
        siblings = founder | offspring[mother]
        grandparents = founder | founder[mother] | founder[father]
        aunts = founder | siblings[mother] | siblings[father]
        great = founder | grandparents[mother] | grandparents[father]
        gaps = dict(zip(KINDS, (*[offspring] * 3, founder, grandparents, great, siblings, siblings, aunts, aunts)))
        gaps["partner"] = np.zeros_like(founder)
        return gaps | {name: np.bitwise_or.reduce([gaps[kind] for kind in own]) for name, own in _TOGETHER.items()}

    def _of_children(self, values: Array) -> Array:
        sums = np.add(*(np.bincount(parent, values, len(values)) for parent in self._as_bins))
        sums[-1] = 0
        return sums.astype(np.int32)

    def _of_parents(self, values: Array) -> Array:
        return values[self.mother] + values[self.father]

    def living(self, date: int) -> tuple[Array, dict[str, Array]]:
        """Who is in the population at a date, and everyone's kin among them."""
        alive = np.append((self._first_date <= date) & (date <= self._last_date), False).astype(np.int32)
        children, parents = self._of_children(alive), self._of_parents(alive)
        grandchildren, grandparents = self._of_children(children), self._of_parents(parents)
        has_mother = self.mother >= 0
        siblings = has_mother * (children[self.mother] - alive)
        nieces = has_mother * (grandchildren[self.mother] - children)
        lineal = children, grandchildren, self._of_children(grandchildren), parents, grandparents
        others = self._of_parents(grandparents), siblings, nieces, self._of_parents(siblings), self._of_parents(nieces)
        kin = dict(zip(KINDS, lineal + others)) | {"partner": np.zeros_like(alive)}
        couples = self.families.unions[_together_at(self.families.unions, date)]
        kin["partner"][couples["woman"]] = kin["partner"][couples["man"]] = 1
        kin |= {name: np.sum([kin[kind] for kind in own], axis=0) for name, own in _TOGETHER.items()}
        return np.flatnonzero(alive), kin

    def count(self, date: int, tally: Array) -> None:
        """`tally` is (sex, age, kind, class and the three sums)."""
        (sexes, ages, _, width), (who, kin) = tally.shape, self.living(date)
        cell = self.people["sex"][who].astype(np.int64) * ages + np.minimum(self.people["cohort"][who] + date, ages - 1)
        for position, kind in enumerate(COUNTED):
            counts, gaps = kin[kind][who], self._gaps[kind][who]
            own = np.bincount(cell * width + np.minimum(counts, MOST), minlength=sexes * ages * width)
            own = own.reshape(-1, width)
            for column, values in ((SUM, counts), (BEFORE_RUN, gaps & _OF_BASE), (NOT_RECORDED, gaps > 0)):
                own[:, column] = np.bincount(cell, values, sexes * ages)
            tally[:, :, position] = own.reshape(sexes, ages, width)

"""The household model in a projection: its base population, its indicators and its tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from msproj.analyses.table_axes import sex_and_age, total_sex_only
from msproj.arrays import Array, quotient, sum_by
from msproj.axes import AGE, SEX, States
from msproj.demography.constraints import Condition
from msproj.demography.families.base import disagreements, reconciled
from msproj.demography.families.layout import Layout
from msproj.demography.families.step import Conditions, conditions_of, family_step
from msproj.demography.flows import Flows
from msproj.demography.forces import Forces
from msproj.demography.ledger import Ledger
from msproj.demography.stepper import AnyStep
from msproj.errors import listed
from msproj.model.fields import When
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import WORST, Notes
from msproj.results.frames import Axis, Tables, labelled, long, numbered, state_axis

_LARGE_ADJUSTMENT = 1e-3  # of the population
_MANY_BEYOND_TOP = 0.01  # of the births
_BY_ADJUSTMENT = (
    f"to make households add up, the final adjustment added or removed {WORST}. Check that partners and "
    "children migrate in like numbers, or use narrower age groups. adjustments has the details"
)
_BY_CONSTRAINTS = (
    f"to meet the constraints, the final adjustment added or removed {WORST}. Households add up, but by the least "
    "change to all their moves, and not by their own rules. For more or fewer unions or separations, use changes"
)


def consistent_base(model: Model, layout: Layout, people: Array, notes: Notes) -> Array:
    _require_possible(model, layout, "population", people)
    found = disagreements(layout, people)
    if not found:
        if layout.adjusts_base:
            notes.had_no_effect("households.base", "has no effect, since the base population's households add up")
        return people
    if not layout.adjusts_base:
        raise model.error(
            "population",
            f"the households of the base population do not add up: {listed(found, 3, '; ')}. Correct it; or, to "
            "move people of each sex and age between positions until they do, add under households\n    base: adjust",
        )
    adjusted = reconciled(layout, people)
    if left := disagreements(layout, adjusted):
        raise model.error(
            "population",
            f"base: adjust cannot make the households add up, since it leaves empty cells empty: "
            f"{listed(left, 3, '; ')}. Give the adults a share in each position and number of children.",
        )
    moved = np.abs(adjusted - people).sum(axis=(-3, -2, -1)).max() / 2
    share = moved / people.sum(axis=(-3, -2, -1)).max()
    notes.had_effect("households.base")
    (notes.warn if share > _LARGE_ADJUSTMENT else notes.assume)(
        f"base: adjust gave {WORST} another position or number of children. The first year of the results has them so",
        f"{moved:,.{0 if moved >= 10 else 2}f} people ({share:.2%}) of the base population",
        share,
    )
    return adjusted


def household_step(
    model: Model, layout: Layout, forces: Forces, conditions: Conditions, when: When
) -> tuple[AnyStep, Ledger, dict[str, Array], list[tuple[Condition, None]]]:
    """With the conditions that the final adjustment is to meet."""
    assert when.population is not None
    for name, migrants in forces.migrants.items():
        _require_possible(model, layout, name, migrants.counts)
    own = [(one, None) for one in conditions_of(layout)]
    return *family_step(layout, forces, when.population, when.notes, conditions), own


def _require_possible(model: Model, layout: Layout, name: str, counts: Array) -> None:
    wrong = layout.impossible & counts.any(axis=tuple(range(counts.ndim - 1)))
    if wrong.any():
        raise model.error(
            name,
            f"{name} has people in {model.axes.states.names[wrong.argmax()]}, but only those who keep a household can "
            f"have children at home. Give them {layout.children_dimension}: 0, or a position of their own.",
        )


def indicators_of(layout: Layout, view: View, people: Array) -> dict[str, Array]:
    """A household has the states of the person through whom it is counted."""
    kept = (people * layout.heads).sum(axis=(SEX, AGE))
    households, members = view.with_margins(kept), view.with_margins(kept * layout.sizes)
    found = {
        "households": households,
        "one_person_households": view.with_margins(kept * (layout.sizes == 1)),
        "mean_household_size": quotient(members, households),
        "private_population": view.with_margins(people.sum(axis=(SEX, AGE)) * ~layout.is_in("institution")),
    }
    return {name: total_sex_only(values[..., None, :], layout.axes) for name, values in found.items()}


def _kinds(layout: Layout) -> Iterator[tuple[str, int, Array]]:
    """Each type and size of household, with the cells through which it is counted."""
    single, couple, women = layout.is_in("single"), layout.is_in("partnered"), layout.axes.only_mothers
    yield "one_person", 1, layout.heads & single & (layout.children == 0)
    yield "couple", 2, women & couple & (layout.children == 0)
    for name, adults, cells in (
        ("couple_with_children", 2, women & couple),
        ("lone_mother", 1, women & single),
        ("lone_father", 1, ~women & single),
    ):
        for count in range(1, layout.top + 1):
            yield name, adults + count, cells & (layout.children == count)


def _arrangements(layout: Layout) -> dict[str, Array]:
    single, couple, parent = layout.is_in("single"), layout.is_in("partnered"), layout.children > 0
    return {
        "with_parents": layout.is_in("with_parents"),
        "alone": single & ~parent,
        "with_partner": couple & ~parent,
        "with_partner_and_children": couple & parent,
        "with_children": single & parent,
        "institution": layout.is_in("institution"),
    }


def _areas_shown(layout: Layout, view: View) -> tuple[list[Axis], Array]:
    """Of the dimensions and groups that a view keeps, those that households share; and where each area counts."""
    first, kept = layout.index[0, 0, :, 0], {}
    for name, labels in view.states.dimensions.items():
        codes = view.states.codes(name)[view.members]
        if layout.within and (len(labels) > 1 or name in layout.within) and (codes == codes[first][layout.area]).all():
            kept[name] = codes[first]
    if not kept:
        return [], np.zeros(layout.areas.size, dtype=int)
    shown = States({name: view.states.dimensions[name] for name in kept})
    return [state_axis(shown)], np.ravel_multi_index(tuple(kept.values()), shown.shape)


def _as_events(layout: Layout, added: Flows) -> Iterator[tuple[str, Array]]:
    """The moves that constraints added, by state. Deaths fix the widowed, so other ends of unions are separations."""
    pairs, couple, at_home = added.pairs, layout.is_in("partnered"), layout.is_in("with_parents")
    for name, origins, destinations, who in (
        ("unions", ~couple, couple, layout.axes.only_mothers),
        ("separations", couple, layout.is_in("single", "with_parents"), layout.axes.only_mothers),
        ("left_home", at_home, ~at_home, True),
    ):
        counts = (added.values() * who).sum(axis=(SEX, AGE))
        yield name, pairs.by_origin(counts * origins[pairs.origin] * destinations[pairs.destination])


class HouseholdRecord:
    def __init__(self, layout: Layout, view: View, notes: Notes) -> None:
        self.layout, self.notes = layout, notes
        self.area_axes, self.shown = _areas_shown(layout, view)
        self.kinds, self.arrangements = list(_kinds(layout)), _arrangements(layout)
        self.households: list[Array] = []
        self.living: list[Array] = []
        self.births = 0.0
        self.events: list[dict[str, Array]] = []

    def _by_area(self, by_state: Array) -> Array:
        return sum_by(by_state, self.shown[self.layout.area], self.shown.max() + 1)

    def add_population(self, people: Array) -> None:
        counts = np.stack([(people * cells).sum(axis=(SEX, AGE)) for *_, cells in self.kinds])
        self.households.append(self._by_area(counts).T)
        self.living.append(np.stack([self._by_area(people * cells) for cells in self.arrangements.values()], axis=-1))

    def add_step(self, ledger: Ledger, events: dict[str, Array], when: When, constrained: bool) -> None:
        layout, added = self.layout, ledger.corrections[0].transitions
        pairs, place = added.pairs, layout.position * (layout.top + 1) + layout.children
        moved = np.abs(added.values()).sum(axis=(SEX, AGE)) * (place[pairs.origin] != place[pairs.destination])
        adjusted = self._by_area(pairs.by_origin(moved))
        by_area = {name: sum_by(counts, self.shown, len(adjusted)) for name, counts in events.items()}
        for name, counts in _as_events(layout, added) if constrained else ():
            by_area[name] = np.maximum(by_area[name] + self._by_area(counts), 0)
        self.events.append(by_area | {"final_adjustment": adjusted})
        if (share := adjusted.sum() / max(ledger.end.sum(), 1e-300)) > _LARGE_ADJUSTMENT:
            self.notes.warn(
                _BY_CONSTRAINTS if constrained else _BY_ADJUSTMENT,
                f"{adjusted.sum():,.0f} moves ({share:.2%} of the population) in the step from {when.year:g}",
                share,
            )
        self.births += ledger.newborn.sum()

    def _in_all(self, *events: str) -> float:
        return float(sum(step[name].sum() for step in self.events for name in events))

    def tell_of_rules(self) -> None:
        """Of those that show the inputs to be at odds with whole families."""
        layout, beyond, few = self.layout, self._in_all("placed_beyond_top"), 1e-6 * self.living[0].sum()
        partners, children = (
            self._in_all("parted_by_migration"),
            self._in_all("placed_by_migration", "lost_by_migration"),
        )
        if partners + children > few:
            self.notes.assume(
                f"migration is of persons, and did not match {WORST} with their families. Such partners became "
                "single, and such children joined or left other households: see household_events",
                f"{partners:,.0f} partners and {children:,.0f} children",
                partners + children,
            )
        if beyond > max(_MANY_BEYOND_TOP * self.births, few):
            self.notes.warn(
                f"no household has over {layout.top} children, so {WORST} further ones were counted in other "
                f"households. Under states, say {layout.children_dimension}: {list(range(layout.top + 3))}",
                f"{beyond:,.0f}",
                beyond,
            )

    def tables(self, years: Sequence[float]) -> Tables:
        dates, (names, sizes, _) = numbered("year", years), zip(*self.kinds)
        kinds, households = labelled("type", names) | {"size": pl.Series(sizes)}, np.stack(self.households)
        by_age = [*sex_and_age(self.layout.axes), *self.area_axes, labelled("arrangement", list(self.arrangements))]
        events = np.stack([np.stack(list(step.values()), axis=-1) for step in self.events])

        def table(axes: list[Axis], **values: Array) -> pl.DataFrame:
            shape = [len(next(iter(axis.values()))) for axis in axes]
            return long(axes, {name: numbers.reshape(shape) for name, numbers in values.items()})

        return {
            "households": table([dates, *self.area_axes, kinds], households=households, people=households * sizes),
            "living_arrangements": table([dates, *by_age], population=np.stack(self.living)),
            "household_events": table(
                [numbered("year", years[:-1]), *self.area_axes, labelled("event", list(self.events[0]))], count=events
            ),
        }

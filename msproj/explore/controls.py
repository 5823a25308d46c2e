"""What can be moved, in which units, and why a scenario may not allow it."""

from __future__ import annotations

from dataclasses import dataclass

from msproj.axes import ALL
from msproj.errors import listed
from msproj.explore.areas import Area, Label, name_of
from msproj.explore.baseline import Baseline
from msproj.model.plans import SOURCES
from msproj.model.targets import targets_of
from msproj.resolve.selection import EVENTS, STATELESS
from msproj.results import names

PERCENT, PERSONS = "% of baseline", "persons a year"


@dataclass(frozen=True)
class Kind:
    title: str
    input: str
    unit: str
    least: float
    most: float
    is_target: bool = False  # else it is met by a change, which comes on top of whatever the scenario says


def _share(title: str, name: str) -> Kind:
    return Kind(title, name, PERCENT, 0, 10_000)


TFR = Kind("Total fertility", "fertility", "children", 0, 15)
BIRTH_RATE = _share("Birth rate", "fertility")
LIFE = Kind("Life expectancy", "mortality", "years", 0.01, 1000)
IMMIGRANTS = Kind("Immigration", "immigration", PERSONS, 0, 1e9)
EMIGRANTS = Kind("Emigration", "emigration", PERSONS, 0, 1e9, is_target=True)
EMIGRATION_RATES = _share("Emigration rates", "emigration")
# A change cannot turn a gain into a loss, and would blow up a pattern whose signs nearly cancel.
NET_MIGRANTS = Kind("Net migration", "net_migration", PERSONS, -1e9, 1e9, is_target=True)
NET_PATTERN = _share("Net migration's gains and losses", "net_migration")
MOVES = _share("Moves", "transitions")
MOVES_AT_AGE = _share("Moves", "moves_at_age")
# In the order in which they are met: life expectancy depends on moves, and through mothers' moves on births.
KINDS = (MOVES, MOVES_AT_AGE, EMIGRANTS, EMIGRATION_RATES, IMMIGRANTS, NET_MIGRANTS, NET_PATTERN, TFR, BIRTH_RATE, LIFE)


@dataclass(frozen=True)
class Control:
    """It holds labels and no positions, so it keeps its meaning when the scenario is edited."""

    kind: Kind
    area: tuple[Label, ...] = ()
    sex: str = ALL
    dimension: str | None = None
    origin: Label | None = None  # None is anywhere else
    destination: Label | None = None
    age: float | None = None  # of a move at an exact age

    @property
    def title(self) -> str:
        origin, destination = (end and name_of((end,)) for end in (self.origin, self.destination))
        if origin and destination:
            return f"Moves from {origin} to {destination}" + ("" if self.age is None else f" at age {self.age:g}")
        if origin or destination:
            return f"Moves out of {origin}" if origin else f"Moves into {destination}"
        if self.dimension:
            return "All moves" if self.dimension == "state" else f"All changes of {names.label(self.dimension)}"
        return self.kind.title + f", {self.sex}" * (self.sex != ALL)

    def __str__(self) -> str:
        return self.title + f" ({name_of(self.area)})" * bool(self.area)


@dataclass(frozen=True)
class Setting:
    """The gap from the baseline opens evenly from the first step to the one that starts in `year`, and then stays."""

    control: Control
    year: float
    value: float

    def __str__(self) -> str:
        unit = self.control.kind.unit
        return f"{self.control}: {self.value:,.10g}{' ' * (unit != PERCENT)}{unit} by {self.year:g}"


def levels_for(baseline: Baseline, area: Area) -> list[Control]:
    """All but the moves. Of two ways to state an assumption, it offers the better one that the scenario allows."""
    model = baseline.model
    emigration = EMIGRANTS if baseline.written.spec.targets.emigration else EMIGRATION_RATES
    net = NET_PATTERN if "net_migration" in model.migrants and _why_no_target(baseline, area, "net_migration") else None
    migration = [kind for kind in (IMMIGRANTS, emigration, net or NET_MIGRANTS) if kind.input in model.measures]
    return [
        Control(TFR if model.axes.aged else BIRTH_RATE, area.labels),
        *(Control(LIFE, area.labels, sex) for sex in model.axes.sexes),
        *(Control(kind, area.labels) for kind in migration or [NET_MIGRANTS]),
    ]


def obstacle(baseline: Baseline, control: Control, area: Area) -> str | None:
    """Why the scenario leaves this control nothing to do, if it does."""
    model, kind = baseline.model, control.kind
    if kind == MOVES_AT_AGE:
        return None if model.moves_at_age and control.age in model.axes.ages else "the scenario has no such move."
    if kind.input not in model.measures:
        return f"the scenario has no {kind.input.replace('_', ' ')}. Add it, if only as an age pattern."
    if control.sex not in (model.axes.sexes if kind == LIFE else (ALL,)):
        return f"the scenario's sexes are {listed(model.axes.sexes)}."
    if kind == TFR and not model.axes.aged:
        return "the scenario has no ages."
    if model.static and area.labels and kind.input in model.migrants:
        return STATELESS
    if model.static and area.labels and kind == TFR:
        return "with prevalence in place of transitions, only everyone together has a TFR."
    if kind == EMIGRATION_RATES and baseline.written.spec.targets.emigration:
        return "targets.emigration sets how many leave, whatever the rates."
    if kind == EMIGRANTS and not baseline.written.spec.targets.emigration:
        return "the scenario has no target for emigration. Set its rates."
    for plan in model.plans:
        always = plan.years[0] <= baseline.years[0] and baseline.years[-1] < plan.years[1]
        if kind.input in plan.adjust and always and plan.states[area.states].all():
            return f"the plan for {names.label(plan.name)} decides these migrants."
    return _why_no_target(baseline, area, kind.input) if kind.is_target else None


def _why_no_target(baseline: Baseline, area: Area, name: str) -> str | None:
    """A target of ours takes the place of the scenario's, so it must say all that that one does."""
    model, spec = baseline.model, baseline.written.spec
    if area.has_groups:
        return "a target holds for each state that it names, and not for a group. Choose a state."
    if name == "net_migration" and any(change.input == name for change in spec.changes):
        return "the scenario's changes would come on top of a target."
    if any(given.target == name for given in spec.uncertainty.trajectories):
        return f"under --draws, the trajectories would take the place of targets.{name}. Edit their table."
    if not getattr(spec.targets, name):
        return None
    is_total = [target.covered.size == 1 for target in targets_of(model) if target.name == name]
    if name == "emigration":
        is_total = [not one.condition.sides[0].rows.any() for one in model.constraints if one.is_target]
    if is_total != [True]:
        return f"targets.{name} sets it by sex or state. Edit that target."
    return f"targets.{name} sets it for everyone together. Choose everyone." if area.labels else None


def caution(baseline: Baseline, control: Control, area: Area) -> str | None:
    """What has the last word after this control, so that the result may differ from its number."""
    model, name = baseline.model, control.kind.input
    later = [
        f"the plan for {names.label(plan.name)}"
        for plan in model.plans
        if any(SOURCES.get(kind, kind) == name for kind in plan.adjust)
        and (name == "transitions" or plan.states[area.states].any())
    ]
    for condition in (one.condition for one in model.constraints if not one.is_target):
        if {events.kind for events in condition.events} & {
            "moves" if control.dimension else EVENTS.get(name, name),
            "population",
        }:
            later.append(condition.name)
    return f"Adjusted afterwards by {listed(dict.fromkeys(later), 3)}." if later else None

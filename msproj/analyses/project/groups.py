"""The scenario's named groups of states, whose indicators are worked out beside the states' own."""

from __future__ import annotations

from collections.abc import Mapping

from msproj.axes import ALL, States
from msproj.model.model import Model
from msproj.model.view import GroupedView, View
from msproj.results.frames import Axis, labelled


def with_groups(model: Model, view: View, wanted: bool) -> GroupedView:
    groupings = {
        name: View(States({"state": labels}), members)
        for name, (labels, members) in model.groupings.items()
        if wanted and name not in model.axes.states.dimensions
    }
    return GroupedView(view.states, view.members, view, groupings)


def sums_of_states(view: GroupedView) -> dict[str, View]:
    """Every margin but the states themselves, by name: all, then the dimensions, then the groupings."""
    found = {}
    for margin in (margin for margin in view.plain.margins if margin is not view.plain):
        name = next((name for name, labels in margin.states.dimensions.items() if labels != (ALL,)), ALL)
        found[name] = View(States({"state": margin.states.dimensions.get(name, (ALL,))}), margin.members)
    return found | view.groupings


def group_axis(groupings: Mapping[str, View]) -> Axis:
    pairs = [(name, label) for name, view in groupings.items() for label in view.states.names]
    return labelled("grouping", [name for name, _ in pairs]) | labelled("group", [label for _, label in pairs])

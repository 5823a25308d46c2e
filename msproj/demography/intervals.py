"""From the rates or probabilities of each age group to its matrices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msproj.arrays import Array, anywhere, at_ages, diagonal, joined, times
from msproj.axes import AGE, Axes, along, per_matrix
from msproj.demography import kernel
from msproj.demography.ax import years_before_death
from msproj.demography.flows import Flows
from msproj.demography.forces import Forces, Form
from msproj.demography.passage import Matrices, Passage
from msproj.errors import InputError, listed
from msproj.notes import Notes

ROUND_OFF = 1e-13


@dataclass(frozen=True, eq=False)
class Exits:
    """All the ways out of each state, for some age groups of the model.

    Mortality has one entry for each *piece*: a group is one piece, or several where death rates are finer.
    """

    axes: Axes
    groups: Array  # the model's age group at each position
    owners: Array  # the position that each piece belongs to
    widths: Array  # of the pieces
    mortality: Array
    transitions: Flows
    emigration: Array
    form: Form
    probabilities: bool
    ax: Array | None = None
    pooled: bool = False  # the open group then survives by its expectancies, which no form changes

    @staticmethod
    def of(forces: Forces, cohorts: slice = slice(None)) -> Exits:
        """`cohorts` aligns the data by cohort with age groups: those who enter each group, or those who leave it."""
        axes = forces.axes

        def aligned(name: str) -> slice:
            return cohorts if forces.measure(name).by_cohort else slice(None)

        pieces = forces.mortality_ages
        widths = np.append(np.diff(pieces), axes.step)
        mortality = at_ages(forces.mortality, aligned("mortality"))
        shape = np.broadcast_shapes(mortality.shape, (len(axes.sexes), len(pieces), axes.states.size))
        mortality = np.broadcast_to(mortality, shape)
        ax = None
        if forces.method.ax_rule != "half":
            ax = years_before_death(forces.method.ax_rule, mortality, pieces, widths, axes.sexes)
        elif forces.ax is not None:
            ax = np.where(np.isnan(forces.ax), along(AGE, widths) / 2, forces.ax)
        return Exits(
            axes,
            np.arange(len(axes.ages)),
            axes.groups_of(pieces),
            widths,
            mortality,
            forces.transitions.at_ages(aligned("transitions")),
            at_ages(forces.emigration, aligned("emigration")),
            forces.method.form,
            forces.from_probabilities,
            ax,
            forces.method.pooled,
        )

    @property
    def lead(self) -> tuple[int, ...]:
        """The axes before sex, such as random draws."""
        arrays = [self.mortality, self.emigration, *self.transitions.arrays()]
        return np.broadcast_shapes(*(array.shape[:-3] for array in arrays))

    @property
    def in_pieces(self) -> bool:
        return len(self.owners) > len(self.groups)

    @property
    def has_open(self) -> bool:
        return bool(self.groups[-1] == len(self.axes.ages) - 1)

    def at_ages(self, ages: Any) -> Exits:
        chosen = np.arange(len(self.groups))[ages]
        pieces = np.flatnonzero((self.owners[:, None] == chosen).any(axis=1)) if self.in_pieces else ages
        return replace(
            self,
            groups=self.groups[chosen],
            owners=np.searchsorted(chosen, self.owners[pieces]),
            widths=self.widths[pieces],
            mortality=self.mortality[..., pieces, :],
            transitions=self.transitions.at_ages(ages),
            emigration=at_ages(self.emigration, ages),
            ax=None if self.ax is None else at_ages(self.ax, pieces),
        )

    def by_piece(self) -> Exits:
        """With each piece as a position of its own."""
        if not self.in_pieces:
            return self
        return replace(
            self,
            groups=self.groups[self.owners],
            owners=np.arange(len(self.owners)),
            transitions=self.transitions.on_pieces(self.owners, self.has_open),
            emigration=at_ages(self.emigration, self.owners),
        )

    def other_exits(self) -> Array:
        """M without deaths, (..., sex, position, to, from)."""
        return diagonal(self.transitions.outflow + self.emigration) - self.transitions.matrix()


def matrices(exits: Exits, notes: Notes, exact_open: bool = False) -> Matrices:
    """`exact_open` is for life tables, whose open group never ends and so needs no linear approximation."""
    others = exits.by_piece().other_exits()
    deaths = diagonal(exits.mortality)
    if exits.probabilities:
        return _from_probabilities(others + deaths, deaths)
    steps_on = exits.has_open and (exact_open or np.sum(exits.owners == exits.owners[-1]) > 1)
    pieces = _from_rates(exits, others + deaths, deaths, notes, exempt_last=steps_on)
    return _grouped(exits, pieces, others, notes, exact_open) if exits.in_pieces else pieces


def _from_probabilities(changes: Array, deaths: Array) -> Matrices:
    """P is given, and F = (I + P) / 2. A move is a change of state between the two dates."""
    identity = np.broadcast_to(np.eye(changes.shape[-1]), changes.shape)
    survival = np.maximum(identity - changes, 0)  # a column that sums to one may be a round-off over
    deaths = np.broadcast_to(deaths, changes.shape)
    return Matrices(Passage(survival, identity, deaths), Passage((identity + survival) / 2, identity / 2, deaths / 2))


def _exponential(rates: Array, deaths: Array, widths: Array) -> Matrices:
    survival, mean, entrant = kernel.exponential(widths * rates)
    whole, part = widths * mean, widths * entrant
    return Matrices(Passage(survival, whole, deaths @ whole), Passage(mean, part, deaths @ part))


def _from_rates(exits: Exits, rates: Array, deaths: Array, notes: Notes, exempt_last: bool) -> Matrices:
    widths = per_matrix(exits.widths)
    if exits.form == "exponential":
        return _exponential(rates, deaths, widths)

    ax = widths[..., 0] / 2 if exits.ax is None else exits.ax
    possible = (ax >= 0) & (ax <= widths[..., 0])
    ax = np.where(possible, ax, widths[..., 0] / 2)
    survival, mean = kernel.linear(widths * rates, (ax - widths[..., 0] / 2) * deaths.sum(axis=-2))
    dying = deaths @ mean
    built = Matrices(
        Passage(survival, widths * mean, widths * dying),
        Passage(mean, widths / 2 * mean, (widths - ax[..., None]) * dying),
    )
    invalid = anywhere(survival < -ROUND_OFF, (-2, -1)) | anywhere(~possible, -1)
    reported = invalid.copy()
    if exempt_last:
        invalid[..., -1], reported[..., -1] = True, False
    if exits.pooled and exits.has_open:
        reported[..., -1] = False
    if reported.any():
        _report_invalid(exits, reported, survival.min(axis=(-2, -1)), notes)
    if not invalid.any():
        return built
    exact = _exponential(rates, deaths, widths)
    return exact.map(lambda *forms: np.where(per_matrix(invalid), forms[0], forms[1]), built)


def _report_invalid(exits: Exits, invalid: Array, survival: Array, notes: Notes) -> None:
    least = survival.reshape(-1, *invalid.shape[-2:]).min(axis=0)
    for sex, piece in np.argwhere(invalid.reshape(-1, *invalid.shape[-2:]).any(axis=0)):
        notes.warn(
            "the linear form gives negative survivors at these rates, so the exponential form was used for",
            exits.axes.cell(sex, exits.groups[exits.owners[piece]]),
            -least[sex, piece],
        )


def _grouped(exits: Exits, pieces: Matrices, others: Array, notes: Notes, exact_open: bool) -> Matrices:
    counts = np.bincount(exits.owners)
    firsts = np.cumsum(counts) - counts
    groups = pieces.at_ages(firsts)
    for position in np.flatnonzero(counts > 1):
        own = slice(firsts[position], firsts[position] + counts[position])
        if exits.has_open and position == len(counts) - 1:
            open_group = exits.at_ages([position])
            built = _open_from_pieces(open_group, pieces.at_ages(own), others[..., -1:, :, :], notes, exact_open)
        else:
            built = _closed_from_pieces(pieces.at_ages(own), exits.widths[own])
        for whole, part in zip(_all_arrays(groups), _all_arrays(built)):
            whole[..., position : position + 1, :, :] = part
    return groups


def _all_arrays(built: Matrices) -> tuple[Array, ...]:
    return built.staying.arrays + built.entering.arrays


def reached(survival: Array) -> Array:
    """l(x) for one person who starts in each state (columns), from the P of each age."""
    survivors = np.empty_like(survival)
    survivors[..., 0, :, :] = np.eye(survival.shape[-1])
    for age in range(1, survival.shape[-3]):
        survivors[..., age, :, :] = survival[..., age - 1, :, :] @ survivors[..., age - 1, :, :]
    return survivors


def _chained(pieces: Matrices) -> Matrices:
    """Each piece's matrices, per person at the start of the first."""
    survivors = reached(pieces.staying.end)
    return pieces.map(lambda matrix: matrix @ survivors)


def _closed_from_pieces(pieces: Matrices, widths: Array) -> Matrices:
    """Multiply the P and add the person-years. Entrants meet a piece only if they arrive early enough."""
    chain = _chained(pieces)
    share = per_matrix(widths / widths.sum())
    later = 1 - np.cumsum(share, axis=0)

    def added(values: Array) -> Array:
        return values.sum(axis=-3, keepdims=True)

    staying = chain.staying.map(added)
    entering = chain.staying.map(lambda whole, part: added(later * whole + share * part), chain.entering)
    return Matrices(
        replace(staying, end=chain.staying.end[..., -1:, :, :]),
        replace(entering, end=added(share * chain.entering.end)),
    )


def _open_from_pieces(exits: Exits, pieces: Matrices, others: Array, notes: Notes, exact: bool) -> Matrices:
    """The constant rates that give the same expectancies as the pieces do: M = E^-1."""
    last = diagonal(exits.mortality[..., -1:, :]) + others
    require_way_out(exits, exits.mortality[..., -1, :] + exits.emigration[..., -1, :], last[..., 0, :, :])
    years = _chained(pieces).staying
    beyond = np.linalg.solve(last, years.end[..., -2:-1, :, :])
    rates = np.linalg.inv(years.exposure[..., :-1, :, :].sum(axis=-3, keepdims=True) + beyond)
    whole = replace(exits, owners=exits.owners[:1], widths=exits.widths[-1:], ax=None)
    return _from_rates(whole, rates, rates - exits.other_exits(), notes, exempt_last=exact)


def without_way_out(leaving: Array, rates: Array) -> Array:
    """The states (..., state) from which no chain of moves leads to one that people leave the population from."""
    reaches = leaving > 0
    links = np.swapaxes(rates != 0, -1, -2).astype(float)
    while not reaches.all():
        wider = reaches | (times(links, reaches.astype(float)) > 0)
        if wider.sum() == np.broadcast_to(reaches, wider.shape).sum():
            break
        reaches = wider
    return ~reaches


def require_way_out(exits: Exits, leaving: Array, rates: Array) -> None:
    """Refuse an open group in which some people never die. Inverting its matrix often fails to notice."""
    trapped = without_way_out(leaving, rates)
    if trapped.any():
        axes = exits.axes
        trapped = np.broadcast_to(trapped, np.broadcast_shapes(trapped.shape, axes.shape[::2]))
        sexes, states = np.nonzero(trapped.reshape(-1, *axes.shape[::2]).any(axis=0))
        names = listed(axes.states.names[state] for state in states[sexes == sexes[0]])
        error = EndlessLife(
            f"nobody ever dies in the open age group ({axes.cell(sexes[0], len(axes.ages) - 1)}) from the states "
            f"{names}, so life expectancy is infinite. Give them a death rate, or start the open group earlier."
        )
        error.sexes = tuple(sorted(set(sexes.tolist())))
        raise error


class EndlessLife(InputError):
    """Death cannot be reached from some state, so there is no life table. A projection can do without one."""

    sexes: tuple[int, ...] = ()  # the positions of those that it holds for


def stacked(parts: list[Passage], axis: int) -> Passage:
    return parts[0].map(lambda *arrays: joined(list(arrays), axis), *parts[1:])

"""Rates from `events` over `exposure`, and the counts behind a fit or a census."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from msproj.errors import InputError, Place
from msproj.model.fields import sampled
from msproj.quantities import operations
from msproj.quantities.builder import Builder
from msproj.quantities.gaps import Zeros
from msproj.quantities.sources import LocatedPart
from msproj.quantities.space import CoveredField, Scope, Space


def counts(
    builder: Builder, at: LocatedPart, keys: tuple[str, ...], space: Space, scope: Scope, drawn: bool = True
) -> tuple[CoveredField, CoveredField]:
    """The events and the exposure that stand under these keys of a part. Under `sampling` the events are drawn."""
    events, exposure = at.within(*keys, "events"), at.within(*keys, "exposure")
    inner = replace(scope, count=True, ceiling=math.inf, pool=None)
    top = builder.quantity(events, space, inner)
    bottom = builder.quantity(
        exposure, space, replace(inner, needed=scope.needed & top.covered, complete=False, exposure=True)
    )
    for name, size in zip(space.names[:-1], space.shape):
        key = "from" if name == space.moving else name
        if size > 1 and (key in top.named | scope.named) != (key in bottom.named | scope.named):
            has, lacks = ("events are", "exposure is") if key in top.named else ("exposure is", "events are")
            raise InputError(
                f"the {has} by {key}, but the {lacks} not. Give both by {key}, or neither.",
                builder.place(events[0]),
            )
    return sampled_and_pooled(builder, at, keys, space, scope, top, bottom) if drawn else (top, bottom)


def sampled_and_pooled(
    builder: Builder,
    at: LocatedPart,
    keys: tuple[str, ...],
    space: Space,
    scope: Scope,
    top: CoveredField,
    bottom: CoveredField,
) -> tuple[CoveredField, CoveredField]:
    builder.counted.append(space.role.name)
    if builder.written.spec.uncertainty.sampling:
        name = f"the events of {space.role.name}"
        top = replace(top, field=sampled(str((*at.path, *keys)), name, top.field, builder.place(at)))
    if scope.pool:
        from msproj.quantities.pooling import pooled_counts

        return pooled_counts(builder, at, top, bottom)
    return top, bottom


def ratio_part(builder: Builder, at: LocatedPart, space: Space, scope: Scope) -> CoveredField:
    events, exposure = at.within("events"), at.within("exposure")
    pooled, inner = count_cells(builder, [*events, *exposure], space, scope)
    top, bottom = counts(builder, at, (), pooled, inner)
    return divided(builder, at, top, bottom, pooled, space, inner, exposure)


def count_cells(builder: Builder, counts: Sequence[LocatedPart], space: Space, scope: Scope) -> tuple[Space, Scope]:
    """Counts are summed over each group before dividing: the model's, or the tables' own if they are wider."""
    groups = builder.model_ages(space.role, "start" if space.ages[0] < 0 else "event")
    pooled = replace(space, ages=builder.unsplit(counts, space, groups) if space.aged else groups)
    if space.role.deaths and pooled.ages[-1] < groups[-1]:
        builder.notes.assume(
            f"{space.role.name}: the rate for {pooled.ages[-1]:g}+ holds for every older age; "
            "old_ages can extend it instead"
        )
    needed = scope.needed
    if needed.shape[1] > 1:
        needed = np.logical_or.reduceat(needed, np.searchsorted(space.ages, pooled.ages), axis=1)
    return pooled, replace(scope, needed=needed)


def require_destinations(events: CoveredField, space: Space, scope: Scope, place: Place) -> None:
    if space.moving and space.destination is not None and "to" not in events.named | scope.named:
        raise InputError("these events do not say where the moves lead. Add a to column or selector.", place)


def divided(
    builder: Builder,
    at: LocatedPart,
    top: CoveredField,
    bottom: CoveredField,
    pooled: Space,
    space: Space,
    scope: Scope,
    exposure: Sequence[LocatedPart] = (),
) -> CoveredField:
    """Counts on `pooled`, as rates on `space`."""
    require_destinations(top, space, scope, builder.place((at.counts or [at])[0]))
    holds = np.searchsorted(pooled.ages, space.ages, side="right") - 1
    covered, named = operations.held(holds, None, top.covered), top.named | bottom.named
    if builder.vantage and builder.vantage.observing:
        rates = operations.observed_rates(holds, top.field, bottom.field, builder.notes)
        return CoveredField(rates, covered, named, builder.combined(partial(operations.held, holds), bottom.field))
    zeros = tuple(Zeros.of(entries, pooled) for entries in builder.tables(exposure, pooled, True))
    years = top.field.spans, bottom.field.spans
    ratio = operations.Ratio(
        pooled, scope.needed & top.covered, at.part.fill, holds, builder.place(at), years, zeros, at.part.shrink
    )
    return CoveredField(builder.combined(ratio, top.field, bottom.field), covered, named)

"""Array types, and the few operations on stacks that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def is_traced(values: Any) -> bool:
    """Whether these numbers carry slopes: see demography/tracing."""
    return hasattr(values, "untraced")


def plain(values: Any) -> Any:
    """The numbers without their slopes, for a choice or a check."""
    return getattr(values, "untraced", values)


def zeros_for(shape: tuple[int, ...], *parts: Any) -> Array:
    """Zeros that these parts can be assigned to, even if they are traced."""
    return np.zeros(shape, like=next(filter(is_traced, parts), None))


def as_array(values: Any) -> Array:
    return values if is_traced(values) else np.asarray(values)


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix (..., n, n) applied to its vector (..., n)."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0] * vectors
    return (matrices @ vectors[..., None])[..., 0]


def diagonal(vectors: Array) -> Array:
    return vectors[..., None] * np.eye(vectors.shape[-1])


def quotient(top: Any, bottom: Any, otherwise: Any = np.nan) -> Array:
    """top / bottom, and `otherwise` where the bottom is zero."""
    defined = np.asarray(bottom != 0)
    if defined.all() and np.ndim(otherwise) <= max(np.ndim(top), defined.ndim):
        return as_array(top / bottom)
    return np.where(defined, top / np.where(defined, bottom, 1), otherwise)


def first_cell(mask: Array) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))


def at_ages(values: Array, ages: Any) -> Array:
    """Select along the age axis, the last but one, unless the values are the same for all ages."""
    return values if values.shape[-2] == 1 else values[..., ages, :]


def joined(parts: list[Array], axis: int) -> Array:
    """Concatenate along one axis, counted from the end, broadcasting the others."""
    if len({(part.shape[:axis], part.shape[axis:][1:]) for part in parts}) == 1:
        return np.concatenate(parts, axis=axis)
    moved = [np.moveaxis(part, axis, -1) for part in parts]
    rest = np.broadcast_shapes(*(part.shape[:-1] for part in moved))
    whole = np.concatenate([np.broadcast_to(part, (*rest, part.shape[-1])) for part in moved], axis=-1)
    return np.moveaxis(whole, -1, axis)


def sum_by(values: Any, groups: Array, size: int) -> Array:
    """Add up the last axis within groups numbered 0 to size - 1."""
    if is_traced(values):
        return values.mapped(lambda numbers: sum_by(numbers, groups, size), lambda slopes: slopes[..., groups])
    count = values.shape[-1]
    if count * size <= 4096:
        members = (groups[:, None] == np.arange(size)).astype(float)
        if _lies_by_draw(values):
            return _draws_first(members.T @ draws_last(values))
        return values @ members
    rows = [np.bincount(groups, row, size) for row in values.reshape(-1, count)] if count else None
    shape = (*values.shape[:-1], size)
    return np.zeros(shape) if rows is None else np.array(rows).reshape(shape)


def anywhere(mask: Array, axis: int | tuple[int, ...], keepdims: bool = False) -> Array:
    return np.asarray(mask.any(axis=axis, keepdims=keepdims))


def draws_innermost(values: Array) -> Array:
    """The same array, with its first axis varying fastest in memory.

    numpy keeps that layout through arithmetic, and its inner loops then run over many draws, not over a few states.
    """
    return _draws_first(np.ascontiguousarray(draws_last(values)))


def draws_last(values: Array) -> Array:
    """np.moveaxis would first check its axes, while holding Python's lock."""
    return values.transpose(*range(1, values.ndim), 0)


def _draws_first(values: Array) -> Array:
    return values.transpose(-1, *range(values.ndim - 1))


def distinct(*arrays: Any) -> Array:
    """The sorted values that occur. np.unique would import numpy.ma, which takes a tenth of a small run's own time."""
    values = np.sort(np.concatenate([np.ravel(array) for array in arrays]))
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


def translated(lookup: Array, codes: Array) -> Array:
    """lookup[codes], without a pass over millions of codes where it would change none."""
    return codes if np.array_equal(lookup, np.arange(len(lookup))) else lookup.take(codes)


def _lies_by_draw(values: Array) -> bool:
    return isinstance(values, np.ndarray) and values.ndim > 2 and 0 < values.strides[0] < values.strides[-1]


def gathered(values: Array, positions: Array) -> Array:
    """values[..., positions], keeping draws innermost where they are."""
    if _lies_by_draw(values):
        return _draws_first(draws_last(values).take(positions, axis=-2))
    return values[..., positions]

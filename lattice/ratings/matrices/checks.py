"""Checks of the arrays that make a migration. Each returns a clean copy, or names the entry that is wrong."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats
from lattice.errors import InputError, note, warn
from lattice.ratings.labels import is_default
from lattice.ratings.matrices.generators import balanced
from lattice.ratings.scale import Scale

ROUNDING = 2.5e-3
MAX_INTENSITY = 1e4
_EXACT = 1e-12


def checked_period(period: float) -> float:
    if isinstance(period, bool) or not isinstance(period, numbers.Real) or not 1e-3 <= float(period) <= 100:
        raise InputError(f"period is {period!r}; give the matrix's horizon in years, from 0.001 to 100")
    return float(period)


def aligned(values: Any, scale: Scale, name: str) -> Any:
    """A Series or DataFrame with its labels in the scale's order, default last. Anything else is returned as it is."""
    if not hasattr(values, "axes"):
        return values
    orders = [_order(axis.tolist(), scale, name) for axis in values.axes]
    if len(orders) == 2 and None in orders and len(values) == values.shape[1]:
        orders = [orders[0] or orders[1]] * 2  # the side without labels follows the other
    for axis, order in enumerate(orders):
        values = values if order is None else values.take(order, axis=axis)
    return values


def _order(labels: list[Any], scale: Scale, name: str) -> list[int] | None:
    """Where the scale's ratings, and default if it is there, stand among the labels. None if those name no rating."""
    texts = [str(label) for label in labels]
    places = [scale.find(text) for text in texts]
    if all(type(label) is int for label in labels) and not set(scale.labels) <= set(texts):
        return None
    if set(places) <= {None}:
        warn(f"the labels of the {name} ({', '.join(texts)}) are not the ratings', so it is read in its own order")
        return None
    strangers = [text for text, place in zip(texts, places, strict=True) if place is None]
    if lacking := [label for at, label in enumerate(scale.labels) if places.count(at) != 1]:
        raise InputError(f"the {name} has the labels {', '.join(texts)}; give {', '.join(lacking)} exactly once")
    if len(strangers) > 1 or (strangers and not is_default(strangers[0]) and places[-1] is not None):
        raise InputError(
            f"the {name} has {', '.join(strangers)} besides the ratings; keep only default (read_matrix takes "
            "withdrawals and totals)"
        )
    return [places.index(at) for at in [*range(len(scale)), *[None] * len(strangers)]]


def per_rating(values: ArrayLike, scale: Scale, name: str) -> Floats:
    """(K,) finite numbers, none negative."""
    array = _floats(aligned(values, scale, name), name)
    if array.shape != (len(scale),) or not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"{name} is {array.tolist()}; give a number, 0 or more, for each of {', '.join(scale.labels)}")
    return array


def checked_matrix(values: ArrayLike, scale: Scale) -> Floats:
    """(K + 1, K + 1) probabilities whose rows sum to 1, rescaled if rounding left them within `ROUNDING` of it."""
    matrix = _square(values, scale, "matrix", 1.0)
    _refuse(matrix < -_EXACT, matrix, scale, "a probability cannot be negative; is this a generator?")
    matrix = np.maximum(matrix, 0)
    sums = matrix.sum(axis=1)
    worst = int(abs(sums - 1).argmax())
    if abs(sums[worst] - 1) > ROUNDING:
        raise InputError(
            f"row {_names(scale)[worst]} of the matrix sums to {sums[worst]:.6g}; give fractions that sum to 1 "
            "(read_matrix takes percentages, counts and withdrawals)"
        )
    if abs(sums[worst] - 1) <= _EXACT:
        return matrix
    note(f"rows of the matrix are rescaled to sum to 1; the furthest was {_names(scale)[worst]}, at {sums[worst]:.10g}")
    return np.asarray(matrix / sums[:, None])


def checked_generator(values: ArrayLike, scale: Scale) -> Floats:
    """(K + 1, K + 1) intensities whose rows sum to 0; the diagonal takes up any rounding."""
    rates = _square(values, scale, "generator", 0.0)
    off = ~np.eye(len(rates), dtype=bool)
    _refuse(off & (rates < -_EXACT), rates, scale, "an intensity of migration cannot be negative")
    _refuse(abs(rates) > MAX_INTENSITY, rates, scale, f"give intensities a year, up to {MAX_INTENSITY:,.0f}")
    generator = balanced(np.maximum(rates, 0))
    sums = np.diag(rates - generator)
    wrong = abs(sums) > np.maximum(ROUNDING / 5, ROUNDING * abs(np.diag(generator)))
    worst = int(wrong.argmax() if wrong.any() else abs(sums).argmax())
    if wrong.any():
        raise InputError(
            f"row {_names(scale)[worst]} of the generator sums to {sums[worst]:.6g}; rows must sum to 0, "
            f"so its diagonal should be {generator[worst, worst]:.6g}"
        )
    if abs(sums[worst]) > 1e-10:
        note(
            "the generator's diagonal is reset so that rows sum to 0; "
            f"the furthest was {_names(scale)[worst]}, at {sums[worst]:.3g}"
        )
    return generator + 0.0  # no negative zeros


def _floats(values: ArrayLike, name: str) -> Floats:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the {name} must be numbers, in rows of equal length") from None


def _square(values: ArrayLike, scale: Scale, name: str, corner: float) -> Floats:
    array, size = _floats(aligned(values, scale, name), name), len(scale)
    if array.shape not in ((size, size + 1), (size + 1, size + 1)):
        raise InputError(
            f"the {name} has shape {array.shape}, but the ratings {', '.join(scale.labels)} need {size + 1} columns, "
            f"with default last, and {size} or {size + 1} rows"
        )
    _refuse(~np.isfinite(array), array, scale, "give a finite number")
    absorbing = np.append(np.zeros(size), corner)
    if len(array) > size and np.abs(array[-1] - absorbing).max() > 1e-9:
        raise InputError(
            f"the last row of the {name} is {array[-1].tolist()}; default is final, so write {absorbing.tolist()}"
        )
    return np.vstack([array[:size], absorbing])


def _names(scale: Scale) -> tuple[str, ...]:
    return (*scale.labels, "default")


def _refuse(wrong: np.ndarray, values: Floats, scale: Scale, remedy: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        names = _names(scale)
        raise InputError(f"the entry from {names[row]} to {names[column]} is {values[row, column]:g}; {remedy}")

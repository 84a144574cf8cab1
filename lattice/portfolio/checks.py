"""Checks on the numbers that describe a pool, its models and its contracts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats
from lattice.checks import numbers
from lattice.display import first_few
from lattice.errors import InputError, warn

MOST_NAMES = 2000
LONGEST = 100.0
SIMULATE = "price by simulation, with Simulation(model) or a [simulation] table in the pool file"


def _keys(values: Any) -> list[Any]:
    return list(values.index if hasattr(values, "columns") else values.keys()) if hasattr(values, "keys") else []


def labels_of(*arguments: object) -> tuple[str, ...] | None:
    """The names by which the first labelled mapping or pandas object is keyed. Whole numbers are not names."""
    return next((tuple(k) for k in map(_keys, arguments) if k and all(isinstance(key, str) for key in k)), None)


def aligned(name: str, values: Any, labels: Sequence[str] | None, *, square: bool = False) -> Any:
    """A mapping or pandas object as a list in the order of `labels`; with `square`, its columns too.

    Labels that cannot be used are reported. Anything else is returned as it is.
    """
    if square and hasattr(values, "columns"):
        return np.transpose(aligned(name, {key: aligned(name, values[key], labels) for key in values}, labels))
    if not (keys := _keys(values)):
        return values
    rows = list(values.values() if isinstance(values, Mapping) else values.to_numpy())
    named, by_label = labels_of(values) is not None, dict(zip(map(str, keys), rows, strict=True))
    if labels is None or not (named or set(by_label) == set(labels)):
        if not (all(isinstance(key, Integral) for key in keys) and keys == sorted(keys)):
            warn(f"the labels of {name} are not used, since there are no names to match; its values are taken in order")
        return rows
    if len(by_label) < len(keys):
        raise InputError(f"{name} has the label '{Counter(keys).most_common(1)[0][0]}' more than once; keep one")
    for label in [label for label in labels if label not in by_label][:1]:
        raise InputError(f"{name} has no entry for '{label}'; give one for each name, or one number for all")
    if extra := sorted(by_label.keys() - set(labels)):
        warn(f"{name} has entries that are not used: {first_few(extra)}")
    return [by_label[label] for label in labels]


def horizons(times: ArrayLike) -> Floats:
    """Times in years at which a distribution is wanted."""
    return numbers("times", times, 0.0, 10 * LONGEST)


def brief(values: Floats) -> str:
    """Numbers by name in a few characters: their range."""
    return f"{values.min():.4g}" + f" to {values.max():.4g}" * bool(np.ptp(values))

"""Contagion between unequal names, or between groups of equal ones (Bielecki, Crepey and Herbertsson, 2009)."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, Ints, frozen, set_fields
from lattice.checks import numbers, whole
from lattice.errors import InputError, suggest
from lattice.portfolio.checks import MOST_NAMES, aligned, labels_of
from lattice.portfolio.contagion.default_chain import DefaultChain

Form = Literal["additive", "multiplicative"]
LARGEST_RATE = 1e9


def check_form(form: Form) -> Form:
    """Refuse an unknown form of contagion."""
    if form not in ("additive", "multiplicative"):
        raise InputError(f"form is {form!r}; {suggest(str(form), ['additive', 'multiplicative'])}")
    return form


def _group_sizes(sizes: Sequence[int] | Ints) -> Ints:
    checked = [whole("a group's size", size, 1, MOST_NAMES) for size in np.atleast_1d(np.array(sizes, dtype=object))]
    whole("the number of names", sum(checked), 1, MOST_NAMES)
    return frozen(checked, np.intp)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Contagion(DefaultChain):
    """Intensities that jump at each default. With N_j defaults in group j, a survivor of group i has intensity

    - additive, (49): base[i] + the sum over j of jumps[i, j] N_j;
    - multiplicative, (67): base[i] x the product over j of (1 + jumps[i, j])^N_j.

    Parameters
    ----------
    base : (d,) intensities before any default.
    jumps : (d, d), row i suffering from column j, or one number for all. They may be negative.
    sizes : (d,) names in each group, (38). By default each is one name, and the diagonal of `jumps` has no effect.
    """

    base: Floats
    jumps: Floats
    form: Form
    sizes: Ints
    labels: tuple[str, ...] | None = field(default=None, repr=False)

    def __init__(
        self,
        base: ArrayLike | Mapping[Any, float],
        jumps: ArrayLike,
        *,
        form: Form = "additive",
        sizes: Sequence[int] | Ints | None = None,
    ) -> None:
        check_form(form)
        labels = labels_of(base, jumps)
        first, jumps = aligned("base", base, labels), aligned("jumps", jumps, labels, square=True)
        sizes = aligned("sizes", sizes, labels)
        counts = _group_sizes([1] * len(numbers("base", first)) if sizes is None else sizes)
        rates = numbers("base", first, 0.0, LARGEST_RATE, counts.shape)
        matrix = numbers("jumps", jumps, -LARGEST_RATE, LARGEST_RATE, counts.shape * 2)
        # A name cannot suffer from its own default.
        matrix = frozen(matrix - np.diag(matrix.diagonal() * (counts == 1)))
        set_fields(self, base=rates, jumps=matrix, form=form, sizes=counts, labels=labels if sizes is None else None)
        self._check_sign()

    def intensities(self, counts: Ints, time: float = 0.0) -> Floats:
        if self.form == "additive":
            # The floor removes only rounding: `_check_sign` has ruled out anything lower.
            return np.maximum(self.base + counts @ self.jumps.T, 0.0)
        return self.base * np.exp(counts @ np.log1p(self.jumps).T)

    def _check_sign(self) -> None:
        if self.form == "multiplicative":
            if self.jumps.min() <= -1:
                row, column = np.argwhere(self.jumps <= -1)[0]
                raise InputError(
                    f"jumps, entry {row + 1}, {column + 1}, is {self.jumps[row, column]:g}; a multiplicative jump "
                    "must be above -1"
                )
            return
        lowest = self.base + (np.minimum(self.jumps, 0) * (self.sizes - np.eye(len(self.sizes)))).sum(axis=1)
        if (lowest < -1e-14 * self.base).any():
            raise InputError(
                f"the negative jumps of row {lowest.argmin() + 1} can take its intensity to {lowest.min():g}; make "
                "them smaller, or use the multiplicative form"
            )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class GeneralContagion(DefaultChain):
    """Any intensities of default, as a function of the defaults so far.

    Parameters
    ----------
    sizes
        The number of names in each of d groups.
    intensity
        Maps (n, d) counts of defaults to the (n, d) intensities of a survivor.
    time_dependent
        Whether `intensity` also takes the time in years, as its second argument. Such a chain holds 4,096 states.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> rising = rl.GeneralContagion([3], lambda counts, t: 0.02 * t * (1 + counts), time_dependent=True)
    >>> rising.count_probabilities([2]).round(3)[0, 0].item()
    0.887
    """

    sizes: Ints
    intensity: Callable[..., ArrayLike]

    def __init__(
        self, sizes: Sequence[int] | Ints, intensity: Callable[..., ArrayLike], *, time_dependent: bool = False
    ) -> None:
        if not callable(intensity):
            raise InputError(f"intensity is {intensity!r}; give a function of the counts of defaults")
        set_fields(self, sizes=_group_sizes(sizes), intensity=intensity, time_dependent=bool(time_dependent))

    def intensities(self, counts: Ints, time: float = 0.0) -> Floats:
        rates = np.asarray(self.intensity(counts, time) if self.time_dependent else self.intensity(counts), dtype=float)
        if rates.shape not in (counts.shape, (len(counts), 1)):
            raise InputError(f"intensity returned shape {rates.shape} for counts of {counts.shape}; return the same")
        return np.broadcast_to(rates, counts.shape)

"""Contagion among exchangeable names: the local intensity model of Bielecki, Crepey and Herbertsson (2009), 4.2."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from lattice.arrays import Floats, Ints, frozen, set_fields
from lattice.checks import numbers, whole
from lattice.errors import InputError
from lattice.portfolio.checks import MOST_NAMES
from lattice.portfolio.contagion.default_chain import DefaultChain
from lattice.portfolio.contagion.forward import Generator
from lattice.portfolio.contagion.unequal import LARGEST_RATE, Form, check_form


def checked_partition(partition: Sequence[int] | Ints, names: int) -> Ints:
    """The increasing ends of the bands of defaults, of which the last is the number of names."""
    ends = [whole("an entry of partition", end, 1, names) for end in np.atleast_1d(np.array(partition, dtype=object))]
    if not ends or ends[-1] != names or (np.diff(ends) <= 0).any():
        raise InputError(
            f"partition is {ends}; give increasing numbers of defaults that end at {names}, the pool's size"
        )
    return frozen(ends, np.intp)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class HomogeneousContagion(DefaultChain):
    """After k defaults every survivor has intensity base + b_1 + ... + b_k, (68).

    Parameters
    ----------
    jumps : one b for each band of `partition`. Without a partition, one for all defaults or all m - 1 of them.
    partition : (75). jumps[0] applies at defaults 1 to partition[0] - 1, jumps[1] from there to partition[1] - 1, ...
    form : "multiplicative" for base x (1 + b_1) ... (1 + b_k).

    Attributes
    ----------
    by_count : (m + 1,) a survivor's intensity after each number of defaults; 0 after the last.
    """

    base: float
    jumps: Floats
    partition: Ints
    form: Form
    sizes: Ints
    by_count: Floats = field(repr=False)

    def __init__(
        self,
        names: int,
        base: float,
        jumps: ArrayLike,
        *,
        partition: Sequence[int] | Ints | None = None,
        form: Form = "additive",
    ) -> None:
        size, first = whole("names", names, 1, MOST_NAMES), numbers("base", base, 0.0, LARGEST_RATE, ())
        steps = numbers("jumps", jumps, -1.0 if check_form(form) == "multiplicative" else -LARGEST_RATE, LARGEST_RATE)
        if partition is None and len(steps) not in (1, size - 1):
            raise InputError(f"there are {len(steps)} jumps and no partition; give one, or 1 or {size - 1} jumps")
        ends = checked_partition(np.arange(size - len(steps), size) + 1 if partition is None else partition, size)
        if len(ends) != len(steps):
            raise InputError(f"there are {len(steps)} jumps for {len(ends)} entries of partition; give one for each")
        each = np.append(0.0, steps[ends.searchsorted(np.arange(1, size), side="right")])
        with np.errstate(over="ignore", invalid="ignore"):
            rates = first + each.cumsum() if form == "additive" else first * (1 + each).cumprod()
        bad = ~((rates >= -1e-12 * first) & (rates <= 1e20))
        if bad.any():
            raise InputError(
                f"jumps take the intensity to {rates[bad][0]:g} after {bad.argmax()} defaults; keep it from 0 to 1e20"
            )
        set_fields(self, base=float(first), jumps=steps, partition=ends, form=form, sizes=frozen([size], int))
        set_fields(self, by_count=frozen(np.append(np.maximum(rates, 0.0), 0.0)))

    def intensities(self, counts: Ints, time: float = 0.0) -> Floats:
        return self.by_count[counts]

    def means(self, values: Floats, times: Floats) -> Floats:
        # Once every function has stopped changing, later defaults do not matter; they are also the stiffest.
        last = np.flatnonzero((values != values[:, -1:]).any(axis=0)).max(initial=0) + 1
        counts = np.arange(last + 1)
        rates = ((self.size - counts) * self.by_count[counts])[:-1]
        moves = csr_array((rates, counts[1:], np.append(counts, last)), shape=(last + 1, last + 1))
        return Generator(moves, counts).evolve(np.eye(1, last + 1)[0], times, lambda law: law @ values[:, counts].T).T

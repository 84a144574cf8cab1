"""Default contagion as a Markov chain of default counts by group.

Equation numbers are those of Bielecki, Crepey and Herbertsson (2009). Names are numbered group by group. With one
name a group the chain has the 2^m states of their section 4.1, and with one group the m + 1 of section 4.2.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from lattice.arrays import Floats, Ints
from lattice.errors import InputError
from lattice.portfolio.checks import horizons
from lattice.portfolio.distribution import Distribution, no_ratings
from lattice.portfolio.forward import Generator, Observer
from lattice.portfolio.processes import Nth, Process, Total
from lattice.portfolio.states import States

_CHUNK = 2**14
_LARGEST_INTENSITY = 1e30


class DefaultChain(Distribution):
    """d groups of names, whose survivors default at an intensity that depends on the count in every group, (38).

    A subclass sets `sizes`, the (d,) numbers of names, and defines `intensities`.
    """

    sizes: Ints
    time_dependent = False

    @abstractmethod
    def intensities(self, counts: Ints, time: float = 0.0) -> Floats:
        """(n, d) the intensity of one survivor of each group, given (n, d) counts of defaults."""

    @property
    def size(self) -> int:
        return int(self.sizes.sum())

    @property
    def pace(self) -> float:
        return float(self.group_intensities(np.zeros((1, len(self.sizes)), dtype=np.intp)).sum())

    @cached_property
    def states(self) -> States:
        """The state space; asking for it refuses a chain that is too large."""
        return States(self.sizes)

    def group_intensities(self, counts: Ints, time: float = 0.0) -> Floats:
        """(n, d) the intensity of the next default in each group, (38)."""
        with np.errstate(over="ignore", invalid="ignore"):
            rates = np.where(counts < self.sizes, (self.sizes - counts) * self.intensities(counts, time), 0.0)
        bad = ~((rates >= 0) & (rates <= _LARGEST_INTENSITY))
        if bad.any():
            row, group = np.argwhere(bad)[0]
            raise InputError(
                f"after defaults of {counts[row].tolist()} by group, group {group + 1} has an intensity of "
                f"{rates[row, group]:g}; keep every intensity from 0 to {_LARGEST_INTENSITY:g}"
            )
        return rates

    @cached_property
    def generator(self) -> Generator:
        """The sparse generator of a chain that does not depend on time."""
        if self.time_dependent:
            raise InputError("this needs intensities that do not depend on time; simulate the model instead")
        states, data, targets, lengths = self.states, [], [], [np.zeros(1, dtype=np.intp)]
        for first in range(0, len(states), _CHUNK):
            sources = np.arange(first, min(first + _CHUNK, len(states)))
            rates = self.group_intensities(states.counts(sources))[:, ::-1]
            live = rates > 0
            data.append(rates[live])
            targets.append((sources[:, None] + states.strides[::-1])[live].astype(np.int32))
            lengths.append(live.sum(axis=1))
        parts = np.concatenate(data), np.concatenate(targets), np.concatenate(lengths).cumsum(dtype=np.int32)
        return Generator(csr_array(parts, shape=(len(states), len(states))), states.levels)

    def origin(self) -> Floats:
        """(S,) today's law: nobody has defaulted."""
        return np.eye(1, len(self.states))[0]

    def evolve(self, start: Floats, since: float, times: Floats, observe: Observer) -> Floats:
        """(T, P) what is observed at later times of the law that is `start` at the time `since`."""
        return self.generator.evolve(start, times - since, observe)

    def means(self, values: Floats, times: Floats) -> Floats:
        """(P, T) the means of (P, S) functions of the state."""
        return self.evolve(self.origin(), 0.0, times, lambda law: law @ values.T).T

    def expected(self, processes: Sequence[Process], times: Floats) -> Floats:
        batch = max(2**25 // len(self.states), 1)
        chunks = (processes[first : first + batch] for first in range(0, len(processes), batch))
        return np.vstack([self.means(np.array([self._by_state(each) for each in chunk]), times) for chunk in chunks])

    def count_probabilities(self, times: ArrayLike) -> Floats:
        size, levels = len(self.states), self.states.levels
        adder = csr_array((np.ones(size), levels, np.arange(size + 1)))
        return self.evolve(self.origin(), 0.0, horizons(times), lambda law: law @ adder)

    def default_probabilities(self, times: ArrayLike) -> Floats:
        shares = np.array([self.states.count(group) / size for group, size in enumerate(self.sizes)])
        return self.means(shares, horizons(times)).T[:, self.states.groups]

    def still_to_pay(self, process: Nth) -> Floats:
        """(S,) the mean of a jump that has not yet come, given the state; compare (62)."""
        states, counted = self.states, process.indicator().amounts
        rates = np.zeros(len(states))
        for group in np.unique(states.groups[process.members]):
            members = counted * (states.groups == group)

            def at_risk(sums: Floats, size: float = members.sum()) -> Floats:
                return (sums[0] == process.rank - 1) * (size - sums[1])

            outflow = np.append(self.generator.moves.diagonal(states.strides[group]), np.zeros(states.strides[group]))
            each = outflow / np.maximum(self.sizes[group] - states.count(group), 1)
            rates += process.amounts[members > 0].mean() * each * states.given(np.array([counted, members]), at_risk)
        return self.generator.future_total(rates)

    def _by_state(self, process: Process) -> Floats:
        """(S,) a function of the state with the same mean as the process at every time."""
        if isinstance(process, Total):
            return self.states.total(process.amounts)
        if not isinstance(process, Nth):
            return self.states.given(process.loadings, process.of)
        if process.event != "default":
            raise no_ratings()
        if process.is_level or np.ptp(self.states.groups[process.members]) == 0:
            return process.amounts[process.members].mean() * self._by_state(process.indicator())
        remaining = self.still_to_pay(process)
        return remaining[0] - remaining

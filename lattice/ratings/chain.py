"""A rating chain: any finite Markov chain of live states with one absorbing default.

A *state* holds one grade for each agency. A contract that remembers the past adds a *memory*, a small integer that
is updated whenever the state changes; the pairs (memory, state) form another chain, so that every engine needs only
one induction.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from lattice.ratings.scale import Scale


@dataclass(frozen=True, eq=False)
class RatingChain:
    """S live states on a scale of K ratings, watched by A agencies.

    Attributes
    ----------
    labels : the states' names, such as "BBB" or "A/Baa".
    agencies : ("rating",) for one agency, or else two or three of "sp", "moodys" and "fitch".
    grades : (S, A) each agency's rating, as a position on `scale`; 0 is the best.
    rates : (S, S) intensities of migration between live states, with a zero diagonal.
    default : (S,) intensities of default.
    curve_weights : (S, K) each state's spread as a mix of the ratings' spreads; rows sum to 1.
    """

    scale: Scale
    labels: tuple[str, ...]
    agencies: tuple[str, ...]
    grades: Ints
    rates: Floats
    default: Floats
    curve_weights: Floats

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "rates" not in state:  # the first release stored only the sparse form
            vars(self)["rates"] = state["moves"].toarray()

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def moves(self) -> csr_array:
        """`rates` as a sparse array."""
        from scipy.sparse import csr_array

        kept = np.flatnonzero(self.rates != 0)  # several times faster than scipy's own search of a dense array
        starts = kept.searchsorted(len(self) * np.arange(len(self) + 1))
        return csr_array((self.rates.take(kept), kept % len(self), starts), self.rates.shape)

    @cached_property
    def survival_conditioned(self) -> Floats:
        """(S, S) generator of migration given survival, the limit of q_kj / (1 - lambda_k) in (4.3)."""
        return self.rates - np.diag(self.rates.sum(axis=1))

    @cached_property
    def agreed(self) -> Ints:
        """(K,) the state in which every agency gives rating k."""
        same = np.flatnonzero((self.grades == self.grades[:, :1]).all(axis=1))
        return same[np.unique(self.grades[same, 0], return_index=True)[1]]

    def nearest(self, grades: ArrayLike) -> int:
        """The state with these grades, or else the one that is fewest grades from them."""
        return int(np.abs(self.grades - np.asarray(grades)).sum(axis=1).argmin())


@dataclass(frozen=True, eq=False)
class MemoryStates:
    """The N pairs (memory, state) that a contract can reach.

    Attributes
    ----------
    update : (M, S) the memory held after the chain enters a state, given the memory held before.
    memory, state : (N,) the two parts of each pair.
    position : (M, S) where a pair stands among the N, or -1.
    """

    update: Ints
    memory: Ints
    state: Ints
    position: Ints

    @classmethod
    def reachable(cls, update: Ints, moves: Floats | csr_array, memory: int, starts: Ints) -> MemoryStates:
        """The pairs reachable from any of `starts`, entered with `memory`, along the nonzero entries of `moves`."""
        keep = np.zeros(update.shape, dtype=bool)
        links = (moves != 0).astype(np.float32)
        held, entered = np.full(len(starts), memory), starts
        while len(entered):
            fresh = np.zeros_like(keep)
            fresh[update[held, entered], entered] = True
            fresh &= ~keep
            keep |= fresh
            held, entered = np.nonzero(fresh.astype(np.float32) @ links)
        position = np.where(keep, np.cumsum(keep).reshape(keep.shape) - 1, -1)
        memories, states = np.nonzero(keep)
        return cls(update, memories, states, position)

    @classmethod
    def memoryless(cls, size: int) -> MemoryStates:
        """The states themselves."""
        states = np.arange(size)
        return cls(np.zeros((1, size), dtype=np.intp), 0 * states, states, states[None])

    def __len__(self) -> int:
        return len(self.state)

    def enter(self, memory: int | Ints, state: int | Ints) -> Ints:
        """The pair reached by entering `state` while holding `memory`."""
        return np.asarray(self.position[self.update[memory, state], state])

    def lift(self, matrix: Floats) -> Floats:
        """(N, N) form of an (S, S) generator, which is watched continuously, or matrix, watched once a step."""
        rows = matrix[self.state]
        pair, target = np.nonzero(rows)
        lifted = np.zeros((len(self), len(self)))
        lifted[pair, self.enter(self.memory[pair], target)] = rows[pair, target]
        return lifted

"""A rating chain: any finite Markov chain of live states with one absorbing default.

A *state* holds one grade for each agency. A contract that remembers the past adds a *memory*, a small integer that
is updated whenever the state changes; the pairs (memory, state) form another chain, so that every engine needs only
one induction.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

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
    agencies : ("rating",) for one agency, ("sp", "moodys") for two.
    grades : (S, A) each agency's rating, as a position on `scale`; 0 is the best.
    moves : (S, S) sparse intensities of migration between live states, with a zero diagonal.
    default : (S,) intensities of default.
    curve_weights : (S, K) each state's spread as a mix of the ratings' spreads; rows sum to 1.
    """

    scale: Scale
    labels: tuple[str, ...]
    agencies: tuple[str, ...]
    grades: Ints
    moves: csr_array
    default: Floats
    curve_weights: Floats

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def survival_conditioned(self) -> Floats:
        """(S, S) generator of migration given survival, the limit of q_kj / (1 - lambda_k) in (4.3)."""
        moves = self.moves.toarray()
        return moves - np.diag(moves.sum(axis=1))

    @cached_property
    def agreed(self) -> Ints:
        """(K,) the state in which every agency gives rating k."""
        same = np.flatnonzero((self.grades == self.grades[:, :1]).all(axis=1))
        return same[np.argsort(self.grades[same, 0])]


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
        keep = np.ones(update.shape, dtype=bool)
        if len(update) > 1 or len(set(starts.tolist())) < update.shape[1]:
            # For the many moves of two agencies, networkx would take longer than some prices do.
            from scipy.sparse import coo_array
            from scipy.sparse.csgraph import breadth_first_order

            size, today = update.shape[1], update.size
            source, target = moves.nonzero()
            held, move = np.nonzero(update[:, source] == np.arange(len(update))[:, None])
            tails = np.concatenate([held * size + source[move], np.full(len(starts), today)])
            entered = np.concatenate([target[move], starts])
            heads = update[np.concatenate([held, np.full(len(starts), memory)]), entered] * size + entered
            graph = coo_array((np.ones(len(tails)), (tails, heads)), shape=(today + 1, today + 1)).tocsr()
            keep[:] = False
            keep.flat[breadth_first_order(graph, today, return_predecessors=False)[1:]] = True
        position = np.where(keep, np.cumsum(keep).reshape(keep.shape) - 1, -1)
        memories, states = np.nonzero(keep)
        return cls(update, memories, states, position)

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

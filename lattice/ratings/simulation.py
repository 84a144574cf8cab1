"""Rating paths in continuous time, drawn jump by jump for all paths at once.

Nothing here uses a matrix exponential, so that a simulation checks the engines that do.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, Ints
from lattice.errors import InputError
from lattice.ratings.chain import RatingChain

MAX_JUMPS = 50_000_000  # paths times the jumps of the busiest one; 16 bytes each


@dataclass(frozen=True, eq=False)
class RatingPaths:
    """P paths, each padded to J stays. A stay is the time spent in one state.

    Attributes
    ----------
    entered : (P, J) when each stay begins: 0 for the first, infinity for padding.
    states : (P, J) the live state of each stay. Padding repeats the last, also after a default.
    default_time : (P,) infinity for a path that survives the horizon.
    """

    entered: Floats
    states: Ints
    default_time: Floats

    def __len__(self) -> int:
        return len(self.states)

    def stay_at(self, times: ArrayLike) -> Ints:
        """(P, n) the stay that is running at each of n increasing times; the first for a time before 0."""
        grid = np.asarray(times, dtype=float)
        path, stay = np.nonzero(np.isfinite(self.entered[:, 1:]))
        cell = path * (len(grid) + 1) + grid.searchsorted(self.entered[path, stay + 1])
        jumps = np.bincount(cell, minlength=len(self) * (len(grid) + 1)).reshape(len(self), -1)
        return jumps[:, :-1].cumsum(axis=1)

    def memories(self, update: Ints, memory: int) -> Ints:
        """(P, J) a contract's memory during each stay, given its (M, S) update table and its memory before today."""
        held = np.empty_like(self.states)
        for stay in range(held.shape[1]):
            held[:, stay] = update[held[:, stay - 1] if stay else memory, self.states[:, stay]]
        return held


class RatingSampler:
    """Draws the paths of a chain whose intensities are those of `chains[p]` from `edges[p]` on; the first edge is 0.

    Without `defaults` the paths are conditioned on survival, for a caller that accounts for default itself. In the
    tables, row `state x pieces + piece` is a state during a piece of time.
    """

    def __init__(self, chains: Sequence[RatingChain], edges: ArrayLike = (0.0,), *, defaults: bool = True) -> None:
        self.edges, self.size = np.asarray(edges, dtype=float), len(chains[0])
        rates = np.stack([np.column_stack([chain.moves.toarray(), chain.default * defaults]) for chain in chains], 1)
        rates = rates.reshape(-1, self.size + 1)
        cumulative = rates.cumsum(axis=1)
        row, self.targets = np.nonzero(rates)
        self.exits = cumulative[:, -1].reshape(self.size, -1)
        # Every row's distribution of targets in one sorted table, in which row r owns 2r to 2r + 1.
        self.thresholds = 2 * row + cumulative[row, self.targets] / cumulative[row, -1]
        self.hazards = np.pad(self.exits[:, :-1] * np.diff(self.edges), ((0, 0), (1, 0))).cumsum(axis=1)

    def draw(self, start: int | Ints, horizon: float, paths: int, rng: np.random.Generator) -> RatingPaths:
        """Paths from one starting state, or from one for each path, up to `horizon` years."""
        state = np.array(np.broadcast_to(start, paths), dtype=np.intp)
        entered, states, default_time = [np.zeros(paths)], [state], np.full(paths, np.inf)
        moving, clock, whole = np.arange(paths), np.zeros(paths), self._hazard(np.arange(self.size), np.array(horizon))
        while True:
            # A stay ends when its state's integrated exit rate has grown by an exponential variable.
            due = self._hazard(state[moving], clock) + rng.standard_exponential(len(moving))
            jumps = due < whole[state[moving]]
            moving, due, source = moving[jumps], due[jumps], state[moving[jumps]]
            piece = (self.hazards[source, 1:] <= due[:, None]).sum(axis=1)
            clock = self.edges[piece] + (due - self.hazards[source, piece]) / self.exits[source, piece]
            row = source * len(self.edges) + piece
            target = self.targets[self.thresholds.searchsorted(2 * row + rng.random(len(moving)))]
            lives = target < self.size
            default_time[moving[~lives]] = clock[~lives]
            moving, clock = moving[lives], clock[lives]
            if not len(moving):
                return RatingPaths(np.stack(entered, axis=1), np.stack(states, axis=1), default_time)
            if paths * len(states) > MAX_JUMPS:
                raise InputError(
                    f"ratings move more than {len(states)} times on a path, too often to simulate {paths:,} paths at "
                    f"once; check that the generator, which reaches {self.exits.max():g} moves a year, is in fractions"
                )
            state = state.copy()
            state[moving] = target[lives]
            states.append(state)
            entered.append(np.full(paths, np.inf))
            entered[-1][moving] = clock

    def _hazard(self, state: Ints, time: Floats) -> Floats:
        """The integral from today of each state's exit rate."""
        piece = self.edges.searchsorted(time, side="right") - 1
        return np.asarray(self.hazards[state, piece] + self.exits[state, piece] * (time - self.edges[piece]))

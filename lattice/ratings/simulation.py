"""Rating paths in continuous time, drawn jump by jump for all paths at once.

Nothing here uses a matrix exponential, so that a simulation checks the engines that do.
"""

from __future__ import annotations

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

    def state_at(self, times: ArrayLike) -> Ints:
        """(P, n) the state at each of n increasing times."""
        return np.take_along_axis(self.states, self.stay_at(times), axis=1)

    def memories(self, update: Ints, memory: int) -> Ints:
        """(P, J) a contract's memory during each stay, given its (M, S) update table and its memory before today."""
        held = np.empty_like(self.states)
        for stay in range(held.shape[1]):
            held[:, stay] = update[held[:, stay - 1] if stay else memory, self.states[:, stay]]
        return held


def simulate_ratings(
    chain: RatingChain,
    start: int | Ints,
    horizon: float,
    paths: int,
    rng: np.random.Generator,
    *,
    defaults: bool = True,
) -> RatingPaths:
    """Draw paths from one starting state, or from one for each path, up to `horizon` years.

    Without `defaults` the paths follow `chain.survival_conditioned`, for a caller that accounts for default itself.
    """
    exit_rate, thresholds, targets = _jump_table(chain, defaults)
    state = np.array(np.broadcast_to(start, paths), dtype=np.intp)
    entered, states, default_time = [np.zeros(paths)], [state], np.full(paths, np.inf)
    moving, clock = np.arange(paths), np.zeros(paths)
    while True:
        wait, rate = rng.standard_exponential(len(moving)), exit_rate[state[moving]]
        jumps = wait < rate * (horizon - clock)
        moving, clock = moving[jumps], clock[jumps] + wait[jumps] / rate[jumps]
        target = targets[thresholds.searchsorted(2 * state[moving] + rng.random(len(moving)))]
        lives = target < len(chain)
        default_time[moving[~lives]] = clock[~lives]
        moving, clock = moving[lives], clock[lives]
        if not len(moving):
            return RatingPaths(np.stack(entered, axis=1), np.stack(states, axis=1), default_time)
        if paths * len(states) > MAX_JUMPS:
            raise InputError(
                f"ratings move more than {len(states)} times on a path, too often to simulate {paths:,} paths at "
                f"once; check that the generator, which reaches {exit_rate.max():g} moves a year, is in fractions"
            )
        state = state.copy()
        state[moving] = target[lives]
        states.append(state)
        entered.append(np.full(paths, np.inf))
        entered[-1][moving] = clock


def _jump_table(chain: RatingChain, defaults: bool) -> tuple[Floats, Floats, Ints]:
    """Exit rates, and every state's distribution of targets in one sorted table: state s owns 2s to 2s + 1."""
    rates = np.column_stack([chain.moves.toarray(), chain.default * defaults])
    cumulative = rates.cumsum(axis=1)
    source, target = np.nonzero(rates)
    return cumulative[:, -1], 2 * source + cumulative[source, target] / cumulative[source, -1], target

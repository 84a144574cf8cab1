"""Names that migrate independently on one rating chain: their defaults one by one, and the first change of rating."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice.arrays import Floats, Ints, set_fields
from lattice.checks import whole
from lattice.errors import InputError, warn
from lattice.numerics.uniformisation import Uniformised
from lattice.portfolio.checks import MOST_NAMES, aligned, labels_of
from lattice.portfolio.distribution import Distribution, Events
from lattice.portfolio.margins import marginal_amounts
from lattice.portfolio.migration.pieces import by_time, forward_laws, spans
from lattice.portfolio.processes import Nth, Process
from lattice.portfolio.sampling import PathBatch, PoolSampler, Sampled
from lattice.ratings.chain import RatingChain
from lattice.ratings.simulation import RatingSampler
from lattice.ratings.states import find_state

if TYPE_CHECKING:
    from lattice.ratings.joint import JointMigration
    from lattice.ratings.migration import Migration

    AnyMigration = Migration | JointMigration | RatingChain


@dataclass(frozen=True, eq=False, init=False, repr=False)
class IndependentRatings(Distribution, Sampled):
    """Names that migrate independently. It prices rating-change swaps, CDS and indices.

    Parameters
    ----------
    migration
        Of one agency, or of several, when a move by any is a change. A mapping gives the migration that holds from
        each time on, in years.
    ratings
        Each name's rating today.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> calm = rl.Migration.from_generator(["A", "B"], [[-0.1, 0.1, 0], [0, -0.2, 0.2]], measure="risk-neutral")
    >>> model = rl.IndependentRatings({0: calm, 2: calm.with_measure_change(0.5)}, ["B"])
    >>> model.default_probabilities([2, 3]).round(3).ravel()
    array([0.33 , 0.518])
    """

    chain: RatingChain
    states: Ints
    starts: Floats
    chains: tuple[RatingChain, ...]
    labels: tuple[str, ...] | None = None

    has_ratings = True

    def __init__(self, migration: AnyMigration | Mapping[float, AnyMigration], ratings: Iterable[str] | str) -> None:
        starts, pieces = by_time("migration", migration)
        chains, labels = tuple(map(_chain, pieces)), labels_of(ratings)
        if len({chain.labels for chain in chains}) > 1:
            raise InputError("the migrations have different ratings; put them all on one scale")
        listed = [ratings] if isinstance(ratings, str) else aligned("ratings", ratings, labels)
        states = np.array([find_state(chains[0], rating) for rating in listed])
        whole("the number of ratings", len(states), 1, MOST_NAMES)
        set_fields(self, chain=chains[0], states=states, starts=starts, chains=chains, labels=labels)

    def _facts(self) -> Mapping[str, Any]:
        return {"ratings": ", ".join(self.chain.labels[state] for state in self.states)}

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def kinks(self) -> Floats:
        return self.starts

    @property
    def pace(self) -> float:
        return max(float(self._exits(chain).sum()) for chain in self.chains)

    def expected(self, processes: Sequence[Process], times: Floats) -> Floats:
        moving = [Uniformised.of(chain.moves, chain.default, float(times.max())) for chain in self.chains]
        states, position = np.unique(self.states, return_inverse=True)
        alive = [forward_laws(self.starts, moving, law, times).sum(axis=1) for law in np.eye(len(self.chain))[states]]
        defaulted = np.maximum(1 - np.array(alive)[position], 0.0)
        return np.array([self._mean(process, times, defaulted) for process in processes])

    def sampler(self, horizon: float, changes: bool) -> PoolSampler:
        """Each name of each path is one path of the single issuer's chain."""

        def draw(batch: PathBatch) -> tuple[Events, Events | None]:
            state, rng = np.tile(self.states, batch.size), batch.stream()
            default, first = np.full((2, len(state)), np.inf)
            for (start, end), chain in zip(spans(self.starts, horizon), self.chains, strict=False):
                drawn = RatingSampler([chain]).draw(state, end - start, len(state), rng)
                moved = np.minimum(drawn.entered[:, 1:].min(axis=1, initial=np.inf), drawn.default_time)
                first, default = np.minimum(first, start + moved), np.minimum(default, start + drawn.default_time)
                state = drawn.states[:, -1]
            defaults, moves = (Events.from_times(t.reshape(batch.size, -1), horizon) for t in (default, first))
            return defaults, moves if changes else None

        return PoolSampler(draw, 8 * self.size)

    def _mean(self, process: Process, times: Floats, defaulted: Floats) -> Floats:
        if isinstance(process, Nth) and process.event == "change" and process.rank == 1:
            # The first of independent exponential waits is exponential, and its cause is independent of its time.
            paid, unchanged = np.zeros(len(times)), 1.0
            for (start, end), chain in zip(spans(self.starts, float(times.max())), self.chains, strict=False):
                exits = self._exits(chain)[process.members]
                changed = -np.expm1(-exits.sum() * (np.clip(times, start, end) - start))
                paid += unchanged * changed * (exits @ process.amounts[process.members]) / (exits.sum() or 1.0)
                unchanged *= 1 - changed.max()
            return paid
        if (amounts := marginal_amounts(process)) is None:
            raise InputError("independent ratings price no baskets or tranches; use a copula or contagion model")
        return amounts @ defaulted

    def _exits(self, chain: RatingChain) -> Floats:
        return (chain.moves.sum(axis=1) + chain.default)[self.states]


def _chain(migration: Any) -> RatingChain:
    if isinstance(migration, RatingChain):
        return migration
    if not hasattr(migration, "chain"):
        raise InputError(f"migration is a {type(migration).__name__}; give a Migration, as from read_matrix")
    if migration.measure == "historical":
        warn("the migration is historical, so these prices are expected losses and carry no risk premium")
    return migration.chain()

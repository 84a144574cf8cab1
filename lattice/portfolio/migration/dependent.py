"""A few firms whose migration intensities depend on one another's ratings, solved exactly (Rutkowski 2002, 6)."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from lattice.arrays import Bools, Floats, Ints
from lattice.checks import number, numbers
from lattice.deferred import pd
from lattice.errors import InputError, located
from lattice.numerics.uniformisation import Uniformised
from lattice.portfolio.checks import horizons, labels_of
from lattice.portfolio.distribution import Distribution, Events
from lattice.portfolio.migration.interacting import checked_migrations, report_measure, starting_grades
from lattice.portfolio.migration.pieces import by_time, forward_laws, spans
from lattice.portfolio.processes import Nth, Process, Total
from lattice.portfolio.sampling import STAGE, PathBatch, PoolSampler, Sampled, choose
from lattice.ratings.labels import default_label
from lattice.ratings.matrices.checks import checked_generator
from lattice.ratings.migration import Migration
from lattice.ratings.scale import Scale

MOST_STATES = 10_000
LARGEST_INTENSITY = 100.0
_INSTANT = 1e-12

Intensities = Callable[[int, tuple[int, ...]], ArrayLike]


class DependentMigrations(Distribution, Sampled):
    """The joint chain of m firms on K ratings and default, with up to 10,000 joint states.

    Parameters
    ----------
    scale
        The live ratings, best first.
    ratings
        Each firm's rating today.
    intensities
        Given a firm's position and every firm's grade (0 is the best, K default), the K + 1 intensities of that firm's
        moves to each grade. The entry for its own grade is ignored, so a row of a generator will do. A mapping gives
        the function that holds from each time on, in years.
    alpha
        From 0 to 1. Two firms move to the same grade at once at alpha times the lesser of their intensities.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> migration = rl.Migration.from_generator(["A", "B"], [[-0.1, 0.1, 0], [0, -0.2, 0.2]], measure="risk-neutral")
    >>> model = rl.DependentMigrations.markov_copula(migration, ["B", "B"], 1.0)
    >>> model.count_probabilities([1]).round(3)
    array([[0.819, 0.   , 0.181]])
    """

    labels: tuple[str, ...] | None = None
    has_ratings = True

    def __init__(
        self,
        scale: Scale | Iterable[str],
        ratings: Iterable[str],
        intensities: Intensities | Mapping[float, Intensities],
        *,
        alpha: float = 0.0,
    ) -> None:
        self.labels = labels_of(ratings)
        self.scale = Scale.of(scale)
        start, width = starting_grades(self.scale, ratings), len(self.scale) + 1
        if width ** len(start) > MOST_STATES:
            raise InputError(
                f"{len(start)} firms on {width} states each pass the exact chain's limit of {MOST_STATES:,} joint "
                "states; simulate them as interacting migrations"
            )
        self._starts, functions = by_time("intensities", intensities)
        if not all(map(callable, functions)):
            raise InputError(f"intensities is {intensities!r}; give a function of the firm and all firms' grades")
        states, alpha = list(itertools.product(range(width), repeat=len(start))), number("alpha", alpha, 0.0, 1.0)
        self._grades, strides = np.array(states), width ** np.arange(len(start))[::-1]
        self._origin, self._dead = int(start @ strides), self._grades == width - 1
        shifts = strides[:, None] * (np.arange(width) - self._grades[:, :, None])
        rates = (np.array([[_row(each, i, x, width) for i in range(len(x))] for x in states]) for each in functions)
        self._moves = [_moves(each, shifts, alpha) for each in rates]

    @classmethod
    def markov_copula(
        cls, migration: Migration | Mapping[float, Migration], ratings: Iterable[str], alpha: float
    ) -> DependentMigrations:
        """Join firms that each keep exactly the law of `migration`, and tend to move together.

        This is the Markov copula (48) of Bielecki, Crepey and Herbertsson (2009), across obligors. For more firms than
        the exact chain holds, simulate `InteractingMigrations` with the same `alpha`.

        Parameters
        ----------
        migration
            One agency's; or a mapping of the one that holds from each time on, in years.
        ratings
            Each firm's rating today.
        alpha
            From 0, which is independence, to 1.

        Returns
        -------
        DependentMigrations
            The joint chain.

        Examples
        --------
        >>> import ratinglattice as rl
        >>> migration = rl.Migration.from_generator(["A"], [[-0.1, 0.1]], measure="risk-neutral")
        >>> rl.DependentMigrations.markov_copula(migration, ["A", "A"], 0.5).default_probabilities([1]).round(4)
        array([[0.0952, 0.0952]])
        """
        starts, pieces = checked_migrations(migration)
        report_measure(pieces)
        rows = [lambda firm, grades, g=each.generator: g[grades[firm]] for each in pieces]
        return cls(pieces[0].scale, ratings, dict(zip(starts.tolist(), rows, strict=True)), alpha=alpha)

    @classmethod
    def two_firms(
        cls, scale: Scale | Iterable[str], ratings: Iterable[str], generators: Sequence[Sequence[ArrayLike]]
    ) -> DependentMigrations:
        """From `generators[i][l]`, firm i's generator while the other has grade l, default last (6.1 and 6.2)."""
        grades, checked, ratings = Scale.of(scale), {}, list(ratings) if isinstance(ratings, Iterator) else ratings
        start, states = starting_grades(grades, ratings), (*grades.labels, "default")
        try:
            complete = len(start) == 2 and [len(each) for each in generators] == [len(states)] * 2
        except TypeError:
            complete = False
        if not complete:
            raise InputError(
                f"give two ratings, and for each firm {len(states)} generators: one for each of the other's states, "
                + ", ".join(states)
            )
        for firm, other in itertools.product(range(2), range(len(states))):
            with located(f"firm {firm + 1}, while the other is in {states[other]}"):
                checked[firm, other] = checked_generator(generators[firm][other], grades)
        return cls(grades, ratings, lambda i, x: checked[i, x[1 - i]][x[i]])

    @property
    def size(self) -> int:
        return self._grades.shape[1]

    @property
    def kinks(self) -> Floats:
        return self._starts

    @property
    def pace(self) -> float:
        return max(float(rates.sum(axis=1).max()) for rates, _ in self._moves)

    def rating_probabilities(self, time: float) -> pd.Series:
        """The joint law of the ratings at a time, indexed by each firm's rating, with "D" for default."""
        labels = (*self.scale.labels, default_label(self.scale.labels))
        law = self._laws(horizons([time]))[0, :-1]
        firms = self.labels or [f"firm {i + 1}" for i in range(self.size)]
        index = pd.MultiIndex.from_product([labels] * self.size, names=firms)
        return pd.Series(law, index=index, name="probability")

    def expected(self, processes: Sequence[Process], times: Floats) -> Floats:
        return np.array([self._mean(process, times) for process in processes])

    def sampler(self, horizon: float, changes: bool) -> PoolSampler:
        def draw(batch: PathBatch) -> tuple[Events, Events | None]:
            defaults, moves = self._walk(horizon, batch)
            return Events.from_times(defaults, horizon), Events.from_times(moves, horizon) if changes else None

        return PoolSampler(draw, self._moves[0][0].shape[1])

    def _mean(self, process: Process, times: Floats) -> Floats:
        if isinstance(process, Nth):
            return self._laws(times, process)[:, -1] * process.amounts.max()
        if isinstance(process, Total):
            return self._laws(times)[:, :-1] @ self._dead @ process.amounts
        return self._laws(times)[:, :-1] @ process.of(process.loadings @ self._dead.T)

    def _laws(self, times: Floats, process: Nth | None = None) -> Floats:
        """(T, S + 1). A move that triggers the process leaves the chain, and the last state gathers what it pays."""
        size, chains = len(self._grades), []
        for rates, targets in self._moves:
            sources, columns = np.nonzero(rates)
            flows, ends, lost = rates[sources, columns], targets[sources, columns], np.zeros(size + 1)
            if process is not None:
                triggers, shares = self._payments(process, sources, ends)
                lost += np.bincount(sources, flows * triggers * (1 - shares), size + 1)
                flows, ends = np.where(triggers, flows * shares, flows), np.where(triggers, size, ends)
            moves = csr_array((flows, (sources, ends)), shape=(size + 1, size + 1))
            chains.append(Uniformised.of(moves, lost, float(times.max())))
        return forward_laws(self._starts, chains, np.eye(1, size + 1, self._origin)[0], times)

    def _payments(self, process: Nth, sources: Ints, targets: Ints) -> tuple[Bools, Floats]:
        """Which moves trigger the process, and what share of its largest amount they pay.

        Firms that move at once do so in random order, so they pay the mean of their amounts.
        """
        if process.event == "change" and process.rank > 1:
            raise InputError("only the first change of rating has a formula; price later ones by simulation")
        marks = (self._grades if process.event == "change" else self._dead)[:, process.members]
        movers, before = marks[sources] != marks[targets], marks[sources].sum(axis=1) * (process.event == "default")
        count, amounts = movers.sum(axis=1), process.amounts[process.members] / (process.amounts.max() or 1.0)
        return (before < process.rank) & (before + count >= process.rank), movers @ amounts / np.maximum(count, 1)

    def _walk(self, horizon: float, batch: PathBatch) -> Floats:
        """(2, paths, m) the times of default and of the first move."""
        rng, found = batch.stream(), np.full((2, batch.size, self.size), np.inf)
        state, dead = np.full(batch.size, self._origin), self._dead.sum(axis=1)
        for (start, end), (by_state, targets) in zip(spans(self._starts, horizon), self._moves, strict=False):
            paths, now = np.arange(batch.size), np.full(batch.size, start)
            while len(paths):
                draws, old = rng.random((2, batch.size))[:, paths], state[paths]
                rates, fatal = by_state[old], dead[targets[old]] > dead[old, None]
                running = (rates * np.where(fatal, batch.multipliers(STAGE[0])[paths, None], 1.0)).cumsum(axis=1)
                then = now - np.log1p(-draws[0]) / np.maximum(running[:, -1], 1e-300)
                new, going = targets[old, choose(running, draws[1])], then < end
                exposure = (rates * fatal).sum(axis=1) * (np.minimum(then, end) - now)
                batch.record(STAGE[0], going & (dead[new] > dead[old]), exposure, paths)
                paths, now, old, new = paths[going], then[going], old[going], new[going]
                moved = np.where(self._grades[old] != self._grades[new], now[:, None], np.inf)
                found[:, paths] = np.minimum(found[:, paths], [np.where(self._dead[new], moved, np.inf), moved])
                state[paths] = new
        return found * (1 - _INSTANT * rng.random(found.shape[1:]))  # which puts moves at one instant in random order


def _moves(rates: Floats, shifts: Ints, alpha: float) -> tuple[Floats, Ints]:
    """(S, M) the intensity and the target of each move, from both of the (S, firm, new grade) arrays of single ones.

    The share alpha of each intensity is joined to the others' toward the same grade, as far as they overlap: the k
    fastest firms move together, at the excess of the k-th intensity over the next.
    """
    if alpha:
        order = np.argsort(-rates, axis=1)
        layers = -np.diff(np.take_along_axis(rates, order, 1), axis=1, append=0.0)
        rates = np.hstack([(1 - alpha) * rates, alpha * layers])
        shifts = np.hstack([shifts, np.take_along_axis(shifts, order, 1).cumsum(axis=1)])
    return rates.reshape(len(rates), -1), np.arange(len(rates))[:, None] + shifts.reshape(len(rates), -1)


def _row(intensities: Callable[..., ArrayLike], firm: int, state: tuple[int, ...], width: int) -> Floats:
    if state[firm] == width - 1:
        return np.zeros(width)
    name = f"intensities of firm {firm + 1} at the grades {state}"
    row = numbers(name, intensities(firm, state), shape=(width,)) * (np.arange(width) != state[firm])
    return numbers(name, row, 0.0, LARGEST_INTENSITY)

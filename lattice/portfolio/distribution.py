"""What a model yields: the law of credit events among m names, exactly or as weighted paths.

Each leg of each contract is E[integral of g(t) dX(t)], for a process X of `lattice.portfolio.processes` and a known
function g, such as the discount factor. That one operation is `Distribution.integrate`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, Ints
from lattice.checks import number
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, warn
from lattice.numerics.quadrature import stieltjes_rule
from lattice.portfolio.checks import horizons
from lattice.portfolio.pool import Pool, checked_pool
from lattice.portfolio.processes import Layer, NestedLayer, Nth, Process, Total

# Sums of equal losses differ from a round level, such as 25 x 0.48% from 12%, by rounding alone.
_ROUNDING = 1e-9

Deflator = Callable[[Floats | float], Floats]
"""On the path of each of n events: the discount factor to a time, over that of today's curve."""


@dataclass(frozen=True, eq=False)
class Kernel:
    """K functions of time, smooth between successive `breaks`, which run from 0 to the horizon.

    `values(times, pieces)` is (K, n) for (n,) times, each within the piece of that number. A piece includes its end.
    Where interest rates are random, it takes their `Deflator` too.
    """

    breaks: Floats
    values: Callable[..., Floats]


@dataclass(frozen=True, eq=False)
class Integrals:
    """Integrals of K functions against P processes.

    Attributes
    ----------
    mean : (P, K).
    samples : (P, K, N) independent draws whose mean that is, likelihood ratios included; None where it is exact.
    """

    mean: Floats
    samples: Floats | None = None


class Distribution(ABC, Shown):
    """The law of the default times of `size` names, under the pricing measure."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of names, m."""

    @abstractmethod
    def expected(self, processes: Sequence[Process], times: Floats) -> Floats:
        """(P, T) the mean of each process at each time, in any order."""

    def _facts(self) -> Mapping[str, Any]:
        return super()._facts() if is_dataclass(self) else {"names": self.size}

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The names by which the parameters were keyed, if any. They serve only to catch a pool in another order."""
        return None

    @property
    def draws(self) -> int:
        """How many paths each mean rests on; 0 where it is exact."""
        return 0

    @property
    def kinks(self) -> Floats:
        """Times at which intensities jump, so that means are not smooth."""
        return np.zeros(0)

    @property
    def pace(self) -> float:
        """The largest intensity, per year, of the first event, where it is known to be high."""
        return 0.0

    def integrate(self, processes: Sequence[Process], kernel: Kernel) -> Integrals:
        """The mean of the integral of each of the kernel's functions against each process."""
        rule = stieltjes_rule(kernel.breaks, self.kinks, self.pace)
        return Integrals(self.expected(processes, rule.times) @ rule.weights(kernel.values).T)

    def default_probabilities(self, times: ArrayLike) -> Floats:
        """(T, m) the probability that each name has defaulted by each time."""
        return self.expected([Total(row) for row in np.eye(self.size)], horizons(times)).T

    def count_probabilities(self, times: ArrayLike) -> Floats:
        """(T, m + 1) the probability of each number of defaults by each time."""
        return self._masses(np.ones(self.size), np.arange(1.0, self.size + 1), horizons(times))

    def ordered_probabilities(self, times: ArrayLike) -> Floats:
        """(T, m) the probability that the first, second, ... default has come by each time."""
        return self.count_probabilities(times)[:, :0:-1].cumsum(axis=1)[:, ::-1]

    def pair_probabilities(self, time: float) -> Floats:
        """(m, m) the probability that both of two names have defaulted by a time."""
        when, unit = horizons([time]), np.eye(self.size)
        rows, columns = np.triu_indices(self.size, 1)
        pairs = np.diag(self.default_probabilities(when)[0])
        if len(rows):
            both = [Layer(unit[i] + unit[j], 1.0, 2.0) for i, j in zip(rows, columns, strict=True)]
            pairs[rows, columns] = pairs[columns, rows] = self.expected(both, when)[:, 0]
        return pairs

    def default_correlation(self, time: float) -> Floats:
        """(m, m) the correlation of the indicators of default by a time."""
        pairs = self.pair_probabilities(time)
        single = pairs.diagonal()
        certain = (single <= 0) | (single >= 1)
        if certain.any():
            warn(f"the fate of {certain.sum()} names by {time:g} years is certain, so their correlations are NaN")
        deviation = np.sqrt(np.where(certain, np.nan, single * (1 - single)))
        return (pairs - np.outer(single, single)) / np.outer(deviation, deviation)

    def loss_exceedance(self, pool: Pool, levels: ArrayLike, times: ArrayLike) -> Floats:
        """(T, n) the probability that the pool's fractional loss has reached each of n levels by each time."""
        self.check_pool(pool)
        checked = [number("a loss level", level, _ROUNDING * 10, 1.0) for level in np.atleast_1d(levels)]
        return self._tails(pool.losses(), np.array(checked), horizons(times))

    def loss_surface(self, pool: Pool, times: ArrayLike) -> pd.DataFrame:
        """The distribution of the pool's fractional loss (rows) at each time (columns).

        Rows step by the mean loss on one default. Where losses differ by name, a row holds the losses nearest to it.
        """
        self.check_pool(pool)
        losses, when = pool.losses(), horizons(times)
        if not losses.any():
            raise InputError("recovery is 1 for every name, so the pool has no losses; lower it")
        grid = np.arange(self.size + 1) * losses.mean()
        level = np.ptp(losses) == 0
        masses = self.count_probabilities(when) if level else self._masses(losses, (grid[1:] + grid[:-1]) / 2, when)
        return pd.DataFrame(masses.T, index=pd.Index(grid, name="loss"), columns=pd.Index(when, name="time"))

    def check_pool(self, pool: Pool) -> None:
        """Refuse a pool that the model does not describe."""
        if len(checked_pool(pool)) != self.size:
            raise InputError(f"this pool has {len(pool)} names and the model {self.size}; give both the same names")
        for place, label in enumerate(self.labels or ()):
            if label != pool.names[place] and label in pool.names:
                raise InputError(
                    f"'{label}' is name {place + 1} of the model and name {pool.index(label) + 1} of the pool; a model "
                    "knows names by position, so give both in the same order"
                )
        if pool.is_named and (strange := [label for label in self.labels or () if label not in pool.names]):
            warn(f"the pool has no name '{strange[0]}', so the model's names are matched to the pool's by position")

    def _tails(self, amounts: Floats, levels: Floats, times: Floats) -> Floats:
        steps = [Layer(amounts, level - 2 * _ROUNDING, level - _ROUNDING) for level in levels]
        return self.expected(steps, times).T

    def _masses(self, amounts: Floats, edges: Floats, times: Floats) -> Floats:
        return -np.diff(self._tails(amounts, edges, times), axis=1, prepend=1.0, append=0.0) + 0.0


@dataclass(frozen=True, eq=False)
class Events:
    """Events on simulated paths, in three arrays of equal length, sorted by path and then by time."""

    path: Ints
    name: Ints
    time: Floats

    @classmethod
    def sorted(cls, path: Ints, name: Ints, time: Floats) -> Events:
        """From events in any order. Those at the same instant keep the order given."""
        order = np.argsort(path, kind="stable")
        path, name, time = path[order], name[order], time[order]
        if ((np.diff(time) < 0) & (np.diff(path) == 0)).any():
            order = np.lexsort((time, path))
            name, time = name[order], time[order]
        return cls(path, name, time)

    @classmethod
    def from_times(cls, times: Floats, horizon: float) -> Events:
        """From (N, m) times by path and name; those past the horizon, or infinite, never happen."""
        path, name = np.nonzero(times <= horizon)
        return cls.sorted(path, name, times[path, name])

    def among(self, names: Ints) -> Events:
        """The events of some names."""
        kept = np.isin(self.name, names, kind="table")
        return self if kept.all() else Events(self.path[kept], self.name[kept], self.time[kept])

    def first_of_path(self) -> Ints:
        """For each event, the position of the first one on its path."""
        return np.maximum.accumulate(np.arange(len(self.path)) * (np.diff(self.path, prepend=-1) != 0))


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Distribution):
    """N independent paths of m names, simulated up to `horizon` years.

    Attributes
    ----------
    weights : (N,) likelihood ratios of the pricing measure to the sampling one, or None for plain sampling. Means are
        of weight x payoff, not divided by the weights' sum, and so unbiased.
    changes : each name's first change of rating, default included, where the model has ratings.
    discounts : (N, steps + 1) where interest rates are random, the logarithm of the `Deflator` at equal steps.
    """

    count: int
    names: int
    horizon: float
    defaults: Events
    weights: Floats | None = None
    changes: Events | None = None
    discounts: Floats | None = None

    def _facts(self) -> Mapping[str, Any]:
        return {"count": self.count, "names": self.names, "horizon": self.horizon, "defaults": len(self.defaults.path)}

    @property
    def size(self) -> int:
        return self.names

    @property
    def draws(self) -> int:
        return self.count

    def expected(self, processes: Sequence[Process], times: Floats) -> Floats:
        self._check_horizon(times.max())
        grid, position = np.unique(times, return_inverse=True)
        means = np.empty((len(processes), len(times)))
        for row, process in zip(means, processes, strict=True):
            _, time, jump = self.jumps(process)
            row[:] = np.bincount(grid.searchsorted(time), jump, len(grid) + 1).cumsum()[position] / self.count
        return means

    def integrate(self, processes: Sequence[Process], kernel: Kernel) -> Integrals:
        self._check_horizon(kernel.breaks[-1])
        samples = []
        for process in processes:
            path, time, jump = self.jumps(process)
            live = time <= kernel.breaks[-1]
            path, time, jump = path[live], time[live], jump[live]
            deflator = None if self.discounts is None else partial(self._deflator, self.discounts, path)
            values = kernel.values(time, kernel.breaks[1:].searchsorted(time), deflator)
            samples.append([np.bincount(path, row * jump, self.count) for row in values])
        stacked = np.array(samples, dtype=float)
        return Integrals(stacked.mean(axis=2), stacked)

    def pair_probabilities(self, time: float) -> Floats:
        from scipy.sparse import csr_array

        self._check_horizon(horizons([time])[0])
        events = self.defaults
        gone = csr_array((1.0 * (events.time <= time), (events.path, events.name)), shape=(self.count, self.names))
        weighted = gone if self.weights is None else gone * self.weights[:, None]
        return (gone.T @ weighted).toarray() / self.count

    def jumps(self, process: Process) -> tuple[Ints, Floats, Floats]:
        """The path, time and size of every jump of a process; sizes carry the path's weight."""
        if isinstance(process, Nth):
            events = self._events(process.event).among(process.members)
            chosen = np.arange(len(events.path)) - events.first_of_path() == process.rank - 1
            sizes = process.amounts[events.name] * chosen
        elif isinstance(process, Total):
            events, sizes = self.defaults, process.amounts[self.defaults.name]
        else:
            events, sizes = self.defaults, self._increments(process)
        moved = np.flatnonzero(sizes)
        path = events.path[moved]
        return path, events.time[moved], sizes[moved] * (1.0 if self.weights is None else self.weights[path])

    def _deflator(self, logs: Floats, path: Ints, times: Floats | float) -> Floats:
        # A last premium that is moved off a weekend falls just past the last step, whose rate goes on.
        position = np.asarray(times) * (logs.shape[1] - 1) / self.horizon
        cell = np.minimum(position.astype(np.intp), logs.shape[1] - 2)
        return np.exp(logs[path, cell] + (position - cell) * (logs[path, cell + 1] - logs[path, cell]))

    def _increments(self, process: Layer | NestedLayer) -> Floats:
        # Running sums over all paths would lose the last digits, and a loss could land either side of a level.
        # Whole multiples of 2^-40 add exactly, and wrap round harmlessly.
        first = self.defaults.first_of_path()
        steps = np.rint(process.loadings * 2.0**40).astype(np.int64)[:, self.defaults.name]
        before = steps.cumsum(axis=1) - steps
        before -= before[:, first]
        return process.of((before + steps) * 2.0**-40) - process.of(before * 2.0**-40)

    def _events(self, kind: str) -> Events:
        events = self.defaults if kind == "default" else self.changes
        if events is None:
            raise no_ratings()
        return events

    def _check_horizon(self, time: float) -> None:
        if time > self.horizon * (1 + 1e-12):
            raise InputError(f"the paths end at {self.horizon:g} years, before {time:g}; simulate to a later horizon")


def no_ratings() -> InputError:
    """The refusal of a rating-change contract by a model of defaults alone."""
    return InputError("this model has defaults but no ratings; price a rating-change swap on a model of migrations")

"""Many names whose ratings interact, modulated by a factor (Bielecki, Vidozzi and Vidozzi 2006, sections 3 and 4).

With g the generator of one name, Y the factor, D the number of defaults, and Z the net number of grades that the pool
has lost since today (default being the grade below the last), name l moves from rating k

    up to j      at  g[k, j],
    down to j    at  g[k, j] Y exp(contagion Z),
    to default   at  g[k, default] Y exp(contagion Z) scales[l] (1 + b_1 + ... + b_D).

The paper leaves this function to the user. Its birth-and-death chain is the case where g moves one grade at a time.
The share alpha of each intensity comes as shocks, which move every name whose intensity toward one rating is high
enough.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, Ints, frozen, set_fields
from lattice.checks import number, numbers, whole
from lattice.display import Shown
from lattice.errors import InputError, located, warn
from lattice.portfolio.checks import LONGEST, MOST_NAMES, aligned, labels_of
from lattice.portfolio.contagion.homogeneous import HomogeneousContagion
from lattice.portfolio.distribution import Events
from lattice.portfolio.jump_diffusion import FactorSet, JumpDiffusion
from lattice.portfolio.migration.pieces import by_time
from lattice.portfolio.sampling import DOWNGRADES, STAGE, PathBatch, PoolSampler, Sampled
from lattice.ratings.migration import Migration
from lattice.ratings.scale import Scale

if TYPE_CHECKING:
    from lattice.portfolio.migration.kernel import Rules

LARGEST_SCALE = 1e6
MOST_UPGRADES = 200
_MOST_ENDS = 100_000_000
# Beyond e^200 times its rate an event is instantaneous, or never comes, to every digit of a float.
_LARGEST_EXPONENT = 200.0


def starting_grades(scale: Scale, ratings: Iterable[str]) -> Ints:
    """(m,) the position on the scale of each name's rating."""
    if isinstance(ratings, str) or not isinstance(ratings, Iterable):
        raise InputError(f"ratings is {ratings!r}; give a list with today's rating of each name")
    labels, known = [str(rating) for rating in aligned("ratings", ratings, labels_of(ratings))], {}
    whole("the number of ratings", len(labels), 1, MOST_NAMES)
    for label in dict.fromkeys(labels):
        with located(f"ratings, entry {labels.index(label) + 1}"):
            known[label] = scale.index(label)
    return frozen([known[label] for label in labels], np.intp)


def checked_migrations(migration: Migration | Mapping[float, Migration]) -> tuple[Floats, list[Migration]]:
    """When each piece starts, and its migration: one agency's, on one scale."""
    starts, pieces = by_time("migration", migration)
    for piece in pieces:
        if not isinstance(piece, Migration):
            raise InputError(f"migration is a {type(piece).__name__}; give one agency's Migration")
        if piece.scale.labels != pieces[0].scale.labels:
            raise InputError("the migrations have different ratings; put them all on one scale")
    return starts, pieces


def report_measure(pieces: Sequence[Migration]) -> None:
    if any(piece.measure == "historical" for piece in pieces):
        warn("the pool's migration is historical, and is used as it is for pricing")


@dataclass(frozen=True, eq=False, repr=False)
class InteractingMigrations(Sampled, Shown):
    """A pool of rated names whose moves depend on a factor and on one another. Price on `Simulation(model)`.

    Parameters
    ----------
    migration
        One agency's, taken as risk-neutral; or a mapping of the one that holds from each time on, in years.
    ratings
        Each name's rating today.
    scales
        Multipliers of the default intensities: one for all names, or one for each.
    factor
        The multiplier Y of every downgrade and default, or a list of independent processes that add up to it.
    loadings
        The weight in Y of each of those; by default they are equal, and add up to 1.
    contagion
        By how much each grade lost by any name raises the logarithm of every adverse intensity.
    jumps, partition
        What each default adds to the multiplier of default intensities, by bands as for `HomogeneousContagion`.
    alpha
        The Markov copula, from 0 to 1: two names move to the same rating at once at alpha times the lesser of their
        intensities. It leaves each name's own intensities as they are.
    labels
        The names, which by default are the labels of `ratings` or `scales`. They catch a pool in another order.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> migration = rl.Migration.from_generator(["A", "B"], [[-0.1, 0.1, 0], [0, -0.2, 0.2]], measure="risk-neutral")
    >>> rl.InteractingMigrations(migration, ["A", "B"] * 20, contagion=0.02).size
    40
    """

    migration: Migration | Mapping[float, Migration]
    ratings: Sequence[str]
    _: KW_ONLY
    scales: ArrayLike = 1.0
    factor: JumpDiffusion | Sequence[JumpDiffusion] | None = None
    loadings: ArrayLike | None = None
    contagion: float = 0.0
    jumps: ArrayLike = 0.0
    partition: Sequence[int] | None = None
    alpha: float = 0.0
    labels: tuple[str, ...] | None = field(default=None, repr=False)
    _start: Ints = field(init=False, repr=False)
    _after_defaults: Floats = field(init=False, repr=False)

    has_ratings = True

    def __post_init__(self) -> None:
        labels, parts = self.labels or labels_of(self.ratings, self.scales), FactorSet.of(self.factor).parts
        start = starting_grades(self.today.scale, aligned("ratings", self.ratings, labels))
        counted = HomogeneousContagion(len(start), 1.0, self.jumps, partition=self.partition)
        weights = 1 / len(parts) if self.loadings is None else aligned("loadings", self.loadings, None)
        set_fields(
            self,
            ratings=tuple(self.today.scale.labels[grade] for grade in start),
            scales=numbers("scales", aligned("scales", self.scales, labels), 0.0, LARGEST_SCALE, start.shape),
            factor=parts if len(parts) > 1 else parts[0],
            loadings=numbers("loadings", weights, 0.0, LARGEST_SCALE, (len(parts),)),
            contagion=number("contagion", self.contagion, -5.0, 5.0),
            jumps=counted.jumps,
            alpha=number("alpha", self.alpha, 0.0, 1.0),
            labels=labels,
            _start=start,
            _after_defaults=counted.by_count,
        )

    @classmethod
    def two_state(
        cls,
        intensities: ArrayLike,
        *,
        factor: JumpDiffusion | Sequence[JumpDiffusion] | None = None,
        contagion: float = 0.0,
        jumps: ArrayLike = 0.0,
        partition: Sequence[int] | None = None,
        loadings: ArrayLike | None = None,
        alpha: float = 0.0,
    ) -> InteractingMigrations:
        """Names that are only alive or in default (section 6.1), from their (m,) intensities at Y = 1."""
        labels = labels_of(intensities)
        scales = numbers("intensities", aligned("intensities", intensities, labels), 0.0, LARGEST_SCALE)
        migration = Migration.from_generator(["alive"], [[-1.0, 1.0]], measure="risk-neutral")
        model = cls(migration, ["alive"] * len(scales), scales=scales, jumps=jumps, partition=partition, labels=labels)
        return replace(model, factor=factor, loadings=loadings, contagion=contagion, alpha=alpha)

    @property
    def today(self) -> Migration:
        """The migration that holds at first."""
        return checked_migrations(self.migration)[1][0]

    @property
    def size(self) -> int:
        return len(self._start)

    def sampler(self, horizon: float, changes: bool) -> PoolSampler:
        report_measure(checked_migrations(self.migration)[1])
        return self._sampler(horizon, changes, np.empty((0, 0), np.int16))

    def end_ratings(self, horizon: float, paths: int, seed: int | np.random.SeedSequence = 0) -> np.ndarray:
        """(paths, m) each name's position on the scale after `horizon` years. Default is one past the last rating."""
        count = whole(f"paths, for {self.size} names,", paths, 1, _MOST_ENDS // self.size)
        ends = np.full((count, self.size), len(self.today.scale), np.int16)
        # Spawning changes a SeedSequence, so the caller's is copied.
        seeds = copy.copy(seed) if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
        self._sampler(number("horizon", horizon, 1e-6, LONGEST), False, ends).draw(PathBatch(count, seeds))
        return ends

    def _sampler(self, horizon: float, changes: bool, ends: np.ndarray) -> PoolSampler:
        from lattice.portfolio.migration import kernel

        factors, logs = FactorSet.of(self.factor), 1 + changes
        steps = factors.steps(horizon)
        rules = self._rules(np.linspace(0.0, horizon, steps + 1))
        if (upgrades := rules.rates[:, kernel.UP].max() * horizon) > MOST_UPGRADES:
            raise InputError(
                f"a name could be upgraded about {upgrades:.0f} times in {horizon:g} years, and the limit is "
                f"{MOST_UPGRADES}; is the generator in intensities a year?"
            )
        step_of_cell = np.minimum((rules.cells[1:] + rules.cells[:-1]) / 2 * steps // horizon, steps - 1).astype(int)

        def draw(batch: PathBatch) -> tuple[Events, Events | None]:
            levels = np.tensordot(np.asarray(self.loadings), factors.averages(horizon, steps, batch), 1)
            levels, seeds = levels.take(step_of_cell, axis=1), batch.stream().bit_generator.random_raw(batch.size)
            names, times = np.empty((logs, batch.size * self.size), np.int16), np.empty((logs, batch.size * self.size))
            logged = np.zeros((logs, batch.size), np.intp)
            record = batch.tilted, batch.tilt.multipliers, batch.events, batch.exposure
            kernel.run(rules, levels, seeds, *record, names, times, logged, ends)
            found = [_events(*log) for log in zip(logged, names, times, strict=True)]
            if self.alpha:
                found = [Events.sorted(each.path, each.name, each.time) for each in found]
            return found[0], found[1] if changes else None

        return PoolSampler(draw, max(self.size, steps), threaded=True)

    def _rules(self, grid: Floats) -> Rules:
        from lattice.portfolio.migration.kernel import Rules

        (starts, pieces), scales = checked_migrations(self.migration), np.asarray(self.scales)
        starts, largest = starts[starts < grid[-1]], float(scales.max()) or 1.0
        moves = np.array([np.maximum(piece.generator[:-1], 0.0) for piece in pieces[: len(starts)]])
        moves[:, :, -1] *= largest
        sides, cells = np.stack([np.tril(moves), np.triu(moves)], axis=1), np.union1d(grid, starts)
        targets = (1 - self.alpha) * sides[..., :-1].cumsum(axis=3)
        lost = np.arange(self.size * moves.shape[1] + 1) - self._start.sum()
        return Rules(
            start=self._start,
            cells=cells,
            last_cells=cells.searchsorted(np.append(starts[1:], grid[-1])),
            rates=np.concatenate([targets[..., -1], (1 - self.alpha) * moves[:, None, :, -1]], axis=1),
            targets=targets,
            joined=self.alpha * moves,
            scales=np.rint(scales / largest * 2.0**40) / 2.0**40,
            stress=np.exp(np.clip(self.contagion * lost, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)),
            after_defaults=self._after_defaults,
            stages=STAGE,
            downgrade_channel=DOWNGRADES,
        )


def _events(counts: Ints, names: np.ndarray, times: Floats) -> Events:
    total = counts.sum()
    return Events(np.arange(len(counts)).repeat(counts), names[:total].astype(np.intp), times[:total].copy())

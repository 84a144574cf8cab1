"""One agency's rating migration: a Markov chain on a scale, with an absorbing default in the last place."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, frozen
from lattice.checks import number, numbers
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, note, suggest, warn
from lattice.ratings.chain import RatingChain
from lattice.ratings.labels import default_label, is_default
from lattice.ratings.matrices import generators, rescaling
from lattice.ratings.matrices.checks import aligned, checked_generator, checked_matrix, checked_period, per_rating
from lattice.ratings.matrices.diagnostics import Diagnostics, diagnose
from lattice.ratings.matrices.em import em_generator
from lattice.ratings.matrices.multipliers import multiplied
from lattice.ratings.matrices.plausibility import LEAST_RATINGS, too_thin, unlike_its_horizon
from lattice.ratings.matrices.smoothing import ASSUMED_ISSUERS, smoothed
from lattice.ratings.scale import Scale

MEASURES = ("historical", "risk-neutral")
_POOR_FIT = 0.01


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Migration(Shown):
    """Migration between K ratings and default. Build one with `from_matrix` or `from_generator`.

    Attributes
    ----------
    generator : (K + 1, K + 1) intensities a year.
    measure : "historical" or "risk-neutral".
    matrix : (K + 1, K + 1) probabilities over `period` years, or None if the generator was given.
    method : how the generator was found from the matrix.
    issuers : (K,) the number of issuers that started in each rating, where known.
    source : the file that it was read from, for messages.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> migration = rl.Migration.from_matrix(["A", "BBB"], [[0.9, 0.09, 0.01], [0.1, 0.85, 0.05]])
    >>> print(migration.default_curves([1, 5]).round(3))
    years      1      5
    rating
    A       0.01  0.077
    BBB     0.05  0.197
    """

    scale: Scale
    generator: Floats
    measure: str = "historical"
    matrix: Floats | None = None
    period: float = 1.0
    method: str | None = None
    issuers: Floats | None = None
    source: str = ""

    def __post_init__(self) -> None:
        if self.measure not in MEASURES:
            raise InputError(f"measure is '{self.measure}'; {suggest(str(self.measure), MEASURES)}")
        object.__setattr__(self, "scale", Scale.of(self.scale))
        object.__setattr__(self, "period", checked_period(self.period))
        object.__setattr__(self, "generator", frozen(checked_generator(self.generator, self.scale)))
        if self.matrix is not None:
            object.__setattr__(self, "matrix", frozen(checked_matrix(self.matrix, self.scale)))
        if self.issuers is not None:
            object.__setattr__(self, "issuers", frozen(per_rating(self.issuers, self.scale, "issuers")))

    @classmethod
    def from_matrix(
        cls,
        ratings: Scale | Iterable[str],
        matrix: ArrayLike,
        *,
        period: float = 1.0,
        measure: str = "historical",
        method: str | None = None,
        issuers: ArrayLike | None = None,
    ) -> Migration:
        """From probabilities over `period` years, as fractions. Default is the last column; its row is optional.

        A DataFrame, and a Series of `issuers`, are aligned with `ratings` by their labels. `method` is "weighted" (the
        default), "diagonal", "quasi-optimisation", "jlt", or "em", which weights each row by its `issuers`.
        """
        scale, period = _live(ratings, matrix), checked_period(period)
        asked = generators.method_named(method or generators.METHODS[0])
        given = checked_matrix(matrix, scale)
        counts = None if issuers is None else per_rating(issuers, scale, "issuers")
        if asked != "em":
            generator, used = generators.fit_generator(given, asked)
        else:
            if counts is None:
                warn("the EM method needs counts, and the matrix has none, so every rating is given equal weight")
            generator, used = em_generator(given, np.ones(len(scale)) if counts is None else counts), asked
        if used != asked:
            warn("the matrix has no real logarithm, so its generator is the Jarrow-Lando-Turnbull approximation")
        _report_fit(generators.exponential(generator) - given, scale, used)
        return cls(
            scale=scale,
            generator=generator / period,
            measure=measure,
            matrix=given,
            period=period,
            method=used,
            issuers=counts,
        )

    @classmethod
    def from_generator(
        cls, ratings: Scale | Iterable[str], generator: ArrayLike, *, measure: str = "historical"
    ) -> Migration:
        """From intensities a year. Default is the last column; its row of zeros is optional."""
        scale = _live(ratings, generator)
        return cls(scale=scale, generator=checked_generator(generator, scale), measure=measure)

    def __repr__(self) -> str:
        source = "a generator" if self.matrix is None else f"a {self.period:g}-year matrix"
        return f"<Migration of {', '.join(self.scale.labels)}: {self.measure}, from {source}>"

    def _facts(self) -> dict[str, object]:
        return {"measure": self.measure, "years": self.period, "matrix": self.matrix_table().round(4)}

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the rows and columns: the ratings, then default."""
        return (*self.scale.labels, default_label(self.scale.labels))

    @property
    def fit_error(self) -> float:
        """The sum of |exp(period x generator) - matrix| over all entries; 0 if the generator was given."""
        return 0.0 if self.matrix is None else generators.fit_error(self.period * self.generator, self.matrix)

    def transition(self, h: float) -> Floats:
        """(K + 1, K + 1) probabilities over `h` years: a power of the matrix for whole periods, else exp(hG)."""
        if not 0 <= h <= 1e4:
            raise InputError(f"the horizon is {h:g}; give a number of years from 0 to 10,000")
        periods = round(h / self.period)
        if self.matrix is not None and math.isclose(periods * self.period, h, rel_tol=1e-10):
            return np.array(np.linalg.matrix_power(self.matrix, periods))
        return generators.exponential(h * self.generator)

    def chain(
        self,
        premia: ArrayLike | None = None,
        *,
        down: ArrayLike = 1.0,
        up: ArrayLike = 1.0,
        default: ArrayLike = 1.0,
    ) -> RatingChain:
        """The chain of live ratings, with its intensities multiplied by a number, or by one for each rating.

        `premia` scales a whole row; `down`, `up` and `default` its downgrades, its upgrades and its default.
        """
        size = len(self.scale)
        rates = multiplied(self.generator[None], self.scale, premia, down, up, default)[0]
        return RatingChain(
            scale=self.scale,
            labels=self.scale.labels,
            agencies=("rating",),
            grades=np.arange(size)[:, None],
            rates=rates[:-1, :-1].copy(),
            default=rates[:-1, -1].copy(),
            curve_weights=np.eye(size),
        )

    def matrix_table(self, horizon: float | None = None) -> pd.DataFrame:
        """The labelled probabilities over `horizon` years, by default the matrix's own period."""
        return state_table(self, self.transition(self.period if horizon is None else horizon))

    def generator_table(self) -> pd.DataFrame:
        """The labelled intensities a year."""
        return state_table(self, self.generator)

    def default_curves(self, years: Sequence[float] = (1, 2, 3, 5, 7, 10, 20, 30)) -> pd.DataFrame:
        """The cumulative probability of default, by rating (rows) and horizon in years (columns).

        Between whole periods it is held between their values, which a generator that fits poorly would overshoot.
        """
        curves = {horizon: self._defaults(horizon) for horizon in years}
        return pd.DataFrame(curves, index=pd.Index(self.scale.labels, name="rating")).rename_axis(columns="years")

    def _defaults(self, years: float) -> Floats:
        defaults, periods = self.transition(years)[:-1, -1], years / self.period
        low, high = (self.transition(self.period * whole(periods))[:-1, -1] for whole in (math.floor, math.ceil))
        if (np.maximum(low - defaults, defaults - high) > 1e-4).any():
            note("between whole periods the generator's default curves stray past the matrix's, and are held to them")
        return np.clip(defaults, low, high)

    def doubts(self) -> list[str]:
        """The part of `check_plausibility` for an agency's historical matrix: unlike its horizon, or too thin."""
        if self.measure != "historical" or self.scale.spans is None or len(self.scale) < LEAST_RATINGS:
            return []
        doubts = [
            *unlike_its_horizon(self.scale, self.generator, self.period),
            *too_thin(self.scale, self.generator if self.matrix is None else self.matrix, self.issuers),
        ]
        return [f"{self.source or 'migration'}: {doubt}" for doubt in doubts]

    def with_measure_change(self, change: ArrayLike) -> Migration:
        """The risk-neutral migration whose intensity from state i to j is this one's times h_j / h_i.

        This is Corollary 3.5 of Bielecki, Crepey and Herbertsson (2009). `change` is one number a, for h_i = exp(a i);
        or h itself, for each rating and then default; or, as in their Proposition 2.12, a square matrix of multipliers.
        """
        size, change = len(self.states), aligned(change, self.scale, "change of measure")
        if np.ndim(change) == 0:
            change = np.exp(number("measure_change", change, -2.0, 2.0) * np.arange(size))
        ratios = numbers("the change of measure", change, 1e-100, 1e100, (size,) * min(np.ndim(change), 2))
        rates = self.generator * (ratios if ratios.ndim == 2 else ratios / ratios[:, None])
        return Migration(scale=self.scale, generator=generators.balanced(rates), measure="risk-neutral")

    def diagnose(self) -> Diagnostics:
        """What is odd in the chain's structure, and how well each method's generator fits."""
        return diagnose(self.states, self.generator, self.matrix, self.default_curves((1, 2, 3, 5, 7, 10)).to_numpy())

    def on_scale(
        self, scale: Scale | str | Iterable[str], *, weights: Mapping[str, float] | ArrayLike | None = None
    ) -> Migration:
        """The migration on another scale, coarser or finer or another agency's. The mapping is reported.

        Merged ratings are averaged by `weights` (one for each present rating), else by `issuers`, else equally.
        """
        target = Scale.of(scale)
        if target == self.scale:
            return self
        old, new = rescaling.pieces(self.scale, target)
        split = len(old) > len(self.scale)
        shares, basis = self._weights(weights)
        shares = (shares / np.bincount(old))[old]
        rescaling.report(self.scale, target, old, new, basis)
        if not split and len(new) == len(target):
            return replace(self, scale=target)
        issuers = None if self.issuers is None or split else np.bincount(new, self.issuers).astype(float)
        if split or self.matrix is None or self.method == "duration":
            rates = rescaling.merge(rescaling.split(self.generator, old) if split else self.generator, new, shares)
            return Migration(scale=target, generator=generators.balanced(rates), measure=self.measure, issuers=issuers)
        matrix = rescaling.merge(self.matrix, new, shares)
        return Migration.from_matrix(
            target, matrix, period=self.period, measure=self.measure, method=self.method, issuers=issuers
        )

    def _weights(self, weights: Any) -> tuple[Floats, str]:
        if hasattr(weights, "items"):
            given = {self.scale.index(label): weight for label, weight in weights.items()}
            weights = [given.get(at, np.nan) for at in range(len(self.scale))]
        if weights is not None:
            return per_rating(weights, self.scale, "weights"), "the given weights"
        if self.issuers is not None:
            return self.issuers, "their numbers of issuers"
        return np.ones(len(self.scale)), "equal weights"

    def smoothed(self, strength: float = 1.0) -> Migration:
        """A migration in which every move is possible and default curves never cross. Rare moves change most."""
        generator = smoothed(self.generator, self.issuers, self.period, strength)
        matrix = generators.exponential(self.period * generator)
        change = abs(matrix - self.transition(self.period))
        row, column = np.unravel_index(change.argmax(), change.shape)
        basis = f"{ASSUMED_ISSUERS:.0f} issuers a rating, assumed" if self.issuers is None else "its numbers of issuers"
        note(
            f"the migration is smoothed on the basis of {basis}; the largest change in a probability is "
            f"{change.max():.4f} ({self.states[row]} to {self.states[column]})"
        )
        return replace(self, generator=generator, matrix=None if self.matrix is None else matrix, method=None)


def state_table(migration: Migration, values: Floats) -> pd.DataFrame:
    """A copy of figures from each state to each, with or without the row of default."""
    rows = pd.Index(migration.states[: len(values)], name="from")
    return pd.DataFrame(np.array(values), index=rows, columns=pd.Index(migration.states, name="to"))


def _live(ratings: Scale | Iterable[str], values: ArrayLike) -> Scale:
    """The scale of labels that may or may not end with default."""
    if isinstance(ratings, Scale | str):
        return Scale.of(ratings)
    labels = [str(label) for label in ratings]
    try:
        columns = np.shape(values)[-1]
    except (ValueError, IndexError):
        columns = -1
    defaults = [at for at, label in enumerate(labels) if is_default(label)]
    if len(labels) == columns > 1 and defaults and (defaults[-1] == columns - 1 or hasattr(values, "axes")):
        del labels[defaults[-1]]
    return Scale.ordered(labels) if hasattr(values, "axes") else Scale(tuple(labels))


def _report_fit(misfit: Floats, scale: Scale, method: str) -> None:
    row, column = np.unravel_index(abs(misfit).argmax(), misfit.shape)
    worst = abs(misfit[row, column])
    if worst > 1e-9:
        move = f"{scale.labels[row]} to {(*scale.labels, 'default')[column]}"
        (warn if worst > _POOR_FIT else note)(
            f"the generator ({method}) misses the matrix by {abs(misfit).sum():.6f} summed over all entries, "
            f"and by {worst:.2g} at most ({move})"
        )

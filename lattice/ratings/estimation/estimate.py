"""A migration estimated from a rating history, with its intervals and what else the history tells."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lattice.arrays import Floats
from lattice.checks import number
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, note, suggest, warn
from lattice.ratings.estimation import estimators, intervals
from lattice.ratings.estimation.backtest import backtest
from lattice.ratings.estimation.dependence import copulas, pooled_copula
from lattice.ratings.estimation.effects import momentum_effects, outlook_effects
from lattice.ratings.estimation.estimators import Estimated
from lattice.ratings.estimation.history import YEAR, RatingHistory, date_text
from lattice.ratings.matrices.checks import checked_period
from lattice.ratings.matrices.generators import balanced, exponential, logarithm
from lattice.ratings.migration import Migration, state_table

METHODS = ("cohort", "duration", "aalen-johansen", "em")
MAX_PERIODS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Shown):
    """What a rating history says of migration. `ratinglattice.estimate` makes one.

    Attributes
    ----------
    migration : the estimate, ready for a `Market`.
    method : "cohort", "duration", "aalen-johansen" or "em".
    confidence : the level of every interval.
    lower, upper : the interval of each probability in `migration.matrix_table()`.
    counts : the moves that were seen; for "cohort" and "em", from the start of a period to its end.
    exposure : the years spent in each rating for "duration", and otherwise the series that started a period in it.
    generator_lower, generator_upper : the interval of each intensity, for "duration".
    history : the cleaned actions.
    cleaning : how many rows were read, and how many were set aside for each reason.
    """

    migration: Migration
    method: str
    confidence: float
    lower: pd.DataFrame
    upper: pd.DataFrame
    counts: pd.DataFrame
    exposure: pd.Series
    generator_lower: pd.DataFrame | None
    generator_upper: pd.DataFrame | None
    history: RatingHistory
    cleaning: dict[str, int] = field(default_factory=dict)

    def _facts(self) -> dict[str, object]:
        return {**self.summary, "matrix": self.migration.matrix_table().round(4)}

    @property
    def summary(self) -> dict[str, object]:
        """The method, the dates, and the numbers of issuers, actions and changes of rating."""
        history, spells = self.history, self.history.spells()
        return {
            "estimator": self.method,
            "start": date_text(history.start),
            "end": date_text(history.end),
            "issuers": len(np.unique(history.issuer)),
            "actions": len(history.day),
            "changes": int(np.count_nonzero(spells.next != spells.rating)),
            "defaults": int(np.count_nonzero(spells.next == len(history.scale))),
        }

    @cached_property
    def outlooks(self) -> pd.DataFrame | None:
        """By outlook: the multipliers `down` and `up` of the matrix's intensities while it stands, with intervals.

        `lower_in_a_year` and `higher_in_a_year` are plain shares of yearly cohorts. None without outlooks.
        """
        return outlook_effects(self.history, self.history.windows(1.0), self.confidence)

    @cached_property
    def momentum(self) -> pd.DataFrame:
        """The same multipliers by whether the rating was downgraded, upgraded or unchanged in the last year."""
        return momentum_effects(self.history, self.confidence)

    @cached_property
    def copulas(self) -> pd.DataFrame | None:
        """For each two agencies: the share of agreed ratings that were later split, and the copula that gives it."""
        return copulas(self.history, lambda own: _by_duration(own, 1.0)[0], self.confidence)

    @property
    def copula(self) -> float | None:
        """One `copula` for a market file, or None if too few issuers have two agencies' ratings."""
        return pooled_copula(self.copulas)

    def backtest(self, first: int, last: int | None = None) -> pd.DataFrame:
        """Score forecasts with and without outlooks on each year from `first` to `last`, fitted to earlier years alone.

        `log_loss` and `brier` are better when lower, and `auc`, for downgrades, when higher. `gain` is the share of the
        log loss that outlooks remove. `last` is by default the history's last whole year.
        """
        return backtest(self.history, first, last)


def method_named(name: str) -> str:
    """An estimator's own name, from any usual spelling."""
    key = str(name).strip().lower().replace("_", "-").replace(" ", "-").replace("–", "-")
    key = "aalen-johansen" if key == "aj" else key
    if key not in METHODS:
        raise InputError(f"method is '{name}', which is no estimator for a rating history; {suggest(key, METHODS)}")
    return key


def estimate_from(
    history: RatingHistory, method: str, *, period: float = 1.0, confidence: float = 0.95, forward: bool = False
) -> Estimate:
    """The estimate over `period` years. Cohorts count back from the history's end, or `forward` from its start."""
    method, period = method_named(method), checked_period(period)
    confidence = number("confidence", confidence, 0.5, 0.9999)
    slowest = fastest = None
    if method == "duration":
        migration, found = _by_duration(history, period)
        found = found._replace(variance=estimators.duration_variance(migration.generator, found.exposure, period))
        slowest, fastest = (state_table(migration, bound) for bound in _intensity_bounds(found, history, confidence))
    else:
        migration, found = _by_periods(history, method, period, forward)
    if not (seen := found.exposure > 0).all():
        warn(
            f"no issuer is followed from {', '.join(np.array(history.scale.labels)[~seen])}, so each is given the "
            "moves of the nearest rating; a coarser scale avoids that"
        )
    matrix = migration.transition(period)[:-1]
    sizes = np.broadcast_to(np.asarray(migration.issuers)[:, None], matrix.shape)
    if found.variance is not None:
        sizes = intervals.effective_sizes(matrix, found.variance, sizes)
    absorbing = np.eye(len(matrix) + 1)[-1]
    lower, upper = (
        state_table(migration, np.vstack([bound, absorbing]))
        for bound in intervals.for_shares(matrix, sizes * seen[:, None] * history.independence, confidence)
    )
    counts = state_table(migration, found.counts).astype(int)
    exposure = counts.assign(exposure=found.exposure.round(6))["exposure"]
    return Estimate(migration, method, confidence, lower, upper, counts, exposure, slowest, fastest, history)


def _by_duration(history: RatingHistory, period: float) -> tuple[Migration, Estimated]:
    moves, years = estimators.moves_and_years(history.spells(), len(history.scale))
    if not years.any():
        raise InputError(f"no rating stands for a day between {_span(history)}; give a later end")
    rates = estimators.filled(estimators.per(moves, years), years)
    generator = balanced(np.vstack([rates, np.zeros(len(rates) + 1)]))
    matrix = exponential(period * generator)
    migration = Migration(
        scale=history.scale,
        generator=generator,
        matrix=matrix,
        period=period,
        method="duration",
        issuers=years / period,
    )
    return migration, Estimated(matrix[:-1], moves, years)


def _by_periods(history: RatingHistory, method: str, period: float, forward: bool) -> tuple[Migration, Estimated]:
    if (history.end - history.start) / YEAR / period > MAX_PERIODS:
        raise InputError(f"the history holds over {MAX_PERIODS:,} periods of {period:g} years; give a longer period")
    windows = history.windows(period, forward=forward)
    found = (estimators.aalen_johansen if method == "aalen-johansen" else estimators.cohort)(history, windows)
    if not found.exposure.any():
        raise InputError(
            f"no issuer is followed through a whole period of {period:g} year{'s' * (period != 1)} between "
            f'{_span(history)}; give a later end, a shorter period, or the method "duration"'
        )
    note(
        f"the estimate rests on {len(windows)} periods, from {date_text(windows[0][0])} to {date_text(windows[-1][1])}"
    )
    matrix = estimators.filled(found.matrix, found.exposure)
    # A thin row often leaves the matrix with no logarithm, and EM is then far closer than the usual stand-in.
    generator = "em" if method == "em" or logarithm(np.vstack([matrix, np.eye(len(matrix) + 1)[-1]])) is None else None
    return Migration.from_matrix(history.scale, matrix, period=period, method=generator, issuers=found.exposure), found


def _intensity_bounds(found: Estimated, history: RatingHistory, confidence: float) -> list[Floats]:
    """The diagonal is minus the intensity of leaving, so its bounds change places."""
    counts = found.counts + np.eye(*found.counts.shape) * found.counts.sum(axis=1, keepdims=True)
    years = np.where(found.exposure > 0, found.exposure, np.nan)[:, None] * history.independence
    low, high = (bound / years for bound in intervals.for_counts(counts * history.independence, confidence))
    diagonal, absorbing = np.eye(*counts.shape) > 0, np.zeros(len(counts) + 1)
    return [np.vstack([np.where(diagonal, -other, own), absorbing]) for own, other in ((low, high), (high, low))]


def _span(history: RatingHistory) -> str:
    return f"{date_text(history.start)} and {date_text(history.end)}"

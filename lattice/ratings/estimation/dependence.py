"""The copula between agencies that rate the same issuers.

Agencies seldom act on the same day, so their common moves cannot be counted. The copula is instead the one under which
ratings that agree are as often split some years later as they were in the history.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.deferred import pd
from lattice.errors import collecting, progress, warn
from lattice.ratings.agencies.statistics import split_and_alive
from lattice.ratings.estimation import intervals
from lattice.ratings.estimation.history import YEAR, RatingHistory, days_after
from lattice.ratings.issuer import AGENCIES
from lattice.ratings.joint import MAX_RATINGS, JointMigration
from lattice.ratings.migration import Migration

LEAST_PAIRS = 30
_MOST_AGENCIES = 6
_ALPHAS = np.linspace(0, 1, 6)
_COLUMNS = ("agencies", "years", "pairs", "split_share", "copula", "low", "high")


def copulas(
    history: RatingHistory, margin: Callable[[RatingHistory], Migration], confidence: float
) -> pd.DataFrame | None:
    """For each two agencies with enough agreed ratings, the share later split and the copula that gives it."""
    actions = np.bincount(history.agency, minlength=len(history.agencies))
    busiest = sorted(at for at in np.argsort(-actions)[:_MOST_AGENCIES] if actions[at])
    if len(busiest) < 2 or len(history.scale) > MAX_RATINGS:
        return None
    horizon = int(np.clip((history.end - history.start) / YEAR // 3, 1, 5))
    edges = days_after(history.end, -np.arange(int((history.end - history.start) / YEAR), -1, -1.0))
    cohorts = [_by_issuer(history, int(start), int(end)) for start, end in zip(edges, edges[horizon:], strict=False)]
    rows = []
    for first, second in combinations(busiest, 2):
        progress("fitting the copulas")
        agreed, split = np.zeros(len(history.scale)), 0
        for starts, ends in cohorts:
            same = (starts[first] == starts[second]) & (starts[first] >= 0)
            agreed += np.bincount(starts[first, same], minlength=len(agreed))
            split += int(np.count_nonzero(ends[first, same] != ends[second, same]))
        if agreed.sum() < LEAST_PAIRS:
            continue
        with collecting():
            margins = [margin(history.where(history.agency == agency)) for agency in (first, second)]
            shares = np.array([_split_share(margins, alpha, agreed, horizon) for alpha in _ALPHAS])
        name, share = f"{history.agencies[first]}/{history.agencies[second]}", split / agreed.sum()
        if not shares[-1] <= share <= shares[0]:
            warn(
                f"no copula gives the {share:.0%} of split ratings seen for {name}: they range from {shares[-1]:.0%} "
                f"to {shares[0]:.0%}, and the nearest is shown"
            )
        # Cohorts overlap, so only one in every `horizon` is new evidence.
        least, most = intervals.for_shares(np.array(share), agreed.sum() / horizon, confidence)
        rows.append((name, horizon, int(agreed.sum()), share, *_alphas(shares, [share, float(most), float(least)])))
    return pd.DataFrame(rows, columns=list(_COLUMNS)).set_index("agencies") if rows else None


def pooled_copula(table: pd.DataFrame | None) -> float | None:
    """The mean by numbers of pairs: among S&P, Moody's and Fitch if the table has two of them, or else among all."""
    if table is None:
        return None
    usual = table[[set(name.split("/")) <= set(AGENCIES) for name in table.index]]
    chosen = usual if len(usual) else table
    return float(np.average(chosen["copula"], weights=chosen["pairs"]))


def _by_issuer(history: RatingHistory, start: int, end: int) -> tuple[Ints, Ints]:
    """(agencies, issuers) the ratings at the start and end of a period, of series that lived through it; else -1."""
    cohort = history.cohort(start, end)
    alive = cohort.end < len(history.scale)
    ratings = np.full((2, len(history.agencies), history.issuer.max() + 1), -1, dtype=np.int8)
    at = cohort.action[alive]
    ratings[:, history.agency[at], history.issuer[at]] = cohort.rating[alive], cohort.end[alive]
    shared = ratings[:, :, (ratings[0] >= 0).sum(axis=0) > 1]
    return shared[0], shared[1]


def _split_share(margins: list[Migration], alpha: float, cohort: Floats, horizon: int) -> float:
    split, alive = split_and_alive(JointMigration(margins[0], margins[1], copula=alpha).chain(), [horizon])
    return float(np.average(split[0] / np.maximum(alive[0], 1e-300), weights=cohort))


def _alphas(shares: Floats, wanted: list[float]) -> Floats:
    """The copulas with the wanted shares, from a polynomial through the shares of `_ALPHAS`."""
    fine = np.linspace(1, 0, 1001)
    curve = np.polyval(np.polyfit(_ALPHAS, shares, len(_ALPHAS) - 1), fine)
    return np.asarray(np.interp(wanted, np.maximum.accumulate(curve), fine))

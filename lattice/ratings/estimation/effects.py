"""How much an outlook, or a recent change of rating, multiplies the intensities of downgrades and upgrades.

The intensity of a series in rating k and group g is taken as base_k x multiplier_g, and both are fitted by Poisson
likelihood, so that groups are compared within ratings. The multipliers are scaled to average 1 over the history, and
so apply to its own matrix. A default counts as a downgrade.
"""

from __future__ import annotations

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.deferred import pd
from lattice.ratings.estimation import intervals
from lattice.ratings.estimation.history import OUTLOOK_GROUPS, YEAR, RatingHistory, Spells

RECENT_DAYS = 365
_RECENT_GROUPS = ("downgraded", "upgraded", "unchanged")


def outlook_effects(history: RatingHistory, windows: list[tuple[int, int]], confidence: float) -> pd.DataFrame | None:
    """The multipliers while each outlook stands, and the shares of yearly cohorts that then ended lower and higher."""
    spells = history.spells()
    groups = history.outlook[spells.action]
    if (groups == OUTLOOK_GROUPS.index("none")).all():
        return None
    table = _multipliers(history, spells, groups, OUTLOOK_GROUPS, confidence)
    ends = np.zeros((len(OUTLOOK_GROUPS), 3))
    for window in windows:
        cohort = history.cohort(*window)
        cells = 3 * history.outlook[cohort.action] + np.sign(cohort.end - cohort.rating) + 1
        ends += np.bincount(cells, minlength=ends.size).reshape(ends.shape)
    with np.errstate(invalid="ignore"):
        table["lower_in_a_year"], table["higher_in_a_year"] = ends.T[[2, 0]] / ends.sum(axis=1)
    return table[table["years"] > 0].rename_axis("outlook")


def momentum_effects(history: RatingHistory, confidence: float) -> pd.DataFrame:
    """The multipliers in the year after a downgrade, in the year after an upgrade, and at other times."""
    fresh = history.opens | ~np.roll(history.live, 1)
    step = np.where(fresh, 0, np.diff(history.state, prepend=0))
    spells = history.spells()
    change = np.maximum.accumulate(np.where(fresh | (step != 0), np.arange(len(step)), 0))[spells.action]
    cut = np.clip(history.day[change] + RECENT_DAYS, spells.first, spells.last)
    ended = cut == spells.last
    recent = spells._replace(last=cut, next=np.where(ended, spells.next, spells.rating))
    later = spells._replace(first=cut, next=np.where(ended, spells.rating, spells.next))
    groups = np.concatenate([np.select([step[change] > 0, step[change] < 0], [0, 1], 2), np.full(len(cut), 2)])
    both = Spells(*map(np.concatenate, zip(recent, later, strict=True)))
    table = _multipliers(history, both, groups, _RECENT_GROUPS, confidence)
    return table[table["years"] > 0].rename_axis("last_year")


def _multipliers(
    history: RatingHistory, spells: Spells, groups: Ints, names: tuple[str, ...], confidence: float
) -> pd.DataFrame:
    def totals(values: np.ndarray) -> Floats:
        cells = spells.rating * len(names) + groups
        return np.bincount(cells, values, len(history.scale) * len(names)).reshape(-1, len(names)).astype(float)

    years = totals((spells.last - spells.first) / YEAR)
    columns = {"years": years.sum(axis=0)}
    for way, moved in (("down", spells.next > spells.rating), ("up", spells.next < spells.rating)):
        events = totals(moved)
        seen, expected = events.sum(axis=0), _expected(events, years)
        low, high = np.array(intervals.for_counts(seen * history.independence, confidence)) / history.independence
        expected[expected == 0] = np.nan
        columns |= {f"{way}grades": seen.astype(int), way: seen / expected}
        columns |= {f"{way}_low": low / expected, f"{way}_high": high / expected}
    return pd.DataFrame(columns, index=list(names))


def _expected(events: Floats, years: Floats) -> Floats:
    """(G,) the events that each group would have with a multiplier of 1, by iterative scaling of (K, G) tables."""
    multipliers = np.ones(events.shape[1])
    for _ in range(200):
        expected = events.sum(axis=1) / np.maximum(years @ multipliers, 1e-300) @ years
        multipliers = events.sum(axis=0) / np.maximum(expected, 1e-300)
    return np.asarray(expected * events.sum() / max(expected.sum(), 1e-300))

"""Smooth spread curves for groups of bonds, such as issuers, by robust Bayesian regression.

A group's zero spreads are KNEE * sinh(x), so that curves differ in proportion where spreads are wide and by a
difference where they are near zero. x is a shape common to all groups, plus the group's own level, slope and smooth
bends in the logarithm of maturity, under a Gaussian prior. A group with one bond therefore takes the common shape,
and one with many takes its own.

The scatter of the quotes is estimated from them. A quote loses its weight as it lies further from what the others
predict for it, and that prediction has a closed form (Rasmussen and Williams, 2006, section 5.4.2).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lattice.arrays import Bools, Floats, Ints

KNEE = 0.01
WIDEST = 1.5  # spread

# The prior's standard deviations of x: slope for each e-fold of maturity, broad bends, and local ones.
_OWN, _COMMON = (0.1, 0.1, 0.02), (0.3, 0.2, 0.05)
_BENDS = (1.2, 0.4)  # their lengths, in e-folds of maturity
_USUAL_SCATTER, _LEAST_SCATTER = 3e-4, 1e-5  # at a spread of zero
_POOLING = 6.0  # bonds' worth of weight that the scatter of all groups has in one group's
_DOUBT, _OUTLIER = 3.5, 4.5  # standard deviations at which a quote has half its weight, and is named
_TRIMMING = 9  # turns, before the scatter is first estimated
_LEAST_MISS = 1e-3  # of a quote that is named

Misses = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
"""From each bond's (N, K) spreads and (N,) premium: its spread less the model's, and the derivatives of the model's."""


class Smoothed(NamedTuple):
    """The fit of G groups to N bonds.

    Attributes
    ----------
    spreads : (G, K) zero spreads.
    premia, premium_errors : (G,) one more parameter of each group, and its standard error.
    held_out : (N,) each bond's spread less that of the fit without it; NaN if nothing else fits it.
    scatter, trust : (G,) the variance of the quotes, and (N,) the share of its weight that each has kept.
    """

    spreads: Floats
    premia: Floats
    premium_errors: Floats
    held_out: Floats
    outliers: Bools
    scatter: Floats
    trust: Floats


def _covariance(tenors: Floats, sizes: tuple[float, ...]) -> Floats:
    u = np.log((1 + tenors) / 8)
    bends = (
        size**2 * np.exp(-0.5 * ((u[:, None] - u) / length) ** 2)
        for size, length in zip(sizes[1:], _BENDS, strict=True)
    )
    return np.asarray(100 + sizes[0] ** 2 * np.outer(u, u) + sum(bends) + 1e-7 * np.eye(len(u)))


def smooth(
    misses: Misses,
    tenors: Floats,
    groups: Ints,
    levels: Floats,
    durations: Floats,
    shares: Floats,
    start: Smoothed | None = None,
) -> Smoothed:
    """Fit a curve to each group. `levels` (N,) are the bonds' z-spreads, and `shares` (N,) their weights.

    A fit of nearly the same prices may be given as the `start`.
    """
    count, size, sizes = groups.max() + 1, len(tenors), np.bincount(groups)
    own = np.zeros((size + 1, size + 1))
    own[:size, :size], own[size, size] = np.linalg.inv(_covariance(tenors, _OWN)), 1e-2
    common = np.asarray(np.linalg.inv(_covariance(tenors, _COMMON)), dtype=float)
    middles = _medians(levels, groups, count).clip(-0.05, WIDEST)
    x = np.zeros((count, size + 1))
    x[:, :size] = np.arcsinh(middles / KNEE)[:, None]
    # Short bonds scatter more, since an error in a price is spread over fewer years.
    shape = (1 + (1.5 / durations) ** 2) / shares
    scatter, trust = np.full(count, _USUAL_SCATTER**2), np.ones(len(groups))
    if start is not None:
        x[:, :size], scatter, trust = np.arcsinh(start.spreads / KNEE), start.scatter, start.trust
    for turn in range(0 if start is None else _TRIMMING + 2, 80):
        spreads = KNEE * np.sinh(x[:, :size])
        miss, slopes, premium = misses(spreads[groups], KNEE * x[groups, size])
        rows = KNEE * np.column_stack([slopes * np.cosh(x[groups, :size]), premium])
        width = shape * (1 + ((levels - miss) / KNEE) ** 2).clip(1, 1e4)
        noise = scatter[groups] * width
        weights = trust / noise
        target, covariance = _posterior(rows, miss + (rows * x[groups]).sum(axis=1), weights, groups, own, common)
        left = miss - (rows * (target - x)[groups]).sum(axis=1)
        variance = np.einsum("nk,nkl,nl->n", rows, covariance[groups], rows)
        free = (1 - weights * variance).clip(1e-12, 1)
        held_out, doubt = left / free, variance / free + noise
        scores = np.abs(held_out) / np.sqrt(doubt)
        step = (target - x) / np.maximum(np.abs(target - x).max(axis=1, keepdims=True), 1)
        x = (x + step).clip(-np.arcsinh(WIDEST / KNEE), np.arcsinh(WIDEST / KNEE))
        deserved = 1e-6 + 1 / (1 + (scores / _DOUBT) ** 4)
        if turn < _TRIMMING:
            # A bad quote makes its neighbours look bad too, so at first only the worst of a group loses weight.
            suspects = scores * (trust == 1) * (np.bincount(groups, trust < 1) < (sizes + 1) // 4)[groups]
            worst = np.zeros(count)
            np.maximum.at(worst, groups, suspects)
            trust = np.where((suspects == worst[groups]) & (suspects > _DOUBT) & (turn % 3 == 2), deserved**2, trust)
            continue
        change = np.log(deserved / trust)
        if turn > _TRIMMING + 2 and np.abs(step).max() < 1e-4 and np.abs(trust * change).max() < 2e-3:
            break
        scatter = _scatter(trust**3 * left**2 / width, trust**3 * free, groups, count)
        trust = trust * np.exp(0.5 * change * (turn > _TRIMMING + 1))
    spreads, judged = KNEE * np.sinh(x[:, :size]), doubt < 25 * KNEE**2 * width / shape
    outliers = judged & (scores > _OUTLIER) & (np.abs(held_out) > _LEAST_MISS) & (sizes[groups] > 2)
    errors = KNEE * np.sqrt(covariance[:, size, size])
    return Smoothed(spreads, KNEE * x[:, size], errors, np.where(judged, held_out, np.nan), outliers, scatter, trust)


def _posterior(
    rows: Floats, targets: Floats, weights: Floats, groups: Ints, own: Floats, common: Floats
) -> tuple[Floats, Floats]:
    """Each group's mean and covariance, given `own`, the precision of its departure from the common shape."""
    order, weighted = np.argsort(groups, kind="stable"), rows * weights[:, None]
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    information = np.add.reduceat(weighted[order, :, None] * rows[order, None, :], firsts)
    alone = np.linalg.inv(information + own)
    fitted = np.einsum("gkl,gl->gk", alone, np.add.reduceat((weighted * targets[:, None])[order], firsts))
    pull = alone @ own[:, :-1]  # of the common shape on each group
    shared = np.linalg.inv(common + (information[:, :-1] @ pull).sum(axis=0))
    shape = shared @ (own[:-1] @ fitted.sum(axis=0))
    return fitted + pull @ shape, alone + pull @ shared @ pull.transpose(0, 2, 1)


def _scatter(squares: Floats, freedom: Floats, groups: Ints, count: int) -> Floats:
    """(G,) variances of the quotes: each group's own, pooled with that of a typical group."""
    sums, degrees = np.bincount(groups, squares, count), np.bincount(groups, freedom, count)
    logs = np.log(np.maximum((sums + 0.1 * _USUAL_SCATTER**2) / (degrees + 0.1), _LEAST_SCATTER**2))
    typical = np.exp(np.average(logs, weights=degrees + 1e-9))
    return (sums + _POOLING * typical) / (degrees + _POOLING)


def _medians(values: Floats, groups: Ints, count: int) -> Floats:
    sizes = np.bincount(groups, minlength=count)
    return values[np.lexsort((values, groups))][np.cumsum(sizes) - sizes // 2 - 1]

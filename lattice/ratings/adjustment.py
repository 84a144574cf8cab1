"""From historical to risk-neutral migration: section 5 of Acharya, Das and Sundaram (2001).

Over a period h, a rating's whole spread s, default probability lambda and recovery phi satisfy (2.7):

    exp(-s h) = 1 - lambda (1 - phi).

The premium delta = lambda / lambda^P of (5.7) follows from a recovery rate, or by (5.3) from the share nu of the
spread that pays for bearing risk.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lattice.arrays import Floats
from lattice.checks import numbers
from lattice.display import Shown
from lattice.errors import InputError, suggest

METHODS = ("auto", "anchored", "paper", "generator", "default-only", "fitted")


@dataclass(frozen=True, repr=False)
class Adjustment(Shown):
    """How a historical migration is made risk-neutral.

    Attributes
    ----------
    method : "anchored" keeps migration historical, but lets the curves slow upgrades from B+ and below; "fitted" fits
        a premium for each rating to the curves; "generator" scales each row of the generator by the premium that its
        spread implies; "paper" does so to the step's matrix, (5.5)-(5.7); "default-only" leaves migration given
        survival historical; "auto" is "anchored" on the lattice and "default-only" on the tree.
    premium_share : nu, one value or one a rating, best first. Without it the premia follow from the market's recovery.
    at_nodes : recompute the premia from each node's own spreads, on the tree.
    bounds : the least and greatest premium that "fitted" may choose.
    downgrade_premium : multiplies the intensities of downgrades: one value, or a table by the rating that is left,
        as { "BBB+..BBB-" = 1.5 }, in which other ratings keep 1.
    upgrade_premium : the same for upgrades.
    downgrade_band : the least and greatest downgrade premium over which a clause's bounds are sought.
    upgrade_band : the same for upgrades.
    """

    method: str = "auto"
    premium_share: float | tuple[float, ...] | Mapping[str, float] | None = None
    at_nodes: bool = False
    bounds: tuple[float, float] = (0.5, 3.0)
    downgrade_premium: float | tuple[float, ...] | Mapping[str, float] = 1.0
    upgrade_premium: float | tuple[float, ...] | Mapping[str, float] = 1.0
    downgrade_band: tuple[float, float] = (0.5, 3.0)
    upgrade_band: tuple[float, float] = (0.05, 1.0)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"adjustment.method is '{self.method}'; {suggest(str(self.method), METHODS)}")
        if self.premium_share is not None and not hasattr(self.premium_share, "items"):
            shares = _numbers(self.premium_share, "premium_share")
            object.__setattr__(self, "premium_share", shares if np.ndim(self.premium_share) else shares[0])
            for share in shares:
                if not 0 <= share < 1:
                    raise InputError(f"adjustment.premium_share is {share:g}; give a fraction from 0 up to 1, as 0.5")
        if not isinstance(self.at_nodes, bool | np.bool_):
            raise InputError(f"adjustment.at_nodes is {self.at_nodes!r}; give true or false")
        for key in ("bounds", "downgrade_band", "upgrade_band"):
            band = _numbers(getattr(self, key), key)
            if len(band) != 2 or not 0 < band[0] <= band[1] < math.inf:
                raise InputError(f"adjustment.{key} is {list(band)}; give two positive premia in order, as [0.5, 3]")
            object.__setattr__(self, key, band)
        for key in ("downgrade_premium", "upgrade_premium"):
            if hasattr(getattr(self, key), "items"):
                continue
            premia = tuple(numbers(f"adjustment.{key}", getattr(self, key), 0.001, 100).tolist())
            object.__setattr__(self, key, premia if np.ndim(getattr(self, key)) else premia[0])

    def placed(self, one_each: Callable[[Any, str, float | None], Any]) -> Adjustment:
        """With each table by rating laid out on a scale by `one_each(table, key, otherwise)`. A market does this."""
        defaults = {"premium_share": None, "downgrade_premium": 1.0, "upgrade_premium": 1.0}
        tables = {
            key: one_each(getattr(self, key), f"adjustment.{key}", otherwise)
            for key, otherwise in defaults.items()
            if hasattr(getattr(self, key), "items")
        }
        return replace(self, **tables) if tables else self

    def shares(self, ratings: int) -> Floats | None:
        """(K,) nu for each rating, if it was given."""
        return None if self.premium_share is None else self._by_rating("premium_share", ratings)

    def premia(self, ratings: int) -> tuple[Floats, Floats]:
        """(K,) the premia on downgrades, and those on upgrades."""
        return self._by_rating("downgrade_premium", ratings), self._by_rating("upgrade_premium", ratings)

    def _by_rating(self, key: str, ratings: int) -> Floats:
        values = getattr(self, key)
        if isinstance(values, tuple) and len(values) != ratings:
            raise InputError(f"adjustment.{key} has {len(values)} values for {ratings} ratings; give one each")
        return np.full(ratings, values, dtype=float)


def _numbers(values: object, key: str) -> tuple[float, ...]:
    try:
        return tuple(np.asarray(values, dtype=float).ravel().tolist())
    except (TypeError, ValueError):
        raise InputError(f"adjustment.{key} is {values!r}; give numbers") from None


def premia_from_spreads(
    spreads: Floats, historical: Floats, step: float, recovery: Floats | float | None, shares: Floats | None
) -> Floats:
    """delta of (5.7), from whole spreads and historical default probabilities over one step.

    Not finite where a recovery is used and the rating never defaulted. The arrays broadcast together.
    """
    loss = -np.expm1(-spreads * step)
    with np.errstate(divide="ignore", invalid="ignore"):
        if shares is not None:
            return np.where(loss == 0, 1 / (1 - shares), loss / -np.expm1(-(1 - shares) * spreads * step))
        if recovery is None:
            raise InputError(
                "the premia of a historical matrix follow from a recovery rate or a premium share, and the market "
                "has neither; add recovery = 0.4, or adjustment.premium_share"
            )
        return np.where((loss == 0) & (historical == 0), 1.0, loss / (1 - recovery) / historical)


def implied_recoveries(spreads: Floats, default: Floats, step: float) -> Floats:
    """phi of (2.7) and (5.4). NaN where default is impossible, so that no recovery explains the spread."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(default > 0, 1 + np.expm1(-spreads * step) / default, np.nan)


def premium_fault(rating: str, spread: float, premium: float, start: float, end: float) -> InputError:
    """The error for a premium that is negative or infinite."""
    place = f"at time {start:g}, for maturity {end:g} and rating {rating}"
    if spread <= 0:
        return InputError(
            f"{place}, the spread is {spread * 1e4:.4g} bp, so (5.7) gives the premium {premium:.4g} and no valid "
            'probabilities; set adjustment.method = "default-only", or give adjustment.premium_share'
        )
    return InputError(
        f"{place}, the historical default probability is 0, so the premium of (5.7) is infinite; "
        'set adjustment.method = "default-only", or give adjustment.premium_share'
    )

"""Volatilities of the forward curves: sigma(t, T) in (2.1) and eta_k(t, T) in (2.3).

There are K + 1 curves: the default-free forward rate, then the K inter-rating spreads, best first. Factor 0 is X_0.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from lattice.arrays import Bools, Floats, frozen, set_fields
from lattice.display import Shown
from lattice.errors import InputError
from lattice.numerics.binomial_factors import checked_correlation

if TYPE_CHECKING:
    from lattice.curves.volatility import Volatility

_A_FACTOR_A_CURVE = "for the default-free rate and then each inter-rating spread"


class ForwardVolatility(ABC):
    """What the tree asks of a volatility."""

    # Whether sigma is the same at every node, and eta never looks at the default-free curve.
    separable: ClassVar[bool] = True

    @property
    def state_dependent(self) -> bool:
        """Whether `loadings` looks at the curves."""
        return True

    @abstractmethod
    def factors_for(self, ratings: int) -> tuple[Floats, Bools]:
        """The (L, L) correlation of the factors, and (L,) whether each moves anything."""

    @abstractmethod
    def loadings(self, times: Floats, level: int, forwards: Floats) -> Floats:
        """(L, K + 1, m, N or 1) absolute volatilities over the step that starts at times[level].

        `forwards` is (K + 1, m, N): the curves at N nodes, over the m periods that follow that step.
        """


@dataclass(frozen=True, eq=False, repr=False)
class GridVolatility(ForwardVolatility, Shown):
    """Absolute volatilities by the forward's own period, with one factor a curve, as in the paper's section 6.

    Attributes
    ----------
    risk_free : (n,) sigma. The first period's rate is already known, so its volatility is never used.
    inter_rating : (K, n) eta_k, best rating first.
    correlation : (K + 1, K + 1); independent factors if left out.
    """

    risk_free: Any
    inter_rating: Any
    correlation: Any = None

    def __post_init__(self) -> None:
        risk_free, inter_rating = _table(self.risk_free, "risk_free", 1), _table(self.inter_rating, "inter_rating", 2)
        if inter_rating.shape[1] != len(risk_free):
            raise InputError(
                f"volatility.inter_rating has {inter_rating.shape[1]} periods and volatility.risk_free has "
                f"{len(risk_free)}; give both one value a period"
            )
        correlation = checked_correlation(self.correlation, len(inter_rating) + 1, _A_FACTOR_A_CURVE)
        set_fields(self, risk_free=risk_free, inter_rating=inter_rating, correlation=correlation)

    @property
    def state_dependent(self) -> bool:
        return False

    def factors_for(self, ratings: int) -> tuple[Floats, Bools]:
        if len(self.inter_rating) != ratings:
            raise InputError(
                f"volatility.inter_rating has {len(self.inter_rating)} rows for {ratings} ratings; give one each"
            )
        return self.correlation, self._loadings[:, :, 1:].sum(axis=(1, 2, 3)) > 0

    def loadings(self, times: Floats, level: int, forwards: Floats) -> Floats:
        return self._loadings[:, :, level + 1 : len(times) - 1]

    @cached_property
    def _loadings(self) -> Floats:
        return frozen(_one_factor_each(np.vstack([self.risk_free, self.inter_rating])[:, :, None]))


@dataclass(frozen=True, eq=False)
class VolatilityFunction(ForwardVolatility):
    """Absolute volatilities from a function of time, maturity and the curves at a node.

    Attributes
    ----------
    function : `function(time, maturity, rates, spreads) -> (sigma, eta)`, called for N nodes at once. `maturity` is
        (m,), the start of each forward's period; `rates` is (N, m) and the inter-rating `spreads` are (K, N, m).
        sigma broadcasts to the shape of `rates`, and eta to that of `spreads`.
    correlation : of X_0 and the spreads' factors; independent if left out.
    factors : the number L of spread factors, if not one a rating. eta then broadcasts to (L, K, N, m).

    Examples
    --------
    >>> import ratinglattice as rl
    >>> from dataclasses import replace
    >>> def square_root(time, maturity, rates, spreads):
    ...     return 0.04 * abs(rates) ** 0.5, 0.3 * spreads
    >>> volatility = rl.VolatilityFunction(square_root, [[1, -0.25], [-0.25, 1]], factors=1)
    >>> rl.build_tree(replace(rl.read_market("examples/markets/paper.toml"), volatility=volatility), 3)
    <RatingTree: 3 periods, 4 branches, 21 nodes>
    """

    function: Callable[[float, Floats, Floats, Floats], tuple[Any, Any]]
    correlation: Any = None
    _: KW_ONLY
    factors: int | None = None

    separable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"the volatility function is {self.function!r}; give f(time, maturity, rates, spreads)")
        if self.factors is not None and not (isinstance(self.factors, int | np.integer) and 1 <= self.factors <= 100):
            raise InputError(f"factors is {self.factors!r}; give the number of spread factors, from 1 to 100")
        if self.correlation is not None:
            rows = len(self.correlation) if hasattr(self.correlation, "__len__") else 0
            set_fields(self, correlation=self.factors_for(max(rows - 1, 1))[0])

    def factors_for(self, ratings: int) -> tuple[Floats, Bools]:
        size = 1 + (self.factors or ratings)
        meaning = "for X_0 and then each spread factor" if self.factors else _A_FACTOR_A_CURVE
        return checked_correlation(self.correlation, size, meaning), np.ones(size, dtype=bool)

    def loadings(self, times: Floats, level: int, forwards: Floats) -> Floats:
        curves, maturity = forwards.transpose(0, 2, 1), times[level + 1 : -1]
        result = self.function(float(times[level]), maturity.copy(), curves[0], curves[1:])
        shape = (self.factors, *curves[1:].shape) if self.factors else curves[1:].shape
        try:
            sigma, eta = result
            sigma = np.broadcast_to(np.asarray(sigma, dtype=float), curves[0].shape)
            eta = np.broadcast_to(np.asarray(eta, dtype=float), shape)
        except (TypeError, ValueError):
            raise InputError(
                f"at time {times[level]:g} the volatility function's result does not fit; return (sigma, eta), which "
                f"broadcast to the shapes {curves[0].shape} and {shape}"
            ) from None
        if not (np.isfinite(sigma).all() and np.isfinite(eta).all()):
            raise InputError(
                f"at time {times[level]:g} the volatility function gives a value that is not finite; "
                "make it allow for negative rates and spreads"
            )
        if not self.factors:
            return _one_factor_each(np.concatenate([sigma[None], eta]).transpose(0, 2, 1))
        loadings = np.zeros((self.factors + 1, *forwards.shape))
        loadings[0, 0], loadings[1:, 1:] = sigma.T, eta.swapaxes(2, 3)
        return loadings


@dataclass(frozen=True, eq=False)
class ParametricVolatility(ForwardVolatility):
    """sigma exp(-a (T - t)) for rates, and eta_k s_k(t, T) exp(-b (T - t)) on one factor for all the spreads.

    T - t runs from the middle of the step to the middle of the forward's period, which matches the variance of the
    continuous model to second order also where steps are unequal.
    """

    parameters: Volatility

    @property
    def state_dependent(self) -> bool:
        return bool(np.any(self.parameters.spreads))

    def factors_for(self, ratings: int) -> tuple[Floats, Bools]:
        rho = self.parameters.correlation
        return np.array([[1.0, rho], [rho, 1.0]]), np.array([self.parameters.rates > 0, self.state_dependent])

    def loadings(self, times: Floats, level: int, forwards: Floats) -> Floats:
        p = self.parameters
        middles = (times[level:-1] + times[level + 1 :]) / 2
        ahead = (middles[1:] - middles[0])[:, None]
        loadings = np.zeros((2, *forwards.shape))
        loadings[0, 0] = p.rates * np.exp(-p.rates_mean_reversion * ahead)
        proportion = p.loadings(len(forwards) - 1)[:, None, None] * np.exp(-p.spreads_mean_reversion * ahead)
        np.multiply(forwards[1:], proportion, out=loadings[1, 1:])
        return loadings


def _one_factor_each(volatilities: Floats) -> Floats:
    return np.eye(len(volatilities))[:, :, None, None] * volatilities


def _table(values: Any, key: str, dimensions: int) -> Floats:
    wanted = "give one number a period" + (", in one row for each rating" if dimensions == 2 else "")
    try:
        table = frozen(values)
    except (TypeError, ValueError):
        raise InputError(f"volatility.{key} has rows of unequal length, or not numbers; {wanted}") from None
    if table.ndim != dimensions or not table.size:
        raise InputError(f"volatility.{key} has the shape {table.shape}; {wanted}")
    for place in np.argwhere(~((table >= 0) & (table <= 0.25))):
        raise InputError(
            f"volatility.{key}, period {place[-1] + 1}, is {table[tuple(place)]:g}, outside 0 to 0.25; these "
            'volatilities are absolute and a bare number is a fraction, so write 0.01 or "100bp"'
        )
    return table

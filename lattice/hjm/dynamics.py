"""The two Gaussian factors of the recombining model, and their moments.

    short rate               r(t)   = phi(t) + x(t),                                    dx = -a x dt + sigma dW
    short inter-rating spread s_k(t) = level_k(t) exp(eta_k y(t) - eta_k^2 Var y(t) / 2),  dy = -b y dt + dZ

with dW dZ = rho dt and x(0) = y(0) = 0. So level_k(t) is the mean of s_k(t), and spreads stay positive and ordered.
Since the factors start at 0, a moment at time t is also that of the shock over a step of length t.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats
from lattice.curves.volatility import Volatility

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def decayed(speed: float, times: ArrayLike) -> Floats:
    """B(speed, t), the integral of exp(-speed u) from 0 to t."""
    t = np.asarray(times, dtype=float)
    return -np.expm1(-speed * t) / speed if speed > 1e-14 else t


def _integral(integrand: Callable[[Floats], Floats], closed: Callable[[], Floats], speed: float, t: Floats) -> Floats:
    """The closed form, except where slow decay makes it cancel; there a short Gauss rule is exact to rounding."""
    slow = speed * t < 1
    by_rule = integrand(t[..., None] * (_POINTS + 1) / 2) @ _WEIGHTS * t / 2
    return by_rule if slow.all() else np.where(slow, by_rule, closed())


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The parameters above; `eta` has one loading for each inter-rating spread."""

    sigma: float
    a: float
    eta: Floats
    b: float
    rho: float

    @classmethod
    def of(cls, volatility: Volatility, ratings: int) -> "Dynamics":
        eta = volatility.loadings(ratings)
        rho = volatility.correlation if eta.any() and volatility.rates else 0.0
        return cls(volatility.rates, volatility.rates_mean_reversion, eta, volatility.spreads_mean_reversion, rho)

    @cached_property
    def one_loading(self) -> bool:
        """Whether all spreads load alike, and so need one exponential and not K."""
        return len(set(self.eta.tolist())) == 1

    def rate_variance(self, times: ArrayLike) -> Floats:
        """Var x(t)."""
        return self.sigma**2 * decayed(2 * self.a, times)

    def spread_variance(self, times: ArrayLike) -> Floats:
        """Var y(t); 0 where no spread loads on y, which then drops out."""
        return decayed(2 * self.b, times) * bool(self.eta.any())

    def covariance(self, times: ArrayLike) -> Floats:
        """Cov(x(t), y(t))."""
        return self.rho * self.sigma * decayed(self.a + self.b, times)

    def integral_variance(self, times: ArrayLike) -> Floats:
        """Var of the integral of x from 0 to t."""
        a, t = self.a, np.asarray(times, dtype=float)
        return self.sigma**2 * _integral(
            lambda u: decayed(a, u) ** 2, lambda: (t - 2 * decayed(a, t) + decayed(2 * a, t)) / a**2, a, t
        )

    def integral_covariance(self, times: ArrayLike) -> Floats:
        """Cov(y(t), the integral of x from 0 to t)."""
        a, b, t = self.a, self.b, np.asarray(times, dtype=float)

        def closed() -> Floats:
            both = decayed(a + b, t)
            return (decayed(b, t) - both) / a if a > b else (both - np.exp(-b * t) * decayed(a, t)) / b

        return self.rho * self.sigma * _integral(lambda u: np.exp(-b * u) * decayed(a, u), closed, a + b, t)

    def forward_mean(self, times: ArrayLike, durations: ArrayLike) -> Floats:
        """The mean of y(t) under the forward measure of a date T, given the duration B(a, T - t)."""
        return -self.integral_covariance(times) - self.covariance(times) * np.asarray(durations)

    def multipliers(self, times: ArrayLike, factor: ArrayLike) -> Floats:
        """(..., K) s_k(t) / level_k(t) where y(t) = `factor`, or (..., 1) with `one_loading`."""
        eta = self.eta[:1] if self.one_loading else self.eta
        return np.exp(eta * np.asarray(factor)[..., None] - eta**2 / 2 * self.spread_variance(times)[..., None])

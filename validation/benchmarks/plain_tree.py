"""The paper's tree written down as the paper states it: one node at a time, on forward rates.

It shares no code with the engine, so it is both the engine's baseline for speed and a check on its prices. Each node
is visited once, for all ratings together.
"""

from dataclasses import dataclass

import numpy as np

from lattice.arrays import Floats


@dataclass(frozen=True, eq=False)
class PlainTree:
    """K ratings, n periods of length h, B branches.

    Attributes
    ----------
    forwards, volatilities : (K + 1, n) of the default-free rate, then the inter-rating spreads.
    factors : (B, K + 1) the value of each curve's factor on each branch.
    survivors : (K, K) migration given survival.
    """

    h: float
    forwards: Floats
    volatilities: Floats
    factors: Floats
    probabilities: Floats
    survivors: Floats

    def price(self, coupons: Floats, call: float | None = None) -> Floats:
        """(K,) by (7.1), per unit of face; `call` is the price at which the note is callable on coupon dates."""
        return self._value(self.forwards, coupons, call, root=True)

    def _value(self, forwards: Floats, coupons: Floats, call: float | None, root: bool = False) -> Floats:
        short = np.exp(-self.h * forwards[:, 0].cumsum()[1:])
        if forwards.shape[1] == 1:
            value = short * (1 + coupons)
        else:
            volatilities = self.volatilities[:, 1 - forwards.shape[1] :]
            drifted = forwards[:, 1:] + self._drifts(forwards[:, 1:], volatilities) * self.h
            expected = np.zeros(len(coupons))
            for factors, probability in zip(self.factors, self.probabilities, strict=True):
                child = drifted + volatilities * factors[:, None] * self.h**0.5
                expected += probability * self._value(child, coupons, call)
            value = short * (coupons + self.survivors @ expected)
        return value if call is None or root else np.minimum(value, call)

    def _drifts(self, forwards: Floats, volatilities: Floats) -> Floats:
        """alpha by (3.2) and beta by (3.3)-(3.6), one maturity after another."""
        h, sums = self.h, np.zeros((len(forwards), forwards.shape[1] + 1))
        for last in range(1, forwards.shape[1] + 1):
            shocks = (self.factors * volatilities[:, :last].sum(axis=1)).cumsum(axis=1)
            b = self.probabilities @ np.exp(-shocks * h**1.5)
            alpha = np.log(b[0]) / h**2
            phi = forwards[:, :last].sum(axis=1).cumsum()[1:]
            a = self.survivors * np.exp(-alpha * h**2 - (phi[None, :] - phi[:, None]) * h)
            theta = -np.log(np.linalg.solve(a * b[1:], np.ones(len(phi)))) / h**2
            sums[0, last], sums[1:, last] = alpha, np.diff(theta, prepend=0.0)
        return np.diff(sums, axis=1)

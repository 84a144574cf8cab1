"""Default times joined by the Gumbel copula (Rutkowski 2002, section 3)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lattice.arrays import Floats, Ints, set_fields
from lattice.checks import number
from lattice.curves.curve import Curve
from lattice.portfolio.copulas.joint_survival import JointSurvival
from lattice.portfolio.copulas.thresholds import independent_thresholds, threshold_sampler
from lattice.portfolio.margins import Hazards
from lattice.portfolio.sampling import FRAILTY, PathBatch, PoolSampler

MOST_THETA = 20.0


@dataclass(frozen=True, eq=False, init=False, repr=False)
class GumbelCopula(JointSurvival):
    """With cumulative hazards Gamma_i, P(every tau_i > t_i) = exp(-(the sum of Gamma_i(t_i)^theta)^(1 / theta)).

    Parameters
    ----------
    hazards : one hazard rate or curve for each name.
    theta : from 1, which is independence, to 20. Kendall's tau between two default times is 1 - 1 / theta.
    """

    hazards: Hazards
    theta: float

    def __init__(self, hazards: Iterable[Curve | float] | Hazards, theta: float) -> None:
        set_fields(self, hazards=Hazards.of(hazards), theta=number("theta", theta, 1.0, MOST_THETA))

    def all_survive(self, subsets: Floats, times: Floats) -> Floats:
        return np.exp(-((subsets @ self.hazards.integral(times) ** self.theta) ** (1 / self.theta)))

    def sampler(self, horizon: float, changes: bool) -> PoolSampler:
        return threshold_sampler(self.hazards, self.thresholds, horizon)

    def thresholds(self, batch: PathBatch, reach: Floats) -> tuple[Ints, Ints, Floats]:
        """Given a positive stable frailty V, names are independent with cumulative hazards V Gamma_i^theta."""
        frailty = self._frailty(batch)
        path, name, draws = independent_thresholds(batch, frailty[:, None] * reach**self.theta)
        return path, name, (draws / frailty[path]) ** (1 / self.theta)

    def _frailty(self, batch: PathBatch) -> Floats:
        """Kanter's formula, from a normal and an exponential so that importance sampling can move both."""
        from scipy.special import ndtr

        normal, alpha = batch.normals(np.ones(1))[0], 1 / self.theta
        wait = batch.stream().standard_exponential(batch.size) / batch.multipliers(FRAILTY)
        batch.record(FRAILTY, 1.0, wait)
        if self.theta == 1:
            return np.ones(batch.size)
        angle = np.pi * ndtr(normal)
        logs = np.log([np.sin(alpha * angle), np.sin((1 - alpha) * angle) / wait, np.sin(np.pi * ndtr(-abs(normal)))])
        return np.exp(np.clip([1.0, self.theta - 1, -self.theta] @ logs, -400, 400))

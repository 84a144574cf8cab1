"""Conditionally independent defaults (Rutkowski 2002, section 2)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, set_fields
from lattice.curves.curve import Curve
from lattice.errors import InputError
from lattice.portfolio.checks import SIMULATE, aligned, labels_of
from lattice.portfolio.copulas.joint_survival import JointSurvival
from lattice.portfolio.copulas.thresholds import independent_thresholds, threshold_sampler
from lattice.portfolio.distribution import Integrals, Kernel
from lattice.portfolio.jump_diffusion import FactorSet, JumpDiffusion
from lattice.portfolio.margins import Hazards
from lattice.portfolio.processes import Process
from lattice.portfolio.sampling import PoolSampler


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ConditionallyIndependent(JointSurvival):
    """Given the path of a factor Y, names default independently, at the intensities hazards_i(t) + loadings_i Y(t).

    Parameters
    ----------
    loadings
        One for each name; with n factors, a row of n for each.
    factor
        The process Y, or a list of n independent ones.
    hazards
        The part of each name's intensity that is its own, as a rate or a curve; by default none.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> model = rl.ConditionallyIndependent([0.02, 0.03], rl.JumpDiffusion(reversion=0.5, volatility=0.8))
    >>> model.default_correlation(5).round(2)[0, 1].item()
    0.03
    """

    loadings: Floats
    factor: JumpDiffusion | tuple[JumpDiffusion, ...]
    hazards: Hazards

    def __init__(
        self,
        loadings: ArrayLike,
        factor: JumpDiffusion | Sequence[JumpDiffusion],
        *,
        hazards: Iterable[Curve | float] | None = None,
    ) -> None:
        labels, factors = labels_of(loadings, hazards), FactorSet.of(factor)
        rows = aligned("loadings", loadings, labels)
        checked = factors.loadings(rows, len(rows) if isinstance(rows, Sized) else 1)
        own = [0.0] * len(checked) if hazards is None else aligned("hazards", hazards, labels)
        keyed: Any = dict(zip(labels, own, strict=False)) if labels else own
        margins, single = Hazards(keyed), len(factors.parts) == 1
        if len(margins) != len(checked):
            raise InputError(f"there are {len(margins)} hazards and {len(checked)} loadings; give one of each a name")
        factor = factors.parts[0] if single else factors.parts
        set_fields(self, loadings=checked[:, 0] if single else checked, factor=factor, hazards=margins)

    @property
    def factors(self) -> FactorSet:
        return FactorSet.of(self.factor)

    @property
    def exposures(self) -> Floats:
        """(m, n) the loadings, by name and factor."""
        return self.loadings.reshape(self.size, -1)

    @property
    def pace(self) -> float:
        levels = [max(part.start, part.level) for part in self.factors.parts]
        return super().pace + float(self.exposures.sum(axis=0) @ levels)

    def integrate(self, processes: Sequence[Process], kernel: Kernel) -> Integrals:
        if self.factors.moves_rates:
            raise InputError(f"with a rate_loading, discounting depends on the factor's path; {SIMULATE}")
        return super().integrate(processes, kernel)

    def all_survive(self, subsets: Floats, times: Floats) -> Floats:
        loadings, position = np.unique(subsets @ self.exposures, axis=0, return_inverse=True)
        common = self.factors.laplace(loadings, times).T[position.ravel()]
        return np.exp(-subsets @ self.hazards.integral(times)) * common

    def sampler(self, horizon: float, changes: bool) -> PoolSampler:
        return threshold_sampler(self.hazards, independent_thresholds, horizon, (self.factors, self.exposures))

"""The options' value as a linear function of all that a model gives the lattice."""

import numpy as np

from lattice.arrays import Floats
from lattice.hjm.model import CalibratedModel
from lattice.hjm.rollback import PairChain, migration_steps
from lattice.hjm.spread_process import SpreadProcess
from products.engines.recombining.adjoint.tape import TapedInduction


class Gradient:
    """The derivatives of a sum of the (G,) `copies` of an induction's options, with its nodes held.

    The issuer's shift is fitted so that the lattice matches its curve. So a change of the lattice acts twice: on the
    options, and through the shift as it does on the zeros that are matched.
    """

    def __init__(self, induction: TapedInduction, copies: Floats, model: CalibratedModel, start: int) -> None:
        rollback, exposures = induction.rollback, induction.played(copies)
        steps, times, fitted = rollback.steps, rollback.times, rollback.fitted
        option = np.tensordot(copies, induction.option[:, 0], 1)
        totals = exposures.totals
        totals[: steps.reach] = np.vdot(option, rollback.state_prices(steps.reach))
        self._by_rates = np.diff(totals, prepend=0.0, append=0.0)
        # The transpose of the shift's interpolation between the fitted levels.
        (levels,) = fitted.nonzero()
        place = np.interp(times, times[levels], np.arange(len(levels)))
        shares = np.maximum(1 - np.abs(place - np.arange(len(levels))[:, None]), 0.0)
        self._by_spread = np.zeros(len(times))
        self._by_spread[levels] = shares @ self._by_rates
        exposures.add_payments(self._by_spread / rollback.zeros, option)

        process, self._start = model.process, start
        states = np.eye(len(process.chain))[rollback.pairs.state]
        self._by_spreads = exposures.by_spreads.transpose(0, 2, 1) @ states
        self._by_migration = exposures.by_migration
        self._by_sigma = exposures.by_log_volatility / (process.dynamics.sigma or 1.0)
        self._times, self._factor, self._process = times, steps.thin.spread_factor(), process
        self._curves = self._of_curves(model)
        self._lattice = self._of_lattice(process, rollback.migration)
        self.nbytes = self._by_migration.nbytes + self._by_spreads.nbytes

    def change(self, model: CalibratedModel, chain: PairChain) -> float:
        """From the induction's model to one near it, with the same pairs."""
        change, process = self._of_curves(model) - self._curves, model.process
        if process is self._process:
            return change
        migration = migration_steps(process.migration, model.memo, self._times, chain, dense=True)
        return change + (self._of_lattice(process, migration) - self._lattice)

    def _of_curves(self, model: CalibratedModel) -> float:
        rates, spread = (
            curve.integral(self._times) for curve in (model.market.rates, model.issuer_spread(self._start))
        )
        return float(self._by_rates @ rates + self._by_spread @ spread)

    def _of_lattice(self, process: SpreadProcess, migration: list[Floats]) -> float:
        spreads = np.vdot(self._by_spreads, process.short_spreads(self._times[:, None], self._factor))
        return float(spreads + np.vdot(self._by_migration, migration) + self._by_sigma * process.dynamics.sigma)

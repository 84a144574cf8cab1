"""An induction that notes each of its operations, and can then go through their transposes from today to maturity."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lattice.arrays import Floats
from lattice.hjm.model import CalibratedModel
from lattice.hjm.smoothing import Payoff
from lattice.hjm.spectral import SpectralLattice
from products.claims.claim import Claim, Exercise
from products.engines.recombining.adjoint.exposures import Exposures
from products.engines.recombining.induction import Induction, Moment
from products.engines.recombining.layout import Layout
from products.engines.recombining.running_coupon import Carried

MAX_BYTES = 250_000_000  # of the values that a tape keeps
_MOST_PROBABILITIES = 1_500_000  # of migration over all steps; a gradient has a derivative by each


def has_fixed_amounts(claim: Claim, model: CalibratedModel) -> bool:
    """Whether coupons and exercise amounts are the same on every market, as a tape needs."""
    moving = claim.floating is not None or claim.index is not None or claim.immediate or model.market.recovers_face
    return not (moving or any(right.make_whole or right.notice for right in claim.exercises))


def can_tape(layout: Layout) -> bool:
    """Whether a layout was made for a tape, has rights, and migrates by a matrix of modest size."""
    rollback = layout.rollback
    return (
        bool(rollback.steps.masses and layout.rights)
        and all(isinstance(step, np.ndarray) for step in rollback.migration)
        and len(rollback.migration) * len(rollback.pairs) ** 2 <= _MOST_PROBABILITIES
    )


@dataclass
class Weights:
    """The derivatives of one result by the options' and the bond's values on a level, and the exposures before it."""

    option: Floats
    bond: Floats
    exposures: Exposures


class TapedInduction(Induction):
    """Each method does what it overrides, and notes how weights on its result become weights on its input."""

    def __init__(self, claim: Claim, model: CalibratedModel, layout: Layout) -> None:
        super().__init__(claim, model, layout)
        self._tape: list[Callable[[Weights], None]] = []
        self._bytes = 0

    @property
    def whole(self) -> bool:
        """False if the tape outgrew its limit, and was dropped."""
        return self._bytes <= MAX_BYTES and bool(len(self.option))

    def played(self, copies: Floats) -> Exposures:
        """The exposures after the state prices' level, of a sum of the (G,) `copies` of the options."""
        prices = self.rollback.state_prices(self.rollback.steps.reach)
        option = np.zeros(self.option.shape)
        option[:, 0] = copies[:, None, None, None] * prices
        weights = Weights(option, np.zeros(self.bond.values.shape), Exposures(self.rollback))
        for transpose in reversed(self._tape):
            transpose(weights)
        return weights.exposures

    def _note(self, transpose: Callable[[Weights], None], *kept: Floats) -> None:
        self._bytes += sum(values.nbytes for values in kept)
        self._tape.append(transpose)
        if self._bytes > MAX_BYTES:
            self._tape.clear()

    def _note_option(self, transpose: Callable[[Floats], Floats]) -> None:
        self._note(lambda weights: setattr(weights, "option", transpose(weights.option)))

    def _bond_back(self, level: int, period: int | None) -> None:
        end = self.bond.values
        super()._bond_back(level, period)
        start = self.bond.values.copy()

        def transpose(weights: Weights) -> None:
            weights.bond = weights.exposures.through(level, thin, weights.bond, start, end)
            if overwritten:
                weights.bond[1] = 0.0

        thin = self.rollback.thin
        overwritten = period is not None and period != self._periods[level + 1] and self.coupons.remembered[period]
        self._note(transpose, start, end)

    def _step(self, level: int, period: int | None, loss: Floats | None) -> None:
        end, lattice = self.option, self.lattice
        super()._step(level, period, loss)
        start = self.option.copy()

        def transpose(weights: Weights) -> None:
            weights.option = weights.exposures.through(level, lattice, weights.option, start, end)

        self._note(transpose, start, end)

    def _use(self, lattice: SpectralLattice) -> None:
        if lattice is not self.lattice and len(self.option):
            resampling = self.lattice.z.resampling(lattice.z)
            self._note_option(lambda option: option @ resampling)
        super()._use(lattice)

    def _extrapolate(self) -> None:
        super()._extrapolate()
        self._note_option(lambda option: np.concatenate([2 * option, -option]))

    def _set_coupon(self, level: int, period: int) -> None:
        carried, size, margins = self.running.carried, self.option.shape[1:2], self.coupons.margins[period]
        super()._set_coupon(level, period)
        if carried:
            self._note_option(partial(_transposed, carried.at(_units(*size), margins)))

        def transpose(weights: Weights) -> None:
            weights.bond[1] += margins * weights.bond[0]

        if self.coupons.remembered[period]:
            self._note(transpose)

    def _widen(self, moment: Moment, right: Exercise) -> None:
        before, carried = len(self.option), self.running.carried
        super()._widen(moment, right)
        if not carried and self.running.carried:
            self._note_option(partial(_transposed, self.running.carried.widened(_units(1))))
        if before < len(self.option):
            self._note_option(lambda option: option.sum(axis=0, keepdims=True))

    def _payoffs(self, moment: Moment, right: Exercise, waiting: Floats, departures: Floats) -> Floats:
        sign, coupons, (level, _, period, accruing) = 1.0 if right.kind == "put" else -1.0, self.coupons, moment
        surplus = self._surplus(moment, right, departures)
        gain = surplus - waiting if right.kind == "put" else waiting - surplus
        payoff, widening = Payoff(gain, *self.layout.widths(level, self.lattice)), self.layout.widening(self.lattice)
        coupon = coupons.margins[period] + departures if accruing and coupons.remembered[period] else None
        share, read, added = -sign * self._weight(level, right), None, None
        if self.running.carried:
            read, added = self._amount_maps(self.running.carried, right, coupons.margins[period], gain.shape[1])

        def transpose(weights: Weights) -> None:
            """The gain falls alike with the options' value in waiting and with the bond's."""
            option = weights.option[: len(gain)]
            used = payoff.by_gain((option if added is None else _transposed(added, option)) * share)
            option += used if read is None else _transposed(read, used)
            held = (used.reshape(-1, widening.shape[1]) @ widening.T).reshape(*used.shape[:-1], -1)
            weights.bond[0] += held.sum(axis=(0, 1))
            if coupon is not None:
                weights.bond[1] += (held * coupon).sum(axis=(0, 1))

        self._note(transpose, gain)
        return payoff.values()

    def _amount_maps(self, carried: Carried, right: Exercise, own: Floats, count: int) -> tuple[Floats, Floats]:
        """What an exercise reads from each amount's values, and what each of its `count` payoffs adds to them."""
        size = self.option.shape[1]
        added = np.zeros((count, size, *own.shape))
        carried.add(added, _units(count) * np.ones(own.shape), own)
        return (carried.at_amounts if right in self._exact else carried.at)(_units(size), own), added


def _units(count: int) -> Floats:
    """Values that are 1 for one amount each. A linear map along the amounts turns them into its matrix."""
    return np.eye(count).reshape(count, count, 1, 1, 1)


def _transposed(matrix: Floats, weights: Floats) -> Floats:
    """(G, L, N, Y, Z) from weights (G, L', N, Y, Z) on the result of a map (L, L', N or 1, 1, 1)."""
    by_pair = matrix[..., 0, 0].transpose(2, 0, 1) @ weights.reshape(*weights.shape[:3], -1).transpose(0, 2, 1, 3)
    return np.ascontiguousarray(by_pair.transpose(0, 2, 1, 3)).reshape(len(weights), -1, *weights.shape[2:])

"""The lattice for a model and its small bumps."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from lattice.arrays import Floats
from lattice.curves.curve import Curve
from lattice.hjm.dynamics import Dynamics
from lattice.hjm.model import CalibratedModel
from lattice.hjm.rollback import PairChain, SideBySide
from lattice.memo import Memo
from products.claims.claim import Claim
from products.engines.recombining.adjoint.gradient import Gradient
from products.engines.recombining.adjoint.tape import TapedInduction, can_tape, has_fixed_amounts
from products.engines.recombining.engine import Lattice
from products.engines.recombining.induction import Induction
from products.engines.recombining.layout import Layout, pairs_of
from products.engines.recombining.recovery import of_seniority


@dataclass(frozen=True)
class _Expansion:
    """The options' values on one model, their gradients if they have any, and what the lattice's shape came from.

    `far` has the values on other default-free curves.
    """

    values: Floats
    gradients: Sequence[Gradient] = ()
    shape: tuple[object, ...] = ()
    far: dict[Curve, Floats] = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        return sum(gradient.nbytes for gradient in self.gradients)


@dataclass(frozen=True, kw_only=True)
class LinearisedLattice(Lattice):
    """It values a claim in full on the first model that it is given, and its options to first order on later ones.

    So one of these serves one issuer on one market. Where there is no gradient, it values in full again.

    Attributes
    ----------
    far : default-free curves that are too far off for the first order, on models that are otherwise the first one.
    """

    far: tuple[Curve, ...]
    _bases: dict[tuple[Claim, int], CalibratedModel] = field(default_factory=dict, compare=False)
    _kept: Memo = field(default_factory=Memo, compare=False)

    @classmethod
    def of(cls, lattice: Lattice, far: tuple[Curve, ...]) -> "LinearisedLattice":
        return cls(steps_per_year=lattice.steps_per_year, error_estimate=lattice.error_estimate, far=far)

    def refined(self) -> Lattice:
        return Lattice(steps_per_year=self.steps_per_year).refined()

    def _options(self, claim: Claim, model: CalibratedModel, start: int, loss: Floats | None = None) -> Floats:
        assert loss is None
        base = self._bases.setdefault((claim, start), model)
        expansion = self._kept.get((claim, start), partial(self._expanded, claim, base, start))
        if model is base:
            return expansion.values
        if model.market.rates in expansion.far:
            return expansion.far[model.market.rates]
        if expansion.gradients:
            bumped = of_seniority(model, claim.seniority, start)
            chain = pairs_of(claim, bumped, start, self.steps_per_year)
            if _shape(bumped.process.dynamics, chain) == expansion.shape:
                return expansion.values + [gradient.change(bumped, chain) for gradient in expansion.gradients]
        return super()._options(claim, model, start)

    def _expanded(self, claim: Claim, model: CalibratedModel, start: int) -> _Expansion:
        model = of_seniority(model, claim.seniority, start)
        layout = Layout(claim, model, start, self.steps_per_year, taped=has_fixed_amounts(claim, model))
        if not can_tape(layout):
            return _Expansion(Induction(claim, model, layout).option_values())
        induction = TapedInduction(claim, model, layout)
        values = induction.option_values()
        if not induction.whole:
            return _Expansion(values)
        sums = np.eye(len(values)) if len(values) == len(induction.option) else np.array([[2.0, -1.0]])
        gradients = [Gradient(induction, copies, model, start) for copies in sums]
        layout.rollback = SideBySide(layout.rollback, self.far)
        far = dict(zip(self.far, Induction(claim, model, layout).option_values().T, strict=True))
        return _Expansion(values, gradients, _shape(model.process.dynamics, layout.chain), far)


def _shape(dynamics: Dynamics, chain: PairChain) -> tuple[object, ...]:
    """What a gradient has no derivative by."""
    factors = dynamics.a, dynamics.b, dynamics.rho, dynamics.sigma > 0, bool(dynamics.eta.any())
    return *factors, chain.pairs.position.tobytes(), chain.generators is None

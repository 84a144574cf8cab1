"""Where a call or put is used on the lattice, by rating and short rate."""

from dataclasses import dataclass

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError
from lattice.hjm.dynamics import decayed
from lattice.hjm.model import CalibratedModel
from lattice.hjm.spectral import SpectralLattice
from lattice.ratings.chain import MemoryStates
from products.claims.claim import SAME_TIME, Claim, Exercise
from products.engines.recombining.engine import Lattice
from products.engines.recombining.induction import Induction
from products.engines.recombining.layout import Layout
from products.engines.recombining.recovery import of_seniority

_WIDTH, _POINTS = 3.0, 241  # deviations of the short rate on each side, and the rates between


@dataclass(frozen=True, eq=False)
class ExerciseRegion:
    """One kind of right at one `time`.

    Attributes
    ----------
    rates : (R,) default-free short rates, centred on their mean.
    chances : (K, R) that the right is used, over the spread factor given the rate; NaN for a rating out of reach.
    """

    kind: str
    time: float
    rates: Floats
    chances: Floats


def exercise_regions(claim: Claim, model: CalibratedModel, start: int, engine: Lattice) -> list[ExerciseRegion]:
    """Calls, then puts, each at its first date that is a year or more away, or else at its last."""
    if model.process.dynamics.sigma < 1e-6:
        raise InputError("rates have no volatility, so exercise does not depend on them; set volatility.rates")
    model = of_seniority(model, claim.seniority, start)
    layout = Layout(claim, model, start, engine.steps_per_year, every_node=True)
    times, pairs = layout.rollback.times, layout.rollback.pairs
    seen: dict[str, tuple[int, SpectralLattice, Floats]] = {}

    def observe(level: int, right: Exercise, lattice: SpectralLattice, gains: Floats) -> None:
        held = seen.get(right.kind)
        if right.intensity is not None:
            return
        if held and held[0] == level:
            seen[right.kind] = level, lattice, np.maximum(gains, held[2])
        elif times[level] < claim.maturity - SAME_TIME and (held is None or times[level] > 1 - 0.02):
            seen[right.kind] = level, lattice, gains

    Induction(claim, model, layout, observe).option_values()
    if not seen:
        raise InputError("the bond has no call or put between today and maturity, so there is no region to draw")
    shown = _pair_of_each_rating(claim, model, start, pairs)
    return [_region(kind, model, *found, shown) for kind, found in sorted(seen.items())]


def _pair_of_each_rating(claim: Claim, model: CalibratedModel, start: int, pairs: MemoryStates) -> list[int]:
    """The pair reached by going straight to the rating, or else the first with that rating; -1 if there is none."""
    found = []
    for state in model.market.chain.agreed.tolist():
        direct = int(pairs.enter(claim.update[claim.memory, start], state))
        others = np.flatnonzero(pairs.state == state)
        found.append(direct if direct >= 0 or not len(others) else int(others[0]))
    return found


def _region(
    kind: str, model: CalibratedModel, level: int, lattice: SpectralLattice, gains: Floats, shown: list[int]
) -> ExerciseRegion:
    dynamics, steps = model.process.dynamics, lattice.steps
    time = float(steps.times[level])
    x = np.sqrt(dynamics.rate_variance(time)) * np.linspace(-_WIDTH, _WIDTH, _POINTS)
    u = (x - steps.loading[level] * lattice.y.nodes[:, None]) / steps.u_scale[level]
    # With a perfect correlation the rate fixes y, and the nearest node takes all the weight.
    exponents = -(lattice.y.nodes[:, None] ** 2 + u**2) / 2
    weights = np.exp(exponents - exponents.max(axis=0))
    chances = np.full((len(shown), _POINTS), np.nan)
    for rating, pair in enumerate(shown):
        if pair >= 0:
            by_y = np.array([np.interp(at, lattice.z.nodes, row) for at, row in zip(u, gains[pair], strict=True)])
            chances[rating] = (weights * (by_y > 0)).sum(axis=0) / weights.sum(axis=0)
    mean = model.market.rates.forward(time) + (dynamics.sigma * decayed(dynamics.a, time)) ** 2 / 2
    return ExerciseRegion(kind, time, mean + x, chances)

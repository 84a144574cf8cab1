"""What a joint chain implies for defaults and split ratings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lattice.arrays import Floats
from lattice.deferred import pd
from lattice.errors import InputError
from lattice.ratings.chain import RatingChain
from lattice.ratings.matrices.generators import exponential

MAX_YEARS = 100.0


def default_curves(chain: RatingChain, years: Sequence[float]) -> pd.DataFrame:
    """See `JointMigration.default_curves`."""
    alive = _expected(chain, np.ones(len(chain)), years)
    return _by_horizon(np.maximum(1 - alive, 0.0), chain.labels, years)


def split_shares(chain: RatingChain, years: Sequence[float]) -> pd.DataFrame:
    """See `JointMigration.split_shares`."""
    split, alive = split_and_alive(chain, years)
    shares = np.divide(split, alive, out=np.full(split.shape, np.nan), where=alive > 0)
    return _by_horizon(shares, [chain.labels[state] for state in chain.agreed], years)


def margin_errors(chain: RatingChain, margins: dict[str, RatingChain], years: Sequence[float]) -> pd.DataFrame:
    """See `JointMigration.margin_errors`."""
    ratings = np.arange(len(chain.scale))
    errors = np.zeros((len(years), len(margins)))
    for row, horizon in enumerate(years):
        joint = exponential(horizon * chain.survival_conditioned)[chain.agreed]
        for side, own in enumerate(margins.values()):
            exact = exponential(horizon * own.survival_conditioned).cumsum(axis=1)
            errors[row, side] = abs(joint @ (chain.grades[:, [side]] <= ratings) - exact).max()
    return _by_horizon(errors, list(margins), years).rename_axis("agency")


def split_and_alive(chain: RatingChain, years: Sequence[float]) -> tuple[Floats, Floats]:
    """(years, K) the chance of a split rating, and of survival, from each agreed state."""
    split, alive = 1.0 * (np.ptp(chain.grades, axis=1) > 0), np.ones(len(chain))
    return _expected(chain, split, years)[:, chain.agreed], _expected(chain, alive, years)[:, chain.agreed]


def _expected(chain: RatingChain, payoff: Floats, years: Sequence[float]) -> Floats:
    from lattice.numerics.uniformisation import Uniformised

    if not len(years) or not all(0 < horizon <= MAX_YEARS for horizon in years):
        raise InputError(f"the horizon is {', '.join(map(str, years))}; give years above 0, up to {MAX_YEARS:g}")
    return Uniformised.of(chain.moves, chain.default, max(years)).evolve(payoff, years)


def _by_horizon(values: Floats, labels: Sequence[str], years: Sequence[float]) -> pd.DataFrame:
    return pd.DataFrame(values.T, index=pd.Index(labels, name="rating"), columns=pd.Index(years, name="years"))

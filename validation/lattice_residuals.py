"""Propositions 3.1 and 3.2 on the recombining lattice, from the curves that its nodes report."""

import numpy as np

from lattice.hjm.recombining import RecombiningLattice


def drift_residuals(lattice: RecombiningLattice, level: int) -> tuple[float, float]:
    """The largest departure from 1 of (A.5) and of (A.13), over a level's nodes, maturities and ratings.

    These are the two propositions before they are solved for the drifts. The paper's period here is the half step in
    which the factors and ratings move.
    """
    along_y, along_z = lattice.factors.probabilities(level)
    along_z = np.broadcast_to(along_z, (len(along_y), *along_z.shape[1:]))
    before, after = (
        np.concatenate([lattice.half_discount(level, end, risky=risky) for risky in (False, True)], axis=-1)
        for end in (level, level + 1)
    )
    forward_zeros = lattice.zero_prices(level)[1:] / before
    zeros_then = lattice.zero_prices(level + 1) * after
    expected = np.einsum("ya,yzb,tabk->tyzk", along_y, along_z, zeros_then, optimize=True)
    expected[..., 1:] = expected[..., 1:] @ lattice.migration[level].T
    # Far out along the spread factor, the zeros of the worst grades underflow, and have no curve to check.
    residuals = np.abs(np.divide(expected, forward_zeros, out=np.ones_like(expected), where=forward_zeros > 1e-200) - 1)
    return float(residuals[..., 0].max()), float(residuals[..., 1:].max())

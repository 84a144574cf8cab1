"""Bonds without options on the recombining model: mean coupons times the issuer's zero prices."""

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.errors import InputError
from lattice.hjm.forward_measure import Grid, index_convexity, lagged_zeros, pair_probabilities
from lattice.hjm.model import CalibratedModel
from lattice.ratings.chain import MemoryStates
from products.claim import FACE, Claim

MAX_PAIRS = 2_000
_SHARED_STATES = 30  # up to here one pass serves every starting state; beyond, each has its own
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def reachable_pairs(claim: Claim, model: CalibratedModel, starts: Ints) -> MemoryStates:
    def find() -> MemoryStates:
        return MemoryStates.reachable(claim.update, model.process.chain.moves, claim.memory, starts)

    pairs = model.memo.get(("pairs", claim.update.tobytes(), claim.memory, starts.tobytes()), find)
    if len(pairs) > MAX_PAIRS:
        raise InputError(
            f"the ratings and the coupon's memory make {len(pairs):,} states, over the lattice's limit of "
            f"{MAX_PAIRS:,}; use fewer ratings or a clause that remembers less, or --engine lattice-mc"
        )
    return pairs


def _company(model: CalibratedModel, start: int) -> tuple[Ints, int]:
    """The starting states that share a pass with `start`, and its place among them."""
    size = len(model.process.chain)
    return (np.arange(size), start) if size <= _SHARED_STATES else (np.array([start]), 0)


def _zeros(model: CalibratedModel, grid: Grid) -> Floats:
    return model.memo.get(("zeros", grid), lambda: lagged_zeros(model.process, grid))


def coupon_probabilities(claim: Claim, model: CalibratedModel, start: int, rate: int) -> tuple[MemoryStates, Floats]:
    """The pairs, and (n, N) probabilities that each sets a coupon, under its payment date's forward measure."""
    starts, row = _company(model, start)
    pairs = reachable_pairs(claim, model, starts)
    begins, ends = np.maximum(claim.times[:-1], 0.0), claim.times[1:]
    grid = Grid.covering(rate, np.maximum(claim.times, 0.0))
    table = model.memo.get(
        ("probabilities", claim.update.tobytes(), claim.memory, starts.tobytes(), grid),
        lambda: pair_probabilities(model.process, grid, pairs, pairs.enter(claim.memory, starts), _zeros(model, grid)),
    )[row]
    if not claim.immediate:
        return pairs, grid.interpolate(table, begins, ends - begins)
    times = begins[:, None] + (ends - begins)[:, None] * (_POINTS + 1) / 2
    within = grid.interpolate(table, times.ravel(), (ends[:, None] - times).ravel())
    probabilities = _WEIGHTS / 2 @ within.reshape(*times.shape, -1)
    gone = (begins[0] - claim.times[0]) / (ends[0] - claim.times[0])
    probabilities[0] *= 1 - gone
    probabilities[0, pairs.enter(claim.memory, start)] += gone
    return pairs, probabilities


def _index_amounts(claim: Claim, model: CalibratedModel, start: int, rate: int) -> Floats:
    """(n,) means of the floating part of each coupon."""
    times = np.maximum(claim.times, 0.0)
    growth = np.exp(np.diff(model.market.rates.integral(times)))
    if model.process.dynamics.rho:
        (starts, row), grid = _company(model, start), Grid.covering(rate, times)
        table = model.memo.get(
            ("convexity", starts.tobytes(), grid),
            lambda: index_convexity(model.process, grid, starts, _zeros(model, grid)),
        )
        growth *= grid.interpolate(table[row], times[:-1], np.diff(times))[:, 0]
    return claim.index_weights() * (growth - 1)


def straight_value(claim: Claim, model: CalibratedModel, start: int, rate: int) -> float:
    """The value of a claim's coupons and redemption, leaving out its calls and puts."""
    if claim.follows_rating:
        pairs, probabilities = coupon_probabilities(claim, model, start, rate)
        rates = np.einsum("np,np->n", probabilities, claim.rates[:, pairs.memory, pairs.state])
    else:
        rates = claim.rates[:, 0, 0]
    amounts = FACE * claim.fractions * rates
    if claim.floating is not None:
        amounts += _index_amounts(claim, model, start, rate)
    amounts[0] += claim.past_adjustment
    amounts[-1] += claim.redemption
    paid = claim.times[1:]
    return float(amounts @ np.exp(-model.market.rates.integral(paid) - model.issuer_spread(start).integral(paid)))

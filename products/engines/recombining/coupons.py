"""Bonds without options on the recombining model: mean coupons times the issuer's zero prices."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.errors import InputError
from lattice.hjm.forward_measure import (
    ForwardGrid,
    PairProbabilities,
    index_convexity,
    interpolated,
    lagged_zeros,
    lasting_memory,
    recovery_rates,
)
from lattice.hjm.model import CalibratedModel
from lattice.ratings.chain import MemoryStates
from products.claims.claim import FACE, Claim
from products.engines.recombining.recovery import recovered_by

MAX_PAIRS = 5_000
_SHARED_STATES = 30  # up to here one pass serves every starting state; beyond, each has its own
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def reachable_pairs(update: Ints, memory: int, model: CalibratedModel, starts: Ints) -> MemoryStates:
    find = partial(MemoryStates.reachable, update, model.process.chain.rates, memory, starts)
    pairs = model.memo.get(("pairs", update.tobytes(), memory, starts.tobytes()), find)
    if len(pairs) > MAX_PAIRS:
        raise InputError(
            f"the ratings and the coupon's memory make {len(pairs):,} states, over the lattice's limit of "
            f"{MAX_PAIRS:,}; use fewer ratings or a clause that remembers less, or --engine lattice-mc"
        )
    return pairs


def shares_passes(model: CalibratedModel) -> bool:
    """Whether one forward pass serves every starting state."""
    return len(model.process.chain) <= _SHARED_STATES and not model.lone


def _company(model: CalibratedModel, start: int) -> tuple[Ints, int]:
    """The starting states that share a pass with `start`, and its place among them."""
    return (np.arange(len(model.process.chain)), start) if shares_passes(model) else (np.array([start]), 0)


def _zeros(model: CalibratedModel, grid: ForwardGrid) -> Floats:
    return model.memo.get(("zeros", grid), lambda: lagged_zeros(model.process, grid))


def _forward(update: Ints, memory: int, model: CalibratedModel, starts: Ints, grid: ForwardGrid) -> PairProbabilities:
    """One forward pass, which serves every claim with the same memory."""

    def make() -> PairProbabilities:
        pairs, states = reachable_pairs(update, memory, model, starts), None
        if shares_passes(model) and lasting_memory(pairs) is not None:
            states = _forward(0 * update[:1], 0, model, starts, grid)
        return PairProbabilities(model.process, grid, pairs, pairs.enter(memory, starts), _zeros(model, grid), states)

    return model.memo.get(("probabilities", update.tobytes(), memory, starts.tobytes(), grid), make)


def pair_means(claim: Claim, model: CalibratedModel, values: Floats, grid: ForwardGrid, until: float) -> Floats:
    """(S, times, 5) the means of (M, S) values from every starting state, up to a time."""
    forward = _forward(claim.update, claim.memory, model, np.arange(len(model.process.chain)), grid)
    return forward.means(values[forward.pairs.memory, forward.pairs.state], until)


def coupon_probabilities(claim: Claim, model: CalibratedModel, start: int, rate: int) -> tuple[MemoryStates, Floats]:
    """The pairs, and (n, N) probabilities that each sets a coupon, under its payment date's forward measure."""
    starts, row = _company(model, start)
    begins, ends = np.maximum(claim.times[:-1], 0.0) if claim.immediate else claim.setting_times, claim.times[1:]
    grid = ForwardGrid.covering(rate, np.maximum(claim.times, 0.0))
    forward = _forward(claim.update, claim.memory, model, starts, grid)
    if not claim.immediate:
        return forward.pairs, forward.at(row, begins, ends - begins)
    times = begins[:, None] + (ends - begins)[:, None] * (_POINTS + 1) / 2
    within = forward.at(row, times.ravel(), (ends[:, None] - times).ravel())
    probabilities = _WEIGHTS / 2 @ within.reshape(*times.shape, -1)
    gone = (begins[0] - claim.times[0]) / (ends[0] - claim.times[0])
    probabilities[0] *= 1 - gone
    probabilities[0, forward.pairs.enter(claim.memory, start)] += gone
    return forward.pairs, probabilities


def _index_amounts(claim: Claim, model: CalibratedModel, start: int, rate: int) -> Floats:
    """(n,) means of the floating part of each coupon, under the default-free forward measures for a reset rate."""
    if not model.process.dynamics.rho or claim.index_terms.tenor:
        return claim.mean_index_amounts(model.market)
    times = np.maximum(claim.times, 0.0)
    (starts, row), grid = _company(model, start), ForwardGrid.covering(rate, times)
    table = model.memo.get(
        ("convexity", starts.tobytes(), grid),
        lambda: index_convexity(model.process, grid, starts, _zeros(model, grid)),
    )
    convexity = interpolated(table, *grid.stencils(row, times[:-1], np.diff(times), model.process.migration.edges))
    return claim.mean_index_amounts(model.market, convexity[:, 0])


def by_state(states: Ints) -> dict[int, Ints]:
    """The places of each state."""
    return {state: np.flatnonzero(states == state) for state in np.flatnonzero(np.bincount(states)).tolist()}


def zero_prices(model: CalibratedModel, times: Floats, issuers: dict[int, Ints]) -> Floats:
    """For each time, that of the issuer in whose places it is."""
    integrals = model.market.rates.integral(times)
    for start, places in issuers.items():
        integrals[places] += model.issuer_spread(start).integral(times[places])
    return np.exp(-integrals)


class _Group(NamedTuple):
    """Claims that read one forward pass: one of them, and their coupons' places, issuers' states and (c, M S) rates."""

    claim: Claim
    grid: ForwardGrid
    coupons: Ints
    starts: Ints
    rates: Floats


class StraightClaims:
    """The coupons and redemptions of several claims, each with its issuer's state, laid end to end.

    Nothing here depends on a model's numbers, so it serves every bumped model of a chain. A claim's value is the same
    to the last bit alone or in any company.
    """

    def __init__(self, claims: Sequence[Claim], starts: Sequence[int], rate: int) -> None:
        self.claims, self.starts, self.rate = claims, starts, rate
        self.counts = np.array([len(claim.fractions) for claim in claims])
        self.firsts = self.counts.cumsum() - self.counts
        self.lasts = self.firsts + self.counts - 1
        times = np.maximum(np.concatenate([claim.times for claim in claims]), 0.0)
        places = np.arange(self.lasts[-1] + 1) + np.arange(len(claims)).repeat(self.counts)
        self.begins, self.ends = times[places], times[places + 1]
        self.settings = self.begins.copy()
        for at, claim in enumerate(claims):
            if claim.backdated or claim.accrual_times is not None:
                self.settings[self._coupons(at)] = claim.setting_times
        self.amounts = FACE * np.concatenate([claim.fractions for claim in claims])
        self.past, self.redemptions = np.array([(claim.past_adjustment, claim.redemption) for claim in claims]).T
        self.states = np.array(starts).repeat(self.counts)
        self.issuers = by_state(self.states)
        self.floating = [at for at, claim in enumerate(claims) if claim.floating is not None]
        self.paying = [(at, claim.payments) for at, claim in enumerate(claims) if claim.payments is not None]
        self.immediate: list[int] = []
        self.fixed = np.empty(len(self.ends))
        self.groups = list(self._grouped())

    def _grouped(self) -> Iterator[_Group]:
        """Sort the coupons into those that are `fixed`, those that are `immediate`, and groups."""
        longest = np.maximum.reduceat(self.ends - self.begins, self.firsts).tolist()
        members = defaultdict(list)
        for at, (claim, maturity) in enumerate(zip(self.claims, self.ends[self.lasts].tolist(), strict=True)):
            own = self.starts[at] if claim.update.shape[1] > _SHARED_STATES else None
            grid = ForwardGrid.reaching(self.rate, maturity, longest[at])
            members[claim.update.tobytes(), claim.memory, claim.immediate, own, grid].append(at)
        for (*_, grid), chosen in members.items():
            claim, counts = self.claims[chosen[0]], self.counts[chosen]
            offsets = counts.cumsum() - counts
            coupons = np.arange(counts.sum()) + (self.firsts[chosen] - offsets).repeat(counts)
            rates = np.concatenate([self.claims[at].rates for at in chosen]).reshape(len(coupons), -1)
            self.fixed[coupons] = rates[:, 0]
            follows = np.logical_or.reduceat((rates != rates[:, :1]).ravel(), offsets * rates.shape[1])
            if claim.immediate:
                self.immediate += np.compress(follows, chosen).tolist()
            elif follows.any():
                linked = slice(None) if follows.all() else follows.repeat(counts)
                yield _Group(claim, grid, coupons[linked], self.states[coupons[linked]], rates[linked])

    def values(self, model: CalibratedModel) -> Floats:
        """Each claim's value, leaving out its calls and puts, and `Lattice._index_correction`."""
        amounts = self.amounts * self._mean_rates(model)
        for at in self.floating:
            amounts[self._coupons(at)] += _index_amounts(self.claims[at], model, self.starts[at], self.rate)
        amounts[self.firsts] += self.past
        amounts[self.lasts] += self.redemptions
        values = np.add.reduceat(amounts * zero_prices(model, self.ends, self.issuers), self.firsts)
        for at, (times, paid, _) in self.paying:
            values[at] += paid @ (
                model.market.rates.discount(times) * model.issuer_spread(self.starts[at]).discount(times)
            )
        return values + self._recovered(model) if model.market.recovers_face else values

    def _recovered(self, model: CalibratedModel) -> Floats:
        """What a default pays: on each instalment until it is due, and on the rest until maturity."""
        members, values = defaultdict(list), np.zeros(len(self.claims))
        for at, claim in enumerate(self.claims):
            members[self.starts[at], claim.seniority, ForwardGrid.reaching(self.rate, claim.maturity, 1)].append(at)
        for (start, seniority, grid), chosen in members.items():
            (starts, row), recoveries = _company(model, start), model.market.recoveries(seniority)
            key = "recovery", starts.tobytes(), grid, recoveries.tobytes()
            table = model.memo.get(key, partial(recovery_rates, model.process, grid, starts, recoveries))
            worth = partial(recovered_by, model.market.rates, model.issuer_spread(start), grid.times, table[:, row])
            maturities = self.ends[self.lasts[chosen]]
            for at, at_maturity in zip(chosen, worth(maturities).tolist(), strict=True):
                claim = self.claims[at]
                values[at] = claim.face * at_maturity
                if claim.payments is not None:
                    values[at] += claim.payments.principal @ (worth(claim.payments.times) - at_maturity)
        return values

    def _coupons(self, at: int) -> slice:
        return slice(self.firsts[at], self.lasts[at] + 1)

    def _mean_rates(self, model: CalibratedModel) -> Floats:
        means = self.fixed.copy()
        for claim, grid, coupons, states, rates in self.groups:
            starts, _ = _company(model, int(states[0]))
            begins, forward = self.settings[coupons], _forward(claim.update, claim.memory, model, starts, grid)
            found = forward.at(states - starts[0], begins, self.ends[coupons] - begins)
            found *= rates.take(forward.pairs.memory * claim.update.shape[1] + forward.pairs.state, axis=1)
            means[coupons] = found.sum(axis=1)
        for at in self.immediate:
            claim = self.claims[at]
            pairs, found = coupon_probabilities(claim, model, self.starts[at], self.rate)
            means[self._coupons(at)] = np.einsum("np,np->n", found, claim.rates[:, pairs.memory, pairs.state])
        return means


def straight_value(claim: Claim, model: CalibratedModel, start: int, rate: int) -> float:
    """The value of a claim's coupons and redemption, leaving out its calls and puts."""
    return float(StraightClaims([claim], [start], rate).values(model)[0])

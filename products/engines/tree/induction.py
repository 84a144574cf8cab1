"""Backward induction on the paper's tree, (7.1):

    V_k(t) = Pi_k(t, t + h) [c_k + sum over j of q_kj / (1 - lambda_k) E V_j(t + h)].

Values are (U, P, N), for the running coupon's amounts, the pairs of memory and state, and a block of nodes. Two exact
shortcuts leave nodes unbuilt where no option needs them: see `Induction.folded` and `SpreadInduction`.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from lattice.arrays import Floats
from lattice.ratings.chain import MemoryStates
from lattice.tree.migration import Transition
from lattice.tree.model import Move, TreeModel, migrate, split, zero_prices
from lattice.tree.watch import Watch
from products.claims.claim import Claim
from products.engines.tree.flows import Flows, lay_out


def quickest_induction(model: TreeModel, claim: Claim, pairs: MemoryStates) -> TreeInduction:
    """The induction that builds the fewest nodes for this claim."""
    linear = not claim.exercises and (claim.floating is None or not claim.floating.any())
    steady = all(branches is model.branches for branches in model.branching)
    few = len(model.branches) <= 256  # merging takes B x B numbers
    merge = linear and steady and model.volatility.separable and few
    return (SpreadInduction if merge else TreeInduction)(model, claim, pairs)


class TreeInduction:
    """One claim on one tree.

    Attributes
    ----------
    folded : the last level is not built. Without a right or a floating rate at that date, a value there is linear in
        the node's zero prices, so its expectation is the value at the expected prices, which the drifts have given.
    recorded : with `record`, every node is built, and these are each level's (P, N) values after any coupon due.
    """

    def __init__(self, model: TreeModel, claim: Claim, pairs: MemoryStates, *, record: bool = False) -> None:
        model.check_size(len(pairs))
        self.model, self.claim, self.pairs, self.record = model, claim, pairs, record
        self.flows = lay_out(claim, model.times, pairs, carry_all=record)
        self.width = len(pairs) * max(1 if date.carry is None else int(date.carry.max()) + 1 for date in self.flows)
        model.check_size(self.width)
        last, migration = self.flows[-2], model.migration
        alike = not migration.at_nodes or (migration.keeps_recovery and not migration.varies)
        self.folded = alike and not (record or last.rights) and last.floating is None
        self.recorded: dict[int, Floats] = {}
        self._rows = slice(1, None) if np.array_equal(pairs.state, np.arange(len(model.root) - 1)) else 1 + pairs.state
        self._probabilities = [branches.probabilities for branches in model.branching]

    def run(self, shift: Floats) -> Floats:
        """(P,) today's values, under the extra discount factors `shift`. Reports the faults of the nodes."""
        self._shift, self._watch = shift, Watch(self.model, self._probabilities)
        values = self._level(0, self.model.root, np.ones(1), None)
        self._watch.report()
        return values[..., 0].sum(axis=0)

    def _level(self, level: int, prices: Floats, weights: Floats, index: Floats | None) -> Floats:
        """Values at nodes with these probabilities; `index` is a floating amount carried from an earlier date."""
        size = len(weights) if self.record else self.model.block(level, self.width)
        if level + 1 == self.model.periods:  # with no children to make room for
            size *= len(self.model.branches)
        parts = []
        for first in range(0, len(weights), size):
            cut = slice(first, first + size)
            transition = self.model.migration.at(level, prices[..., cut])
            self._watch.look(level, prices[..., cut], transition, weights[cut])
            carried = None if index is None else index[cut]
            parts.append(self._nodes(level, prices[..., cut], transition, weights[cut], carried))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def _nodes(
        self, level: int, prices: Floats, transition: Transition, weights: Floats, index: Floats | None
    ) -> Floats:
        date, shift = self.flows[level], self._shift / self._shift[level]
        due = date.due - level - 1
        ending, running = (index, None) if level and self.flows[level - 1].due == level else (None, index)
        if date.floating is not None:
            safe = partial(zero_prices, prices[0], self.model.times[level:])
            running = self.claim.index_amount(date.floating, self.model.market, safe)
        carried = None if date.carry is None else running
        values = migrate(transition.survivors(self.pairs), self._expected(level, prices, transition, weights, carried))
        if date.carry is not None:
            values = values[np.minimum(date.carry, len(values) - 1), np.arange(len(self.pairs))]
        values = values * shift[level + 1] * prices[self._rows, 0]
        for booked in (date.booked, running if carried is None else None):
            if booked is not None:
                self._book(values, booked * shift[date.due] * prices[self._rows, due], due)
        values = self._exercised(values, level, prices, running)
        if self.record:
            self.recorded[level] = values[0] if date.steady is None else values[date.steady, np.arange(len(self.pairs))]
        return self._pay(values, date, ending)

    def _expected(
        self, level: int, prices: Floats, transition: Transition, weights: Floats, index: Floats | None
    ) -> Floats:
        """The mean over the branches of the next date's values."""
        model, after = self.model, level + 1
        if after == model.periods:
            redemption = np.full((1, len(self.pairs), 1), self.claim.redemption)
            return self._pay(self._exercised(redemption, after, prices[:, :0], None), self.flows[-1], index)
        move, averaging = self._branch(level, model.move(level, prices, transition))
        if self.folded and after + 1 == model.periods:
            last = model.migration.fixed(after)
            self._watch.look(after, move.means, last, weights, move.shocks)
            return self._nodes(after, move.means, last, weights, index)
        chances = self._probabilities[level]
        index = None if index is None else np.tile(index, len(chances))
        values = self._level(after, move.children(), split(weights, chances), index)
        return (averaging @ values.reshape(*values.shape[:2], len(chances), -1))[:, :, 0]

    def _exercised(self, values: Floats, level: int, prices: Floats, index: Floats | None) -> Floats:
        """The values after the rights of a date, at nodes with these zero prices."""
        ends, pairs = self.model.times[level:], self.pairs

        def safe(times: Floats) -> Floats:
            return zero_prices(prices[0], ends, times)

        def risky(times: Floats) -> Floats:
            return zero_prices(
                prices[self._rows] * (self._shift[level + 1 :] / self._shift[level])[:, None], ends, times
            )

        for use in self.flows[level].rights:
            right, coupon = use.right, use.coupon if use.coupon is None or index is None else use.coupon + index
            strike = self.claim.exercise_amount(
                right, use.time, pairs.memory[:, None], pairs.state[:, None], coupon=coupon, safe=safe, risky=risky
            )
            chosen = (np.minimum if right.kind == "call" else np.maximum)(values, strike)
            chosen = chosen if right.share == 1 else values + right.share * (chosen - values)
            if right.allowed is not None:
                chosen = np.where(right.allowed[pairs.memory, pairs.state, None], chosen, values)
            values = chosen
        return values

    def _branch(self, level: int, move: Move) -> tuple[Move, Floats]:
        """The children to build, and the (U or 1, 1, 1, B) weights that average their values."""
        return move, self._probabilities[level][None, None, None]

    def _book(self, values: Floats, worth: Floats, due: int) -> None:
        """Add the worth of a payment at the node's maturity number `due`."""
        values += worth

    def _pay(self, values: Floats, date: Flows, index: Floats | None) -> Floats:
        values = values if date.paid is None else values + date.paid
        return values if index is None else values + index


class SpreadInduction(TreeInduction):
    """Builds one child for each outcome of the spread factors, for a claim that is a sum of payments.

    Children that differ only in X_0 have the same spreads, so a payment at T is worth the same multiple of P(t, T) in
    all of them. One of them stands for the rest, if the first axis of the values keeps the payment dates apart.
    """

    def __init__(self, model: TreeModel, claim: Claim, pairs: MemoryStates) -> None:
        super().__init__(model, claim, pairs)
        outcomes: dict[bytes, int] = {}
        twin = np.array([outcomes.setdefault(x[1:].tobytes(), b) for b, x in enumerate(model.branches.values)])
        self._built = np.array(list(outcomes.values()))
        self._together = (twin[:, None] == self._built) * model.branches.probabilities[:, None]
        self._probabilities = [self._together.sum(axis=0)] * model.periods

    def _expected(
        self, level: int, prices: Floats, transition: Transition, weights: Floats, index: Floats | None
    ) -> Floats:
        later, paid = super()._expected(level, prices, transition, weights, index), self.flows[level + 1].paid
        if level + 1 < self.model.periods:
            later = np.concatenate([np.zeros_like(later[:1]), later])
        if paid is not None:
            later[:1] += paid
        return later

    def _branch(self, level: int, move: Move) -> tuple[Move, Floats]:
        default_free = move.shocks[0, :, :, 0]  # (m, B): the same at every node
        averaging = default_free @ self._together / default_free[:, self._built]
        return Move(move.means, move.shocks[:, :, self._built]), averaging[:, None, None]

    def _book(self, values: Floats, worth: Floats, due: int) -> None:
        values[due] += worth

    def _pay(self, values: Floats, date: Flows, index: Floats | None) -> Floats:
        return values  # the parent adds it, as the same amount at every node

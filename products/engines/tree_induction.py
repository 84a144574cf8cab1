"""Backward induction on the paper's tree, (7.1):

    V_k(t) = Pi_k(t, t + h) [c_k + sum over j of q_kj / (1 - lambda_k) E V_j(t + h)].

Values are (U, P, N), for the running coupon's amounts, the pairs of memory and state, and a block of nodes.
"""

from __future__ import annotations

import numpy as np

from lattice.arrays import Floats
from lattice.hjm.tree import TreeModel, migrate
from lattice.hjm.tree_migration import Transition
from lattice.hjm.tree_watch import Watch
from lattice.ratings.chain import MemoryStates
from products.claim import Claim
from products.engines.tree_flows import Flows, lay_out


class Induction:
    """One claim on one tree.

    Attributes
    ----------
    folded : the last level is not built. Without a right or a floating rate at that date, a value there is linear in
        the node's zero prices, so its expectation is the value at the expected prices, which the drifts have given.
    recorded : with `record`, the (P, N) values at every level, after any coupon that is due there.
    """

    def __init__(
        self, model: TreeModel, claim: Claim, pairs: MemoryStates, *, expand: bool = False, record: bool = False
    ) -> None:
        model.check_size(len(pairs))
        self.model, self.claim, self.pairs, self.record = model, claim, pairs, record
        self.flows = lay_out(claim, model.times, pairs, carry_all=record)
        self.width = len(pairs) * max(1 if date.carry is None else int(date.carry.max()) + 1 for date in self.flows)
        model.check_size(self.width)
        last, migration = self.flows[-2], model.migration
        alike = not migration.at_nodes or (migration.keeps_recovery and not migration.varies)
        self.folded = alike and not (expand or record or last.rights) and last.index_scale is None
        self.recorded: dict[int, Floats] = {}
        self._rows = slice(1, None) if np.array_equal(pairs.state, np.arange(len(model.root) - 1)) else 1 + pairs.state
        self._shift = np.ones(len(model.times))

    def run(self, shift: Floats) -> Floats:
        """(P,) today's values, under the extra discount factors `shift`. Reports the faults of the nodes."""
        self._shift, self._watch = shift, Watch(self.model)
        values = self._level(0, self.model.root, np.ones(1), None)
        self._watch.report()
        return values[0, :, 0]

    def _level(self, level: int, prices: Floats, weights: Floats, index: Floats | None) -> Floats:
        """Values at nodes with these probabilities; `index` is a floating amount carried from an earlier date."""
        nodes, parts = len(weights), []
        size = nodes if self.record else self._block(level)
        for first in range(0, nodes, size):
            cut = slice(first, first + size)
            transition = self.model.migration.at(level, prices[..., cut])
            self._watch.look(level, prices[..., cut], transition, weights[cut])
            carried = None if index is None else index[cut]
            parts.append(self._nodes(level, prices[..., cut], transition, weights[cut], carried))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def _block(self, level: int) -> int:
        """Nodes whose children are not built can be taken in larger blocks."""
        childless = level >= self.model.periods - 1 - (self.folded and not self.model.volatility.state_dependent)
        return self.model.block(level, self.width) * (max(len(self.model.branches) // 2, 1) if childless else 1)

    def _nodes(
        self, level: int, prices: Floats, transition: Transition, weights: Floats, index: Floats | None
    ) -> Floats:
        date, shift = self.flows[level], self._shift
        due = date.due - level - 1
        ending = index if level and self.flows[level - 1].due == level else None
        running = None if ending is not None else index
        if date.index_scale is not None:
            running = date.index_scale * (1 / prices[0, due] - 1)
        carried = None if date.carry is None else running
        values = migrate(transition.survivors(self.pairs), self._expected(level, prices, transition, weights, carried))
        if date.carry is not None:
            values = values[np.minimum(date.carry, len(values) - 1), np.arange(len(self.pairs))]
        booked = date.booked
        if running is not None and carried is None:
            booked = running if booked is None else booked + running
        if booked is not None and due == 0:
            values, booked = values + booked, None
        values = values * (shift[level + 1] / shift[level]) * prices[self._rows, 0]
        if booked is not None:
            values += booked * (shift[date.due] / shift[level]) * prices[self._rows, due]
        values = _exercised(values, date, running)
        if self.record:
            self.recorded[level] = values[0] if date.steady is None else values[date.steady, np.arange(len(self.pairs))]
        return _with_coupon(values, date, ending)

    def _expected(
        self, level: int, prices: Floats, transition: Transition, weights: Floats, index: Floats | None
    ) -> Floats:
        """The mean over the branches of the next date's values."""
        model, after = self.model, level + 1
        if after == model.periods:
            redemption = np.full((1, len(self.pairs), 1), self.claim.redemption)
            return _with_coupon(_exercised(redemption, self.flows[-1], None), self.flows[-1], index)
        move = model.move(level, prices, transition)
        if self.folded and after + 1 == model.periods:
            last = model.migration.fixed(after)
            self._watch.look(after, move.means, last, weights, move.shocks)
            return self._nodes(after, move.means, last, weights, index)
        branches = model.branches.probabilities
        index = None if index is None else np.tile(index, len(branches))
        values = self._level(after, move.children(), model.split(weights), index)
        return branches @ values.reshape(*values.shape[:2], len(branches), -1)


def _exercised(values: Floats, date: Flows, index: Floats | None) -> Floats:
    for right in date.rights:
        strike = right.strike if index is None else right.strike + right.index_share * index
        chosen = (np.minimum if right.call else np.maximum)(values, strike)
        values = chosen if right.allowed is None else np.where(right.allowed, chosen, values)
    return values


def _with_coupon(values: Floats, date: Flows, index: Floats | None) -> Floats:
    values = values if date.paid is None else values + date.paid
    return values if index is None else values + index

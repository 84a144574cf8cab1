"""One node of the paper's tree, as labelled tables."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lattice.arrays import Floats
from lattice.deferred import pd
from lattice.display import Shown
from lattice.ratings.adjustment import implied_recoveries
from lattice.tree.migration import Transition
from lattice.tree.model import TreeModel

ROOT = "root"


@dataclass(frozen=True, eq=False, repr=False)
class Node(Shown):
    """A history of the factors. Ratings move on top of it, independently.

    Attributes
    ----------
    path : "root", or the branches taken, such as "uu/ud".
    level : the number of steps from the root.
    probability : of reaching the node.
    state_price : today's price of 1 paid at the node, whatever the rating.
    """

    path: str
    level: int
    probability: float
    state_price: float
    _model: TreeModel = field(repr=False)
    _prices: Floats = field(repr=False)
    _alive: Floats = field(repr=False)  # (S, S) from today's state to the node's, without a default on the way

    @classmethod
    def root(cls, model: TreeModel) -> Node:
        return cls(ROOT, 0, 1.0, 1.0, model, model.root, np.eye(len(model.market.chain)))

    @property
    def time(self) -> float:
        return float(self._model.times[self.level])

    @cached_property
    def children(self) -> dict[str, Node]:
        """The nodes one step on, by branch; none at the start of the last period."""
        model = self._model
        if self.level + 1 == model.periods:
            return {}
        prices, alive = model.move(self.level, self._prices, self._step).children(), self._alive @ self._live
        stem, discounted = f"{self.path}/" if self.level else "", self.state_price * float(self._prices[0, 0, 0])
        branches, level = model.branching[self.level], self.level + 1
        return {
            label: Node(stem + label, level, self.probability * p, discounted * p, model, prices[..., [b]], alive)
            for b, (label, p) in enumerate(zip(branches.labels, branches.probabilities.tolist(), strict=True))
        }

    @property
    def curves(self) -> pd.DataFrame:
        """The forward rate f and the inter-rating spreads s_k, for the period that ends at each maturity."""
        return self._by_maturity(self._forwards, self._model.market.scale.labels)

    @property
    def drifts(self) -> pd.DataFrame:
        """alpha and beta_k of (2.1) and (2.3), a year, for the forwards that outlast the next step."""
        model, change = self._model, -self._forwards[:, 1:]
        for child, probability in zip(self.children.values(), model.branching[self.level].probabilities, strict=False):
            change += probability * child._forwards
        return self._by_maturity(change / model.steps[self.level], model.market.scale.labels)

    @property
    def zero_prices(self) -> pd.DataFrame:
        """P and Pi_k of (2.4) and (2.5), per unit of face."""
        return self._by_maturity(self._prices[..., 0], self._model.market.chain.labels)

    @property
    def state_prices(self) -> pd.DataFrame:
        """Today's price of 1 paid here if an issuer of the row's rating then has the column's, or has defaulted."""
        return self._with_default(self._alive) * self.state_price

    @property
    def transition(self) -> pd.DataFrame:
        """The risk-neutral matrix for the next step."""
        return self._with_default(self._live)

    @property
    def default_probabilities(self) -> pd.DataFrame:
        """`cumulative` is up to this node, by today's rating; `next_step` and its `recovery` are by the rating here."""
        default, step = self._step.default[:, 0], self._step.step
        spreads = np.log(self._prices[0, 0, 0] / self._prices[1:, 0, 0]) / step
        table = np.column_stack([_defaulted(self._alive), default, implied_recoveries(spreads, default, step)])
        return self._by_rating(table, ["cumulative", "next_step", "recovery"])

    @cached_property
    def _step(self) -> Transition:
        return self._model.migration.at(self.level, self._prices)

    @property
    def _live(self) -> Floats:
        return self._step.survivors().reshape(self._alive.shape) * (1 - self._step.default)

    @property
    def _forwards(self) -> Floats:
        return self._model.forwards(self.level, self._prices)[..., 0]

    def _by_maturity(self, table: Floats, labels: tuple[str, ...]) -> pd.DataFrame:
        times = self._model.times
        index = pd.Index(times[len(times) - table.shape[1] :].round(12), name="maturity")
        return pd.DataFrame(table.T, index=index, columns=["risk_free", *labels], copy=True)

    def _by_rating(self, table: Floats, columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(table, index=pd.Index(self._model.market.chain.labels, name="rating"), columns=columns)

    def _with_default(self, live: Floats) -> pd.DataFrame:
        return self._by_rating(np.column_stack([live, _defaulted(live)]), [*self._model.market.chain.labels, "default"])


def _defaulted(live: Floats) -> Floats:
    return np.maximum(1 - live.sum(axis=1), 0.0)

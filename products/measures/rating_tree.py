"""The paper's tree for inspection: its nodes by path, a bond's values at them, and a graph."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from lattice.arrays import Floats
from lattice.deferred import nx, pd
from lattice.display import Shown
from lattice.errors import InputError
from lattice.market import Market
from lattice.ratings.states import find_state
from lattice.tree.grid import check_on_grid, check_step, checked_periods, tree_times
from lattice.tree.migration import Transition
from lattice.tree.model import TreeModel, migrate
from lattice.tree.node import ROOT, Node
from lattice.tree.watch import Watch
from products.engines.choice import check_features
from products.engines.tree.engine import Tree, market_for
from products.engines.tree.flows import claim_dates
from products.engines.tree.induction import TreeInduction

if TYPE_CHECKING:
    from products.claims.bond import Bond

MOST_LISTED = 100_000
MOST_DRAWN = 5_000


def build_tree(market: Market, periods: int | Bond, *, step: float | None = None) -> RatingTree:
    """Build the tree of Acharya, Das and Sundaram (2001), and report any negative or crossed spreads on it.

    Parameters
    ----------
    market : Market
        With spread curves.
    periods : int or Bond
        Their number; or a bond, for the tree on which the engine "tree" would value it.
    step : float, optional
        In years. By default the market's own, or else half a year, or the time between a bond's dates.

    Returns
    -------
    RatingTree
        Its nodes by path. `tree["uu/ud"]` is reached by both factors rising, then the rate rising and spreads falling.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> tree = rl.build_tree(rl.read_market("examples/markets/paper.toml"), 3)
    >>> tree.size, tree["uu/ud"].probability
    (21, 0.05859375)
    """
    if not isinstance(market, Market):
        raise InputError(f"the market is a {type(market).__name__}; pass a Market, from read_market")
    check_step(step)
    if hasattr(periods, "claim"):
        dates = claim_dates(periods.claim(market.chain, market.date))
    elif isinstance(periods, int | np.integer) and periods >= 1:
        step = step or market.step or 0.5
        dates = {checked_periods(periods) * step: "horizon"}
    else:
        raise InputError(f"periods is {periods!r}; give a whole number, 1 or more, or a bond")
    return RatingTree(TreeModel(market, tree_times(market, dates, step)))


class RatingTree(Shown):
    """A tree made by `build_tree`. `tree["uu/ud"]` is a node; nodes are computed when they are asked for.

    Attributes
    ----------
    times : the dates, in years, from 0 to the horizon. The last nodes stand at the last date but one.
    size : the number of nodes.
    method, by_rating : the choices made, and today's premia, default probabilities and implied recoveries.
    """

    def __init__(self, model: TreeModel) -> None:
        model.check_size()
        watch = Watch(model)

        def visit(level: int, prices: Floats, transition: Transition, weights: Floats) -> Floats:
            transition.survivors()  # so that an invalid matrix is refused now, also at the last level
            watch.look(level, prices, transition, weights)
            return weights

        model.walk(visit, np.ones(1))
        watch.report()
        self._model, self.root = model, Node.root(model)
        self.times, self.size = tuple(model.times.tolist()), model.size
        self.method, self.by_rating = model.describe(), model.migration.by_rating()

    def __repr__(self) -> str:
        return f"<RatingTree: {self._model.periods} periods, {len(self._model.branches)} branches, {self.size:,} nodes>"

    def _facts(self) -> Mapping[str, object]:
        return {**self.method, "nodes": f"{self.size:,}", "today": self.by_rating}

    def __getitem__(self, path: str) -> Node:
        node = self.root
        for branch in str(path).split("/") if path not in (ROOT, "") else ():
            if branch not in node.children:
                raise InputError(
                    f"the tree has no node '{path}'; give 'root', or up to {self._model.periods - 1} of the branches "
                    f"{', '.join(self._model.branches.labels[:16])}, joined by '/'"
                )
            node = node.children[branch]
        return node

    def __iter__(self) -> Iterator[Node]:
        return iter(self.nodes())

    def nodes(self) -> list[Node]:
        """Every node, level by level."""
        _check_small(self.size, MOST_LISTED, "list")
        nodes = [self.root]
        for node in nodes:
            nodes.extend(node.children.values())
        return nodes

    def values(self, bond: Bond) -> pd.DataFrame:
        """A bond's dirty value per 100 at each node before it matures, by rating, after any coupon that is due there.

        Between coupon dates, the running coupon is taken to have been set by the column's rating. A bond that
        remembers past ratings has columns (rating, memory), where memory 0 is that of a bond with no history.
        """
        market, full = self._model.market, self._model
        claim = bond.claim(market.chain, market.date)
        check_features(Tree(), claim, market)
        if market_for(claim, market) is not market:
            raise InputError(
                f"the tree holds the curves of senior debt, and the bond is {claim.seniority}; use `price`"
            )
        check_on_grid(claim_dates(claim), full.times, "the tree", "the tree: build_tree(market, bond) has its dates")
        model = type(full)(market, full.times[: np.abs(full.times - claim.maturity).argmin() + 1])
        _check_small(model.size, MOST_LISTED, "list")
        if market.issuer_spread is not None and bond.rating is None and len(market.chain) > 1:
            raise InputError("the market gives the issuer's own curve, but not its rating; give the bond a rating")
        start = 0 if market.issuer_spread is None or bond.rating is None else find_state(market.chain, bond.rating)
        pairs = model.migration.pairs(claim.update, claim.memory, np.arange(len(market.chain)))
        induction = TreeInduction(model, claim, pairs, record=True)
        induction.run(model.issuer_shift(start))
        labels, branches = [market.chain.labels[state] for state in pairs.state], model.branches.labels
        columns = pd.Index(labels, name="rating")
        if len(claim.update) > 1:
            columns = pd.MultiIndex.from_arrays([labels, pairs.memory], names=["rating", "memory"])
        paths, order, index, rows = [""], np.zeros(1, dtype=np.intp), [], []
        for level in range(model.periods):
            index += [path[1:] or ROOT for path in paths]
            rows.append(induction.recorded[level].T[order])
            if level + 1 < model.periods:
                order = (order[:, None] + len(paths) * np.arange(len(branches))).ravel()
                paths = [f"{path}/{branch}" for path in paths for branch in branches]
        return pd.DataFrame(np.concatenate(rows), index=pd.Index(index, name="node"), columns=columns)

    def martingale_residuals(self) -> pd.DataFrame:
        """By date and curve, the largest relative error of (4.3) over all nodes and maturities.

        It is computed from the children's own zero prices, so it shows any drift that allows an arbitrage.
        """
        model = self._model
        worst = np.zeros((model.periods - 1, len(model.root)))

        def visit(level: int, prices: Floats, transition: Transition, weights: Floats) -> Floats:
            if level < len(worst):
                children = model.move(level, prices, transition).children()
                mean = model.branching[level].probabilities @ children.reshape(*children.shape[:2], -1, len(weights))
                mean[1:] = migrate(transition.survivors(), mean[1:].swapaxes(0, 1)).swapaxes(0, 1)
                errors = np.abs(prices[:, :1] * mean / prices[:, 1:] - 1)
                worst[level] = np.maximum(worst[level], errors.max(axis=(1, 2)))
            return weights

        model.walk(visit, np.ones(1))
        index = pd.Index(model.times[: len(worst)], name="time")
        return pd.DataFrame(worst, index=index, columns=["risk_free", *model.market.chain.labels])

    def to_networkx(self, bond: Bond | None = None) -> nx.DiGraph:
        """A graph of the nodes by path. Its attributes are plain numbers and text, so any of networkx's writers works.

        Nodes have level, time, probability, state_price, short_rate and, for each rating, its whole short spread as
        `spread_<rating>`; with a bond, also `value_<rating>` until it matures. Edges have branch and probability.
        """
        _check_small(self.size, MOST_DRAWN, "export")
        graph, model = nx.DiGraph(**self.method), self._model
        names = ["short_rate", *(f"spread_{label}" for label in model.market.scale.labels)]
        for node in self.nodes():
            rate, *spreads = node.curves.to_numpy()[0].tolist()
            short = dict(zip(names, [rate, *np.cumsum(spreads).tolist()], strict=True))
            place = {"level": node.level, "time": node.time}
            graph.add_node(node.path, **place, probability=node.probability, state_price=node.state_price, **short)
            chances = model.branching[node.level].probabilities
            for (branch, child), chance in zip(node.children.items(), chances, strict=False):
                graph.add_edge(node.path, child.path, branch=branch, probability=float(chance))
        if bond is not None:
            values = self.values(bond)
            keys = (key if isinstance(key, str) else f"{key[0]}_{key[1]}" for key in values.columns)
            nx.set_node_attributes(graph, values.set_axis([f"value_{key}" for key in keys], axis=1).to_dict("index"))
        return graph


def _check_small(size: int, limit: int, verb: str) -> None:
    if size > limit:
        raise InputError(
            f"the tree has {size:,} nodes, too many to {verb}: the limit is {limit:,}; use fewer periods, or read "
            "single nodes by their path"
        )

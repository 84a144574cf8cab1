"""Tables 1-4 of Acharya, Das and Sundaram (2001), from the example of their sections 6 and 7."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lattice.curves.curve import Curve
from lattice.curves.forward_volatility import GridVolatility
from lattice.deferred import pd
from lattice.errors import collecting
from lattice.market import Market
from lattice.ratings.migration import Migration
from lattice.tree.model import TreeModel
from products.claims.bond import Bond
from products.claims.claim import FACE
from products.contracts.coupons import Coupon
from products.measures.rating_tree import RatingTree
from validation.papers.ads_departures import AsPublished
from validation.papers.ads_printed import CURVES, NOTES

TITLES = {
    1: "Forward rates and inter-rating spreads",
    2: "Zero-coupon prices",
    3: "The credit-sensitive note",
    4: "The credit-insensitive note",
}
TOLERANCE = 1e-6  # the last printed digit
SENSITIVE = Bond(maturity=1.5, frequency=2, coupon=Coupon(by_rating={"I": 0.0935, "J": 0.1275}))
INSENSITIVE = Bond(maturity=1.5, frequency=2, coupon=Coupon(rate=0.0935))
MISPRINTS = {
    (2, "root", "Pi_J", 3): "misprint: s_J taken as 0.04, not 0.05",
    (4, "root", "J", 3): "misprint: the first coupon taken as 0.06375, not 0.04675",
}
_TIMES = np.array([0.0, 0.5, 1.0, 1.5])


def paper_market() -> Market:
    """The inputs of section 6."""
    forwards = np.array([[0.06, 0.07, 0.08], [0.02, 0.02, 0.03], [0.04, 0.04, 0.05]])
    with collecting():  # how well a generator fits is beside the point: the tree uses the matrix itself
        migration = Migration.from_matrix(
            ("I", "J"), [[0.70, 0.20, 0.10], [0.10, 0.75, 0.15], [0.0, 0.0, 1.0]], period=0.5, measure="risk-neutral"
        )
    return Market(
        rates=Curve.from_forwards(_TIMES[1:], forwards[0]),
        spreads=tuple(Curve.from_forwards(_TIMES[1:], spread) for spread in forwards[1:].cumsum(axis=0)),
        volatility=GridVolatility(
            [0.010, 0.011, 0.012],
            [[0.005, 0.006, 0.006], [0.005, 0.006, 0.007]],
            [[1, 0.25, 0.25], [0.25, 1, 1], [0.25, 1, 1]],
        ),
        migration=migration,
        step=0.5,
    )


def reproduce(*, as_published: bool = False) -> pd.DataFrame:
    """One row a cell: table, node, column, period, value, printed, difference and remark.

    The values follow the paper's equations, or with `as_published` the four departures from them.
    """
    tree = RatingTree((AsPublished if as_published else TreeModel)(paper_market(), _TIMES))
    frame = pd.DataFrame(_cells(tree), columns=["table", "node", "column", "period", "value", "printed"])
    frame["difference"] = frame["value"] - frame["printed"]
    frame["remark"] = [MISPRINTS.get(tuple(key), "") for key in frame.iloc[:, :4].itertuples(index=False)]
    return frame.sort_values("table", kind="stable", ignore_index=True)


def _cells(tree: RatingTree) -> Iterator[tuple[int, str, str, int, float, float]]:
    notes = np.hstack([(values := tree.values(SENSITIVE)), tree.values(INSENSITIVE)]) / FACE
    curve_columns = [(1, "f"), (1, "s_I"), (1, "s_J"), (2, "P"), (2, "Pi_I"), (2, "Pi_J")]
    note_columns = [(3, "I"), (3, "J"), (4, "I"), (4, "J")]
    pending = [tree.root]
    while pending:  # depth first, as the paper lays its tables out
        node = pending.pop()
        pending.extend(reversed(node.children.values()))
        for period, row in enumerate(np.hstack([node.curves, node.zero_prices]), node.level + 1):
            for (table, column), value, printed in zip(curve_columns, row, CURVES[node.path, period], strict=True):
                yield table, node.path, column, period, value, printed
        row = notes[values.index.get_loc(node.path)]
        for (table, column), value, printed in zip(note_columns, row, NOTES[node.path], strict=True):
            yield table, node.path, column, 3, value, printed

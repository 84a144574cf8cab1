"""The result of a horizon run, labelled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, suggest
from products.books.horizon.outcomes import Outcomes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HorizonRisk(Shown):
    """The distribution of a book's value at a horizon. Amounts are in the currency of the faces.

    Attributes
    ----------
    value : float
        The book's value today.
    mean, deviation : float
        Of its value at the horizon, with the cash received until then.
    mean_stderr, deviation_stderr : float
        Their standard errors. Under a copula the mean is exact.
    levels : DataFrame
        By level, `value_at_risk` and `expected_shortfall` as losses from the mean, with their standard errors.
    positions, issuers : DataFrame
        Contributions to each figure, which sum to the book's. Issuers with the largest shortfall come first.
    quantiles : Series
        By probability, the value under which the book ends.
    without_clauses : HorizonRisk or None
        The same figures in the same scenarios, for the same bonds with nothing linked to ratings.
    method : mapping
        The engine, the years, the dependence, the recovery, the number of scenarios and the seed.
    """

    value: float
    mean: float
    mean_stderr: float
    deviation: float
    deviation_stderr: float
    levels: pd.DataFrame
    positions: pd.DataFrame
    issuers: pd.DataFrame
    quantiles: pd.Series
    without_clauses: HorizonRisk | None
    method: Mapping[str, Any]
    _outcomes: Sequence[Outcomes]

    def _facts(self) -> Mapping[str, Any]:
        return {
            "years": self.method["years"],
            **{key: getattr(self, key) for key in ("value", "mean", "deviation", "levels")},
        }

    def end_states(self, position: str) -> pd.DataFrame:
        """One position's end states, best first, with their probabilities and its values per 100 of face.

        Parameters
        ----------
        position : str
            The position's id.

        Returns
        -------
        DataFrame
            By rating, `probability` and `value`. Default is last, at the mean recovery.

        Examples
        --------
        >>> import ratinglattice as rl
        >>> market = rl.read_market("examples/markets/notched.toml")
        >>> risk = rl.horizon_risk("examples/books/issuers.csv", market, correlation=0.2, paths=1000)
        >>> risk.end_states("ALDER-28").index[-2:].tolist()
        ['CCC', 'default']
        """
        ids = self.positions["id"].tolist()
        if position not in ids:
            raise InputError(f"there is no position {position!r:.60}; {suggest(str(position), ids[:20])}")
        own, row = self._outcomes[ids.index(position)], 0 if self.without_clauses else -1
        values = np.append(own.values[row, 0] + own.recovery * own.exposure[row], own.values[row, 1:])
        index = pd.Index(["default", *(own.labels[state] for state in own.states)], name="rating")
        return pd.DataFrame({"probability": own.chances, "value": values}, index).iloc[::-1]

"""The margin condition (M) of Bielecki, Crepey and Herbertsson, Proposition 3.2.

It asks that one agency's total intensity of moving from i to j be the same whatever the other agency's rating. Where it
holds, each agency's rating is a Markov chain by itself, with those totals as its generator.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, Ints
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError
from lattice.ratings.copula import intensities
from lattice.ratings.issuer import AGENCIES, agency_named


@dataclass(frozen=True, eq=False, repr=False)
class MarginCheck(Shown):
    """The outcome of `check_margins`.

    Attributes
    ----------
    holds : whether the condition holds for every agency.
    by_agency : for each agency: holds; error, the widest range of one move's intensity over the other agencies'
        ratings; and move, the one with that range.
    sp, moodys, fitch : the margins' generators, or None for an agency that is not in the chain. Where the condition
        fails they are means over the other agencies' ratings.
    """

    holds: bool
    by_agency: pd.DataFrame
    sp: pd.DataFrame | None = None
    moodys: pd.DataFrame | None = None
    fitch: pd.DataFrame | None = None

    def _facts(self) -> dict[str, object]:
        return {"holds": self.holds, "by_agency": self.by_agency}


def check_margins(generator: pd.DataFrame | ArrayLike, *, tolerance: float = 1e-12) -> MarginCheck:
    """Test whether each agency's rating is a Markov chain by itself under a joint generator.

    Parameters
    ----------
    generator : DataFrame or array
        A DataFrame indexed by tuples of ratings, as from `JointMigration.joint_generator`; or for two agencies an
        (n * n, n * n) array with the pair (i, h) at i n + h, or an (n, m, n, m) array.
    tolerance : float
        The widest range, in intensity a year, that still counts as no dependence on the other agencies' ratings.

    Returns
    -------
    MarginCheck
        Each agency's margin, and its worst move where the condition fails.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> own = rl.Migration.from_matrix(["A", "BBB"], [[0.9, 0.09, 0.01], [0.1, 0.85, 0.05]])
    >>> rl.check_margins(rl.JointMigration(own, own, fitch=own, copula=0.8).joint_generator()).holds
    True
    """
    matrix, states = _labelled(generator)
    named = [agency_named(name) for name in states.names]
    agencies = named if len(set(named) - {None}) == states.nlevels else AGENCIES
    rows, margins = [], {}
    for level in range(states.nlevels):
        grade, names = pd.factorize(states.get_level_values(level))
        margin, ranges = _margin(matrix, grade, len(names))
        source, target = np.unravel_index(ranges.argmax(), ranges.shape)
        error = float(ranges.max())
        move = f"{names[source]} to {names[target]}" if error > tolerance else ""
        rows.append({"holds": error <= tolerance, "error": error, "move": move})
        margins[str(agencies[level])] = pd.DataFrame(margin, index=names, columns=names)
    by_agency = pd.DataFrame(rows, index=pd.Index(list(margins), name="agency"))
    return MarginCheck(bool(by_agency["holds"].all()), by_agency, **margins)


def _margin(matrix: Floats, grade: Ints, count: int) -> tuple[Floats, Floats]:
    """One agency's mean generator, and the range of each of its intensities."""
    member = np.eye(count)[grade]
    totals = (matrix @ member) * (1 - member)
    mean = member.T @ totals / member.sum(axis=0)[:, None]
    return mean - np.diag(mean.sum(axis=1)), np.array([np.ptp(totals[grade == g], axis=0) for g in range(count)])


def _labelled(generator: pd.DataFrame | ArrayLike) -> tuple[Floats, pd.MultiIndex]:
    try:
        matrix = np.asarray(generator, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the joint generator is not a table of numbers; give its intensities a year") from None
    if isinstance(generator, pd.DataFrame) and generator.index.nlevels in (2, 3):
        states = generator.index
        if generator.columns.nlevels > 1 and not generator.columns.equals(states):
            if not (states.is_unique and sorted(generator.columns) == sorted(states)):
                raise InputError("the joint generator's rows and columns differ; list the same states, once each")
            matrix = matrix[:, generator.columns.get_indexer(states)]
    else:
        sizes = matrix.shape[:2] if matrix.ndim == 4 else (math.isqrt(math.isqrt(matrix.size)),) * 2
        states = pd.MultiIndex.from_product([range(size) for size in sizes])
        if matrix.shape == sizes * 2:
            matrix = matrix.reshape(len(states), len(states))
    if matrix.shape != (len(states), len(states)) or not matrix.size:
        raise InputError(
            f"the joint generator has shape {matrix.shape}; give a row and a column for each pair of ratings"
        )
    valid = np.isfinite(matrix).all(axis=1)
    if valid.all():
        valid = (intensities(matrix) >= 0).all(axis=1) & (np.abs(matrix.sum(axis=1)) <= 1e-9 * (1 - np.diag(matrix)))
    if not valid.all():
        raise InputError(
            f"row {'/'.join(map(str, states[valid.argmin()]))} is not that of a generator; only the diagonal may be "
            "negative, and each row must sum to 0"
        )
    return matrix, states

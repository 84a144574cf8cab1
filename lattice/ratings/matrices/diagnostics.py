"""What the graph of a migration's moves says of it, and whether any generator can match its matrix exactly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lattice.arrays import Floats
from lattice.deferred import nx, pd
from lattice.display import Shown, abridged
from lattice.ratings.matrices import generators

_LISTED = 6


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Diagnostics(Shown):
    """The structure of a migration.

    Attributes
    ----------
    cannot_default : ratings from which no path leads to default.
    absorbing : ratings that are never left.
    no_direct_default : ratings that reach default only through others.
    missing_moves : (from, to) of probability zero though a path joins them. Under any generator a path gives a
        positive probability, so one such move rules out an exact generator (Israel, Rosenthal and Wei, 2001).
    crossings : (better, worse) neighbours of which the better is likelier to default at some horizon up to 10 years.
    exact_generator : whether the matrix's principal logarithm is a valid generator.
    fit : by method, the sum and the largest of |exp(G) - P|. Empty if the generator was given.
    """

    cannot_default: tuple[str, ...]
    absorbing: tuple[str, ...]
    no_direct_default: tuple[str, ...]
    missing_moves: tuple[tuple[str, str], ...]
    crossings: tuple[tuple[str, str], ...]
    exact_generator: bool
    fit: pd.DataFrame

    @property
    def findings(self) -> tuple[str, ...]:
        """One sentence for each thing that is odd."""
        moves = abridged([f"{start} to {end}" for start, end in self.missing_moves], _LISTED)
        crossings = abridged([f"{better} above {worse}" for better, worse in self.crossings], _LISTED)
        lines = (
            (self.cannot_default, f"Cannot reach default: {', '.join(self.cannot_default)}."),
            (self.absorbing, f"Absorbing (never left): {', '.join(self.absorbing)}."),
            (self.no_direct_default, f"Default only through other ratings: {', '.join(self.no_direct_default)}."),
            (
                self.missing_moves,
                f"No exact generator exists: moves are reachable yet have probability zero ({moves}).",
            ),
            (not self.exact_generator and not self.missing_moves, "The matrix's logarithm is not a valid generator."),
            (self.crossings, f"Default curves are out of order within 10 years: {crossings}."),
        )
        return tuple(line for found, line in lines if found)


def diagnose(names: tuple[str, ...], generator: Floats, matrix: Floats | None, curves: Floats) -> Diagnostics:
    """See `Migration.diagnose`. `curves` are the ratings' probabilities of default, by horizon."""
    *ratings, default = names
    graph = nx.DiGraph()
    graph.add_nodes_from(names)
    moves = np.argwhere((generator if matrix is None else matrix) > 0)
    graph.add_edges_from((names[start], names[end]) for start, end in moves if start != end)
    reached = {name: nx.descendants(graph, name) for name in ratings}
    missing = [(a, b) for a in ratings for b in names if b in reached[a] and not graph.has_edge(a, b)]
    crossed = np.flatnonzero((np.diff(curves, axis=0) < -1e-12).any(axis=1))
    return Diagnostics(
        cannot_default=tuple(name for name in ratings if default not in reached[name]),
        absorbing=tuple(name for name in ratings if not reached[name]),
        no_direct_default=tuple(start for start, end in missing if end == default),
        missing_moves=() if matrix is None else tuple(missing),
        crossings=tuple((ratings[at], ratings[at + 1]) for at in crossed),
        exact_generator=matrix is None or (not missing and _is_embeddable(matrix)),
        fit=_fits(matrix),
    )


def _is_embeddable(matrix: Floats) -> bool:
    log = generators.logarithm(matrix)
    return log is not None and bool((log[~np.eye(len(log), dtype=bool)] > -1e-12).all())


def _fits(matrix: Floats | None) -> pd.DataFrame:
    rows = {}
    if matrix is not None:
        for method in generators.METHODS:
            generator, used = generators.fit_generator(matrix, method)
            errors = abs(generators.exponential(generator) - matrix)
            rows[used] = (errors.sum(), errors.max())
    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="method"), columns=["sum", "largest"])

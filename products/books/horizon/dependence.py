"""How issuers move together: each has a standard normal variable, part shared factors and part its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats
from lattice.checks import number
from lattice.deferred import pd
from lattice.errors import InputError, note, warn

MAX_TABLE = 3000
_ROUNDING = 1e-6


class Factors(NamedTuple):
    """(I, F) each issuer's loadings on independent factors, and how they came about, in words."""

    loadings: Floats
    wording: str


def factors_of(
    issuers: Sequence[str], correlation: float | pd.DataFrame | None, loadings: pd.DataFrame | None
) -> Factors:
    """With `loadings`, the correlation is that between their factors; without, between issuers."""
    if loadings is not None:
        return _several(issuers, correlation, loadings)
    if correlation is None:
        raise InputError(
            "nothing joins the issuers; give --correlation, such as 0.2, or a table of them, or --loadings"
        )
    if not hasattr(correlation, "columns"):
        rho = number("correlation", correlation, 0.0, 1.0)
        return Factors(np.full((len(issuers), 1), np.sqrt(rho)), f"one factor, correlation {rho:g}")
    sizes, vectors = np.linalg.eigh(_correlations(correlation, issuers, "issuer"))
    # What every direction has is each issuer's own, so a table of one number comes out as one factor.
    shared = sizes - max(sizes[0], 0.0)
    kept = (shared > 1e-10) | (np.arange(len(sizes)) == len(sizes) - 1)
    return Factors(vectors[:, kept] * np.sqrt(np.maximum(shared[kept], 0.0)), "a table of correlations")


def _several(issuers: Sequence[str], correlation: float | pd.DataFrame | None, table: pd.DataFrame) -> Factors:
    loadings, names = table.to_numpy(dtype=float)[_places(table, issuers, "issuer")], list(map(str, table.columns))
    if correlation is None:
        if len(names) > 1:
            note("the factors are taken to be independent; --correlation can join them")
        between = np.eye(len(names))
    elif hasattr(correlation, "columns"):
        between = _correlations(correlation, names, "factor")
    else:
        between = np.full((len(names),) * 2, number("correlation", correlation, 0.0, 1.0))
        np.fill_diagonal(between, 1.0)
    sizes, vectors = np.linalg.eigh(between)
    loadings = loadings @ (vectors * np.sqrt(np.maximum(sizes, 0.0)))
    explained = (loadings**2).sum(axis=1)
    if explained.max() > 1 + _ROUNDING:
        raise InputError(
            f"{_source(table)}: the factors explain {explained.max():.0%} of the variance of "
            f"{issuers[explained.argmax()]!r:.60}; give loadings whose squares sum to at most 1, such as 0.45"
        )
    return Factors(loadings, f"{len(names)} factor{'s' * (len(names) > 1)}")


def _correlations(table: pd.DataFrame, names: Sequence[str], kind: str) -> Floats:
    """The checked table, in the order of `names`."""
    source, labels = _source(table), list(map(str, table.index))
    if len(labels) > MAX_TABLE:
        raise InputError(f"{source}: it has {len(labels):,} rows, over the limit of {MAX_TABLE:,}; use --loadings")
    if odd := sorted(set(labels) ^ set(map(str, table.columns))):
        raise InputError(
            f"{source}: {odd[0]!r:.60} has a row or a column, but not both; give a square table with the same {kind}s "
            "down and across, or use --loadings for a table of issuers by factors"
        )
    places = _places(table, names, kind)
    whole = table.rename(columns=str)[labels].to_numpy(dtype=float)
    faults: Mapping[str, Floats] = {
        "give 1 on the diagonal": np.diag(np.abs(np.diag(whole) - 1)),
        'give a number from -1 to 1, such as 0.3 or "30%"': np.abs(whole) - 1,
        "the cell across the diagonal differs, so make the two equal": np.abs(whole - whole.T),
    }
    for remedy, excess in faults.items():
        for row, column in np.argwhere(~(excess <= _ROUNDING))[:1]:
            place = f"row {labels[row]!r:.60}, column {labels[column]!r:.60}"
            raise InputError(f"{source}: the correlation in {place} is {whole[row, column]:g}; {remedy}")
    matrix = whole[np.ix_(places, places)]
    sizes, vectors = np.linalg.eigh(matrix)
    if sizes[0] < -_ROUNDING:
        worst = ", ".join(f"{names[at]!r:.40}" for at in np.argsort(-np.abs(vectors[:, 0]))[:3])
        raise InputError(
            f"{source}: no variables can have these correlations, since the table is not positive semidefinite (its "
            f"least eigenvalue is {sizes[0]:.3g}); check those between {worst}"
        )
    return matrix


def _places(table: pd.DataFrame, names: Sequence[str], kind: str) -> list[int]:
    source, labels = _source(table), list(map(str, table.index))
    rows = {label: at for at, label in enumerate(labels)}
    if len(rows) < len(labels):
        twice = next(label for at, label in enumerate(labels) if rows[label] != at)
        raise InputError(f"{source}: the {kind} {twice!r:.60} has two rows; keep one")
    if unknown := [name for name in names if name not in rows]:
        more = f", nor for {len(unknown) - 1:,} more" if len(unknown) > 1 else ""
        raise InputError(f"{source}: there is no row for the {kind} {unknown[0]!r:.60}{more}; add one, spelled alike")
    if unused := sorted(rows.keys() - set(names)):
        warn(f"{source}: {len(unused):,} of its {kind}s, such as {unused[0]!r:.60}, are not needed, and are not used")
    return [rows[name] for name in names]


def _source(table: pd.DataFrame) -> str:
    return str(table.attrs.get("source", "the table"))

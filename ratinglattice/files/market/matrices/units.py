"""From figures in any unit, with rounding and withdrawals, to rows of probabilities that sum to 1."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError, suggest
from lattice.ratings.matrices.withdrawals import TREATMENTS, without_withdrawals
from lattice.ratings.scale import Scale
from ratinglattice.files.market.matrices.states import MatrixStates
from ratinglattice.files.tables import option
from ratinglattice.files.tables.numbers import UNITS

_WHOLE = {"fraction": 1.0, **UNITS}
_SPELLINGS = {
    "percent": "%",
    "pct": "%",
    "fractions": "fraction",
    "decimal": "fraction",
    "count": "counts",
    "bps": "bp",
}
_ZERO_MARKS = ("", "-", "--", "---", "–", "—", "−", ".")
_SLACK = 0.01
_LEAST_SUM = 0.3


@dataclass(frozen=True)
class Cleaning:
    """The user's options. `typed` is "matrix" or "generator" for figures written into a market file."""

    unit: str | None
    withdrawals: str
    shortfall: str | None
    typed: str | None = None

    def __post_init__(self) -> None:
        choices = {"unit": (*_WHOLE, "counts"), "withdrawals": TREATMENTS, "shortfall": ("withdrawn", "default")}
        for key, known in choices.items():
            if (given := getattr(self, key)) is not None:
                word = str(given).strip().lower().replace("_", "-").replace(" ", "-")
                word = _SPELLINGS.get(word, word)
                if word not in known:
                    raise InputError(f"{key} is '{given}'; {suggest(word, known)}")
                object.__setattr__(self, key, word)


def is_generator(states: MatrixStates, cleaning: Cleaning) -> bool:
    diagonal = np.diag(states.values)
    return cleaning.typed == "generator" or bool(not cleaning.typed and (diagonal <= 0).all() and diagonal.any())


def as_generator(states: MatrixStates, cleaning: Cleaning) -> Floats:
    """(K, K + 1) intensities. Withdrawal only ends the observation, so its intensity is dropped."""
    source, unit = states.source, states.source.unit or cleaning.unit or states.source.hint
    fastest = -np.diag(states.values).min()
    if not states.has_default:
        raise source.error("the generator has no column of default; add it as the last, headed D")
    if unit == "counts" or (unit is None and fastest > 5 and not cleaning.typed):
        raise source.error(
            f"intensities up to {fastest:g} a year may be fractions or percent; "
            f"set {option('unit', 'fraction')} or {option('unit', '%')}"
        )
    _check_unit(states, cleaning)
    if cleaning.withdrawals != "pro-rata" or cleaning.shortfall:
        source.warn("withdrawals and shortfall are not used, since the table is a generator")
    if not cleaning.typed:
        source.note("the diagonal is negative, so the table is read as a generator")
    if states.has_withdrawn:
        source.note("the intensities of withdrawal are left out")
    rates = states.values[:, :-1] + np.eye(*states.values[:, :-1].shape) * states.values[:, -1:]
    return np.asarray(rates / _WHOLE[unit or "fraction"])


def as_probabilities(states: MatrixStates, cleaning: Cleaning) -> tuple[Scale, Floats, Floats | None]:
    """The ratings that have any issuers, their (K, K + 1) probabilities, and their numbers of issuers if known."""
    source = states.source
    for row, column in np.argwhere(source.values[np.ix_(states.rows, states.cells)] < 0)[:1]:
        at = states.rows[row], states.cells[column]
        raise source.error(f"'{source.written[at]}' is negative; give a probability or a count", *at)
    states = _without_memorandum(states)
    sums = states.values.sum(axis=1)
    if not states.values[:, :-1].any():
        raise source.error("every figure is zero or missing; give the probabilities or counts of the moves")
    unit = _unit(states, cleaning, sums[sums > 0])
    if not states.has_default and (cleaning.shortfall != "default" or unit == "counts"):
        raise _no_default(states, sums[sums > 0], unit)
    if unit == "counts":
        _check_gaps(states, np.ones(len(sums), dtype=bool))
        shares = states.values / np.where(sums > 0, sums, 1)[:, None]
    else:
        shares = _completed(states, cleaning, _WHOLE[unit])
    if shares[:, -1].any():
        (source.note if states.has_withdrawn else source.warn)(
            f"withdrawals (up to {shares[:, -1].max():.2%} of a row) are {TREATMENTS[cleaning.withdrawals]}"
            + ("" if states.has_withdrawn else "; no column holds them, so they are what the rows lack of 100%")
        )
    elif cleaning.withdrawals != "pro-rata":
        source.warn(f"{option('withdrawals', cleaning.withdrawals)} is not used, since the table has no withdrawals")
    if cleaning.shortfall and (unit == "counts" or (sums[sums > 0] > _WHOLE[unit] * (1 - 1e-9)).all()):
        source.warn(f"{option('shortfall', cleaning.shortfall)} is not used, since no row falls short of 100%")
    issuers = sums if unit == "counts" else states.issuers
    return _without_empty(states, without_withdrawals(shares, cleaning.withdrawals), issuers)


def _without_memorandum(states: MatrixStates) -> MatrixStates:
    """Some tables have had withdrawals removed, and show them in a last column only for information."""
    sums, withdrawn = states.values[:, :-1].sum(axis=1), states.values[:, -1]
    for whole in (1.0, 100.0):
        if (abs(sums / whole - 1) < _SLACK / 4).all() and np.median(withdrawn) > _SLACK * whole:
            states.source.note("the rows sum to 100% without the withdrawals, which are taken as already removed")
            return replace(states, values=np.column_stack([states.values[:, :-1], 0 * withdrawn]))
    return states


def _check_unit(states: MatrixStates, cleaning: Cleaning) -> None:
    source = states.source
    if source.unit and cleaning.unit not in (None, source.unit):
        raise source.error(f'the cells are marked {source.unit}, but unit = "{cleaning.unit}"; drop that option')


def _unit(states: MatrixStates, cleaning: Cleaning, sums: Floats) -> str:
    source = states.source
    _check_unit(states, cleaning)
    if given := cleaning.unit or source.unit:
        return given
    whole_numbers = bool((states.values == states.values.round()).all())
    for unit, whole in _WHOLE.items():
        typical, near = np.median(sums) / whole, abs(sums / whole - 1) < 0.05
        if whole_numbers and source.hint != unit and near.mean() <= 0.5:
            continue
        if _LEAST_SUM < typical < 1.1 and (unit != "bp" or near.all()):
            if unit != "fraction":
                source.note(
                    f"the figures are read as {'percent' if unit == '%' else 'basis points'}, by their row sums"
                )
            return unit
    # Counts and whole percentages give the same matrix, unless it matters what the rows lack of 100.
    matters = (cleaning.withdrawals != "pro-rata" or cleaning.shortfall) and sums.min() > 50 and sums.max() < 105
    if not whole_numbers or (matters and not states.has_withdrawn):
        raise source.error(
            f"rows sum to between {sums.min():.6g} and {sums.max():.6g}, which does not tell the unit; "
            f"correct the figures, or set {option('unit', 'counts')} or {option('unit', '%')}"
        )
    source.note(f"the figures are read as counts, {sums.sum():,.0f} in all")
    return "counts"


def _no_default(states: MatrixStates, sums: Floats, unit: str) -> InputError:
    remedy = f"add the column, or name it with {option('default', 'LABEL')}"
    if unit == "counts":
        return states.source.error(f"there is no column of default; {remedy}")
    lack = 1 - sums / _WHOLE[unit]
    why = (
        f"the rows lack up to {lack.max():.2%} of 100%, but that is not a default rate, as it may hold withdrawn "
        "ratings (NR) too"
        if lack.max() > _SLACK
        else "the rows sum to 100% without one, so the matrix says nothing of default"
    )
    settle = f"if what the rows lack is all default, set {option('shortfall', 'default')}"
    return states.source.error(f"there is no column of default (D): {why}; {remedy}; or, {settle}")


def _slack(states: MatrixStates, whole: float) -> Floats:
    """(K,) how far rounding can move a row's sum: half the last digit for each entry, and never under `_SLACK`."""
    percent = 100 * states.values / whole
    step = next((step for step in (1, 0.1) if np.allclose(percent / step, np.round(percent / step))), 0) / 100
    return np.clip(step / 2 * (np.count_nonzero(states.values, axis=1) + 1), _SLACK, 0.05) + 1e-12


def _completed(states: MatrixStates, cleaning: Cleaning, whole: float) -> Floats:
    """(K, K + 2) shares that sum to 1. What a row lacks is rounding, or withdrawals where most rows lack some."""
    shares, slack = states.values / whole, _slack(states, whole)
    if cleaning.typed:
        slack = np.minimum(slack, _SLACK + 1e-12)
    sums = shares.sum(axis=1)
    used = sums > 0
    short = used & (sums < 1 - slack)
    _check_gaps(states, short)
    general = 2 * short.sum() > used.sum() > 1 and not states.has_withdrawn and not cleaning.typed
    meaning = cleaning.shortfall or ("withdrawn" if general else None)
    wrong = (sums > 1 + slack) | (short & (meaning is None))
    if not cleaning.shortfall:
        wrong |= short & (sums < np.maximum(_LEAST_SUM, np.median(sums) - 0.4))
    for row in np.flatnonzero(wrong)[:1]:
        hint = f", or if the rest was withdrawn set {option('shortfall', 'withdrawn')}" if sums[row] < 1 else ""
        if (states.values == states.values.round()).all():
            hint += f", or if these are counts set {option('unit', 'counts')}"
        raise states.source.error(
            f"the row of {states.scale.labels[row]} sums to {sums[row] * whole:.6g}, not {whole:g}; correct it{hint}",
            states.rows[row],
        )
    if meaning:
        lack = np.where(used, np.maximum(1 - sums, 0), 0)
        shares[:, -2 if meaning == "default" else -1] += lack
        sums = sums + lack
        if meaning == "default":
            states.source.note(f"what the rows lack of 100% (up to {lack.max():.2%}) is counted as default")
    if abs(sums[used] - 1).max() > 1e-9:
        low, high = sums[used].min() * whole, sums[used].max() * whole
        states.source.note(f"rows sum to between {low:.10g} and {high:.10g}, and are rescaled to {whole:g}")
    return np.asarray(shares / np.where(used & (abs(sums - 1) > 1e-15), sums, 1)[:, None])


def _check_gaps(states: MatrixStates, unproven: np.ndarray) -> None:
    """A dash or a blank is zero. Any other mark for a missing value is zero only if the row sums without it."""
    source = states.source
    gaps = np.argwhere(np.isnan(source.values[np.ix_(states.rows, states.cells)]))
    for row, column in gaps:
        at = states.rows[row], states.cells[column]
        staying = states.scale.find(source.columns[at[1]]) == row and np.median(np.diag(states.values) > 0)
        if unproven[row] and states.values[row].sum() > 0 and (source.written[at] not in _ZERO_MARKS or staying):
            if staying and states.values[row].sum() < 10 and (states.values == states.values.round()).all():
                continue  # a few issuers may all have moved
            raise source.error(f"the figure is missing ('{source.written[at]}'); fill it in, with 0 if it is zero", *at)
    if len(gaps):
        source.note(f"{len(gaps)} blank, dashed or missing cells are read as zero")


def _without_empty(states: MatrixStates, matrix: Floats, issuers: Floats | None) -> tuple[Scale, Floats, Floats | None]:
    """A rating that nobody started in has no row to go by, so moves into it go to the nearest that has."""
    filled = np.asarray(matrix.any(axis=1))
    if filled.all():
        return states.scale, matrix, issuers
    kept, labels = np.flatnonzero(filled), np.array(states.scale.labels)
    nearest = abs(np.arange(len(filled))[:, None] + 0.1 - kept).argmin(axis=1)
    moved = [f"{labels[at]} as {labels[kept[nearest[at]]]}" for at in np.flatnonzero(~filled) if matrix[:, at].any()]
    states.source.warn(
        f"no issuer is followed from {', '.join(labels[~filled])}, so the scale goes without"
        + (f"; moves there count {', '.join(moved)}" if moved else "")
    )
    merged = matrix[kept] @ np.eye(len(kept) + 1)[np.append(nearest, len(kept))]
    return Scale(tuple(labels[kept].tolist())), merged, None if issuers is None else issuers[kept]

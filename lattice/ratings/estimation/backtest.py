"""How much outlooks improve the forecast of next year's rating, out of sample.

For each calendar year, two forecasts of whether a series ends it higher, level or lower are made from earlier years
alone. The first knows the rating on the last day of the year before: its chances are that rating's past shares, drawn
toward the shares of all ratings as if by `PRIOR_ISSUERS` more issuers. The second also knows the outlook, which
multiplies those odds by factors fitted to the same past years.
"""

from __future__ import annotations

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.deferred import pd
from lattice.errors import InputError, note, warn
from lattice.ratings.estimation.history import OUTLOOK_GROUPS, RatingHistory, date_text

PRIOR_ISSUERS = 20.0
_LOWER = 2


def backtest(history: RatingHistory, first: int, last: int | None = None) -> pd.DataFrame:
    """The scores of both forecasts in each year from `first` to `last`, and over "all" of them.

    `log_loss` is the mean of -ln(chance given to what happened), `brier` the mean squared error of the three chances,
    and `auc` the chance that a series that fell was thought likelier to than one that did not. Each has a twin with
    outlooks. `gain` is the share of the log loss that outlooks remove, and `gain_error` its standard error by issuer.
    """
    opening, closing = (int(date_text(day)[:4]) for day in (history.start, history.end))
    last = closing - (_new_year(closing + 1) - history.end > 31) if last is None else last
    if (history.outlook == OUTLOOK_GROUPS.index("none")).all():
        raise InputError("the history has no outlooks to test; add a column of them, or leave out the backtest")
    if not opening + 2 <= first <= last <= closing:
        raise InputError(
            f"the backtest is of {first} to {last}, but the history runs from {date_text(history.start)} to "
            f"{date_text(history.end)}; give years within it, from {opening + 2} on, so that a whole year comes before"
        )
    if (short := _new_year(last + 1) - history.end) > 0:
        (warn if short > 31 else note)(f"the backtest's year {last} ends with the history, {short} days early")
    past = np.zeros((len(history.scale), len(OUTLOOK_GROUPS), 3))
    tested = {}
    for year in range(opening + 1, last + 1):
        cohort = history.cohort(_new_year(year), min(_new_year(year + 1), history.end))
        cells = cohort.rating, history.outlook[cohort.action]
        outcomes = np.sign(cohort.end - cohort.rating) + 1
        if year >= first and len(outcomes):
            chances = np.stack([forecast[cells] for forecast in _forecasts(past)], axis=1)
            tested[str(year)] = chances, outcomes, history.issuer[cohort.action]
        np.add.at(past, (*cells, outcomes), 1)
    if not tested:
        raise InputError(f"no issuer is rated at the start of any year from {first} to {last}; give other years")
    tested["all"] = tuple(map(np.concatenate, zip(*tested.values(), strict=True)))  # type: ignore[assignment]
    return pd.DataFrame([_scores(*sample) for sample in tested.values()], index=pd.Index(list(tested), name="year"))


def _new_year(year: int) -> int:
    """The last day before this year."""
    return int(np.datetime64(f"{year - 1:04d}-12-31").astype(int))


def _forecasts(past: Floats) -> tuple[Floats, Floats]:
    """(K, G, 3) the chances by rating alone, and by rating and outlook, from past counts of that shape."""
    by_rating, overall = past.sum(axis=1, keepdims=True), past.sum(axis=(0, 1)) + 1
    possible = np.ones_like(past)
    possible[0, :, 0] = 0  # the best rating cannot rise
    plain = _shares((by_rating + PRIOR_ISSUERS * overall / overall.sum()) * possible)
    factors = np.ones(past.shape[1:])
    for _ in range(200):
        expected = (_shares(plain * factors) * past.sum(axis=2, keepdims=True)).sum(axis=0)
        factors = (past.sum(axis=0) + 1) / (expected / factors + 1)  # one made-up case each keeps a rare outlook near 1
    return plain, _shares(plain * factors)


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _scores(chances: Floats, outcomes: Ints, issuers: Ints) -> dict[str, float]:
    """`chances` is (n, 2, 3): without outlooks and with them."""
    happened = np.eye(3)[outcomes][:, None]
    losses = -np.log((chances * happened).sum(axis=2))
    fell = outcomes == _LOWER
    both = {
        "log_loss": losses.mean(axis=0),
        "brier": ((chances - happened) ** 2).sum(axis=2).mean(axis=0),
        "auc": [_auc(chances[:, side, _LOWER], fell) for side in range(2)],
    }
    scores: dict[str, float] = {"ratings": len(outcomes), "lower": int(fell.sum())}
    for name, (plain, informed) in both.items():
        scores |= {name: plain, f"{name}_outlooks": informed}
    gain = 1 - losses[:, 1].sum() / losses[:, 0].sum()
    residuals = np.bincount(issuers, (1 - gain) * losses[:, 0] - losses[:, 1])
    return scores | {"gain": gain, "gain_error": np.linalg.norm(residuals) / losses[:, 0].sum()}


def _auc(chances: Floats, fell: np.ndarray) -> float:
    others = np.sort(chances[~fell])
    if not (fell.any() and len(others)):
        return np.nan
    beaten = np.searchsorted(others, chances[fell], "left") + np.searchsorted(others, chances[fell], "right")
    return float(beaten.mean() / 2 / len(others))

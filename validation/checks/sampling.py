"""The exact engine against simulations of the same model.

A difference may be as large as the measured discretisation error, plus what a rare event that no path met could add,
plus the one-sided bias of a least-squares rule. What is left, in standard errors, is the score. Its limit is set so
that a right model fails any of a run's comparisons by chance less than once in 10,000 runs (Bonferroni).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from lattice.arrays import Floats, Ints
from lattice.hjm.paths.conditional import SCRAMBLES
from products.claims.claim import FACE, Claim
from products.engines.base import Engine
from products.engines.choice import choose_engine
from products.engines.recombining.simulation.engine import LatticeMonteCarlo
from validation.checks.case import Case, NotApplicable, Outcome
from validation.checks.steps import discretisation_error

FALSE_ALARM = 1e-4
RULE_BIAS = 0.005  # of the options' value, that a fitted rule of exercise may lose
_SCORE = "z past allowance"
_ROUNDING = 1e-8
_INTERPOLATION = 2e-5  # per 100: the lattice's polynomials in the payment lag, which no step refines
_RULE_FLOOR = 0.003  # per 100, on either side
_RULE_SHARE, _RULE_PATHS = 0.4, 40_000  # least squares takes this share of the paths; with fewer, its bias hides faults
_FEWER = (64, 16, 4)


def comparisons(case: Case) -> int:
    """No fewer than the scores that a run takes."""
    return 4 * len(case.starts) + len(_FEWER) + 1


def _tail(case: Case) -> float:
    return FALSE_ALARM / comparisons(case) / 2


def limit(case: Case, *, scrambled: bool = False) -> float:
    """The greatest score allowed. An error from a few scrambles is itself uncertain, so it takes Student's law."""
    return -float(stdtrit(SCRAMBLES - 1, _tail(case)) if scrambled else ndtri(_tail(case)))


def _unseen(case: Case, paths: int | Ints) -> Floats:
    """What a great loss can be worth, if it is so rare that all the paths might miss it."""
    return np.asarray(-math.log(_tail(case)) * _great_loss(case) / paths)


def _great_loss(case: Case) -> float:
    """A default; or on the lattice's paths, which draw none, a fall through the ratings."""
    return FACE / 4 if case.engine.calibrated else FACE


def _seed(case: Case, purpose: int) -> int:
    return int(np.random.SeedSequence([case.seed, purpose]).generate_state(1)[0])


def _plain(case: Case, paths: int, seed: int) -> Engine:
    own = {"estimator": "plain"} if case.engine.calibrated else {"step": getattr(case.engine, "step", None)}
    return choose_engine(case.abilities.simulation, case.market, paths=paths, seed=seed, **own)


def _sampled(case: Case, engine: Engine, claim: Claim, starts: Ints) -> tuple[Floats, Floats]:
    valuation = engine.value(claim, case.source, starts)
    assert valuation.stderr is not None
    return valuation.values, valuation.stderr


def scores(difference: Floats, stderr: Floats, below: Any, above: Any) -> Floats:
    """Standard errors by which simulated less exact values lie outside the allowances `below` and `above`."""
    excess = np.maximum(np.maximum(difference - above, -difference - below), 0.0)
    return np.asarray(excess / np.maximum(stderr, _ROUNDING))


def _compare(case: Case, name: str, engine: Engine, claim: Claim, below: Any, above: Any = None) -> tuple[float, str]:
    """Add rows to the table of simulations. Returns their greatest score, and the widest gap in words."""
    exact, (values, stderr) = case.value(claim), _sampled(case, engine, claim, case.starts)
    error, difference = discretisation_error(case, claim), values - exact
    below, above = error + below, error + (below if above is None else above)
    rows = {
        "comparison": name,
        "rating": case.labels(),
        "exact": exact,
        "simulated": values,
        "stderr": stderr,
        "z": difference / np.where(stderr > _ROUNDING, stderr, np.nan),
        "allowance": np.where(difference > 0, above, below),
        "score": scores(difference, stderr, below, above),
    }
    earlier = [case.tables["simulation"]] if "simulation" in case.tables else []
    case.tables["simulation"] = pd.concat([*earlier, pd.DataFrame(rows)], ignore_index=True)
    worst = int((np.abs(difference) / np.maximum(stderr, _ROUNDING)).argmax())
    gap = (
        f"{case.labels()[worst]} differs by {difference[worst]:+.2g}, with a standard error of {stderr[worst]:.2g} "
        f"and an allowance of {np.asarray(rows['allowance'])[worst]:.2g}"
    )
    return float(np.max(rows["score"])), gap


def _subject(case: Case) -> str:
    return "the bond without its calls and puts" if case.claim.exercises else "the bond"


def simulated_zero(case: Case) -> Outcome:
    engine = _plain(case, case.paths, _seed(case, 1))
    claim = case.zero(case.claim.times) if case.abilities.dates_set_steps else case.final_zero  # on the bond's dates
    score, gap = _compare(case, "zero, plain", engine, claim, _unseen(case, case.paths))
    detail = f"the mean discounted payoff of the issuer's zero to maturity, on {case.paths:,} paths, against its price"
    return Outcome(score, limit(case), _SCORE, f"{detail}. {gap}")


def plain_sampling(case: Case) -> Outcome:
    engine = _plain(case, case.paths, _seed(case, 0))
    score, gap = _compare(case, "bond, plain", engine, case.straight, _unseen(case, case.paths))
    detail = f"{_subject(case)} on {case.paths:,} paths of {engine.name}, with no control variate"
    return Outcome(score, limit(case), _SCORE, f"{detail}. {gap}")


def fast_estimator(case: Case) -> Outcome:
    if not (case.claim.follows_rating or case.claim.index_weights().any() or case.market.recovers_face):
        raise NotApplicable("the coupons are fixed, so this estimator returns cash flows times zeros")
    allowance = _INTERPOLATION + _within_periods(case)
    score, gap = _compare(case, "bond, fast", LatticeMonteCarlo(seed=_seed(case, 2)), case.straight, allowance)
    detail = f"{_subject(case)}, with control variates and, where it can, ratings integrated out: the sharpest test"
    if case.claim.index_terms.in_arrears:
        detail += ". The lattice leaves out how an overnight rate moves with spreads within a period, which is allowed"
    return Outcome(score, limit(case, scrambled=True), _SCORE, f"{detail}. {gap}")


def _within_periods(case: Case) -> Floats | float:
    """A bound on the covariance, within each period, of a rate in arrears with the discount at the issuer's spread."""
    claim, dynamics = case.claim, case.model.process.dynamics
    if not claim.index_terms.in_arrears:
        return 0.0
    dates = np.maximum(claim.times, 0.0)
    spreads = np.abs([np.diff(case.model.issuer_spread(start).integral(dates)) for start in case.starts])
    scale = abs(dynamics.rho) * dynamics.sigma * dynamics.eta.max() / 3
    return np.asarray(scale * spreads @ (claim.index_weights() * np.diff(dates) ** 2))


def least_squares(case: Case) -> Outcome:
    if not case.claim.exercises:
        raise NotApplicable("the bond has no call or put")
    if case.abilities.dates_set_steps:
        raise NotApplicable("the tree's simulation does not value calls or puts; see the limiting cases")
    paths, kinds = max(int(_RULE_SHARE * case.paths), _RULE_PATHS), {right.kind for right in case.claim.exercises}
    worth = {kind: _worth(case, kind) if kind in kinds else 0.0 for kind in ("call", "put")}
    below, above = (_RULE_FLOOR + RULE_BIAS * worth[kind] for kind in ("put", "call"))
    engine = LatticeMonteCarlo(paths=paths, seed=_seed(case, 3))
    score, gap = _compare(case, "with options, least squares", engine, case.claim, below, above)
    side = "either way" if len(kinds) > 1 else "upward" if "call" in kinds else "downward"
    detail = (
        f"the whole bond on {paths:,} paths. The fitted rule of exercise is not the best, which biases the simulation "
        f"{side}; {RULE_BIAS:.1%} of the options' value is allowed for that"
    )
    return Outcome(score, limit(case), _SCORE, f"{detail}. {gap}")


def _worth(case: Case, kind: str) -> Floats:
    """What the rights of one kind change in the whole bond's value."""
    others = tuple(right for right in case.claim.exercises if right.kind != kind)
    return np.abs(
        case.value(case.claim) - case.value(replace(case.claim, exercises=others) if others else case.straight)
    )


def _by_paths(case: Case) -> pd.DataFrame:
    """Independent plain estimates of the central state's value, on ever more paths."""
    if "paths" not in case.tables:
        counts = np.array([*(max(case.paths // fewer, 100) for fewer in _FEWER), case.paths])
        engines = [_plain(case, int(count), _seed(case, 4 + i)) for i, count in enumerate(counts)]
        values, stderr = np.hstack([_sampled(case, each, case.straight, np.array([case.central])) for each in engines])
        place = len(case.starts) // 2
        exact = case.value(case.straight)[place]
        allowance = discretisation_error(case, case.straight)[place] + _unseen(case, counts)
        columns = {"paths": counts, "exact": exact, "simulated": values, "stderr": stderr}
        score = scores(values - exact, stderr, allowance, allowance)
        z = (values - exact) / np.where(stderr > _ROUNDING, stderr, np.nan)
        case.tables["paths"] = pd.DataFrame({"rating": case.labels()[place], **columns, "z": z, "score": score})
    return case.tables["paths"]


def path_errors(case: Case) -> Outcome:
    table = _by_paths(case)
    counts = ", ".join(f"{count:,}" for count in table["paths"])
    detail = f"independent runs of {counts} paths, each against the exact value of {_subject(case)}"
    return Outcome(float(np.max(table["score"].to_numpy())), limit(case), _SCORE, detail)


def path_order(case: Case) -> Outcome:
    (few, many), (rough, fine) = _by_paths(case)[["paths", "stderr"]].to_numpy()[[1, -1]].T
    if min(rough, fine) <= _ROUNDING:
        raise NotApplicable("the paths all gave the same value, so there is no error to shrink")
    span = math.log(many / few)
    order = math.log(rough / fine) / span
    # The noise of a standard error grows with the kurtosis, which a great loss can raise to (loss / deviation)^2.
    kurtosis = 6 + (_great_loss(case) / fine) ** 2 / many
    tolerance = limit(case) * math.sqrt(kurtosis / few) / 2 / span
    detail = f"the standard error falls as the paths to the power {order:.3f}; the figure is its distance from 0.5"
    if tolerance > 0.2:
        return Outcome(abs(order - 0.5), None, "power", f"{detail}. A verdict would need more --paths")
    return Outcome(abs(order - 0.5), tolerance, "power", detail)

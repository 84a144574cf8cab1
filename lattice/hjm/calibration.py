"""The first stage of calibration: short spreads by rating, fitted to all rating curves together.

`fit_anchored` is the default; see `lattice.hjm.anchored`. `fit_levels` serves the other adjustments. It is a bounded
least-squares fit of zero spreads, in basis points, with two weak penalties: on the change of a level from one knot to
the next, and on a premium's distance from 1. Without them the problem is ill-posed, since migration smooths the very
differences that are being fitted.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np

from lattice.arrays import Floats
from lattice.curves.volatility import Volatility
from lattice.errors import InputError, note, warn
from lattice.evidence.multipliers import Multipliers
from lattice.hjm.anchored import BP, EDGES, KNOTS, MATURITIES, AnchoredProblem, Freedom
from lattice.hjm.dynamics import Dynamics
from lattice.hjm.spread_process import SpreadProcess
from lattice.hjm.zero_spreads import ZeroSpreads
from lattice.issuer import implied_premia, losses
from lattice.market import Market
from lattice.memo import Memo
from lattice.numerics.least_squares import bounded_least_squares, nearby_least_squares
from lattice.ratings.adjustment import Adjustment
from lattice.ratings.chain import RatingChain
from lattice.ratings.migration import Migration
from lattice.threads import one_thread

WEIGHTS = np.array([0.35, 1, 1, 1, 0.35, 1, 1, 1, 0.3, 0.3, 0.3])  # half a year and four years are seldom quoted
# Past ten years the lowest grades' curves cannot be reconciled with their upgrades. There, misfit in spreads above
# this many bp counts in proportion, so that it does not spoil the other grades or the first decade.
RELATIVE_ABOVE = 100.0
TIMES = np.concatenate([np.arange(0, 3, 0.25), np.arange(3, 10, 0.5), np.arange(10, 30.5, 1.0)])
LEAST_LEVEL = 0.01  # bp
SMOOTHING = 4.0  # bp of misfit that a level's change between knots, by its rating's whole spread, is worth
PULL = 10.0  # bp of misfit that moving a premium by 1 is worth
JOINT_PASSES = 4
ANCHORED_TIMES = np.concatenate([np.arange(0, 7, 0.5), np.arange(7, 20, 1.0), np.arange(20, 30.5, 2.0)])
ANCHORED_TOLERANCE = 1e-6  # of the sum of squares, in what one more step promises
MAX_RATINGS = 30
PREMIUM_STEP = 0.5  # years of today's spreads from which the paper's formulae take a premium
_MANY_STATES = 300


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted process, its premia (K,), and the bounds (2, K) that they were held within.

    Attributes
    ----------
    moves : the anchored fit's multipliers of upgrades.
    correction : (M, K) what a chain of several agencies was found to add to the zero spreads of their mean.
    spreads : (M, K) the fitted zero spreads, to a basis point or so, where the fit had them at hand.
    """

    process: SpreadProcess
    premia: Floats
    bounds: Floats
    moves: Floats | None = None
    correction: Floats | float = 0.0
    spreads: Floats | None = None


def checked_dynamics(market: Market) -> Dynamics:
    """The factors of a market that the lattice can take."""
    if market.spreads is None:
        raise InputError("the lattice is fitted to spread curves; add [spreads] to the market, or use --engine markov")
    if not isinstance(market.volatility, Volatility):
        raise InputError(
            "the lattice needs parametric volatilities (rates, spreads and their mean reversions), not ones on the "
            "tree's grid or from a function; use --engine tree"
        )
    if market.regimes:
        raise InputError("the market has regimes, which the lattice does not carry; use --engine tree, or markov")
    if len(market.scale) > MAX_RATINGS:
        raise InputError(
            f"the market has {len(market.scale)} ratings; the lattice takes up to {MAX_RATINGS}, so merge some"
        )
    return Dynamics.of(market.volatility, len(market.scale))


def premium_bounds(market: Market, auto: str) -> tuple[str, Floats]:
    """The adjustment's name, and (2, K) bounds on the premia, which are equal where the method fixes them."""
    asked, ones = market.adjustment, np.ones((2, len(market.scale)))
    if market.migration.measure == "risk-neutral":
        if asked.method != "auto":
            warn(f"the migration is already risk-neutral, so the adjustment '{asked.method}' is not applied")
        return "none", ones
    if asked.at_nodes:
        raise InputError("adjustment.at_nodes makes migration differ by node; remove it, or use --engine tree")
    method = auto if asked.method == "auto" else asked.method
    if method != "fitted" and asked.bounds != Adjustment.bounds:
        warn(f'adjustment.bounds is not used by the adjustment "{method}"; set adjustment.method = "fitted" to use it')
    if method not in ("paper", "generator") and asked.premium_share is not None:
        warn(f'adjustment.premium_share is not used by the adjustment "{method}" on the lattice, only by "generator"')
    if method == "fitted":
        return method, ones * np.array(asked.bounds)[:, None]
    if method in ("anchored", "default-only"):
        return method, ones
    if method == "paper":
        note("the lattice moves in continuous time, where the adjustment 'paper' becomes 'generator'")
    return "generator", ones * implied_premia(market, PREMIUM_STEP)


def market_spreads(market: Market) -> Floats:
    """(M, K) zero spreads at the fitted maturities; under recovery of face, mean default intensities."""
    return np.stack([curve.zero_rate(MATURITIES) for curve in market.spreads or ()], axis=1) / losses(market)


def model_spreads(process: SpreadProcess, maturities: Floats = MATURITIES) -> Floats:
    """(M, K) first-stage zero spreads at whole quarters, extrapolated to a vanishing time step."""
    grids = (np.arange(round(maturities[-1] * rate) + 1) / rate for rate in (4, 8))
    nodes = 6 if len(process.chain) > _MANY_STATES else 1000
    coarse, fine = (ZeroSpreads(process.dynamics, times, maturities, nodes).spreads(process) for times in grids)
    return ((4 * fine - coarse) / 3)[:, process.chain.agreed]


def single_chain(market: Market) -> RatingChain:
    """The market's chain or, for several agencies, that of their mean generator."""
    if len(market.chain.agencies) == 1:
        return market.chain
    return Migration.from_generator(market.scale, market.migration.generator).chain()


def anchored_problem(
    market: Market, dynamics: Dynamics, multipliers: Multipliers, nodes_of: Dynamics | None = None
) -> AnchoredProblem:
    """The default fit of a market, on which migration is under `multipliers`.

    A bumped market takes the `nodes_of` the dynamics before the bump, or a change of nodes would pass for a vega.
    """
    chain, sized = single_chain(market), nodes_of or dynamics
    reach = sized.eta.max() * np.sqrt(sized.spread_variance(MATURITIES[-1]))
    zeros = ZeroSpreads(dynamics, ANCHORED_TIMES, MATURITIES, 3 + int(4 * reach**2 * (reach > 0.8)))
    process = SpreadProcess(dynamics, chain, KNOTS, np.zeros((len(KNOTS), len(chain))), multipliers)
    return AnchoredProblem(zeros, process, market_spreads(market), losses(market), Freedom.slowing(chain))


@one_thread()
def fit_anchored(market: Market, problem: AnchoredProblem, start: Fit | None = None) -> Fit:
    """Solve a problem, from a `start` if there is one."""
    if start is None or start.moves is None or len(start.moves) != len(problem.freedom.lower):
        x = problem.unknowns(np.tile(problem.gaps, (len(KNOTS), 1)), np.full(len(problem.freedom.lower), 0.5))
    else:
        x = problem.unknowns(start.process.levels, start.moves)
    x, residuals = _solved(problem, np.clip(x, *problem.bounds))
    if len(market.chain.agencies) > 1:
        problem = replace(problem, correction=_joint_correction(problem.process_at(x), market.chain))
        x, residuals = _solved(problem, x)
    return _anchored_fit(market, problem, x, residuals)


@one_thread()
def stepped_fit(market: Market, problem: AnchoredProblem, start: Fit, memo: Memo, tolerance: float) -> Fit:
    """The fit of a slightly bumped market: a few steps from `start`, whose `memo` keeps the first Jacobian."""
    assert start.moves is not None
    problem = replace(problem, correction=start.correction)
    x, process = problem.unknowns(start.process.levels, start.moves), problem.process
    key = "jacobian", np.hstack(astuple(process.dynamics)).tobytes(), process.multipliers.values.tobytes(), len(x)
    first = problem.misfit(x, memo.get(key, lambda: problem.derivatives(x)))
    x, residuals, converged = nearby_least_squares(problem.slope, x, first, problem.bounds, tolerance)
    if not converged:
        _warn_of_stop()
    return _anchored_fit(market, problem, x, residuals)


def _anchored_fit(market: Market, problem: AnchoredProblem, x: Floats, residuals: Floats) -> Fit:
    spreads = problem.target + (residuals[: problem.target.size] / problem.weights).reshape(problem.target.shape)
    process, ones = replace(problem.process_at(x), chain=market.chain), np.ones((2, len(market.scale)))
    return Fit(process, ones[0], ones, x[problem.moves], problem.correction, spreads)


def _solved(problem: AnchoredProblem, x: Floats) -> tuple[Floats, Floats]:
    x, residuals, converged = bounded_least_squares(problem.misfit, x, *problem.bounds, ANCHORED_TOLERANCE)
    if not converged:
        _warn_of_stop()
    return x, residuals


def _joint_correction(alone: SpreadProcess, joint: RatingChain) -> Floats:
    """(M, K) what several agencies add to the spreads of their mean. Volatility hardly changes it, so has no part."""
    alone = replace(alone, dynamics=replace(alone.dynamics, eta=0 * alone.dynamics.eta))
    zeros = ZeroSpreads(alone.dynamics, ANCHORED_TIMES, MATURITIES)
    return zeros.spreads(replace(alone, chain=joint))[:, joint.agreed] - zeros.spreads(alone)


def fit_levels(market: Market, dynamics: Dynamics, bounds: Floats, multipliers: Multipliers, start: Fit | None) -> Fit:
    """Fit the levels, and the premia within `bounds` (2, K), which hold a premium fixed where they are equal."""
    if start is None:
        forwards = np.array([curve.forward(KNOTS) for curve in market.spreads or ()]).T / losses(market)
        levels, premia = forwards.copy(), np.ones(len(market.scale))
        levels[:, 1:] -= forwards[:, :-1]
    else:
        levels, premia = start.process.levels, start.premia
    levels, premia = np.maximum(levels, LEAST_LEVEL * BP), premia.clip(*bounds)
    if len(market.chain) == 1 and not dynamics.eta.any():  # the second stage alone then decides every price
        return Fit(SpreadProcess(dynamics, market.chain, KNOTS, levels, multipliers), premia, bounds)

    zeros = ZeroSpreads(dynamics, TIMES, MATURITIES)
    joint, single = len(market.chain.agencies) > 1, single_chain(market)
    target, correction = market_spreads(market), np.zeros(1)
    # Two agencies are fitted as one with their mean generator, aiming off by what the joint chain adds to it. That
    # has the joint chain's own residuals at its fixed point, for a fraction of the cost of its derivatives.
    for _ in range(JOINT_PASSES if joint else 1):
        if joint:
            both = SpreadProcess(dynamics, market.migration.chain(premia), KNOTS, levels, multipliers)
            alone = replace(both, chain=_scaled(single, premia))
            correction = zeros.spreads(both)[:, both.chain.agreed] - zeros.spreads(alone)
        process = SpreadProcess(dynamics, single, KNOTS, levels, multipliers)
        levels, premia = _solve(zeros, process, premia, bounds, target - correction)
    return Fit(SpreadProcess(dynamics, market.migration.chain(premia), KNOTS, levels, multipliers), premia, bounds)


def _scaled(chain: RatingChain, premia: Floats) -> RatingChain:
    return replace(chain, rates=chain.rates * premia[:, None], default=chain.default * premia)


@one_thread()
def _solve(
    zeros: ZeroSpreads, start: SpreadProcess, premia: Floats, bounds: Floats, target: Floats
) -> tuple[Floats, Floats]:
    """Levels and premia for one agency, whose unscaled chain `start` holds."""
    count, ratings = start.levels.size, len(premia)
    penalty = np.zeros((count, count + ratings))
    smoothing = SMOOTHING / np.sqrt(np.mean((target / BP) ** 2, axis=0) + 10.0**2)
    penalty[:-ratings, :count] = np.kron(np.diff(np.eye(len(KNOTS)), axis=0), np.diag(smoothing))
    penalty[-ratings:, count:] = PULL * np.eye(ratings)
    relative = RELATIVE_ABOVE / np.hypot(target / BP, RELATIVE_ABOVE)
    weights = (WEIGHTS[:, None] * np.where(MATURITIES[:, None] > 10, relative, 1.0)).ravel()
    edges = EDGES[:1] if (bounds[0] < bounds[1]).any() else EDGES[:0]  # fixed premia need no derivatives

    def misfit(x: Floats) -> tuple[Floats, Floats]:
        process = replace(start, chain=_scaled(start.chain, x[count:]), levels=x[:count].reshape(-1, ratings) * BP)
        spreads, by_level, by_move = zeros.with_derivatives(process, edges)
        by_premium = by_move.sum(axis=(2, 3)) / x[count:]
        jacobian = np.hstack([by_level.reshape(-1, count), by_premium.reshape(-1, ratings) / BP])
        residuals = np.concatenate([weights * (spreads - target).ravel() / BP, penalty @ (x - 1)])
        return residuals, np.vstack([weights[:, None] * jacobian, penalty])

    lower, upper = np.append(np.full(count, LEAST_LEVEL), bounds[0]), np.append(np.full(count, np.inf), bounds[1])
    x, _, converged = bounded_least_squares(misfit, np.append(start.levels.ravel() / BP, premia), lower, upper)
    if not converged:
        _warn_of_stop()
    return x[:count].reshape(-1, ratings) * BP, x[count:]


def _warn_of_stop() -> None:
    warn("the fit to the rating curves stopped before it converged; look at `ratinglattice calibrate`")

"""How many nodes a claim needs along each axis.

All of it follows from the claim, its issuer and the model, so no other bond can move a price. The orders of the axes
come from short ladders, so that a small bump of the market seldom changes them.
"""

import math
from bisect import bisect
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats
from lattice.hjm.dynamics import Dynamics, decayed
from lattice.hjm.forward_measure import smooth_order
from lattice.hjm.spectral import Axis, axis
from products.claims.claim import SAME_TIME, Claim
from products.engines.recombining.pairs import SOME_PAIRS
from products.engines.recombining.times import is_sharp, is_window

MAX_ORDER = 1024
_FEW_PAIRS = 4  # up to which more nodes cost little
_WIDTH = 4.2  # standard deviations on each side
_TABLE = 6e4  # values on a level, up to which a table of the running coupon costs little
_SHARE_OF_LIFE = np.linspace(0.1, 0.9, 9)

# The orders along y and along the rate, by how much the issuer's yield moves along y for each unit along the other.
_RATIOS = 0.7, 1.35, 2.8
_ON_DATES, _FINER = ((8, 100), (16, 64), (36, 48), (64, 32)), ((8, 100), (20, 100), (48, 100), (100, 64))


class Resolution(NamedTuple):
    """The axis `y`, and three for the rate.

    Attributes
    ----------
    thin, blunt, sharp : for the bond alone, for options where no right `is_sharp`, and for those where one is.
    near_money : whether a make-whole is.
    table : the most values on a level for a table of the running coupon; beyond, a tangent takes its place.
    """

    y: Axis
    thin: Axis
    blunt: Axis
    sharp: Axis
    near_money: bool
    table: float


def resolution(claim: Claim, dynamics: Dynamics, spreads: Floats, pairs: int, scale: float, least: int) -> Resolution:
    """An axis needs many nodes where a kink cuts across it.

    `spreads` (K,) are the parts of the issuer's spread, `scale` is the steps a year over four, and `least` the lowest
    order of an axis that carries options.
    """
    rights, few = claim.exercises, pairs <= _FEW_PAIRS
    sharp = [right for right in rights if is_sharp(right)]
    windows = any(map(is_window, sharp))
    ratio = float(spreads @ dynamics.eta) / max(dynamics.sigma, 1e-9)
    ratio = max(ratio + max(dynamics.rho, 0), -dynamics.rho) / math.sqrt(max(1 - dynamics.rho**2, 1e-9))
    if not sharp:
        y, z = _FINER[0]
    elif windows or few or claim.floating is not None:
        y, z = _FINER[bisect(_RATIOS, ratio * (2 if few else 1.15))]
    else:
        y, z = _ON_DATES[bisect(_RATIOS, ratio)]
    if (few and len(sharp) < 4) or claim.maturity > 15.1 or (windows and pairs <= SOME_PAIRS):
        z *= 2
    elif few:
        z += z // 3
    table = _TABLE
    index = claim.index_terms
    floats = claim.floating is not None and claim.floating[-1] and not index.tenor
    if sharp and claim.floating is not None and floats:
        # A floater's value hardly moves with rates, but for its running coupon, its floor and its fixed years.
        between = windows or any(np.abs(claim.times - right.start).min() > SAME_TIME for right in sharp)
        if between and pairs <= SOME_PAIRS and not index.in_arrears:
            y, z, table = 64, 200 if few else 100, 25 * _TABLE
        else:
            y, z = 128, 16 if claim.floating[1:].all() and not index.bounded else z
    elif sharp and index.tenor:  # nor does a bond's whose rate is being reset
        between = windows or any(np.abs(index.fixed_at - right.start).min() > SAME_TIME for right in sharp)
        y, z = (max(y, 64), 100) if few else (40, 48 if between else 16)
    elif any(right.intensity for right in rights) and (floats or ratio > _RATIOS[1]):
        y = max(y, 64)
    wholes = [right.make_whole for right in rights if right.make_whole]
    # A make-whole pays neither for a put nor for the index of later coupons, so with those it can pay at any spread.
    puts = any(right.kind == "put" for right in sharp)
    indexed = claim.times[:-1][claim.index_weights() > 0].min(initial=math.inf) + SAME_TIME if wholes else math.inf
    near_money = any(puts or terms.margin > 0.6 * spreads.sum() or terms.until > indexed for terms in wholes)
    if any(right.make_whole and not is_window(right) for right in rights):
        table = math.inf
    if wholes:  # rates cancel in a make-whole, which is an option on the spread
        y, table = (max(y, 48), max(table, 25 * _TABLE)) if near_money else (max(y, 24), table)

    # The steepest exponential in the rate is the last payment's. Discounting shifts the weight to low rates too.
    times = claim.maturity * _SHARE_OF_LIFE
    steepest = float((decayed(dynamics.a, claim.maturity - times) * np.sqrt(dynamics.rate_variance(times))).max())
    y = max(y, least, smooth_order(dynamics, claim.maturity), 4 * math.ceil(1 + 2.5 * steepest * abs(dynamics.rho)))
    thin = 4 + math.ceil(10 * steepest) + (scale > 1) + 8 * index.bounded

    def scaled(order: int, moves: float, tilt: float, beyond: int = 0) -> Axis:
        order = min(math.ceil(order * max(scale, 0.5 if order > 24 else 1)), MAX_ORDER)
        return axis(max(order, beyond + 1), _WIDTH + round(4 * tilt) / 2) if moves else axis(1)

    orders = max(max(z, 100) if near_money else min(z, 24), least), max(z, least, 100 * near_money)
    blunt_axis, sharp_axis = (scaled(order, dynamics.sigma, steepest, thin) for order in orders)
    thin_axis, table = axis(thin if dynamics.sigma else 1), table * max(scale, 1) ** 2
    return Resolution(
        scaled(y, dynamics.eta.max(), steepest * abs(dynamics.rho)),
        thin_axis,
        blunt_axis,
        sharp_axis,
        near_money,
        table,
    )

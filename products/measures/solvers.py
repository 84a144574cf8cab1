"""Solve a price backwards: for the option-adjusted spread, the par coupon, or the size of a step."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Literal

from lattice.curves.curve import Curve
from lattice.deferred import pd
from lattice.errors import InputError, collecting, warn
from lattice.hjm.model import CalibratedModel
from products.claims.bond import Bond
from products.claims.claim import FACE
from products.contracts import checks
from products.contracts.coupons import MAX_ADD, Coupon
from products.engines.base import Engine, Source
from products.measures.evidence import one_issuer
from products.measures.pricing import Pricing, Rating
from products.measures.risk.bumps import BP, shift_rates
from products.measures.risk.report import exact_pricing
from products.measures.risk.sensitivities import moved, revalued
from products.measures.trial_coupons import room_to_shift, shifted, sizing
from products.measures.yields import z_spread

SPREADS = (-0.5, 5.0)
_PLATEAU = 1e-10  # of price. Where a call or put pins the price, the root is the edge of that range.
_TURN = 1e-6  # of price; less may be the lattice's rounding


def option_adjusted_spread(
    bond: Bond,
    market: Source,
    price: float,
    *,
    dirty: bool = False,
    over: Literal["rates", "issuer"] = "rates",
    engine: str | Engine = "auto",
    rating: Rating = None,
) -> pd.Series:
    """Find the constant, continuously compounded spread at which the model gives a market price.

    Steps and options stay, and so does migration: the spread is not taken as evidence about the issuer. Spreads are
    sought from -50% to 500%. Under `markov` the spread over rates is the z-spread of the mean coupons given survival,
    and that over the issuer is added to the discount rate.

    Parameters
    ----------
    bond : Bond
        The bond.
    market : Market or CalibratedModel
        As for `price`.
    price : float
        Per 100 of face.
    dirty : bool
        Whether the price includes accrued interest.
    over : {"rates", "issuer"}
        "rates" for a spread over the default-free curve, which for a plain bond is its z-spread; "issuer" for one
        over the issuer's curve, which is 0 at the model's own price.
    engine : str or Engine
        As for `price`, but not a simulation.
    rating : str, optional
        The issuer's, in place of the term sheet's. With neither, there is a result for each rating.

    Returns
    -------
    pandas.Series
        The spread as a fraction, by rating. A rating that has none is NaN, with a warning.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> market = rl.read_market("examples/markets/letter.toml")
    >>> bond = rl.Bond(maturity=5, coupon=rl.Coupon(rate="6%", steps="euro-step-up"), rating="BBB")
    >>> round(rl.option_adjusted_spread(bond, market, 99.0).item(), 2)
    0.02
    """
    price = _checked_price(price)
    checks.choice("over", over, ("rates", "issuer"))

    def solve(pricing: Pricing) -> float:
        accrued = 0.0 if dirty else float(pricing.accrued()[0])
        if not pricing.engine.abilities.curves and over == "rates":
            return _spread_of_mean_coupons(pricing, price + accrued)

        def unreachable(spread: float, gap: float) -> str:
            return (
                f"no spread gives a {'dirty' if dirty else 'clean'} price of {price:g}: the nearest is "
                f"{price + gap:.6g}, at {spread / BP:,.0f} bp; check the price, and any call or put that is open now"
            )

        def excess(spread: float) -> float:
            return _at_spread(pricing, spread, over) - accrued - price

        return _root(excess, 0.0, SPREADS, unreachable, rising=False)

    prepared = _for_spreads(exact_pricing(bond, market, engine, rating), over)
    return _for_each_rating("option_adjusted_spread", prepared, solve)


def par_coupon(
    bond: Bond, market: Source, *, price: float | None = None, engine: str | Engine = "auto", rating: Rating = None
) -> pd.Series:
    """Find the coupon rate before steps, or a floater's margin, that gives a clean price.

    A `by_rating` table moves as a whole, and its rate for today's rating is returned. A running coupon and a floor at
    the initial rate move too; caps do not. Where a call or put that is open now pins the price, the result is the edge
    of that range.

    Parameters
    ----------
    bond : Bond
        The bond.
    market : Market or CalibratedModel
        As for `price`.
    price : float, optional
        Clean, per 100 of face. By default par, which is the principal now outstanding or drawn.
    engine : str or Engine
        As for `price`, but not a simulation.
    rating : str, optional
        The issuer's, in place of the term sheet's. With neither, there is a result for each rating.

    Returns
    -------
    pandas.Series
        The rate as a fraction, by rating. A rating that has none is NaN, with a warning.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> market = rl.read_market("examples/markets/letter.toml")
    >>> bond = rl.Bond(maturity=5, coupon=rl.Coupon(rate="6%", steps="euro-step-up"), rating="BBB")
    >>> round(rl.par_coupon(bond, market).item(), 2)
    0.06
    """
    bond, prepared = _rated(bond, rating), exact_pricing(bond, market, engine, rating)
    target = _checked_price(prepared.claim.principal(0.0).item() if price is None else price)

    def solve(pricing: Pricing) -> float:
        coupon = bond.coupon or Coupon(rate=0.0)
        today = _base_rate(bond, coupon, pricing)

        def unreachable(rate: float, gap: float) -> str:
            return (
                f"no coupon gives a clean price of {target:g}: the nearest that the terms allow is {target + gap:.6g}, "
                f"at {rate:.2%}; check the price, and any cap, floor, call or put"
            )

        def excess(rate: float) -> float:
            return _clean(pricing, replace(bond, coupon=shifted(coupon, rate - today))) - target

        lowest, highest = room_to_shift(coupon, pricing.claim)
        return _root(excess, today, (today + lowest, today + highest), unreachable)

    return _for_each_rating("par_coupon", prepared, solve)


def step_size(
    bond: Bond, market: Source, coupon_cut: float, *, engine: str | Engine = "auto", rating: Rating = None
) -> pd.Series:
    """Find the size of the bond's rating steps that makes up for a lower coupon.

    With that size and the cut, the bond has the clean price that it has with neither. Several steps keep their
    proportions, and the size is the largest add-on, up to 20%. Caps stay, and `coupon.current` is set aside. A
    `by_rating` coupon without steps is stretched about today's rate, and the size is its highest rate less today's.

    Parameters
    ----------
    bond : Bond
        The bond.
    market : Market or CalibratedModel
        As for `price`.
    coupon_cut : float
        By how much the coupon is lowered, as a fraction.
    engine : str or Engine
        As for `price`, but not a simulation.
    rating : str, optional
        The issuer's, in place of the term sheet's. With neither, there is a result for each rating.

    Returns
    -------
    pandas.Series
        The size as a fraction, by rating. A rating that has none is NaN, with a warning.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> market = rl.read_market("examples/markets/letter.toml")
    >>> bond = rl.Bond(maturity=5, coupon=rl.Coupon(rate="6%", steps="euro-step-up"), rating="BBB")
    >>> round(rl.step_size(bond, market, 0.001).item(), 2)
    0.01
    """
    cut = checks.rate("the coupon cut", coupon_cut, MAX_ADD)
    if cut <= 0:
        raise InputError(f'the coupon cut is {cut:g}; give a positive rate, such as "25bp"')
    prepared, bond = exact_pricing(bond, market, engine, rating), _rated(bond, rating)
    if bond.coupon is None or not bond.coupon.rating_linked:
        raise InputError("the coupon has no rating step to size; add a [[coupon.step]] with below and any add")
    coupon = replace(bond.coupon, current=None)

    def solve(pricing: Pricing) -> float:
        today = _base_rate(bond, coupon, pricing)
        if today < cut and not coupon.floating:
            raise InputError(f"the coupon cut of {cut / BP:g} bp is more than the rate of {today:.3%}; give less")
        sized, largest = sizing(coupon, today, cut)
        target = _clean(pricing, replace(bond, coupon=sized(0.0)))

        def unreachable(size: float, gap: float) -> str:
            if size == 0:
                return "no step raises the price; check that a downgrade can trigger it before the last coupon is set"
            return (
                f"no step makes up for a cut of {cut / BP:g} bp: the best that the terms allow, {size:.2%}, leaves "
                f"the price {-gap:.4g} short; give a smaller cut, a nearer trigger or a higher cap"
            )

        @cache
        def excess(size: float) -> float:
            return _clean(pricing, replace(bond, coupon=shifted(sized(size), -cut))) - target

        if excess(0.0) > -_TURN * cut / BP:
            raise InputError(f"a cut of {cut / BP:g} bp costs nothing, since a floor, call or put fixes the price")
        return _root(excess, 0.0, (0.0, largest), unreachable)

    return _for_each_rating("step_size", prepared, solve)


def _rated(bond: Bond, rating: Rating) -> Bond:
    """A clause can turn on the rating's marks. What is no bond is left for `exact_pricing` to refuse."""
    return bond.rated(rating) if isinstance(bond, Bond) else bond


def _checked_price(price: float) -> float:
    if checks.number("the price", price, "98.5") <= 0:
        raise InputError(f"the price is {price:g}; give a positive one per 100 of face, such as 98.5")
    return float(price)


def _for_each_rating(name: str, pricing: Pricing, solve: Callable[[Pricing], float]) -> pd.Series:
    """A rating without a solution has NaN and a warning; if none has one, that is an error."""
    pricing.value()  # reports, once, what bears on every price below
    found, failures = {}, {}
    for place, label in enumerate(pricing.labels):
        try:
            with collecting():
                found[label] = solve(one_issuer(pricing, place))
        except InputError as error:
            found[label], failures[label] = math.nan, f"for {label}, {error}"
    if len(failures) == len(found):
        raise InputError(next(iter(failures.values())))
    if failures:
        warn(f"there is no {name} for {', '.join(failures)}; {next(iter(failures.values()))}")
    return pd.Series(found, name=name).rename_axis("rating")


def _root(
    excess: Callable[[float], float],
    start: float,
    bounds: tuple[float, float],
    unreachable: Callable[[float, float], str],
    *,
    rising: bool = True,
) -> float:
    """Where a price's `excess` over its target is 0, searching outward from `start`.

    `unreachable` words the error from the point that came nearest, and its excess.
    """
    excess, misses = cache(excess), []
    for offset in (_PLATEAU, -_PLATEAU):  # the second is for a price that a put holds at the target
        above = excess(start) + offset > 0

        def short(x: float, offset: float = offset, above: bool = above) -> float:
            return (excess(x) + offset) * (1 if above else -1)

        tried, step = [start], 0.01 if above != rising else -0.01
        while (far := min(max(tried[-1] + step, bounds[0]), bounds[1])) != tried[-1]:
            if short(far) <= 0:
                return _between(short, tried[-1], far)
            tried, step = [*tried, far], 3 * step
        nearest = min(tried, key=short)
        # A call can make the price turn back, so a root may lie between the points tried.
        if short(nearest) < short(tried[-1]) - _TURN:
            from scipy.optimize import minimize_scalar

            place = tried.index(nearest)
            near, far = tried[max(place - 1, 0)], tried[place + 1]
            nearest = minimize_scalar(short, bounds=sorted((near, far)), options={"xatol": 1e-4}).x
            if short(nearest) <= 0:
                return _between(short, near, nearest)
        misses.append(nearest)
    raise InputError(unreachable(misses[0], excess(misses[0])))


def _between(function: Callable[[float], float], first: float, last: float) -> float:
    """A root between two points. Most prices are linear in a coupon, and then need not wait for scipy to load."""
    chord = first + (last - first) * function(first) / (function(first) - function(last))
    if abs(function(chord)) < _PLATEAU / 10:
        return chord
    from scipy.optimize import brentq

    return float(brentq(function, first, last, xtol=1e-12))


def _for_spreads(pricing: Pricing, over: str) -> Pricing:
    """The pricing in which a trial spread only discounts: it is no evidence about the issuer.

    A spread over the default-free curve discounts the promised flows, whatever would be recovered.
    """
    market, source, claim = pricing.market, pricing.source, pricing.claim
    if over == "rates" and pricing.engine.abilities.curves:
        claim = replace(claim, seniority=None)
        if market.recovery_of == "face":
            source = moved(source, replace(market, recovery_of="market-value"))
    if isinstance(source, CalibratedModel):
        source = replace(source, held=source.market)
    return replace(pricing, claim=claim, source=source)


def _at_spread(pricing: Pricing, spread: float, over: str) -> float:
    """The dirty price with the issuer's curve replaced, or moved, by a constant spread."""
    market, curve = pricing.market, Curve.flat(spread)
    if not pricing.engine.abilities.curves:
        from products.engines.markov.engine import with_index_fixed  # with scipy, which a par coupon can do without

        fixed = replace(pricing, claim=with_index_fixed(pricing.claim, market))
        return float(revalued(fixed, shift_rates(market, spread))[0])
    if over == "issuer":
        curve += market.issuer_spread or market.state_spread(int(pricing.starts[0]))
    return float(revalued(pricing, moved(pricing.source, replace(market, issuer_spread=curve)))[0])


def _spread_of_mean_coupons(pricing: Pricing, dirty: float) -> float:
    claim, rates = pricing.claim, pricing.market.rates
    chances = pricing.coupon_states()
    coupons = FACE * claim.fractions * (chances * claim.rates).sum(axis=(1, 2)) + claim.unrated_amounts(pricing.market)
    return z_spread(claim, coupons, dirty, rates)


def _clean(pricing: Pricing, bond: Bond) -> float:
    other = replace(pricing, claim=bond.claim(pricing.market.chain, pricing.market.date))
    return float((other.value().values - other.accrued())[0])


def _base_rate(bond: Bond, coupon: Coupon, pricing: Pricing) -> float:
    """The rate before steps at today's rating."""
    if coupon.rate is not None:
        return coupon.rate
    kept = {key: getattr(coupon, key) for key in ("by_rating", "split", "among", "withdrawn", "unrated", "floating")}
    table = Coupon(**kept, fixing=0.0 if coupon.floating else None)
    claim = replace(bond, coupon=table, drawn=1.0).claim(pricing.market.chain, pricing.market.date)
    start = pricing.starts[0]
    return float(claim.rates[-1, claim.update[claim.memory, start], start])

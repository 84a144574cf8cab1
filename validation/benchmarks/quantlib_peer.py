"""QuantLib's Hull-White tree, as a peer for prices and as the yardstick for times."""

from collections.abc import Callable, Sequence

from validation.benchmarks.timing import best_time

YARDSTICK = "QuantLib's 200-step callable tree"
# (months from today, "call" or "put", clean price)
Rights = Sequence[tuple[int, str, float]]
CALLS_FROM_TWO_YEARS: Rights = tuple((months, "call", 100.0) for months in range(24, 120, 6))


def hull_white_pricer(
    *,
    years: int = 10,
    coupon: float = 0.05,
    rate: float = 0.04,
    volatility: float = 0.01,
    mean_reversion: float = 0.03,
    rights: Rights = CALLS_FROM_TWO_YEARS,
) -> Callable[[int], float]:
    """A function from the number of steps to the price of a semi-annual bond on a flat, continuous curve."""
    import QuantLib as ql

    # A future start leaves the global evaluation date alone, and 30/360 makes every month a twelfth of a year.
    start = ql.Date(15, 1, ql.Settings.instance().evaluationDate.year() + 1)
    counter = ql.Thirty360(ql.Thirty360.BondBasis)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(start, rate, counter, ql.Continuous))
    schedule = ql.Schedule([start + ql.Period(months, ql.Months) for months in range(0, 12 * years + 1, 6)])
    callability = ql.CallabilitySchedule()
    for months, kind, strike in rights:
        side = ql.Callability.Call if kind == "call" else ql.Callability.Put
        callability.append(
            ql.Callability(ql.BondPrice(strike, ql.BondPrice.Clean), side, start + ql.Period(months, ql.Months))
        )
    bond = ql.CallableFixedRateBond(0, 100.0, schedule, [coupon], counter, ql.Unadjusted, 100.0, start, callability)

    def price(steps: int) -> float:
        bond.setPricingEngine(
            ql.TreeCallableFixedRateBondEngine(ql.HullWhite(curve, mean_reversion, volatility), steps)
        )
        return float(bond.NPV())

    return price


def callable_tree_seconds() -> float:
    """The time of a ten-year callable at 200 steps."""
    price = hull_white_pricer()
    return best_time(lambda: price(200), repeats=15)

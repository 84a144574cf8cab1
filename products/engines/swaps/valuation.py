"""Both legs of any swap under any model.

With D the discount factor, P the protection paid and W the notional written down:

    protection = E[integral of D(t) dP(t)]
    annuity    = sum of fraction_j D(t_j) E[1 - W(t_j)], plus E[integral of accrual(t) D(t) dW(t)] by option
"""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lattice.arrays import Floats
from lattice.checks import number
from lattice.curves.curve import Curve
from lattice.deferred import pd
from lattice.display import first_few, text_index
from lattice.errors import InputError, note, warn
from lattice.portfolio.distribution import Distribution, Integrals, Kernel
from lattice.portfolio.pool import Pool, checked_pool
from lattice.portfolio.processes import Exposure
from products.contracts import checks
from products.contracts.swaps import Swap
from products.contracts.text import parse_date, parse_rate
from products.engines.swaps.premiums import ACCRUAL, FORGONE, MATURITY, PROTECTION, Premiums, end_of

_LEAST_ANNUITY = 1e-9
FEW_PATHS = 30
_DRAWS_AT_ONCE = 2**20

Riskless = tuple[float, float, float]
"""With no defaults: the annuity, and the discount factors to maturity and to settlement."""


@dataclass(frozen=True, eq=False)
class SwapLegs:
    """Today's values per unit of notional.

    Attributes
    ----------
    annuity : the premium leg at a spread of 1.
    covariance : (2, 2) of the two estimates; None where they are exact.
    hits : how many simulated paths pay protection.
    settlement : the discount factor to the day on which an upfront is paid.
    """

    protection: float
    annuity: float
    covariance: Floats | None = None
    hits: int | None = None
    settlement: float = 1.0

    @property
    def spread(self) -> float:
        """The running premium that is fair with nothing upfront."""
        return self.protection / max(self.annuity, _LEAST_ANNUITY)

    def upfront(self, running: float) -> float:
        """The payment at settlement that is fair with this running premium."""
        return (self.protection - running * self.annuity) / self.settlement

    def upfront_stderr(self, running: float) -> float:
        if self.covariance is None:
            return 0.0
        mix = np.array([1.0, -running])
        return float(np.sqrt(max(mix @ self.covariance @ mix, 0.0))) / self.settlement

    @property
    def spread_stderr(self) -> float:
        """By the delta method."""
        return self.upfront_stderr(self.spread) * self.settlement / max(self.annuity, _LEAST_ANNUITY)


def as_curve(rates: Curve | float) -> Curve:
    """A discount curve from itself, or from a flat continuously compounded rate."""
    if isinstance(rates, Curve):
        return rates
    return Curve.flat(
        number("rates, as a fraction,", parse_rate(rates) if isinstance(rates, str) else rates, -0.5, 1.0)
    )


def as_date(date: datetime.date | None) -> datetime.date | None:
    """Today as a plain date, where it is given."""
    return None if date is None else checks.date("date", parse_date(date) if isinstance(date, str) else date)


def as_swaps(swaps: Swap | Iterable[Swap]) -> list[Swap]:
    """One swap or several, as a list."""
    listed = list(swaps) if isinstance(swaps, Iterable) else [swaps]
    if not listed or not all(isinstance(swap, Swap) for swap in listed):
        raise InputError("give one or more swaps, such as Tranche(0.03, 0.06) or CDS()")
    return listed


class SwapBook:
    """Swaps on one pool, prepared once so that a calibration can value them under many models."""

    def __init__(
        self, swaps: Sequence[Swap], pool: Pool, rates: Curve | float, *, date: datetime.date | None = None
    ) -> None:
        self.swaps, self.pool, self.rates, self.date = list(swaps), checked_pool(pool), as_curve(rates), as_date(date)
        self.exposures = [swap.exposure(pool) for swap in swaps]
        alike = defaultdict(list)
        for position, swap in enumerate(swaps):
            alike[end_of(swap, self.date), swap.frequency, swap.settlement_days].append(position)
        self._schedules = []
        for (end, frequency, days), positions in alike.items():
            premiums, curve = Premiums.of(end, frequency, self.date, days), self.rates
            settlement, final = curve.discount([premiums.settlement, premiums.bounds[-1]]).tolist()
            self._schedules.append((premiums.kernel(curve), (premiums.annuity(curve), final, settlement), positions))

    def legs(self, model: Distribution) -> list[SwapLegs]:
        """The legs of each swap."""
        if not isinstance(model, Distribution):
            raise InputError(f"model is a {type(model).__name__}; give a default model, or Simulation(model)")
        model.check_pool(self.pool)
        found = {}
        for kernel, riskless, positions in self._batches(model):
            exposures = [self.exposures[position] for position in positions]
            processes = list(dict.fromkeys(p for each in exposures for p in (each.protection, *each.writedown)))
            estimate, rows = model.integrate(processes, kernel), {p: row for row, p in enumerate(processes)}
            for position, exposure in zip(positions, exposures, strict=True):
                found[position] = _legs(estimate, rows, exposure, riskless, self.swaps[position].accrued)
        return [found[position] for position in range(len(self.swaps))]

    def _batches(self, model: Distribution) -> Iterator[tuple[Kernel, Riskless, list[int]]]:
        """Swaps that share a schedule. A simulation holds each leg path by path, so it takes a few at a time."""
        for kernel, riskless, positions in self._schedules:
            size = max(_DRAWS_AT_ONCE // model.draws, 1) if model.draws else len(positions)
            for first in range(0, len(positions), size):
                yield kernel, riskless, positions[first : first + size]


def _legs(estimate: Integrals, rows: dict, exposure: Exposure, riskless: Riskless, accrued: bool) -> SwapLegs:
    premiums, final, settlement = riskless

    def both(values: Floats) -> Floats:
        lost = values[[rows[process] for process in exposure.writedown]].sum(axis=0)
        paid = values[rows[exposure.protection], PROTECTION] + exposure.at_maturity * (final - lost[MATURITY])
        return np.array([paid, premiums - lost[FORGONE] + accrued * lost[ACCRUAL]])

    protection, annuity = both(estimate.mean).tolist()
    if estimate.samples is None:
        return SwapLegs(protection, annuity, settlement=settlement)
    draws = both(estimate.samples)
    if draws.shape[1] < 2:
        raise InputError("one path gives no standard error; simulate more")
    return SwapLegs(protection, annuity, np.cov(draws) / draws.shape[1], int(np.count_nonzero(draws[0])), settlement)


def price_swaps(
    swaps: Swap | Iterable[Swap],
    pool: Pool,
    model: Distribution,
    rates: Curve | float,
    *,
    date: datetime.date | None = None,
) -> pd.DataFrame:
    """Value swaps on a pool under a default model, or on its simulated paths.

    Parameters
    ----------
    swaps
        One swap or several.
    pool
        The names, with their notionals and recoveries.
    model
        The law of their defaults, or a `Simulation` of it.
    rates
        A discount curve, or a flat continuously compounded rate.
    date
        Today. With it, a tenor means the standard contract, unless the swap has `schedule="equal"`.

    Returns
    -------
    pandas.DataFrame
        One row a swap, indexed by its label. All but `value` are per unit of notional.

        - protection, annuity: the protection leg, and the premium leg at a spread of 1;
        - spread: the fair running premium with nothing upfront;
        - running, premium: the swap's own running premium, or else the fair one, and the premium leg at that rate;
        - upfront: the fair payment at settlement that goes with `running`, without accrued premium;
        - value: today, to the buyer of protection, on the swap's notional, after any upfront in its terms;
        - spread_stderr, upfront_stderr: 0 unless simulated.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> model = rl.GaussCopula([0.007] * 125, 0.22)
    >>> prices = rl.price_swaps(rl.Tranche(0.03, 0.06), rl.Pool(125), model, 0.03)
    >>> round(1e4 * float(prices["spread"].iloc[0]))
    288
    """
    book = SwapBook(as_swaps(swaps), pool, rates, date=date)
    legs = book.legs(model)
    _report(book.swaps, legs)
    _report_dates(book.swaps, book.date)
    rows = [_row(swap, each) for swap, each in zip(book.swaps, legs, strict=True)]
    columns = ["protection", "annuity", "spread", "running", "premium", "upfront", "value"]
    index = text_index((swap.label for swap in book.swaps), "swap")
    return pd.DataFrame(np.array(rows), index, text_index([*columns, "spread_stderr", "upfront_stderr"]))


def _row(swap: Swap, legs: SwapLegs) -> list[float]:
    if swap.running is None:
        running, upfront, error = legs.spread, 0.0, 0.0
    else:
        running, upfront, error = swap.running, legs.upfront(swap.running), legs.upfront_stderr(swap.running)
    value = swap.notional * legs.settlement * (upfront - (swap.upfront or 0.0))
    spread = legs.spread if legs.annuity > _LEAST_ANNUITY else np.nan
    both = [legs.protection, legs.annuity]
    return [*both, spread, running, running * legs.annuity, upfront, value, legs.spread_stderr, error]


def _report_dates(swaps: Sequence[Swap], date: datetime.date | None) -> None:
    for swap in swaps:
        if not isinstance(swap.maturity, datetime.date) and isinstance(end := end_of(swap, date), datetime.date):
            note(
                f"on {date} the {swap.maturity:g}-year contract is the standard one, to {end}; "
                'schedule = "equal" (--schedule equal) gives equal periods from today'
            )
        elif swap.schedule == "equal" and date is None:
            warn('schedule = "equal" has no effect without a date, since periods are then equal anyway')
        elif swap.settlement_days != Swap.settlement_days and not isinstance(end_of(swap, date), datetime.date):
            warn("settlement_days has no effect, since a swap with equal periods settles today")


def _report(swaps: Sequence[Swap], legs: Sequence[SwapLegs]) -> None:
    rare = []
    for swap, each in zip(swaps, legs, strict=True):
        if each.annuity <= _LEAST_ANNUITY:
            problem = f"{swap.label} is all but sure to be lost before its first premium, so it has no fair spread"
            if swap.running is None:
                raise InputError(f"{problem}; give it a running premium and read its upfront")
            warn(f"{problem}; read its upfront")
        if swap.running is None and swap.notional != 1:
            warn(f"the notional of {swap.label} has no effect: at its fair spread it is worth 0; give it running")
        if each.hits is not None and each.hits < FEW_PATHS:
            rare.append(f"{swap.label} ({each.hits})")
    if rare:
        warn(
            f"few paths pay on {first_few(rare)}, so neither price nor standard error is reliable; use more paths, or "
            "importance sampling"
        )

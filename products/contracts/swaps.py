"""The terms of default swaps. Each says which process pays protection, and which write its notional down."""

from __future__ import annotations

import datetime
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, get_args

from lattice.checks import number, whole
from lattice.display import Shown
from lattice.errors import InputError, located
from lattice.portfolio.checks import LONGEST
from lattice.portfolio.pool import Name, Pool
from lattice.portfolio.processes import Exposure, Layer, Nth, Total
from products.contracts import checks
from products.contracts.text import parse_date, parse_rate, parse_tenor

ScheduleName = Literal["standard", "equal"]
PremiumBase = Literal["survivors", "notional-less-loss"]
_WRITTEN = ("maturity", "running", "upfront", "attach", "detach", "payment", "survival_payment")  # may be text
_THINNEST = 1e-6
_SHORTEST = 1 / 366


@dataclass(frozen=True, kw_only=True, repr=False)
class Swap(ABC, Shown):
    """Protection bought for a premium, paid in arrears on the notional that is left.

    Rates and maturities may be text, as in a file: "100bp", "5y" or "2029-06-20".

    Attributes
    ----------
    maturity
        A tenor in years, or the last day.
    frequency
        Premiums a year.
    running
        The premium a year. Without it the swap is struck at its fair spread.
    upfront
        What the buyer pays at settlement, per unit of notional, besides `running`.
    notional
        Negative for protection sold.
    accrued
        Whether notional that is lost within a period pays premium up to that moment.
    schedule
        "standard": where today's date is given, the traded contract, which ends on an IMM date, rolls in March and
        September, and accrues Actual/360. "equal": equal periods from today, as always without a date.
    settlement_days
        The business days after which the upfront of a standard contract is paid. With 0, a default also accrues
        premium only to its instant, and not for the half day more of the ISDA model.
    """

    maturity: float | datetime.date = 5.0
    frequency: int = 4
    running: float | None = None
    upfront: float | None = None
    notional: float = 1.0
    accrued: bool = True
    schedule: ScheduleName = "standard"
    settlement_days: int = 3

    def __post_init__(self) -> None:
        for key in _WRITTEN:
            if isinstance(text := getattr(self, key, None), str):
                with located(key):
                    value = (parse_tenor(text) or parse_date(text)) if key == "maturity" else parse_rate(text)
                checks.store(self, key, value)
        if isinstance(self.maturity, datetime.date):
            checks.store(self, "maturity", checks.date("maturity", self.maturity))
        else:
            checks.store(self, "maturity", number("maturity", self.maturity, _SHORTEST, LONGEST))
        if whole("frequency", self.frequency, 1) not in checks.FREQUENCIES:
            raise InputError(f"frequency is {self.frequency}; use one of 1, 2, 3, 4, 6, 12 a year")
        if self.running is not None:
            number("running, a fraction a year,", self.running, 0.0, 10.0)
        if self.upfront is not None:
            number("upfront, a fraction of notional,", self.upfront, -10.0, 1.0)
            if self.running is None:
                raise InputError(f"upfront is {self.upfront:g} but there is no running premium; give one, or 0")
        number("notional", self.notional, -1e18, 1e18)
        checks.store(self, "accrued", checks.flag("accrued", self.accrued))
        checks.choice("schedule", self.schedule or "", get_args(ScheduleName))
        whole("settlement_days", self.settlement_days, 0, 30)

    @property
    @abstractmethod
    def label(self) -> str:
        """A short name for a row of results."""

    @abstractmethod
    def exposure(self, pool: Pool) -> Exposure:
        """The swap's processes on a pool."""


@dataclass(frozen=True, kw_only=True, repr=False)
class _OnNames(Swap):
    """A swap on the whole pool, or on `names`: labels, or positions from 0."""

    names: Sequence[Name] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.names is not None:
            if isinstance(self.names, str) or not isinstance(self.names, Iterable):
                raise InputError(f"names is {self.names!r}; give a list of names")
            checks.store(self, "names", tuple(self.names))


def _check_band(attach: float, detach: float) -> None:
    low = number("attach, a fraction of notional,", attach, 0.0, 1.0)
    high = number("detach, a fraction of notional,", detach, 0.0, 1.0)
    if high - low < _THINNEST:
        raise InputError(f"a tranche attaches at {low:g} and detaches at {high:g}; detach above where it attaches")


def _checked_payment(payment: Any) -> float | Mapping[str, float]:
    if not hasattr(payment, "items"):
        return number("payment", payment, 0.0, 1e6)
    return checks.FrozenTable({name: number(f"the payment for '{name}'", x, 0.0, 1e6) for name, x in payment.items()})


def _band(attach: float, detach: float) -> str:
    return f"{100 * attach:g}-{100 * detach:g}%"


@dataclass(frozen=True, repr=False)
class CDS(Swap):
    """A credit default swap on one name: its label, or its position from 0."""

    name: Name = 0

    @property
    def label(self) -> str:
        return f"CDS {self.name}" if self.name else "CDS"

    def exposure(self, pool: Pool) -> Exposure:
        return Exposure(Total(pool.losses([self.name])), (Total(pool.shares([self.name])),))


@dataclass(frozen=True, kw_only=True, repr=False)
class IndexSwap(_OnNames):
    """A CDS index. Each default pays that name's loss.

    Attributes
    ----------
    premium_on
        "survivors", as traded: a default removes the name's whole notional. "notional-less-loss", as in Bielecki,
        Vidozzi and Vidozzi (2006): it removes only the loss.
    """

    accrued: bool = False
    premium_on: PremiumBase = "survivors"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("premium_on", self.premium_on or "", get_args(PremiumBase))

    @property
    def label(self) -> str:
        return "index"

    def exposure(self, pool: Pool) -> Exposure:
        lost = Total(pool.losses(self.names))
        return Exposure(lost, (Total(pool.shares(self.names)) if self.premium_on == "survivors" else lost,))


@dataclass(frozen=True, repr=False)
class KthToDefault(_OnNames):
    """Pays at the k-th default among its names, and ends there.

    With `payment` and `survival_payment` it is the general i-th-to-default claim of Rutkowski (2002), section 1.1,
    whose price is the protection leg.

    Attributes
    ----------
    payment
        The fraction of notional paid: one number, or one for each name by its label. By default it is one less the
        recovery of the name that defaults.
    survival_payment
        The fraction of notional paid at maturity if the k-th default has not come.
    """

    k: int = 1
    _: KW_ONLY
    payment: float | Mapping[Name, float] | None = None
    survival_payment: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("k", self.k, 1)
        checks.store(self, "payment", None if self.payment is None else _checked_payment(self.payment))
        number("survival_payment", self.survival_payment, 0.0, 1e6)

    @property
    def label(self) -> str:
        ending = "th" if self.k % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(self.k % 10, "th")
        return f"{self.k}{ending} to default"

    def exposure(self, pool: Pool) -> Exposure:
        members = pool.members(self.names)
        whole(f"k, in a basket of {len(members)} names,", self.k, 1, len(members))
        amounts = 1 - pool.recovery if self.payment is None else pool.payments(self.payment, members)
        return Exposure.of_event(Nth(members, self.k, amounts), self.survival_payment)


@dataclass(frozen=True, repr=False)
class Tranche(_OnNames):
    """Pays the pool's losses between two fractions of its notional.

    With `amortise`, recoveries also write the pool down from the top, as in traded super-senior tranches.
    """

    attach: float
    detach: float
    _: KW_ONLY
    accrued: bool = False
    amortise: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_band(self.attach, self.detach)
        checks.store(self, "amortise", checks.flag("amortise", self.amortise))

    @property
    def label(self) -> str:
        return _band(self.attach, self.detach)

    def layer(self, pool: Pool) -> Layer:
        """The fraction of the tranche that is lost."""
        return Layer(pool.losses(self.names), self.attach, self.detach)

    def exposure(self, pool: Pool) -> Exposure:
        lost, recoveries = self.layer(pool), pool.shares(self.names) * pool.recovery
        if self.amortise and recoveries.sum() > 1 - self.detach:
            return Exposure(lost, (lost, Layer(recoveries, 1 - self.detach, 1 - self.attach)))
        return Exposure(lost, (lost,))


@dataclass(frozen=True, repr=False)
class CDOSquared(Swap):
    """A tranche of the losses on `inner` tranches, whose `names` may overlap.

    Each inner tranche counts by its width times the notional of its names, times its own `notional`. Only that, its
    band and its names matter: it runs to the outer maturity.
    """

    inner: Sequence[Tranche]
    attach: float
    detach: float
    _: KW_ONLY
    accrued: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_band(self.attach, self.detach)
        checks.store(self, "inner", tuple(self.inner) if isinstance(self.inner, Iterable) else ())
        if not self.inner or not all(isinstance(tranche, Tranche) for tranche in self.inner):
            raise InputError("inner must be a list of one or more Tranche objects")
        for tranche in self.inner:
            if tranche.notional <= 0:
                raise InputError(
                    f"the inner tranche {tranche.label} has notional {tranche.notional:g}; make it positive"
                )
            if tranche.maturity not in (self.maturity, Swap.maturity):
                raise InputError(
                    f"the inner tranche {tranche.label} matures at {tranche.maturity} and the outer at "
                    f"{self.maturity}; give the maturity on the outer one only"
                )

    @property
    def label(self) -> str:
        return f"squared {_band(self.attach, self.detach)}"

    def exposure(self, pool: Pool) -> Exposure:
        sizes = [t.notional * (t.detach - t.attach) * pool.notional[pool.members(t.names)].sum() for t in self.inner]
        return Exposure.of_layers([tranche.layer(pool) for tranche in self.inner], sizes, self.attach, self.detach)


@dataclass(frozen=True, kw_only=True, repr=False)
class RatingChangeSwap(_OnNames):
    """Pays at the first change of rating, default included, of any of its names, and ends there.

    `payment` is the fraction of notional paid: one number, or one for each name by its label (Rutkowski 2002, 6.3).
    """

    payment: float | Mapping[Name, float] = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, "payment", _checked_payment(self.payment))

    @property
    def label(self) -> str:
        return "first rating change"

    def exposure(self, pool: Pool) -> Exposure:
        members = pool.members(self.names)
        return Exposure.of_event(Nth(members, 1, pool.payments(self.payment, members), "change"))

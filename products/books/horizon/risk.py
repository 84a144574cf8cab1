"""Credit value at risk of a book: revalue each position in each end state, draw the states together, and label."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattice.arrays import Ints, set_fields
from lattice.checks import number, numbers, whole
from lattice.deferred import pd
from lattice.errors import InputError, ModelWarning, progress, suggest, warn
from lattice.market import Market
from lattice.portfolio.migration.interacting import InteractingMigrations
from products.books.batches import Desk
from products.books.horizon.dependence import factors_of
from products.books.horizon.legs import Legs
from products.books.horizon.outcomes import Outcomes, Revaluer
from products.books.horizon.result import HorizonRisk
from products.books.horizon.sampling import CopulaSampler, InteractingSampler, Sampler
from products.books.horizon.simulation import Figures, percent, simulate
from products.books.messages import Tally
from products.books.positions import Book
from products.books.workers import Workers
from products.claims.claim import FACE
from products.engines.base import MAX_SEED, Engine, Source, market_of
from products.engines.choice import choose_engine
from products.measures.risk.sensitivities import check_exact

COPULAS = ("gauss", "student", "interacting")
MAX_PATHS, MAX_DRAWS, MAX_LEVELS, MAX_POSITIONS = 5_000_000, 10**11, 10, 100_000
_PIECE = 50  # positions
_FEW = 5  # scenarios in a tail, were they drawn plainly
_DEFAULT_GAINS = (
    "its recovery is worth more than its value in some rating, so default is a gain there; check the recovery"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The arguments of `ratinglattice.horizon_risk`, checked. Tables are frames of numbers."""

    correlation: float | pd.DataFrame | None = None
    loadings: pd.DataFrame | None = None
    years: float = 1.0
    levels: Sequence[float] = (0.99, 0.999)
    copula: str | None = None
    degrees: float | None = None
    contagion: float | None = None
    recovery: float | None = None
    recovery_deviation: float = 0.0
    paths: int = 200_000
    seed: int = 0

    def __post_init__(self) -> None:
        implied = "student" if self.degrees is not None else "interacting" if self.contagion is not None else "gauss"
        copula = str(self.copula or implied).lower()
        copula = {"gaussian": "gauss", "normal": "gauss", "t": "student"}.get(copula, copula)
        if copula not in COPULAS:
            raise InputError(f"copula is {self.copula!r:.40}; {suggest(copula, COPULAS)}")
        used = {"degrees": copula == "student", "contagion": copula == "interacting"}
        used |= dict.fromkeys(("correlation", "loadings"), copula != "interacting")
        for key in (key for key, needed in used.items() if not needed and getattr(self, key) is not None):
            raise InputError(f"--{key} has no effect with --copula {copula}; leave one of them out")
        if copula == "interacting" and self.contagion is None:
            raise InputError("interacting migrations need their strength; give --contagion, such as 0.01")
        checked: dict[str, Any] = {
            "copula": copula,
            "years": number("years", self.years, 0.001, 30.0),
            "levels": tuple(np.unique(numbers("levels", self.levels, 0.5, 0.999999)).tolist()),
            "recovery": None if self.recovery is None else number("recovery", self.recovery, 0.0, 1.0),
            "recovery_deviation": number("recovery_deviation", self.recovery_deviation, 0.0, 0.5),
            "paths": whole("paths", self.paths, 100, MAX_PATHS),
            "seed": whole("seed", self.seed, 0, MAX_SEED),
        }
        if copula == "student":
            checked["degrees"] = number("degrees", 5.0 if self.degrees is None else self.degrees, 1.0, 10_000.0)
        whole("the number of levels", len(checked["levels"]), 1, MAX_LEVELS)
        set_fields(self, **checked)


def book_at_horizon(
    book: Book, source: Source, settings: Settings, engine: str | Engine, workers: Workers
) -> HorizonRisk:
    """`ratinglattice.horizon_risk` describes the arguments."""
    market = market_of(source)
    check_exact(chosen := choose_engine(engine, market))
    if market.regimes:
        raise InputError(
            "horizon does not follow a market's regimes; remove [[regime]], and give the matrix that holds until the "
            "horizon as [migration]"
        )
    names, owners = issuers_of(book)
    if len(book) > MAX_POSITIONS or len(names) * settings.paths > MAX_DRAWS:
        raise InputError(
            f"{len(book):,} positions of {len(names):,} issuers in {settings.paths:,} scenarios are over the limits of "
            f"{MAX_POSITIONS:,} positions and {MAX_DRAWS:.0e} draws; merge positions, or give fewer --paths"
        )
    _refuse_any(book, book.problems)
    interacting = settings.copula == "interacting"
    factors = None if interacting else factors_of(names, settings.correlation, settings.loadings)
    _warn_of_inputs(book, market, settings)
    revaluer = Revaluer(Desk(book, source, chosen), settings.years, settings.recovery)
    outcomes = _outcomes(book, revaluer, workers)
    legs = Legs.of(outcomes, book.faces, owners, names, settings.recovery_deviation)
    if factors is None:
        sampler: Sampler = _interacting(legs, market, settings)
        dependence = f"interacting migrations with contagion {settings.contagion:g}"
    else:
        sampler = CopulaSampler.of(legs, factors.loadings, settings.degrees, settings.levels, settings.seed)
        kind = "a Gauss copula" if settings.degrees is None else f"a Student copula of {settings.degrees:g} degrees"
        dependence = f"{kind} on {factors.wording}"
    means = sorted({each.recovery for each in outcomes})
    recovery = " to ".join(dict.fromkeys(f"{100 * mean:.4g}%" for mean in (means[0], means[-1]))) + " of face"
    if settings.recovery_deviation:
        recovery += f", with a deviation of {100 * settings.recovery_deviation:.4g}%"
    method = {"engine": chosen.name, "years": settings.years, "dependence": dependence, "recovery": recovery}
    method |= {"paths": settings.paths, "seed": settings.seed}
    linked, plain = simulate(legs, sampler, settings.levels, settings.paths, workers)
    issuers = [names[owner] for owner in owners]
    without = _labelled(plain, book, issuers, outcomes, settings, method, None)
    return _labelled(linked, book, issuers, outcomes, settings, method, without)


def issuers_of(book: Book) -> tuple[list[str], Ints]:
    """The issuers' names, and each position's place among them. A position without one goes by its id."""
    given = book.issuers or [None] * len(book)
    places: dict[str, int] = {}
    if len(book) > 1 and (blank := sum(name is None for name in given)):
        warn(f"{blank:,} positions have no issuer, so each migrates by itself; add a column issuer to join them")
    owners = np.array([places.setdefault(name or own, len(places)) for name, own in zip(given, book.ids, strict=True)])
    return list(places), owners


def _warn_of_inputs(book: Book, market: Market, settings: Settings) -> None:
    if market.migration.measure != "historical":
        warn(
            "the market's migration is risk-neutral, and is used as the forecast; a historical matrix would suit better"
        )
    if book.prices is not None:
        warn("the book's prices and yields are not used: every value here is the model's, on the ratings' curves")
    if settings.paths * (1 - settings.levels[-1]) < _FEW:
        warn(
            f"{settings.paths:,} scenarios are too few for the level {percent(settings.levels[-1])}%; give more --paths"
        )


def _refuse_any(book: Book, errors: Mapping[int, str]) -> None:
    """The risk of a part of a book would pass for that of the whole."""
    if errors:
        first, more = min(errors), f" ({len(errors) - 1:,} more positions fail too)" if len(errors) > 1 else ""
        raise InputError(f"position {book.ids[first]!r:.60}: {errors[first]}{more}")


def _outcomes(book: Book, revaluer: Revaluer, workers: Workers) -> list[Outcomes]:
    alike, tally = book.first_alike(), Tally()
    distinct, copies = np.unique(alike, return_counts=True)
    told = revaluer.desk.told
    pieces = map(book.take, book.pieces(distinct, _PIECE if len(revaluer.desk.market.chain.agencies) == 1 else 4, 1))

    def rows() -> Iterator[Any]:
        for found in workers.map(revaluer, pieces, len(distinct)):
            yield from zip(*found, strict=True)

    outcomes: dict[int, Outcomes] = {}
    errors: dict[int, str] = {}
    for at, count, (outcomes[at], error, messages) in zip(distinct.tolist(), copies.tolist(), rows(), strict=True):
        tally.add([message for message in messages if str(message) not in told], book.ids[at], count)
        errors |= {at: error} if error else {}
        progress("revaluing positions", len(outcomes), len(distinct))
    _refuse_any(book, errors)
    for at, each in outcomes.items():
        if each.values[0, 0] + each.recovery * each.exposure[0] > each.values[0, 1:].min() + 1.0 and each.chances[0]:
            tally.add([ModelWarning(_DEFAULT_GAINS)], book.ids[at])
    tally.report()
    return [outcomes[at] for at in alike.tolist()]


def _interacting(legs: Legs, market: Market, settings: Settings) -> Sampler:
    if any(each.labels != market.scale.labels for each in legs.firsts):
        raise InputError(
            "interacting migrations follow one agency; give one matrix and unsplit ratings, or use a copula"
        )
    if len(set(legs.owners.tolist())) < len(legs.owners):
        raise InputError(
            "interacting migrations need one rating and outlook for each issuer; give that, or use a copula"
        )
    if any(each.issuer.outlooks for each in legs.firsts):
        warn("outlooks move today's prices, but not interacting migrations; a copula takes them")
    ratings = [each.rating for each in legs.firsts]
    model = InteractingMigrations(market.migration, ratings, contagion=settings.contagion)  # type: ignore[arg-type]
    return InteractingSampler.of(legs, model, settings.years, settings.seed)


def _labelled(
    figures: Figures,
    book: Book,
    issuers: Sequence[str],
    outcomes: Sequence[Outcomes],
    settings: Settings,
    method: dict[str, Any],
    without: HorizonRisk | None,
) -> HorizonRisk:
    today = np.array([each.today[0 if without else -1] for each in outcomes]) * book.faces / FACE
    amounts = {"face": book.faces, "value": today, **figures.contributions}
    ratings = [each.rating for each in outcomes]
    positions = pd.DataFrame({"id": book.ids, "issuer": issuers, "rating": ratings, **amounts}, book.index)
    by_issuer = positions[list(amounts)].groupby(pd.Index(issuers, name="issuer"), sort=False).sum()
    return HorizonRisk(
        value=float(today.sum()),
        **figures.totals,
        levels=pd.DataFrame(figures.levels, pd.Index(settings.levels, name="level")),
        positions=positions,
        issuers=by_issuer.sort_values(list(amounts)[-1], ascending=False, kind="stable"),
        quantiles=pd.Series(figures.quantiles, pd.Index(figures.chances, name="probability"), name="value"),
        without_clauses=without,
        method=method,
        _outcomes=outcomes,
    )

"""Pricing a book, or finding its risk at a horizon, in one call from files or from objects."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice.deferred import pd
from products.books.positions import Book
from products.books.scenarios import Scenario
from products.books.valuation import Progress, value_book
from products.books.workers import Workers
from products.engines.base import Engine
from products.engines.base import Source as MarketSource
from ratinglattice.files.books.correlations import read_correlation, read_loadings
from ratinglattice.files.books.reading import read_book
from ratinglattice.files.books.scenarios import read_scenarios
from ratinglattice.files.tables import Source

if TYPE_CHECKING:
    from products.books.horizon.result import HorizonRisk


def price_book(
    book: Book | Source,
    market: MarketSource,
    *,
    engine: str | Engine = "auto",
    risk: bool = False,
    scenarios: Scenario | Sequence[Scenario] | str | os.PathLike[str] | Mapping[str, Any] = (),
    workers: int | None = 1,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Value every position of a book on one calibration.

    A position that cannot be priced has its reason under `error`, and raises nothing.

    Parameters
    ----------
    book : path, DataFrame or Book
        The positions. `read_book` gives a `Book`, and can join other tables to it.
    market : Market or CalibratedModel
        As for `price`.
    engine : str or engine
        As for `price`.
    risk : bool
        Add the DV01s, duration, convexity and vegas.
    scenarios : Scenario, list of them, path or mapping
        Each adds the columns NAME.value and NAME.change, and its risk.
    workers : int or None
        The number of processes; None for every core once the run proves long.
    scheduler : str or distributed.Client, optional
        In their place, a Dask scheduler's address or a client of it.
    progress : callable, optional
        Called with the number of positions done, and of all.

    Returns
    -------
    DataFrame
        One row a position, in the book's order and with a DataFrame's own index: id, rating, face, value, prices per
        100, error and messages. Market prices add the option-adjusted spread, and how rich or cheap each is.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> market = rl.read_market("examples/markets/notched.toml")
    >>> rl.price_book("examples/books/simple-terms.csv", market)["rating"].tolist()
    ['A-', 'BBB', 'BBB-', 'AA']
    """
    return value_book(
        book if isinstance(book, Book) else read_book(book),
        market,
        engine=engine,
        risk=risk,
        scenarios=read_scenarios(scenarios) if isinstance(scenarios, str | os.PathLike | Mapping) else scenarios,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )


def horizon_risk(
    book: Book | Source,
    market: MarketSource,
    correlation: float | Source | None = None,
    *,
    years: float = 1.0,
    levels: float | Sequence[float] = (0.99, 0.999),
    copula: str | None = None,
    degrees: float | None = None,
    loadings: Source | None = None,
    contagion: float | None = None,
    recovery: float | None = None,
    recovery_deviation: float = 0.0,
    paths: int = 200_000,
    seed: int = 0,
    engine: str | Engine = "auto",
    workers: int | None = 1,
    scheduler: Any = None,
) -> HorizonRisk:
    """Find the distribution of a book's value after correlated migrations and defaults.

    Ratings move by the historical matrix and each issuer's outlook, and the market stays as it is. A position that
    cannot be valued stops the run, since the risk of the rest would pass for that of the book.

    Parameters
    ----------
    book : path, DataFrame or Book
        As for `price_book`. Positions with one `issuer` migrate together.
    market : Market or CalibratedModel
        As for `price`.
    correlation : float, path or DataFrame
        Between the latent variables of any two issuers, from 0 to 1; or a square table by issuer. With `loadings`,
        it is between the factors, which are otherwise independent.
    years : float
        The horizon.
    levels : float or list of float
        Of the value at risk and the expected shortfall.
    copula : {"gauss", "student", "interacting"}, optional
        By default "gauss", unless `degrees` or `contagion` asks for another.
    degrees : float, optional
        The Student copula's degrees of freedom, 5 by default.
    loadings : path or DataFrame, optional
        Issuers down and factors across, for several factors.
    contagion : float, optional
        For interacting migrations, what each grade that any issuer loses adds to the logarithm of every issuer's
        intensities of downgrade and default.
    recovery : float, optional
        The share of face that a default pays, in place of the market's recovery.
    recovery_deviation : float
        Makes the recovery random, with a beta distribution of this standard deviation.
    paths, seed : int
        The number of scenarios, and their seed. They give one result on any number of workers.
    engine : str or engine
        Values the positions, as for `price`. It cannot be a simulation.
    workers : int or None
        The number of processes; None for every core once the run proves long.
    scheduler : str or distributed.Client, optional
        In their place, a Dask scheduler's address or a client of it.

    Returns
    -------
    HorizonRisk
        The mean, the deviation, the tail's figures and their contributions, with the rating clauses and without.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> market = rl.read_market("examples/markets/notched.toml")
    >>> risk = rl.horizon_risk("examples/books/issuers.csv", market, correlation=0.2, paths=10_000)
    >>> risk.deviation < risk.without_clauses.deviation
    True
    """
    from products.books.horizon.risk import Settings, book_at_horizon

    positions = book if isinstance(book, Book) else read_book(book)
    names = [name or own for name, own in zip(positions.issuers or positions.ids, positions.ids, strict=True)]
    settings = Settings(
        correlation=read_correlation(correlation, names),
        loadings=read_loadings(loadings, names),
        years=years,
        levels=np.atleast_1d(levels).tolist(),
        copula=copula,
        degrees=degrees,
        contagion=contagion,
        recovery=recovery,
        recovery_deviation=recovery_deviation,
        paths=paths,
        seed=seed,
    )
    with Workers(workers, scheduler) as crew:
        return book_at_horizon(positions, market, settings, engine, crew)

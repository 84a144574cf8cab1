"""`ratinglattice price`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lattice.errors import InputError
from ratinglattice.cli import output
from ratinglattice.cli.arguments import (
    BondArgument,
    EngineOption,
    MarketOption,
    PathsOption,
    PlotOption,
    RatingOption,
    SeedOption,
    StepOption,
    StepsOption,
)
from ratinglattice.cli.output import Format, FormatOption

if TYPE_CHECKING:
    from lattice.arrays import Floats
    from products.claims.bond import Bond
    from products.measures.pricing import Pricing


@output.command
def price(
    bond: BondArgument,
    market: MarketOption,
    engine: EngineOption = "auto",
    rating: RatingOption = None,
    steps_per_year: StepsOption = None,
    error_estimate: Annotated[
        bool, typer.Option("--error-estimate", help="Add the lattice's discretisation error.")
    ] = False,
    step: StepOption = None,
    paths: PathsOption = None,
    seed: SeedOption = None,
    estimator: Annotated[str | None, typer.Option(help="Of lattice-mc: fast, the default, or plain.")] = None,
    clean: Annotated[float | None, typer.Option("--price", help="Add the yields at this clean price.")] = None,
    quote: Annotated[str | None, typer.Option("--yield", help="Add the price at this yield, such as 5.5%.")] = None,
    to: Annotated[str | None, typer.Option(help="What --yield runs to: maturity, the default, call or worst.")] = None,
    plot: PlotOption = None,
    picture: Annotated[
        str | None,
        typer.Option(help="What --plot draws: prices, coupons, exercise or tree; all by default."),
    ] = None,
    form: FormatOption = Format.table,
) -> None:
    """Price a bond or an option per 100 of face, for its issuer's rating or for every rating."""
    from products.claims.bond import Bond
    from products.engines.choice import automatic, choose_engine
    from products.measures.clause_value import clause_figures
    from products.measures.prices import option_prices
    from products.measures.pricing import prepare
    from ratinglattice.cli.bonds import price_tables
    from ratinglattice.files.contracts.option import read_contract
    from ratinglattice.files.market.reading import read_market

    _check_flags(clean, quote, to, plot, picture)
    contract, given, name = read_contract(bond), read_market(market), engine.lower()
    settings: dict[str, Any] = {"steps_per_year": steps_per_year, "step": step, "paths": paths, "seed": seed}
    settings |= {"estimator": estimator, "error_estimate": error_estimate or None}
    if not isinstance(contract, Bond):
        if plot or quote or clean is not None:
            raise InputError(f"{bond}: this is an option, and --plot, --price and --yield are for a Bond; remove them")
        chosen = choose_engine("lattice" if name == "auto" else name, given, **settings)
        with output.about(bond, market):
            prices = option_prices(contract, given, chosen, rating)
        price_tables.show_option(prices, form)
        return
    name = "tree" if (picture, name) == ("tree", "auto") else name
    chosen = choose_engine(name, given, **settings)
    with output.about(bond, market):
        pricing, contract = prepare(contract, given, engine=chosen, rating=rating), contract.rated(rating)
        quoted = _at_quote(contract, pricing, clean, quote, to or "maturity")
        figures = clause_figures(contract, pricing)
        if plot is not None:
            draw(contract, pricing, plot, picture or "all")
    reason = f", since {automatic(given)[1]}" if name == "auto" else ""
    price_tables.show_bond(contract, figures, form, reason, quoted)


def _check_flags(clean: float | None, quote: str | None, to: str | None, plot: Path | None, picture: Any) -> None:
    if clean is not None and quote is not None:
        raise InputError("--price and --yield each fix the other; give one of them")
    if clean is not None and not 0 < clean < 1e4:
        raise InputError(f"--price is {clean:g}; give a clean price per 100 of face, such as 99.5")
    if to is not None and quote is None:
        raise InputError("--to needs a yield; add one, as in --yield 5.5%")
    if picture is not None and plot is None:
        raise InputError("--picture needs a file to draw to; add --plot FILE.png")
    if plot is not None:
        from ratinglattice.plots.figure import check_picture

        check_picture(plot)


def _at_quote(bond: Bond, pricing: Pricing, clean: float | None, quote: str | None, to: str) -> dict[str, Floats]:
    """The prices, yields and spreads that go with a quoted price or yield; none without one."""
    import numpy as np

    from products.measures.prices import quoted_figures
    from products.measures.yields import price_from_yield

    if quote is not None:
        ratings = [None] if len(pricing.starts) == 1 else pricing.labels
        prices = np.array([price_from_yield(bond, quote, pricing.market, to=to, rating=each) for each in ratings])
    elif clean is not None:
        prices = np.full(len(pricing.starts), clean)
    else:
        return {}
    dirty = prices + pricing.accrued()
    return {"dirty": dirty, "clean": prices} | quoted_figures(bond, pricing, dirty)


def draw(bond: Bond, pricing: Pricing, plot: Path, picture: str) -> None:
    """Write the picture of a bond that is already prepared for pricing."""
    from ratinglattice.plots.bond import draw_bond, pictures
    from ratinglattice.plots.figure import save_figure

    save_figure(draw_bond(bond, pricing, pictures(picture, pricing)), plot)

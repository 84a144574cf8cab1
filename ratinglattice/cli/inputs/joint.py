"""`ratinglattice joint`: what the migration of several agencies implies, and its fit to split ratings and quotes."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lattice.deferred import pd
from lattice.errors import InputError, collecting, located, note
from ratinglattice.cli import output
from ratinglattice.cli.output import Format, FormatOption

if TYPE_CHECKING:
    from lattice.market import Market
    from lattice.ratings.joint import JointMigration
    from products.measures.measure_change import MeasureFit

_TITLES = {
    "mapping": "The common scale, and each agency's own ratings",
    "margins": "The margin condition",
    "margin_errors": "Largest error from the bound on the gap in an agency's own probabilities, by years from now",
    "split_shares": "Share of surviving issuers with a split rating, by years from now",
    "default_curves": "Cumulative probability of default, by years from now",
    "residuals": "Fit of the change of measure",
}
_FORMATS: dict[str, Any] = {
    "margins": ".1e",
    "margin_errors": ".3%",
    "split_shares": ".1%",
    "default_curves": ".2%",
    "residuals": {"quote": ".6g", "model": ".6g", "error_bp": "z.2f"},
}


@output.command
def joint(
    market: Annotated[Path, typer.Argument(help="A market file with two or three agencies.", show_default=False)],
    rating: Annotated[
        str | None, typer.Option(help="The issuer's rating, S&P's first, such as A-/Baa1 or BB+/Ba1/BB.")
    ] = None,
    split_share: Annotated[str | None, typer.Option(help="Fit copula to this share of splits, such as 40%.")] = None,
    split_horizon: Annotated[float | None, typer.Option(help="Years from agreed ratings to that share. [5]")] = None,
    cds: Annotated[
        list[str] | None, typer.Option(metavar="TENOR=SPREAD", help="Fit the measure to a CDS, as 5y=90bp. Repeat it.")
    ] = None,
    bond: Annotated[
        list[str] | None, typer.Option(metavar="FILE=PRICE", help="Fit the measure to a clean price. Repeat it.")
    ] = None,
    separate: Annotated[
        bool, typer.Option("--separate", help="Let a1 and a2 differ in the fit of the measure.")
    ] = False,
    form: FormatOption = Format.table,
) -> None:
    """Show the agencies' joint migration, and fit it to split ratings, CDS spreads or bond prices."""
    from lattice.ratings.borrowing import migration_for
    from lattice.ratings.copula_fit import SPLIT_HORIZON, fit_copula
    from lattice.ratings.joint import JointMigration
    from products.contracts.text import parse_rate
    from ratinglattice.files.market.reading import read_market

    if split_horizon is not None and split_share is None:
        raise InputError("--split-horizon belongs to a fit; add --split-share, or leave it out")
    if separate and not (cds or bond):
        raise InputError("--separate belongs to a fit; add --cds or --bond, or leave it out")
    loaded = read_market(market)
    migration = migration_for(loaded.migration, rating)
    if not isinstance(migration, JointMigration):
        raise InputError(
            f"{market}: [migration] has one agency; give [migration.sp] and [migration.moodys], or see "
            "`ratinglattice matrix`"
        )
    fitted: dict[str, Any] = {}
    if split_share is not None:
        with located("--split-share"):
            horizon = SPLIT_HORIZON if split_horizon is None else split_horizon
            migration = fit_copula(migration, parse_rate(split_share), horizon=horizon)
        fitted["copula"] = migration.copula
    fit = _fit(replace(loaded, migration=migration), rating, cds or [], bond or [], separate) if cds or bond else None
    if fit:
        migration = migration.with_measure_change(fit.a1, fit.a2)
        fitted["measure_change"] = migration.measure_change
    tables = _tables(migration, rating) | ({"residuals": fit.residuals} if fit else {})
    _print(migration, tables, fitted, form)


def _fit(market: Market, rating: str | None, cds: list[str], bonds: list[str], separate: bool) -> MeasureFit:
    from products.contracts.text import parse_rate
    from products.measures.measure_change import fit_measure_change
    from ratinglattice.files.contracts.bond import read_bond
    from ratinglattice.files.market.quotes.headings import tenor_of

    spreads, prices = {}, []
    for quote in cds:
        with located(f"--cds {quote}"):
            tenor, _, spread = quote.rpartition("=")
            if not (years := tenor_of(tenor)):
                raise InputError("write the tenor and the spread, as in 5y=90bp")
            if years in spreads:
                raise InputError("this tenor is given twice; keep one")
            spreads[years] = parse_rate(spread)
    for quote in bonds:
        file, _, price = quote.rpartition("=")
        if not file or not price.strip().replace(".", "", 1).isdecimal():
            raise InputError(f"--bond {quote}: write the term sheet and its clean price, as in bond.toml=98.5")
        prices.append((read_bond(file), float(price)))
    return fit_measure_change(market, rating=rating, cds=spreads, bonds=prices, separate=separate)


def _tables(migration: JointMigration, rating: str | None) -> dict[str, pd.DataFrame]:
    from lattice.ratings.margins import check_margins
    from lattice.ratings.states import find_state

    chain = migration.chain()
    states = chain.agreed if rating is None else [find_state(chain, rating)]
    with collecting():
        given = migration if migration.measure_change is None else replace(migration, measure_change=None)
    if given is not migration:
        note("the margin condition and split shares are before the change of measure, the default curves after it")
    if migration.offset is not None:
        note("with an offset, only S&P's rating is a Markov chain by itself, so Moody's margin condition fails")
    if given.gaps is not None:
        note("the margin condition can fail only where a move would pass max_gap; margin_errors shows what that costs")
    bounded = {} if given.gaps is None else {"margin_errors": given.margin_errors().rename(columns=str)}
    return {
        "mapping": migration.mapping(),
        "margins": check_margins(given.joint_generator()).by_agency,
        **bounded,
        "split_shares": given.split_shares().rename(columns=str),
        "default_curves": migration.default_curves().iloc[states].rename(columns=str),
    }


def _print(migration: JointMigration, tables: dict[str, pd.DataFrame], fitted: dict[str, Any], form: Format) -> None:
    summary = {"construction": migration.description, "measure": migration.measure, "states": len(migration.chain())}
    if form is Format.json:
        listed = {name: output.records(table.reset_index()) for name, table in tables.items()}
        output.print_json({**summary, "fitted": fitted, **listed})
    elif form is Format.csv:
        rows = [(name, *cell, value) for name, table in tables.items() for cell, value in table.stack().items()]
        rows += [("fitted", "copula", "alpha", fitted["copula"])] if "copula" in fitted else []
        rows += [("fitted", "measure_change", f"a{n}", a) for n, a in enumerate(fitted.get("measure_change", ()), 1)]
        output.print_csv(pd.DataFrame(rows, columns=["table", "row", "column", "value"]))
    else:
        typer.echo("{construction}; {measure}; {states} live states\n".format(**summary))
        for name, table in tables.items():
            output.print_table(table.reset_index(), _TITLES[name], _FORMATS.get(name, ".4f"))
        if fitted:
            typer.echo("To use the fit, set under [migration] in the market file:")
        if "copula" in fitted:
            typer.echo(f"copula = {fitted['copula']:.8f}")
        if "measure_change" in fitted:
            typer.echo(f"measure_change = [{', '.join(f'{a:.8f}' for a in fitted['measure_change'])}]")

"""`ratinglattice fit`: spread curves from bond prices, and what the market pays for a clause."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lattice.errors import InputError, warn
from ratinglattice.cli import output
from ratinglattice.cli.arguments import DayFirst, Decimal, Encoding, MarketOption, Sheet, TableChoice
from ratinglattice.cli.bonds.book import JoinOption
from ratinglattice.cli.output import Format, FormatOption

if TYPE_CHECKING:
    from products.measures.fitting.result import PriceFit

SHOWN_ROWS = 30


@output.command
def fit(
    file: Annotated[
        Path, typer.Argument(metavar="PRICES", help="A book with issuers and prices or yields.", show_default=False)
    ],
    market: MarketOption,
    join: JoinOption = None,
    issuer: Annotated[str | None, typer.Option(help="Show only this issuer; the fit still uses every bond.")] = None,
    target: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the issuers' curves, as CSV for [issuer].")
    ] = None,
    rating_output: Annotated[Path | None, typer.Option(help="Write the ratings' curves, as CSV for [spreads].")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the bonds against their curves: .png, .svg or .pdf.")] = None,
    clause_evidence: Annotated[
        bool, typer.Option(help="Fit an issuer's downgrades to what the market pays for its clauses.")
    ] = True,
    sheet: Sheet = None,
    table: TableChoice = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    day_first: DayFirst = None,
    form: FormatOption = Format.table,
) -> None:
    """Fit spread curves to bond prices, by issuer and by rating. Exits with 1 if any bond has an error."""
    from ratinglattice.files.market.reading import market_files
    from ratinglattice.files.writing import check_target
    from ratinglattice.fitting import fit_prices
    from ratinglattice.plots.figure import check_picture, save_figure

    targets = [path for path in (target, rating_output, plot) if path]
    if len({path.resolve() for path in targets}) < len(targets):
        raise InputError("two outputs have the same name; give each its own")
    for path in targets:
        check_target(path, [file, *(join or ()), *market_files(market)])
        if path is plot:
            check_picture(path)
        elif path.suffix.lower() not in (".csv", ".txt"):
            raise InputError(f"{path}: curves are written as CSV; give a name that ends in .csv")
    options = {"sheet": sheet, "table": table, "encoding": encoding, "decimal": decimal, "day_first": day_first}
    fitted = fit_prices(file, market, join=join, clause_evidence=clause_evidence, **options)  # type: ignore[arg-type]
    fitted = fitted if issuer is None else fitted.only(issuer)
    if not clause_evidence and fitted.clauses.empty:
        warn("--no-clause-evidence has no effect, since no issuer has both plain and rating-linked bonds")
    if rating_output and not fitted.rating_curves:
        raise InputError(
            f"{file}: no bond has a rating, so there are no curves for --rating-output; add them by --join"
        )
    if target:
        _write_curves(fitted, target, by_rating=False)
    if rating_output:
        _write_curves(fitted, rating_output, by_rating=True)
    if plot:
        from ratinglattice.plots.market import plot_fit

        save_figure(plot_fit(fitted), plot)
    if form is Format.json:
        output.print_json(_document(fitted))
    elif form is Format.csv:
        output.print_csv(fitted.results)
    else:
        _show(fitted)
    if fitted.results["error"].notna().any():
        raise typer.Exit(1)


def _write_curves(fitted: PriceFit, path: Path, by_rating: bool) -> None:
    from ratinglattice.files.writing import atomically, csv_text

    spreads = fitted.spreads(by_rating=by_rating).round(6)
    title = f"Zero spreads (bp) fitted to bond prices{f' as of {fitted.date}' if fitted.date else ''}"
    with atomically(path) as scratch:
        scratch.write_text(f'"{title}; recovery {fitted.recovery}"\n{csv_text(spreads.reset_index())}', "utf-8")
    section = "[spreads]" if by_rating else "[issuer]"
    column = "" if by_rating or len(spreads) == 1 else " and the issuer's name as column"
    typer.echo(f'wrote {path}; name it as file under {section}, with quote = "zero"{column}', err=True)


def _document(fitted: PriceFit) -> dict[str, object]:
    from products.measures.fitting.result import rms

    def curves(by_rating: bool) -> dict[str, list[float]]:
        return {name: row.tolist() for name, row in fitted.spreads(by_rating=by_rating).iterrows()}

    misses = {key: rms(fitted.results[key]) for key in ("residual_bp", "held_out_bp")}
    return {
        "recovery": fitted.recovery,
        "rms": {key: None if miss != miss else miss for key, miss in misses.items()},
        "results": output.records(fitted.results),
        "issuers": output.records(fitted.issuers.reset_index()),
        "clauses": output.records(fitted.clauses.reset_index()),
        "curves": {"tenors": fitted.tenors, "issuers_bp": curves(False), "ratings_bp": curves(True)},
    }


def _show(fitted: PriceFit) -> None:
    from products.measures.fitting.result import rms

    results, issuers = fitted.results, fitted.issuers.sort_values("bonds", ascending=False, kind="stable")
    if len(issuers) == 1 or len(results) <= SHOWN_ROWS // 2:
        rows, title = results, "Bonds"
    else:
        rows, title = results[results["outlier"] | results["error"].notna()], "Outliers and errors"
    rows = rows.assign(outlier=rows["outlier"].map({True: "yes", False: None}))
    rows = rows.drop(columns=["issuer", "rating"] if len(issuers) == 1 else "rating").dropna(axis="columns", how="all")
    by_rating = fitted.spreads(by_rating=True).filter(["1y", "2y", "5y", "10y", "30y"])
    shown = (
        (issuers.reset_index(), "Issuers", ".1f"),
        (rows, title, dict.fromkeys(rows, "z.1f") | {"price": ".3f", "model_price": ".3f"}),
        (by_rating.reset_index(), "Zero spreads (bp)", ".0f"),
        (
            fitted.clauses.drop(columns=["remark", "reached"]).reset_index(),
            "What the market pays for the clause, in running bp",
            dict.fromkeys(fitted.clauses, ".1f") | {"downgrade_multiplier": ".3g"},
        ),
    )
    for frame, heading, formats in shown:
        if len(frame):
            more = f" ({SHOWN_ROWS} of {len(frame):,}; --format gives all)" if len(frame) > SHOWN_ROWS else ""
            output.print_table(frame.head(SHOWN_ROWS), heading + more, formats)
    sound = results[~results["outlier"]]
    held_out, but = rms(sound["held_out_bp"]), " but the outliers" * (len(sound) < len(results))
    unseen = "" if held_out != held_out else f", and {held_out:.1f} bp when each is held out"
    typer.echo(f"The curves miss all bonds{but} by {rms(sound['residual_bp']):.1f} bp rms{unseen}.")
    typer.echo(f"A positive miss is a cheap bond. Recovery is {fitted.recovery}.")

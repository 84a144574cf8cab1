"""`ratinglattice book`."""

from __future__ import annotations

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from lattice.deferred import pd
from lattice.errors import InputError, note
from ratinglattice.cli import output
from ratinglattice.cli.arguments import (
    AdjointOption,
    DayFirst,
    Decimal,
    Encoding,
    EngineOption,
    MarketOption,
    PathsOption,
    SeedOption,
    Sheet,
    StepOption,
    StepsOption,
    TableChoice,
)
from ratinglattice.cli.output import Format, FormatOption

SHOWN_ROWS, SHOWN_ERRORS = 50, 10
_FEWER_DIGITS = {
    "convexity": ".2f",
    "market_price": ".3f",
    "rich_cheap": ".3f",
    "oas_bp": ".1f",
    "rich_cheap_bp": ".1f",
}

BookArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A table of positions, or a fund's holdings.", show_default=False)
]
WorkersOption = Annotated[int | None, typer.Option(help="Processes. [default: every core, if the run is long]")]
SchedulerOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Of a Dask cluster to run on.")]
JoinOption = Annotated[
    list[Path] | None,
    typer.Option("--join", metavar="FILE", help="A table of ratings, clauses or prices, by id or issuer. Repeatable."),
]


@output.command
def book(
    file: BookArgument,
    market: MarketOption,
    join: JoinOption = None,
    risk: Annotated[bool, typer.Option("--risk", help="Add DV01s, duration, convexity and vegas.")] = False,
    scenarios: Annotated[Path | None, typer.Option(help="Also value under these scenarios, in TOML.")] = None,
    target: Annotated[Path | None, typer.Option("--output", "-o", help="Write a .csv, .json or .xlsx file.")] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    engine: EngineOption = "auto",
    steps_per_year: StepsOption = None,
    step: StepOption = None,
    paths: PathsOption = None,
    seed: SeedOption = None,
    sheet: Sheet = None,
    table: TableChoice = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    day_first: DayFirst = None,
    form: FormatOption = Format.table,
    adjoint: AdjointOption = None,
) -> None:
    """Value a book of bond positions, with risk and under scenarios. Exits with 1 if any position has an error."""
    from products.engines.choice import choose_engine
    from ratinglattice.books import price_book
    from ratinglattice.files.books import results as book_results
    from ratinglattice.files.books.reading import read_book
    from ratinglattice.files.books.scenarios import read_scenarios
    from ratinglattice.files.market.reading import market_files, read_market

    given = read_market(market)
    if adjoint is not None and not risk:
        raise InputError("--adjoint and --no-adjoint say how risk is found; add --risk, or leave it out")
    chosen = choose_engine(
        engine, given, steps_per_year=steps_per_year, step=step, paths=paths, seed=seed, adjoint=adjoint
    )
    changes = () if scenarios is None else read_scenarios(scenarios)
    positions = read_book(
        file, sheet=sheet, table=table, encoding=encoding, decimal=decimal, day_first=day_first, join=join
    )
    if adjoint is not None and not any(positions.have_options(range(len(positions)))):
        note("--adjoint and --no-adjoint are not used, since no position has a call or a put")
    if target is not None:
        book_results.check_output(target, [*positions.files, *market_files(market), *filter(None, [scenarios])])
        if form is not Format.table and target.suffix.lower() != f".{form}":
            raise InputError(f"{target}: the name says one format, and --format says {form}; leave out --format")
    results = price_book(
        positions, given, engine=chosen, risk=risk, scenarios=changes, workers=workers, scheduler=scheduler
    )
    allow_any_text(form)
    if target is not None:
        book_results.save_results(results, target)
        typer.echo(f"wrote {len(results):,} positions to {target}", err=True)
    elif form is not Format.table:
        (book_results.write_csv if form is Format.csv else book_results.write_json)(results, sys.stdout)
    if form is Format.table:
        _print_tables(results, [change.name for change in changes], rows=target is None)
    if _print_errors(results):
        raise typer.Exit(1)


def allow_any_text(form: Format) -> None:
    """An id may hold any character, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if form is Format.table else "utf-8", errors="backslashreplace")


def _print_tables(results: pd.DataFrame, scenarios: list[str], *, rows: bool) -> None:
    from products.books.valuation import AMOUNTS, totals

    money = {name: ",.2f" for name in results if name.rpartition(".")[2] in (*AMOUNTS, "face")}
    if rows:
        names = [name for name in results if "." not in name or name.endswith(".change")]
        hidden = ["issuer", "dirty", "error", "messages", *([] if results["stderr"].any() else ["stderr"])]
        shown = results.loc[: SHOWN_ROWS - 1, [name for name in names if name not in hidden]]
        shown = shown.assign(**{name: shown[name].map(_printable, na_action="ignore") for name in ("id", "rating")})
        output.print_table(shown, f"Positions, by the {results.attrs['engine']} engine", money | _FEWER_DIGITS)
        if len(results) > SHOWN_ROWS:
            typer.echo(f"These are the first {SHOWN_ROWS} of {len(results):,}; --output or --format gives them all.\n")
    sums, sound = totals(results), int(results["error"].isna().sum())
    table = [
        {"scenario": name or "(none)"} | {key: sums.get(f"{name}.{key}" if name else key) for key in AMOUNTS}
        for name in ("", *scenarios)
    ]
    summary = pd.DataFrame(table).dropna(axis=1, how="all").drop(columns=[] if scenarios else "scenario")
    title = "Total" if sound == len(results) else f"Total of the {sound:,} of {len(results):,} positions without errors"
    output.print_table(summary, title, ",.2f")


def _print_errors(results: pd.DataFrame) -> int:
    failed = results.loc[results["error"].notna(), ["id", "error"]]
    for name, error in failed.head(SHOWN_ERRORS).itertuples(index=False):
        typer.echo(f"error: position {name!r:.60}: {_printable(error, 600)}", err=True)
    if len(failed):
        rest = "; the error column of the CSV, JSON or xlsx output has them all" if len(failed) > SHOWN_ERRORS else ""
        typer.echo(f"error: {len(failed):,} of {len(results):,} positions failed{rest}", err=True)
    return len(failed)


def _printable(text: str, limit: int = 60) -> str:
    from ratinglattice.files.tables.grid import quoted

    return quoted(text, limit)[1:-1]

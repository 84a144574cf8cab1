"""`ratinglattice horizon`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ratinglattice.cli import output
from ratinglattice.cli.arguments import (
    DayFirst,
    Decimal,
    Encoding,
    MarketOption,
    Sheet,
    StepsOption,
    TableChoice,
    parsed,
)
from ratinglattice.cli.bonds.book import BookArgument, JoinOption, SchedulerOption, WorkersOption, allow_any_text
from ratinglattice.cli.output import Format, FormatOption

if TYPE_CHECKING:
    from products.books.horizon.result import HorizonRisk

SHOWN_ISSUERS = 10


@output.command
def horizon(
    file: BookArgument,
    market: MarketOption,
    correlation: Annotated[
        str | None,
        typer.Option(
            metavar="RHO|FILE",
            help="Between issuers, from 0 to 1, or a square table by issuer. With --loadings, between the factors.",
        ),
    ] = None,
    years: Annotated[float, typer.Option(help="The horizon.")] = 1.0,
    level: Annotated[
        list[str] | None,
        typer.Option(
            "--level", "--levels", help="Of the value at risk and shortfall; repeatable. [default: 99%, 99.9%]"
        ),
    ] = None,
    copula: Annotated[str | None, typer.Option(help="gauss (the default), student or interacting.")] = None,
    degrees: Annotated[float | None, typer.Option(help="Of freedom of the Student copula. [default: 5]")] = None,
    loadings: Annotated[Path | None, typer.Option(help="A table of issuers by factors, for several factors.")] = None,
    contagion: Annotated[
        float | None, typer.Option(help="Of interacting migrations: each grade lost raises log intensities by this.")
    ] = None,
    recovery: Annotated[
        str | None, typer.Option(help="The share of face paid in default, if not the market's.")
    ] = None,
    recovery_deviation: Annotated[str, typer.Option(help="Makes the recovery random, with this deviation.")] = "0",
    paths: Annotated[int, typer.Option("--paths", "--scenarios", help="The number of scenarios.")] = 200_000,
    seed: Annotated[int, typer.Option(help="Of the scenarios.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the losses and who causes them, to .png, .svg or .pdf.")
    ] = None,
    join: JoinOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    engine: Annotated[str, typer.Option(help="Values the positions: auto, lattice, markov or tree.")] = "auto",
    steps_per_year: StepsOption = None,
    sheet: Sheet = None,
    table: TableChoice = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    day_first: DayFirst = None,
    form: FormatOption = Format.table,
) -> None:
    """Credit value at risk of a book: its value after correlated migrations, with its rating clauses and without."""
    from products.engines.choice import choose_engine
    from ratinglattice.books import horizon_risk
    from ratinglattice.files.books.reading import read_book
    from ratinglattice.files.market.reading import read_market
    from ratinglattice.files.writing import check_target
    from ratinglattice.plots.figure import check_picture, save_figure

    if plot is not None:
        check_picture(plot)
        check_target(plot, filter(None, [file, market, loadings, correlation, *(join or ())]))
    given = read_market(market)
    levels = [parsed("--level", _share, part) for text in level or ["99%,99.9%"] for part in text.split(",")]
    risk = horizon_risk(
        read_book(file, sheet=sheet, table=table, encoding=encoding, decimal=decimal, day_first=day_first, join=join),
        given,
        correlation,
        years=years,
        levels=[round(share / 100, 12) if 50 <= share < 100 else share for share in levels],
        copula=copula,
        degrees=degrees,
        loadings=loadings,
        contagion=contagion,
        recovery=parsed("--recovery", _share, recovery),
        recovery_deviation=parsed("--recovery-deviation", _share, recovery_deviation),
        paths=paths,
        seed=seed,
        engine=choose_engine(engine, given, steps_per_year=steps_per_year),
        workers=workers,
        scheduler=scheduler,
    )
    if plot is not None:
        from ratinglattice.plots.horizon import plot_horizon

        save_figure(plot_horizon(risk), plot)
    allow_any_text(form)
    assert risk.without_clauses is not None
    if form is Format.json:
        output.print_json({**risk.method, **_document(risk), "without_clauses": _document(risk.without_clauses)})
    elif form is Format.csv:
        plain = risk.without_clauses.positions.loc[:, "value":].add_prefix("without_clauses.")
        output.print_csv(risk.positions.join(plain))
    else:
        _print_tables(risk, risk.without_clauses)


def _share(text: str) -> float:
    from products.contracts.text import parse_rate

    return round(parse_rate(text), 12)


def _document(risk: HorizonRisk) -> dict[str, Any]:
    totals = {key: getattr(risk, key) for key in ("value", "mean", "mean_stderr", "deviation", "deviation_stderr")}
    tables = {"levels": risk.levels.reset_index(), "issuers": risk.issuers.reset_index(), "positions": risk.positions}
    return totals | {name: output.records(frame) for name, frame in tables.items()}


def _rows(risk: HorizonRisk) -> dict[str, tuple[float, float | None]]:
    rows = {
        "value today": (risk.value, None),
        "mean": (risk.mean, risk.mean_stderr or None),
        "deviation": (risk.deviation, risk.deviation_stderr),
    }
    for level, figures in risk.levels.to_dict("index").items():
        for name in ("value_at_risk", "expected_shortfall"):
            rows[f"{name.replace('_', ' ')}, {100 * level:.10g}%"] = figures[name], figures[f"{name}_stderr"]
    return rows


def _print_tables(risk: HorizonRisk, plain: HorizonRisk) -> None:
    method, linked, without = risk.method, _rows(risk), _rows(plain)
    money = ",.0f" if abs(risk.positions["face"]).sum() >= 1e5 else ",.2f"
    columns = [("figure", list(linked))]
    for heading, rows in (("with clauses", linked), ("without clauses", without)):
        columns += zip((heading, "stderr"), map(list, zip(*rows.values(), strict=True)), strict=True)
    output.print_columns(columns, f"The book after {method['years']:g} year{'s' * (method['years'] != 1)}", money)
    largest = risk.issuers.head(SHOWN_ISSUERS)
    title = "Contributions by issuer"
    if len(risk.issuers) > SHOWN_ISSUERS:
        title += f", the largest {SHOWN_ISSUERS} of {len(risk.issuers):,}; --format json gives them all"
    output.print_table(largest[["value", "deviation", *largest.columns[-2:]]].reset_index(), title, money)
    typer.echo(f"Losses are measured from the mean. A default pays {method['recovery']}.")
    typer.echo(
        f"Issuers are joined by {method['dependence']}; {method['paths']:,} scenarios; the {method['engine']} engine."
    )

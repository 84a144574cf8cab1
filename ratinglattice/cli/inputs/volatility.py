"""`ratinglattice volatility`: estimates from histories, as a section for a market file."""

from pathlib import Path
from typing import Annotated

import typer

from ratinglattice.cli import output
from ratinglattice.cli.arguments import DayFirst, Decimal, Encoding, Sheet, TableChoice, TenorUnit


@output.command
def volatility(
    rates: Annotated[list[Path] | None, typer.Option(help="Dated yields by maturity. Repeat it to join files.")] = None,
    spreads: Annotated[list[Path] | None, typer.Option(help="Dated spreads by rating. Repeat it likewise.")] = None,
    unit: Annotated[str | None, typer.Option(help="Of the yields: %, bp or fraction.")] = None,
    quote: Annotated[str, typer.Option(help="The yields are par or zero.")] = "par",
    sampling: Annotated[str, typer.Option(help="daily, weekly, monthly, or auto by the history's length.")] = "auto",
    start: Annotated[str | None, typer.Option(help="The first date to use.")] = None,
    end: Annotated[str | None, typer.Option(help="The last date to use.")] = None,
    by_rating: Annotated[bool, typer.Option("--by-rating", help="A spread volatility for each rating.")] = False,
    spread_tenor: Annotated[float | None, typer.Option(help="The spreads' maturity in years, if not short.")] = None,
    tenor_unit: TenorUnit = None,
    sheet: Sheet = None,
    table: TableChoice = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    day_first: DayFirst = None,
    form: output.FormatOption = output.Format.table,
) -> None:
    """Estimate volatilities from histories, as a section to paste into a market file."""
    options = {key: value for key, value in locals().items() if key != "form"}
    from ratinglattice.files.market.volatility import estimate_volatility

    estimate = estimate_volatility(**options)
    parameters, series = estimate.parameters.reset_index(), estimate.series.reset_index()
    if form == output.Format.json:
        document = {"parameters": output.records(parameters), "series": output.records(series)}
        output.print_json({**document, "factor_share": estimate.factor_share, "section": estimate.to_toml()})
    elif form == output.Format.csv:
        output.print_csv(parameters)
    else:
        typer.echo(estimate.to_toml())
        for kind, rows in series.groupby("kind", sort=False):
            scale, sign = (1e4, "bp") if kind == "rates" else (1e2, "%")
            each = ", ".join(f"{row.series} {scale * row.volatility:.0f}{sign}" for row in rows.itertuples())
            typer.echo(f"# Volatility of the {kind} themselves: {each}")
            if kind == "spreads" and len(rows) > 1:
                typer.echo(f"# One factor explains {estimate.factor_share:.0%} of the spreads' variance.")

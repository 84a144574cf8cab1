"""`ratinglattice curve`: the bootstrapped curves of a market file or of a table of quotes."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from lattice.deferred import pd
from lattice.errors import InputError
from ratinglattice.cli import output
from ratinglattice.cli.arguments import DayFirst, Decimal, Encoding, Sheet, TableChoice, TenorUnit


@output.command
def curve(
    file: Annotated[Path, typer.Argument(help="A market file (.toml), or a table of quotes.")],
    quote: Annotated[str | None, typer.Option(help="par, zero, forward, instantaneous-forward or discount.")] = None,
    unit: Annotated[str | None, typer.Option(help="Of a table's bare numbers: %, bp or fraction.")] = None,
    date: Annotated[str | None, typer.Option(help="The day to take from a history, as 2024-03-01.")] = None,
    column: Annotated[str | None, typer.Option(help="One curve of a table that has several.")] = None,
    compounding: Annotated[str | None, typer.Option(help="Of zero and forward quotes [default: continuous].")] = None,
    frequency: Annotated[int | None, typer.Option(help="Coupons a year of par yields [default: 2].")] = None,
    interpolation: Annotated[str | None, typer.Option(help="smooth (default), flat-forward or linear-zero.")] = None,
    at: Annotated[str | None, typer.Option(help="Maturities to show, as 6m,1y,40y [default: those quoted].")] = None,
    tenor_unit: TenorUnit = None,
    sheet: Sheet = None,
    table: TableChoice = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    day_first: DayFirst = None,
    form: output.FormatOption = output.Format.table,
) -> None:
    """Show bootstrapped curves: discount factors, and zero, forward and par rates."""
    reading = {key: value for key, value in locals().items() if value is not None and key not in ("file", "at", "form")}
    from lattice.curves.table import curve_table
    from ratinglattice.files.market.curves import read_curves
    from ratinglattice.files.market.quotes.headings import parse_years
    from ratinglattice.files.market.reading import read_market

    tenors = None if at is None else [parse_years(word) for word in at.split(",")]
    is_market = file.suffix.lower() == ".toml"
    for key in sorted(reading.keys() - {"frequency"}) if is_market else ():
        raise InputError(f"{file}: --{key.replace('_', '-')} is for a table of quotes; set {key} in the market file")
    curves = read_market(file) if is_market else read_curves(file, **reading)
    frame = curve_table(curves, tenors=tenors, frequency=2 if frequency is None else frequency).reset_index()
    if form == output.Format.json:
        output.print_json({"curves": output.records(frame)})
    elif form == output.Format.csv:
        output.print_csv(frame)
    else:
        _show(frame)


def _show(frame: pd.DataFrame) -> None:
    from ratinglattice.files.market.quotes.day import label

    beyond = frame["extrapolated"]
    frame["tenor"] = [label("", tenor) + "*" * far for tenor, far in zip(frame["tenor"], beyond, strict=True)]
    rated = frame["spread"].notna() if "spread" in frame else beyond & False
    for name, rows in frame[~rated].groupby("curve", sort=False):
        formats = {"discount": ".6f", "zero": ".4%", "forward": ".4%", "par": ".4%"}
        output.print_table(rows[["tenor", *formats]], str(name), formats)
    if rated.any():
        names = frame["tenor"].str.rstrip("*")
        marks = beyond.groupby(names).transform("any").map({True: "*", False: ""})
        grid = frame.assign(tenor=names + marks, spread=1e4 * frame["spread"])[rated]
        grid = grid.pivot_table("spread", "curve", "tenor", sort=False).rename_axis("rating").reset_index()
        output.print_table(grid, "Zero spreads (bp)", ".1f")
    typer.echo("Zero rates and instantaneous forwards are continuously compounded.")
    typer.echo(f"{'* ' * bool(beyond.any())}Beyond a curve's last quote, its last forward continues.")

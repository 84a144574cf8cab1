"""`ratinglattice matrix`: a transition matrix as it is read, with its generator, diagnostics and default curves."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lattice.deferred import pd
from lattice.errors import warn
from ratinglattice.cli import output
from ratinglattice.cli.arguments import Decimal, Encoding, Sheet, TableChoice
from ratinglattice.cli.output import Format, FormatOption

if TYPE_CHECKING:
    from lattice.ratings.migration import Migration


class Part(StrEnum):
    matrix = "matrix"
    generator = "generator"
    defaults = "defaults"


@output.command
def matrix(
    file: Annotated[Path, typer.Argument(help="Probabilities, counts or intensities: CSV, text, JSON or xlsx.")],
    ratings: Annotated[str | None, typer.Option(help="Names for an unlabelled matrix, best first: A,BBB,BB.")] = None,
    period: Annotated[
        str | None, typer.Option(help="The file's horizon, as 5 or 6m. [default: its title, or 1]")
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(help="For the generator: weighted (the default), diagonal, quasi-optimisation, jlt or em."),
    ] = None,
    unit: Annotated[str | None, typer.Option(help="%, fraction, bp or counts, where row sums do not tell.")] = None,
    withdrawals: Annotated[str, typer.Option(help="pro-rata, stay, survive, downgrade or default.")] = "pro-rata",
    shortfall: Annotated[str | None, typer.Option(help="What rows lack of 100%: withdrawn or default.")] = None,
    default: Annotated[str | None, typer.Option(help="The label of default, if it is an unusual one.")] = None,
    ignore: Annotated[list[str] | None, typer.Option(help="A row or column to leave out; may be repeated.")] = None,
    transposed: Annotated[bool | None, typer.Option(help="Whether columns are the starting ratings.")] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Open every move, and put default curves in order.")] = False,
    strength: Annotated[float | None, typer.Option(help="Smooth with this strength. [default: 1]")] = None,
    scale: Annotated[str | None, typer.Option(help="Bring it onto letters, notches, all-notches or a list.")] = None,
    sheet: Sheet = None,
    table: TableChoice = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    horizon: Annotated[str | None, typer.Option(help="Show the matrix over this horizon, not the file's.")] = None,
    only: Annotated[Part | None, typer.Option(help="Show one table. CSV holds one, by default the matrix.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw a heat map to a .png, .svg or .pdf file.")] = None,
    form: FormatOption = Format.table,
) -> None:
    """Clean a transition matrix, and show its generator, diagnostics and default curves."""
    from ratinglattice.files.market.matrices.choice import parse_period
    from ratinglattice.files.market.matrices.saved import migration_document
    from ratinglattice.files.market.matrix import read_matrix
    from ratinglattice.plots.figure import check_picture, save_figure

    if plot is not None:
        check_picture(plot)
    migration = read_matrix(
        file,
        ratings=listed(ratings),
        period=period,
        method=method,
        unit=unit,
        withdrawals=withdrawals,
        shortfall=shortfall,
        default=default,
        ignore=ignore or (),
        transposed=transposed,
        smooth=smooth if strength is None else strength,
        scale=listed(scale),
        sheet=sheet,
        table=table,
        encoding=encoding,
        decimal=decimal,
    )
    years = migration.period if horizon is None else parse_period(horizon, "horizon")
    if plot is not None:
        from ratinglattice.plots.market import plot_migration

        save_figure(plot_migration(migration, horizon=years), plot)
    elif horizon is not None and only not in (None, Part.matrix) and form is not Format.json:
        warn(f"--horizon is not used, since it applies to the matrix and --only shows the {only}")
    if form is Format.json:
        if only is not None:
            warn("--only is not used with --format json, which holds every table")
        output.print_json(migration_document(migration, years))
    elif form is Format.csv:
        output.print_csv(part_table(migration, only or Part.matrix, years, 1))
    else:
        _print_tables(migration, years, only)


def listed(text: str | None) -> str | list[str] | None:
    if text is None or text.lower() in ("letters", "notches", "all-notches"):
        return text
    return [label.strip() for label in text.split(",")]


def part_table(migration: Migration, part: Part, years: float, factor: int) -> pd.DataFrame:
    if part is Part.defaults:
        return (migration.default_curves() * factor).rename(columns="{:g}y".format).reset_index()
    if part is Part.generator:
        return (migration.generator_table() * factor).reset_index()
    # The corner names the horizon, so that the CSV reads back as it was meant.
    corner = "from" if years == 1 or factor != 1 else f"{years:.12g}-year"
    return (migration.matrix_table(years) * factor).reset_index(names=corner)


def _print_tables(migration: Migration, years: float, only: Part | None) -> None:
    method = f" ({migration.method})" if migration.method else ""
    titles = {
        Part.matrix: f"Transition matrix over {years:g} year{'s' * (years != 1)}, %",
        Part.generator: f"Generator{method}, % a year",
        Part.defaults: "Cumulative probability of default, %",
    }
    for part in [only] if only else Part:
        output.print_table(part_table(migration, part, years, 100), titles[part], ".3f")
    if only is None:
        diagnostics = migration.diagnose()
        if len(diagnostics.fit):
            output.print_table(diagnostics.fit.reset_index(), "Fit error of each method, |exp(G) - P|", ".6f")
        typer.echo("Diagnostics")
        for finding in diagnostics.findings or ("Every rating can default, in order, and the generator is exact.",):
            typer.echo(f"  {finding}")

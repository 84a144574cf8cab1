"""`ratinglattice reproduce`: a paper's tables, recomputed beside the printed figures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from ratinglattice.cli import output
from ratinglattice.cli.output import Format, FormatOption

if TYPE_CHECKING:
    import pandas as pd


def register(app: typer.Typer) -> None:
    app.command("reproduce")(output.command(reproduce))


def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="ads, bch, bvv, frey-backhaus or rutkowski.")],
    as_published: Annotated[
        bool, typer.Option("--as-published", help="For ads: depart from the equations as the printed tables do.")
    ] = False,
    format: FormatOption = Format.table,
) -> None:
    """Recompute a paper's tables, beside its printed values."""
    from validation.papers import reproduction

    cells, name = reproduction.reproduce(paper, as_published=as_published), paper.lower()
    if format is Format.json:
        output.print_json({"paper": name, "as_published": as_published, "cells": output.records(cells)})
    elif format is Format.csv:
        output.print_csv(cells)
    elif name == "ads":
        _print_ads(cells, reproduction.PAPERS[name])
    else:
        for table, rows in cells.groupby("table", sort=False):
            heading = f"Table {table}" if str(table)[:1].isdigit() else table
            output.print_table(_without_blanks(rows), f"{reproduction.PAPERS[name]}: {heading}", ".6g")
    if name == "ads":
        typer.echo(_summary(cells, as_published), err=format is not Format.table)


def _print_ads(cells: pd.DataFrame, source: str) -> None:
    from validation.papers.ads import TITLES

    for table, rows in cells.groupby("table"):
        output.print_table(_without_blanks(rows), f"{source}, Table {table}: {TITLES[table]}", "z.6f")


def _without_blanks(rows: pd.DataFrame) -> pd.DataFrame:
    blank = [column for column in rows if (rows[column].isna() | (rows[column] == "")).all()]
    return rows.drop(columns=["table", *blank])


def _summary(cells: pd.DataFrame, as_published: bool) -> str:
    from validation.papers.ads import TOLERANCE

    apart = cells[cells["difference"].abs() > TOLERANCE]
    count = f"{len(cells) - len(apart)} of {len(cells)} cells match the printed value within {TOLERANCE:g}."
    if not as_published:
        return f"{count} The printed tables do not follow from the paper's equations; --as-published regenerates them."
    others = (
        f"Table {cell.table}, {cell.node}, {cell.column}, period {cell.period}: printed {cell.printed:.6f} for "
        f"{cell.value:.6f} ({cell.remark or 'unexplained'})."
        for cell in apart.itertuples()
    )
    return "\n".join([count, *others])

"""`ratinglattice reproduce`: a paper's tables, recomputed beside the printed figures."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from lattice.deferred import pd
from ratinglattice.cli import output
from ratinglattice.cli.output import Format, FormatOption

_POINTS = 6


@output.command
def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="ads, bch, bvv, frey-backhaus or rutkowski.")],
    as_published: Annotated[
        bool, typer.Option("--as-published", help="For ads: depart from the equations as the printed tables do.")
    ] = False,
    figure: Annotated[str | None, typer.Option(help="One figure alone: 2 to 10 of bch, or 1 of frey-backhaus.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the figures to a .png, .svg or .pdf file.")] = None,
    form: FormatOption = Format.table,
) -> None:
    """Recompute a paper's tables and figures, beside its printed values."""
    from validation.papers import reproduction

    if plot is not None:
        from ratinglattice.plots.figure import check_picture, save_figure
        from ratinglattice.plots.papers import plot_paper

        check_picture(plot)
        save_figure(plot_paper(paper, figure=figure), plot)
    cells, name = reproduction.reproduce(paper, as_published=as_published, figure=figure), paper.lower()
    if form is Format.json:
        output.print_json({"paper": name, "as_published": as_published, "cells": output.records(cells)})
    elif form is Format.csv:
        output.print_csv(cells)
    elif name == "ads":
        _print_ads(cells, reproduction.PAPERS[name])
    else:
        charts = {f"Figure {number}": chart for number, chart in reproduction.charts(name, figure).items()}
        for table, rows in cells.groupby("table", sort=False):
            if table in charts:
                title = f"{reproduction.PAPERS[name]}: {table}. {charts[table].title}: {charts[table].unit}"
                _print_figure(rows, title, whole=figure is not None)
                continue
            heading = f"Table {table}" if str(table)[:1].isdigit() else table
            output.print_table(_without_blanks(rows), f"{reproduction.PAPERS[name]}: {heading}", ".6g")
    if name == "ads":
        typer.echo(_summary(cells, as_published), err=form is not Format.table)


def _print_ads(cells: pd.DataFrame, source: str) -> None:
    from validation.papers.ads import TITLES

    for table, rows in cells.groupby("table"):
        output.print_table(_without_blanks(rows), f"{source}, Table {table}: {TITLES[table]}", "z.6f")


def _print_figure(points: pd.DataFrame, title: str, whole: bool) -> None:
    """A column for each series. Unless the figure was asked for, a few points of each stand for it."""
    wide = points.pivot_table("value", "x", "column", sort=False).rename_axis(points["row"].iloc[0].split(" = ")[0])
    if not whole and len(wide) > _POINTS:
        rows = [(len(wide) - 1) * point // (_POINTS - 1) for point in range(_POINTS)]
        wide = wide.iloc[rows, :: 5 if wide.shape[1] > 12 else 1]
        title += " (--figure gives every point)"
    output.print_table(wide.reset_index(), title, ".4g")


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

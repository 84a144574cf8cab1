"""`ratinglattice tranches`: the tranches of a pool, priced or calibrated."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from lattice.deferred import pd
from lattice.errors import InputError, note
from ratinglattice.cli import output
from ratinglattice.cli.swaps.tables import CalibrateOption, PoolArgument, print_result


@output.command
def tranches(
    pool: PoolArgument,
    calibrate: CalibrateOption = False,
    correlations: Annotated[bool, typer.Option("--correlations", help="Imply tranche and base correlations.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw losses and skew to a .png, .svg or .pdf file.")] = None,
    form: output.FormatOption = output.Format.table,
) -> None:
    """Price a pool's tranches, calibrating its model to quotes where parameters are left out."""
    from products.contracts.swaps import CDOSquared, Tranche
    from ratinglattice.files.pools.reading import read_pool
    from ratinglattice.plots.figure import check_picture, save_figure

    if plot is not None:
        check_picture(plot)
    file = read_pool(pool)
    swaps = [swap for swap in file.swaps if isinstance(swap, Tranche | CDOSquared)]
    if not swaps:
        raise InputError(f"{pool}: there are no tranches; add a line such as tranches = [[0, 0.03], [0.03, 0.06]]")
    if len(swaps) < len(file.swaps):
        note("the file's other swaps are priced by the command basket")
    result = file.price(swaps, calibrate=calibrate)
    skew = result.correlations() if correlations else None
    if plot is not None:
        from ratinglattice.plots.portfolio import plot_pool

        save_figure(plot_pool(result, correlations=skew), plot)
    frame = result.results.reset_index().assign(attach=[s.attach for s in swaps], detach=[s.detach for s in swaps])
    first = ["attach", "detach", "upfront", "spread"]
    frame = frame[[*first, *frame.columns.drop(first)]]
    if skew is not None and form == output.Format.csv:
        note("with --correlations, CSV holds the correlations in place of the prices")
        output.print_csv(skew.reset_index())
        return
    print_result(result, frame, form, {} if skew is None else {"correlations": output.records(skew.reset_index())})
    if skew is not None and form == output.Format.table:
        _print_skew(skew)


def _print_skew(skew: pd.DataFrame) -> None:
    table = skew[["source"]].reset_index()
    names = {"tranche_correlation": "tranche", "second_correlation": "second root", "base_correlation": "base"}
    for column, heading in names.items():
        absent = "" if column == "second_correlation" else "none"
        table[heading] = [f"{rho:.2%}" if rho == rho else absent for rho in skew[column]]
    output.print_table(table, "Implied correlations")

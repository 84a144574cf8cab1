"""`ratinglattice calibrate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lattice.deferred import pd
from lattice.errors import InputError, located, note
from ratinglattice.cli import output
from ratinglattice.cli.output import Format, FormatOption

if TYPE_CHECKING:
    from lattice.hjm.model import CalibratedModel


@output.command
def calibrate(
    market: Annotated[Path | None, typer.Argument(metavar="MARKET", help="A market file, in TOML.")] = None,
    named: Annotated[Path | None, typer.Option("--market", "-m", help="The same, as for price.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the fitted curves to a .png, .svg or .pdf file.")] = None,
    form: FormatOption = Format.table,
) -> None:
    """Fit the lattice to a market, and show residuals, the migration's multipliers and risk-neutral default curves."""
    from lattice.hjm.model import calibrate as fit
    from ratinglattice.files.market.reading import read_market
    from ratinglattice.plots.figure import check_picture, save_figure
    from ratinglattice.plots.market import plot_curves

    path = market or named
    if path is None or (market and named):
        raise InputError("name one market file, as in: ratinglattice calibrate market.toml")
    if plot is not None:
        check_picture(plot)
    with located(path):
        model = fit(read_market(path))
    if plot is not None:
        save_figure(plot_curves(model), plot)
    by_maturity = {"residual_bp": model.residuals}
    if model.market.recovery is None:
        note("the market has no recovery, so no default curves are shown")
    else:
        by_maturity["default_probability"] = model.default_curves(model.residuals.columns)
    long = pd.DataFrame({name: frame.stack() for name, frame in by_maturity.items()}).reset_index()

    if form is Format.csv:
        output.print_csv(long.join(model.premia, on="rating"))
    elif form is Format.json:
        premia, curves = output.records(model.premia.reset_index()), output.records(long)
        words = {"adjustment": model.adjustment, "rms_bp": model.rms, "rms_all_bp": _rms(model.residuals)}
        by_time = {name: output.records(_long(frame, key)) for name, (frame, key) in _by_time(model).items()}
        output.print_json({**words, "premia": premia, "results": curves, **by_time})
    else:
        wide = {name: frame.rename(columns="{:g}y".format).reset_index() for name, frame in by_maturity.items()}
        title = f"First stage, model less market zero spreads in bp: {model.rms:.1f} rms over ten years"
        title += f", {_rms(model.residuals):.1f} over all"
        output.print_table(wide["residual_bp"], title, ".1f")
        typer.echo("The second stage shifts all spreads by what matches the issuer's own row exactly.\n")
        if model.adjustment in ("fitted", "generator"):
            title = f"Premia on migration (adjustment: {model.adjustment})"
            output.print_table(model.premia.reset_index(), title, ".3f")
        if not model.process.multipliers.neutral:
            table = model.multipliers.rename(columns="{:g}y".format)
            for direction in ("down", "up"):
                title = f"Multipliers of {direction}grades from each time on (adjustment: {model.adjustment})"
                output.print_table(table.loc[direction].reset_index(), title, ".2f")
        if "default_probability" in wide:
            output.print_table(wide["default_probability"], "Risk-neutral cumulative default probability", ".2%")


def _rms(table: pd.DataFrame) -> float:
    return float((table.to_numpy() ** 2).mean() ** 0.5)


def _by_time(model: CalibratedModel) -> dict[str, tuple[pd.DataFrame, str]]:
    """Tables with a column for each time, and the name of their figure."""
    return {
        "short_spreads": (1e4 * model.levels.cumsum(), "spread_bp"),
        "multipliers": (model.multipliers, "multiplier"),
    }


def _long(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table.stack().rename(name).reset_index()

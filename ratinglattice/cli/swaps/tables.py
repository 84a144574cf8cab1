"""What the commands for default swaps share: their arguments, and the printing of prices and fits."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lattice.deferred import pd
from ratinglattice.cli import output

if TYPE_CHECKING:
    from products.measures.swaps.calibration import QuoteFit
    from ratinglattice.files.pools.reading import PoolResult

PoolArgument = Annotated[Path, typer.Argument(metavar="POOL", help="A pool file, in TOML.", show_default=False)]
CalibrateOption = Annotated[bool, typer.Option("--calibrate", help="Fit the model even if its parameters are given.")]
RunningOption = Annotated[str | None, typer.Option(help="The running premium, as 100bp [default: the fair one].")]


def print_prices(frame: pd.DataFrame, title: str, labels: list[str]) -> None:
    """Prices in the market's units, without the columns that say nothing."""
    table = frame[labels].copy()
    table["spread (bp)"] = 1e4 * frame["spread"]
    if frame["spread_stderr"].any():
        table["± (bp)"] = 1e4 * frame["spread_stderr"]
    struck = frame["running"] != frame["spread"]
    if struck.any():
        table["upfront (%)"] = 100 * frame["upfront"].where(struck).round(12) + 0.0
        if frame["upfront_stderr"].any():
            table["± (%)"] = 100 * frame["upfront_stderr"].where(struck)
        table["with running (bp)"] = 1e4 * frame["running"].where(struck)
    table[["protection", "annuity"]] = frame[["protection", "annuity"]]
    if (((frame["value"] - frame["upfront"]).abs() > 2e-3 * frame["upfront"].abs()) & struck).any():
        table["value"] = frame["value"].where(struck)
    formats = {"spread (bp)": ".2f", "± (bp)": ".2f", "with running (bp)": ".6g", "protection": ".6f", "value": ",.4f"}
    output.print_table(table, title, formats)


def _print_fit(fit: QuoteFit) -> None:
    table = fit.residuals.reset_index()
    scale = table["quoted"].map({"spread": 1e4, "upfront": 100.0})
    table["market"], table["model"] = scale * table["market"], scale * table["model"]
    table["quoted"] = table["quoted"].map({"spread": "spread (bp)", "upfront": "upfront (%)"})
    table["error (bp)"] = table.pop("error_bp").round(3) + 0.0
    if "stderr_bp" in table:
        table["± (bp)"] = table.pop("stderr_bp")
    output.print_table(table, f"Calibration: absolute errors sum to {fit.total_error_bp:.3f} bp", ".3f")
    for key, value in fit.parameters.items():
        typer.echo(f"{key} = {_toml(value)}")
    typer.echo()


def _toml(value: Any) -> str:
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list | tuple) else f"{value:.8g}"


def print_result(result: PoolResult, frame: pd.DataFrame, form: output.Format, more: Mapping[str, Any]) -> None:
    """Print `frame`, the result's prices under the command's own labels; `more` adds keys to the JSON."""
    fit = result.fit
    if form == output.Format.json:
        document: dict[str, Any] = {"model": result.file.kind, "results": output.records(frame), **more}
        if fit is not None:
            residuals = output.records(fit.residuals.reset_index())
            summary = {"parameters": dict(fit.parameters), "total_error_bp": fit.total_error_bp}
            document["calibration"] = {**summary, "residuals": residuals}
        output.print_json(document)
    elif form == output.Format.csv:
        output.print_csv(frame)
        if fit is not None:
            typer.echo(f"note: calibrated with absolute errors that sum to {fit.total_error_bp:.3f} bp", err=True)
    else:
        if fit is not None:
            _print_fit(fit)
        size = len(result.file.pool)
        print_prices(frame, f"{size} name{'s' * (size > 1)}, {result.file.kind}", ["swap"])

"""`ratinglattice validate`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lattice.deferred import pd
from lattice.errors import InputError, collecting, located
from ratinglattice.cli import output
from ratinglattice.cli.arguments import ExactEngineOption, RatingOption, StepOption, StepsOption
from ratinglattice.cli.output import Format, FormatOption

if TYPE_CHECKING:
    from ratinglattice.report.validation import ValidationReport


@output.command
def validate(
    bond: Annotated[
        Path | None, typer.Argument(metavar="[BOND]", help="A term sheet or a pool file; by default a bundled bond.")
    ] = None,
    market: Annotated[
        Path | None, typer.Option("--market", "-m", help="A market file, needed with a term sheet.")
    ] = None,
    engine: ExactEngineOption = "auto",
    rating: RatingOption = None,
    steps_per_year: StepsOption = None,
    step: StepOption = None,
    paths: Annotated[int, typer.Option(help="Of each plain simulation.")] = 100_000,
    seed: Annotated[int, typer.Option(help="Of the simulations.")] = 0,
    report: Annotated[Path | None, typer.Option(help="Write one self-contained .html page.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw convergence, or a pool's losses, to a .png, .svg or .pdf file.")
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 3 if a check could not be run.")] = False,
    form: FormatOption = Format.table,
) -> None:
    """Check the model on a bond and a market, or on a pool. The exit status is 1 if a check fails."""
    from products.engines.choice import choose_engine
    from ratinglattice.files.market.reading import read_market
    from ratinglattice.plots.figure import check_picture, save_figure
    from ratinglattice.report.page import check_not_input, check_page
    from ratinglattice.report.provenance import input_files
    from ratinglattice.report.validation import chosen_inputs
    from ratinglattice.report.validation import validate as run

    terms, source = chosen_inputs(bond, market)
    inputs = [path for _, path in input_files(terms, source)]
    if report is not None:
        check_page(report, inputs)
    if plot is not None:
        check_not_input(plot, inputs)
        check_picture(plot)
    chosen: Any = engine
    if source is not None:
        with collecting():  # the validation reads the market again, and records these
            chosen = choose_engine(engine, read_market(str(source)), steps_per_year=steps_per_year, step=step)
    elif steps_per_year is not None or step is not None:
        raise InputError(f"{terms}: a pool's model has no time step to set; leave out --steps-per-year and --step")
    with located(terms) if source is None else output.about(terms, source):
        result = run(terms, source, engine=chosen, rating=rating, paths=paths, seed=seed)
    _show(result, form)
    if report is not None:
        result.write_html(report)
    if plot is not None:
        save_figure(result.plot(), plot)
    if not result.passed:
        raise typer.Exit(1)
    if strict and result.status == "partial":
        raise typer.Exit(3)


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A faulty engine can leave an infinite figure, which JSON cannot hold."""
    return output.records(frame.mask(frame.isin([math.inf, -math.inf])))


def _show(result: ValidationReport, form: Format) -> None:
    checks = result.checks.reset_index()
    if form is Format.table:
        output.clear_line()
        for role, path in result.inputs[["role", "path"]].to_numpy():
            if not role.endswith("data"):
                typer.echo(f"{role}: {path}")
        typer.echo("; ".join(f"{key}: {value}" for key, value in result.settings.items()) + "\n")
        output.print_table(checks[["group", "check", "figure", "tolerance", "unit", "verdict"]], formats=".3g")
        if "simulation" in result.tables:
            formats = dict.fromkeys(("exact", "simulated", "stderr", "allowance"), ".6f") | {"z": ".2f", "score": ".2f"}
            output.print_table(result.tables["simulation"], "Exact against simulated values, per 100", formats)
        if "clause_bounds" in result.tables:
            bounds = result.tables["clause_bounds"][["rating", "clause_bp", "low_bp", "high_bp"]]
            output.print_table(bounds, "The clause and its attained bounds, in bp a year", "z.1f")
        for check in checks[checks["verdict"] != "pass"].itertuples():
            typer.echo(f"{check.verdict}: {check.check}: {check.detail}")
        typer.echo()
    elif form is Format.csv:
        output.print_csv(checks)
    else:
        frames = {"checks": checks, "inputs": result.inputs, "results": result.price.results.reset_index()}
        frames |= {name: table for name, table in result.tables.items() if name == "clause_bounds"}
        output.print_json(
            {
                "passed": result.passed,
                "status": result.status,
                "engine": result.settings["engine"],
                **{name: _records(frame) for name, frame in frames.items()},
                "settings": result.settings,
                "versions": result.versions,
                "messages": list(map(str, result.messages)),
                "tables": {name: _records(frame) for name, frame in result.tables.items()},
            }
        )
    typer.echo(result.summary, err=form is not Format.table)

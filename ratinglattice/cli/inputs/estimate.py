"""`ratinglattice estimate`: a migration from a rating history, with its intervals and the effects of outlooks."""

from __future__ import annotations

import inspect
import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lattice.deferred import pd
from lattice.errors import InputError, warn
from ratinglattice.cli import output
from ratinglattice.cli.arguments import DayFirst, Encoding, Sheet, TableChoice
from ratinglattice.cli.inputs.matrix import Part, listed, matrix, part_table
from ratinglattice.cli.output import Format, FormatOption

if TYPE_CHECKING:
    from lattice.ratings.estimation.estimate import Estimate


class EstimatePart(StrEnum):
    matrix = "matrix"
    generator = "generator"
    defaults = "defaults"
    counts = "counts"
    lower_ends = "lower"
    upper_ends = "upper"
    ratings = "ratings"
    outlooks = "outlooks"
    momentum = "momentum"
    copulas = "copulas"
    backtest = "backtest"


_TITLES = {
    "matrix": "Transition matrix over {years}, %",
    "generator": "Generator, % a year",
    "defaults": "Cumulative probability of default, %",
    "counts": "Moves seen",
    "lower": "Lower ends of the {level} intervals, %",
    "upper": "Upper ends of the {level} intervals, %",
    "ratings": "Chances of keeping the rating and of default in {years}, %, with {level} intervals",
    "outlooks": "Multipliers of downgrades and upgrades by outlook, with {level} intervals",
    "momentum": "Multipliers by the rating's change in the last year, with {level} intervals",
    "copulas": "Copula between agencies, from the agreed ratings that were split some years later",
    "backtest": "Forecasts of each year from earlier years, without and with outlooks",
}
_SHOWN = ("matrix", "ratings", "outlooks", "momentum", "copulas", "backtest")
_SHARES = dict.fromkeys(("lower_in_a_year", "higher_in_a_year", "split_share", "gain", "gain_error"), ".1%")
_WHOLE = dict.fromkeys(("years", "exposure"), ".0f")


@output.command
def estimate(
    file: Annotated[Path, typer.Argument(help="Rating actions: issuer, date, rating, and optionally agency, outlook.")],
    method: Annotated[
        str, typer.Option(help="duration, cohort, aalen-johansen, or em (also for a matrix of counts).")
    ] = "duration",
    start: Annotated[str | None, typer.Option(help="The first day observed; by default the first action's.")] = None,
    end: Annotated[str | None, typer.Option(help="The last day observed; by default the last action's.")] = None,
    agency: Annotated[str | None, typer.Option(help="Use one agency's actions. By default all are pooled.")] = None,
    period: Annotated[str | None, typer.Option(help="The horizon of the matrix, as 5 or 6m. [default: 1]")] = None,
    scale: Annotated[str | None, typer.Option(help="Put ratings on letters, notches, or a list, best first.")] = None,
    default: Annotated[str | None, typer.Option(help="The label of default, if it is an unusual one.")] = None,
    confidence: Annotated[str, typer.Option(help="The level of the intervals.")] = "95%",
    backtest: Annotated[
        str | None, typer.Option(metavar="YEARS", help="Test outlooks out of sample on 2008-2013, or from 2008 on.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=HEADING", help="An unusual heading, as issuer=Firm. Repeat it.")
    ] = None,
    day_first: DayFirst = None,
    sheet: Sheet = None,
    table: TableChoice = None,
    encoding: Encoding = None,
    only: Annotated[
        EstimatePart | None, typer.Option(help="Show one table. CSV holds one, by default the matrix.")
    ] = None,
    form: FormatOption = Format.table,
) -> None:
    """Estimate a transition matrix from a history of rating actions."""
    from products.contracts.text import parse_rate
    from ratinglattice.files.histories.columns import NoHistoryError
    from ratinglattice.files.histories.estimation import estimate as estimate_migration

    years = _years(backtest)
    try:
        found = estimate_migration(
            file,
            method=method,
            start=start,
            end=end,
            agency=agency,
            period=period or 1.0,
            scale=listed(scale),
            default=default,
            confidence=parse_rate(confidence),
            columns=_columns(column or []),
            day_first=day_first,
            sheet=sheet,
            table=table,
            encoding=encoding,
        )
    except NoHistoryError:
        of_a_history = (start, end, agency, backtest, column, day_first is not None, confidence != "95%")
        if method.lower() != "em" or any(of_a_history) or only not in (None, *Part):
            raise
        shared = {"scale": scale, "default": default, "sheet": sheet, "table": table, "encoding": encoding}
        inspect.unwrap(matrix)(file, period=period, method="em", only=only and Part(only), form=form, **shared)
        return
    scores = found.backtest(*years) if years else None
    if form is Format.json:
        if only is not None:
            warn("--only is not used with --format json, which holds every table")
        output.print_json(_document(found, scores))
    elif form is Format.csv or only:
        name = only or ("backtest" if years else "matrix")
        if years and name != "backtest":
            warn(f"--backtest is not used, since --only shows the {name}")
        _print_one(found, scores, name, form)
    else:
        typer.echo(
            "{estimator} estimate from {start} to {end}: {issuers:,} issuers, {actions:,} actions, {changes:,} changes "
            "of rating, {defaults:,} defaults\n".format(**found.summary)
        )
        for name in _SHOWN:
            if _table(found, scores, name, 100) is not None:
                _print_one(found, scores, name, form)


def _years(text: str | None) -> tuple[int, int | None] | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"(\d{4})(?:\s*(?:[-–:]|\.\.)\s*(\d{4})?)?", text.strip())):
        raise InputError(f"--backtest is '{text}'; give the first year, or the first and last, as in 2008-2013")
    return int(found[1]), int(found[2]) if found[2] else None


def _columns(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"--column {pair}: write the role and its heading, as in issuer=Firm")
    return {role.strip().lower(): heading for role, _, heading in (pair.partition("=") for pair in pairs)}


def _table(found: Estimate, scores: pd.DataFrame | None, name: str, factor: int) -> pd.DataFrame | None:
    """One table, with probabilities times `factor`."""
    if name in list(Part):
        return part_table(found.migration, Part(name), found.migration.period, factor)
    if name == "ratings":
        table = found.exposure.to_frame()
        for end, chances in (("", found.migration.matrix_table()), ("_low", found.lower), ("_high", found.upper)):
            table[f"kept{end}"] = factor * chances.to_numpy().diagonal()[:-1]
            table[f"default{end}"] = factor * chances.iloc[:-1, -1]
        return table.iloc[:, [0, 1, 3, 5, 2, 4, 6]].reset_index(names="rating")
    table = scores if name == "backtest" else getattr(found, name)
    return None if table is None else (table * (factor if name in ("lower", "upper") else 1)).reset_index()


def _print_one(found: Estimate, scores: pd.DataFrame | None, name: str, form: Format) -> None:
    table = _table(found, scores, name, 1 if form is Format.csv else 100)
    if table is None:
        need = {"outlooks": "outlooks", "copulas": "two agencies that rate the same issuers"}.get(name, "--backtest")
        raise InputError(f"--only {name} needs {need}; add that, or show another table")
    if form is Format.csv:
        output.print_csv(table)
        return
    period = found.migration.period
    title = _TITLES[name].format(years=f"{period:g} year{'s' * (period != 1)}", level=f"{100 * found.confidence:g}%")
    output.print_table(
        table, title, dict.fromkeys(table.columns, ".3f" if name == "backtest" else ".2f") | _SHARES | _WHOLE
    )


def _document(found: Estimate, scores: pd.DataFrame | None) -> dict[str, Any]:
    from ratinglattice.files.market.matrices.saved import migration_document

    def rows(table: pd.DataFrame | None) -> list[list[float | None]] | None:
        return None if table is None else [list(row.values()) for row in output.records(table)]

    effects = {"outlooks": found.outlooks, "momentum": found.momentum, "copulas": found.copulas, "backtest": scores}
    bounds = ("lower", "upper", "generator_lower", "generator_upper")
    return {
        **migration_document(found.migration, found.migration.period),
        "estimator": found.method,
        "confidence": found.confidence,
        **{name: rows(getattr(found, name)) for name in (*bounds, "counts")},
        "exposure": found.exposure.tolist(),
        "history": found.summary | found.cleaning,
        "copula": found.copula,
        **{name: None if table is None else output.records(table.reset_index()) for name, table in effects.items()},
    }

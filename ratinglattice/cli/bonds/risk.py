"""`ratinglattice risk`."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lattice.deferred import pd
from lattice.errors import InputError, note, progress
from ratinglattice.cli import output
from ratinglattice.cli.arguments import (
    AdjointOption,
    BondArgument,
    ExactEngineOption,
    MarketOption,
    RatingOption,
    StepOption,
    StepsOption,
    parsed,
)
from ratinglattice.cli.output import Format, FormatOption

if TYPE_CHECKING:
    from products.claims.bond import Bond
    from products.engines.base import Source

_TITLES = {
    "totals": "Sensitivities, per 100 of face",
    "by_maturity": "DV01 by key maturity",
    "by_rating": "Spread DV01 by the rating whose curve moves",
    "jumps": "Jumps in value",
    "solved": "Solved for",
    "adjustments": "The clause under each risk-neutral adjustment",
    "clause_bounds": "Bounds on the clause's running value",
}
_UNITS = {
    "rate_vega": "1 bp of rate volatility",
    "spread_vega": "1 point of spread volatility (1 bp on the tree's grid)",
    "correlation": "0.01 of correlation",
    "copula": "0.01 of the copula's alpha",
}
_FORMATS = {
    **dict.fromkeys(["rate_dv01", "spread_dv01", "rate_vega", "spread_vega", "correlation", "copula"], "z.6f"),
    **dict.fromkeys(["oas_bp", "over_issuer_bp", "step_size_bp", "fit_bp", "convexity"], "z.2f"),
    **dict.fromkeys(["low_bp", "high_bp", "clause_bp", "low_fit_bp", "high_fit_bp"], "z.1f"),
    "par_coupon": ".4%",
    "maturity": "g",
}


@output.command
def risk(
    bond: BondArgument,
    market: MarketOption,
    engine: ExactEngineOption = "auto",
    rating: RatingOption = None,
    price: Annotated[float | None, typer.Option(help="A clean market price, to solve for its spread.")] = None,
    dirty: Annotated[bool, typer.Option("--dirty", help="The --price includes accrued interest.")] = False,
    coupon_cut: Annotated[str | None, typer.Option(help="Solve for the step worth this cut, such as 25bp.")] = None,
    maturities: Annotated[str | None, typer.Option(help="Key maturities, such as 6m,2,5,10.")] = None,
    buckets: Annotated[
        bool | None, typer.Option("--buckets/--no-buckets", help="Split the DV01s; by default, unless slow.")
    ] = None,
    bump: Annotated[str, typer.Option(help="The step of the differences in rates and spreads.")] = "1bp",
    hold_premia: Annotated[
        bool, typer.Option("--hold-premia", help="Keep the lattice's risk-neutral migration as it is in the bumps.")
    ] = False,
    steps_per_year: StepsOption = None,
    step: StepOption = None,
    form: FormatOption = Format.table,
    adjoint: AdjointOption = None,
) -> None:
    """Show what moves a bond's price and its clause's bounds, and solve for its spread, par coupon or step size."""
    from products.contracts.text import parse_rate
    from products.engines.choice import choose_engine
    from products.measures.risk.bounds import clause_bounds, describe_bounds
    from products.measures.risk.model_risk import clause_by_adjustment
    from products.measures.risk.report import exact_pricing
    from products.measures.risk.report import risk as bond_risk
    from products.measures.risk.sensitivities import check_bump
    from ratinglattice.files.market.reading import read_market

    if dirty and price is None:
        raise InputError("--dirty describes a market price; add --price, or leave it out")
    cut, size = parsed("--coupon-cut", parse_rate, coupon_cut), parsed("--bump", parse_rate, bump)
    check_bump(size)
    keys = parsed("--maturities", _years, maturities)
    contract, given = _bond(bond), read_market(market)
    chosen = choose_engine(engine, given, steps_per_year=steps_per_year, step=step, adjoint=adjoint)
    if adjoint is not None and not contract.has_options:
        note("--adjoint and --no-adjoint are not used, since the bond has no call or put")
    choices: dict[str, Any] = {"engine": chosen, "rating": rating}

    with output.about(bond, market):
        source = exact_pricing(contract, given, chosen, rating).source
        progress("solving")
        solved, missing = _solved(contract, source, choices, price, dirty, cut)
        report = bond_risk(
            contract, source, buckets=buckets, maturities=keys, bump=size, hold_premia=hold_premia, **choices
        )
        progress("valuing the clause under each adjustment")
        adjustments = clause_by_adjustment(contract, source, **choices) if contract.rating_linked else None
        bounds = clause_bounds(contract, source, **choices) if contract.rating_linked else None
    if adjustments is None:
        missing["adjustments"] = missing["clause_bounds"] = "the bond has no rating clause to value"
    frames = report.totals, report.by_maturity, report.by_rating, report.jumps, solved, adjustments, bounds
    tables = {name: frame for name, frame in zip(_TITLES, frames, strict=True) if frame is not None}
    method = {**report.price.method, **({"premia in bumps": "held"} if hold_premia else {})}
    _show(form, chosen.name, method, tables, {**report.missing, **missing}, describe_bounds(given, chosen.calibrated))


def _bond(path: Path) -> Bond:
    from products.claims.bond import Bond
    from ratinglattice.files.contracts.option import read_contract

    if not isinstance(contract := read_contract(path), Bond):
        raise InputError(f"{path}: this is an option, and risk is for bonds; remove [option], or use `price`")
    return contract


def _years(text: str) -> list[float]:
    from products.measures.risk.buckets import key_maturities
    from ratinglattice.files.market.quotes.headings import parse_years

    years = [parse_years(word) for word in text.replace(",", " ").split()]
    key_maturities(years, 0.0)
    return years


def _solved(
    bond: Bond, source: Source, choices: Mapping[str, Any], price: float | None, dirty: bool, cut: float | None
) -> tuple[pd.DataFrame | None, dict[str, str]]:
    """What was asked for must have a solution. The par coupon comes unasked, so it may be left out instead."""
    from products.measures.solvers import option_adjusted_spread, par_coupon, step_size

    columns, missing = {}, {}
    if price is not None:
        columns["oas"] = option_adjusted_spread(bond, source, price, dirty=dirty, **choices)
        columns["over_issuer"] = option_adjusted_spread(bond, source, price, dirty=dirty, over="issuer", **choices)
    if cut is not None:
        columns["step_size"] = step_size(bond, source, cut, **choices)
    try:
        columns["par_coupon"] = par_coupon(bond, source, **choices)
    except InputError as error:
        missing["par_coupon"] = str(error)
    return pd.DataFrame(columns) if columns else None, missing


def _show(
    form: Format,
    engine: str,
    method: Mapping[str, str],
    tables: Mapping[str, pd.DataFrame],
    missing: Mapping[str, str],
    bounds: str,
) -> None:
    words = engine + "".join(f"; {key}: {value}" for key, value in method.items())
    if form is Format.table:
        typer.echo(f"Engine {words}\n")
        _print_tables(tables, missing, bounds)
        return
    typer.echo(f"engine {words}", err=True)
    if form is Format.json:
        records = {name: output.records(frame.reset_index()) for name, frame in tables.items()}
        about = {"about_bounds": bounds} if "clause_bounds" in tables else {}
        output.print_json({"engine": engine, "method": method, **records, **about, "missing": missing})
        return
    rows = [*_long_rows(tables), *(("missing", "", "", name, None, reason) for name, reason in missing.items())]
    output.print_csv(pd.DataFrame(rows, columns=["table", "rating", "bucket", "figure", "value", "remark"]))


def _long_rows(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple]:
    for name, frame in tables.items():
        for index, row in frame.iterrows():
            rating, bucket = index if isinstance(index, tuple) else (index, "")
            remark = row.get("remark") or (f"to {row['to']}" if "to" in row else "")
            for figure in frame.select_dtypes("number"):
                yield name, rating, str(bucket), figure, row[figure], remark


def _print_tables(tables: Mapping[str, pd.DataFrame], missing: Mapping[str, str], bounds: str) -> None:
    several = len(tables["totals"]) > 1
    for name, frame in tables.items():
        if name == "solved":
            in_bp = {f"{column}_bp": 1e4 * frame[column] for column in frame if column != "par_coupon"}
            frame = frame.filter(["par_coupon"]).assign(**in_bp)
        if frame.index.nlevels == 1:
            output.print_table(frame.reset_index(), _TITLES[name], _FORMATS)
        elif several:
            _print_wide(name, frame)
        else:
            rows = frame.droplevel("rating")
            output.print_table(rows.drop(columns="remark", errors="ignore").reset_index(), _TITLES[name], _FORMATS)
        if name == "totals":
            _print_units(frame)
        if name == "clause_bounds":
            typer.echo(textwrap.fill(bounds, 100, initial_indent="  ", subsequent_indent="  ") + "\n")
        if "remark" in frame:
            _print_remarks(frame["remark"])
    if missing:
        typer.echo("Left out")
    for reason in dict.fromkeys(missing.values()):
        typer.echo(f"  {', '.join(name for name in missing if missing[name] == reason)}: {reason}")


def _print_units(totals: pd.DataFrame) -> None:
    typer.echo("  rate_dv01, spread_dv01: the gain on a fall of 1 bp")
    for name in totals.columns.intersection(list(_UNITS)):
        typer.echo(f"  {name}: the gain on a rise by {_UNITS[name]}")
    typer.echo()


def _print_wide(name: str, frame: pd.DataFrame) -> None:
    """A row for each rating of the issuer, and a column for each bucket."""
    for figure in {"jumps": ["change"], "adjustments": ["clause_value"]}.get(name, list(frame)):
        wide = frame[figure].unstack().rename(columns=lambda key: f"{key:g}y" if isinstance(key, float) else key)
        output.print_table(wide.reset_index(), f"{_TITLES[name]}: {figure}", "z.5f" if "dv01" in figure else "z.4f")


def _print_remarks(remarks: pd.Series) -> None:
    """Each remark once, with the ratings that it is about unless that is all of them."""
    ratings: dict[tuple[str, str], list[str]] = {}
    for (rating, key), remark in remarks[remarks != ""].items():
        ratings.setdefault((key, remark), []).append(rating)
    for (key, remark), labels in ratings.items():
        some = f" of {', '.join(labels)}" if len(labels) < len(remarks.index.unique("rating")) else ""
        typer.echo(f"  {key}{some}: {remark}")
    if ratings:
        typer.echo()

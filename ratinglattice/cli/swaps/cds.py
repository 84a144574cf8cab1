"""`ratinglattice cds`: one swap, from a name's CDS quotes or from its rating."""

from __future__ import annotations

import datetime
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from lattice.deferred import pd
from lattice.errors import InputError, located, warn
from ratinglattice.cli import output
from ratinglattice.cli.arguments import Decimal, Encoding, Sheet, TableChoice, parsed
from ratinglattice.cli.swaps.tables import RunningOption, print_prices

if TYPE_CHECKING:
    from lattice.curves.curve import Curve
    from lattice.ratings.joint import JointMigration
    from lattice.ratings.migration import Migration
    from products.contracts.swaps import CDS

Rates = Annotated[str, typer.Option(help="A flat rate, as 3%, or a TOML file with [rates].", show_default=False)]
Quote = Annotated[list[str] | None, typer.Option(help="As 5y=120bp, or 5y=30%+500bp with an upfront; repeatable.")]
Rating = Annotated[list[str] | None, typer.Option(help="With --matrix; repeat for the first change of several names.")]


@output.command
def cds(
    rates: Rates,
    quote: Quote = None,
    names: Annotated[Path | None, typer.Option(help="A table of names and spreads, in place of --quote.")] = None,
    name: Annotated[list[str] | None, typer.Option(help="A name of that table; repeatable [default: all].")] = None,
    column: Annotated[str | None, typer.Option(help="Its column of spreads.")] = None,
    tier: Annotated[str | None, typer.Option(help="Its seniority to use, as SUBLT2 [default: senior].")] = None,
    where: Annotated[list[str] | None, typer.Option(help="Its rows to use, as Ccy=USD; repeatable.")] = None,
    unit: Annotated[str | None, typer.Option(help="Of the file's bare numbers: bp, % or fraction.")] = None,
    matrix: Annotated[Path | None, typer.Option(help="A matrix, or TOML with [migration], in place of quotes.")] = None,
    sheet: Sheet = None,
    table: TableChoice = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    rating: Rating = None,
    rating_change: Annotated[bool, typer.Option("--rating-change", help="Pay at the first change of rating.")] = False,
    payment: Annotated[str | None, typer.Option(help="What that pays, of notional [default: 100%].")] = None,
    maturity: Annotated[str, typer.Option(help="A tenor in years, or the last day.")] = "5",
    date: Annotated[str | None, typer.Option(help="Today; tenors are then the standard contracts.")] = None,
    schedule: Annotated[str | None, typer.Option(help="With a date: standard, or equal periods from today.")] = None,
    settlement_days: Annotated[int, typer.Option(help="Business days to a standard contract's upfront.")] = 3,
    recovery: Annotated[str | None, typer.Option(help="Of notional, at default [default: 40%].")] = None,
    running: RunningOption = None,
    notional: Annotated[float, typer.Option(help="Negative for protection sold.")] = 1.0,
    frequency: Annotated[int, typer.Option(help="Premiums a year.")] = 4,
    accrued: Annotated[bool, typer.Option(help="Whether premium accrues up to the event.")] = True,
    form: output.FormatOption = output.Format.table,
) -> None:
    """Bootstrap a name's hazard rates and price a CDS; or price a CDS or rating-change swap from a matrix."""
    from products.contracts.swaps import CDS
    from products.contracts.text import parse_date, parse_rate
    from ratinglattice.files.pools.reading import read_rates
    from ratinglattice.files.pools.swaps import parse_maturity, parse_spread

    if bool(quote) + (names is not None) + (matrix is not None) != 1:
        raise InputError("give the name's credit in one way: --quote 5y=120bp, --names FILE, or --matrix FILE")
    reading = {"sheet": sheet, "table": table, "encoding": encoding, "decimal": decimal, "unit": unit}
    _needs("--names or --matrix", names or matrix, **reading)
    _needs("--names", names, name=name, column=column, tier=tier, where=where)
    _needs("--matrix", matrix, rating=rating, rating_change=rating_change)
    _needs("--rating-change", rating_change, payment=payment)
    schedule = schedule and schedule.lower()
    recovered = parsed("--recovery", parse_rate, recovery)
    curve, today = read_rates(rates, date=parsed("--date", parse_date, date))
    swap = CDS(
        maturity=parsed("--maturity", parse_maturity, maturity),
        running=parsed("--running", parse_spread, running),
        frequency=frequency,
        notional=notional,
        accrued=accrued,
        schedule=cast(Any, schedule or "standard"),
        settlement_days=settlement_days,
    )
    if schedule == "standard" and today is None:
        warn("--schedule standard needs --date; without it, periods are equal")
    if date and schedule == "equal" and isinstance(swap.maturity, float) and not rates.lower().endswith(".toml"):
        warn("with a flat rate and equal periods, --date serves only for quotes to a given day")
    if rating_change and recovery is not None:
        warn("--recovery has no effect on a rating-change swap; --payment sets what it pays")
    if matrix is not None:
        paid = parsed("--payment", parse_rate, payment or "1") if rating_change else None
        migration = _migration(matrix, reading)
        prices, hazards = _from_matrix(swap, migration, rating or [], paid, recovered, curve, today), None
    elif names is not None:
        rows = dict(parsed(f"--where {text}", _condition, text) for text in where or ())
        keys = {"file": names, "select": name or None, "spread": column, "tier": tier, "where": rows, **reading}
        prices, hazards = _from_quotes(swap, _tabled(swap, keys, recovered), curve, today)
    else:
        quotes = [parsed(f"--quote {text}", lambda text: _quote(swap, text), text) for text in quote or ()]
        prices, hazards = _from_quotes(swap, {"": (quotes, recovered)}, curve, today)
    _print(prices.reset_index(), hazards, form)


def _needs(flag: str, given: object, **others: object) -> None:
    for key in [key for key, value in others.items() if value and not given][:1]:
        raise InputError(f"--{key.replace('_', '-')} goes with {flag}; add that, or leave it out")


def _condition(text: str) -> tuple[str, str]:
    heading, sign, value = text.partition("=")
    if not sign:
        raise InputError("write a heading and a value, as Ccy=USD")
    return heading.strip(), value.strip()


def _quote(swap: CDS, text: str) -> CDS:
    from products.contracts.text import parse_rate
    from ratinglattice.files.pools.swaps import parse_maturity, parse_spread

    found = re.fullmatch(r"([^=]+)=(?:(.+?)(?<![eE])\+)?([^=]+)", text.strip())
    if not found:
        raise InputError("write a maturity and a spread, as 5y=120bp, or an upfront and a premium, as 5y=30%+500bp")
    upfront = None if found[2] is None else parse_rate(found[2])
    return replace(swap, maturity=parse_maturity(found[1].strip()), running=parse_spread(found[3]), upfront=upfront)


def _tabled(swap: CDS, reading: dict[str, Any], recovery: float | None) -> dict[str, tuple[list[CDS], float | None]]:
    """A table's one column of spreads is for five years, or for the swap's maturity if that is a date."""
    from ratinglattice.files.pools.names import NamesSection
    from ratinglattice.files.toml import validate

    table = validate(NamesSection, reading, "--names").build(Path())
    if not table.spreads:
        raise InputError(f"{reading['file']}: no column of spreads was recognised; name it with --column")
    usual = swap.maturity if isinstance(swap.maturity, datetime.date) else 5.0
    if None in table.spreads and swap.maturity != usual:
        warn("the table does not give its spreads' maturity; they are taken as five-year quotes")
    if recovery is not None and table.recovery is not None:
        warn("--recovery is used in place of the table's recoveries")
    if table.notional is not None:
        warn("the table's notionals are not used; --notional sizes the swaps")
    found = {}
    for at, name in enumerate(table.names):
        own = {tenor or usual: float(values[at]) for tenor, values in table.spreads.items() if values[at] >= 0}
        tabled = None if table.recovery is None else float(table.recovery[at])
        quotes = [replace(swap, maturity=when, running=spread) for when, spread in own.items()]
        found[name] = quotes, tabled if recovery is None else recovery
    return found


def _from_quotes(
    swap: CDS, names: dict[str, tuple[list[CDS], float | None]], rates: Curve, date: datetime.date | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    from products.measures.swaps.bootstrap import Bootstrap
    from products.measures.swaps.single import hazard_table, price_cds

    bootstrap, prices, hazards = Bootstrap(rates, date), [], []
    for name, (quotes, given) in names.items():
        recovery = 0.4 if given is None else given
        with located(f"the name '{name}'" if name else ""):
            curve = bootstrap.curve(quotes, recovery)
        prices.append(price_cds(replace(swap, name=name or 0), curve, rates, recovery=recovery, date=date))
        hazards.append(hazard_table(curve).reset_index().assign(name=name or None))
    return pd.concat(prices), pd.concat(hazards)[["name", "years", "hazard", "survival"]]


def _migration(matrix: Path, reading: dict[str, Any]) -> Migration | JointMigration:
    """A table, or the [migration] of a market file, which has keys for everything else that a matrix may need."""
    if matrix.suffix.lower() != ".toml":
        from ratinglattice.files.market.matrix import read_matrix

        return read_matrix(matrix, **reading)
    from ratinglattice.files.pools.reading import read_migration

    for key in [key for key, value in reading.items() if value][:1]:
        raise InputError(f"--{key} applies to a table; for {matrix}, put it under [migration]")
    return read_migration(matrix)


def _from_matrix(
    swap: CDS,
    migration: Migration | JointMigration,
    ratings: list[str],
    payment: float | None,
    recovery: float | None,
    rates: Curve,
    date: datetime.date | None,
) -> pd.DataFrame:
    from lattice.portfolio.migration.first_change import IndependentRatings
    from lattice.portfolio.pool import Pool
    from products.contracts.swaps import RatingChangeSwap, Swap
    from products.engines.swaps.valuation import price_swaps

    if not ratings or (len(ratings) > 1 and payment is None):
        raise InputError("give one --rating with --matrix, or several with --rating-change")
    priced: Swap = swap
    if payment is not None:
        priced = RatingChangeSwap(payment=payment, **{key: value for key, value in vars(swap).items() if key != "name"})
    pool = Pool(len(ratings), recovery=0.4 if recovery is None else recovery)
    return price_swaps(priced, pool, IndependentRatings(migration, ratings), rates, date=date)


def _print(prices: pd.DataFrame, hazards: pd.DataFrame | None, form: output.Format) -> None:
    if form == output.Format.json:
        curves = {} if hazards is None else {"hazards": output.records(hazards)}
        output.print_json({"results": output.records(prices), **curves})
    elif form == output.Format.csv:
        output.print_csv(prices)
    else:
        if hazards is not None:
            formats = {"years": ".4g", "hazard": ".4%", "survival": ".6f"}
            output.print_table(hazards.dropna(axis="columns"), "Hazard rates", formats)
        print_prices(prices, "Per unit of notional, to the buyer of protection", ["swap"])

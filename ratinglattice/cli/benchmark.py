"""`ratinglattice benchmark`."""

import importlib
import inspect
from pathlib import Path
from typing import Annotated

import typer

from lattice.deferred import pd
from lattice.errors import InputError, collecting, progress, suggest, warn
from ratinglattice.cli import output
from ratinglattice.cli.arguments import MarketOption
from ratinglattice.cli.output import Format, FormatOption

GROUPS = ("commands", "tree", "recombining", "simulation", "markov", "book", "portfolio")


@output.command
def benchmark(
    market: MarketOption,
    groups: Annotated[list[str] | None, typer.Argument(help=f"Any of {', '.join(GROUPS)}; all by default.")] = None,
    financepy: Annotated[Path | None, typer.Option(help="The Python of an environment that has FinancePy.")] = None,
    two_agencies: Annotated[
        Path | None, typer.Option(help="A market of two agencies on 17 notches, for the split-rated bonds.")
    ] = None,
    form: FormatOption = Format.table,
) -> None:
    """Time the engines against their peers, on a market with 17 notches. Takes a few minutes."""
    from dataclasses import asdict

    from ratinglattice.files.market.reading import read_market

    for name in set(groups or ()) - set(GROUPS):
        raise InputError(f"there is no benchmark '{name}'; {suggest(name, GROUPS)}")
    for flag, value, group in (("--financepy", financepy, "portfolio"), ("--two-agencies", two_agencies, "commands")):
        if value is not None and group not in (groups or GROUPS):
            warn(f"{flag} is not used, since only the group '{group}' takes it")
    given = {"market": read_market(market), "market_file": market, "two_agencies": two_agencies}
    given["financepy_python"], rows = financepy, []
    for name in groups or GROUPS:
        progress(f"timing {name}")
        run = importlib.import_module(f"validation.benchmarks.{name}").run
        with collecting():  # the benchmarks' own invented bonds have nothing to tell the user
            found = run(**{key: value for key, value in given.items() if key in inspect.signature(run).parameters})
        rows += [asdict(measurement) | {"met": bool(measurement.met)} for measurement in found]
    results = pd.DataFrame(rows)
    if form is Format.json:
        output.print_json({"results": output.records(results)})
    elif form is Format.csv:
        output.print_csv(results)
    else:
        for row in rows:
            bound = (
                f"at {'least' if row['at_least'] else 'most'} {row['target']:g}: {'met' if row['met'] else 'NOT MET'}"
            )
            against = f", against {row['baseline']}" if row["baseline"] else ""
            typer.echo(f"{row['name']}\n  {row['value']:,.4g} {row['unit']}{against} ({bound})\n  {row['detail']}")

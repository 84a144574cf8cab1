"""Arguments that several commands take, and the reading of one that comes as text."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from lattice.errors import located

BondArgument = Annotated[Path, typer.Argument(metavar="BOND", help="A term sheet, in TOML.", show_default=False)]
MarketOption = Annotated[Path, typer.Option("--market", "-m", help="A market file, in TOML.", show_default=False)]
EngineOption = Annotated[
    str, typer.Option("--engine", help="auto, tree, mc, lattice, lattice-mc, markov or markov-mc.")
]
ExactEngineOption = Annotated[str, typer.Option("--engine", help="auto, lattice, tree or markov.")]
RatingOption = Annotated[
    str | None, typer.Option("--rating", help="The issuer's rating, such as BBB, A-/Baa1 or BB+/Ba1/BB.")
]
StepsOption = Annotated[int | None, typer.Option("--steps-per-year", help="Of the lattice; 4 by default.")]
AdjointOption = Annotated[
    bool | None, typer.Option("--adjoint/--no-adjoint", help="Options' risk from one pass, or from each bump in full.")
]
StepOption = Annotated[float | None, typer.Option("--step", help="The tree's longest period, in years.")]
PathsOption = Annotated[int | None, typer.Option("--paths", help="Of a simulation.")]
SeedOption = Annotated[int | None, typer.Option("--seed", help="Of a simulation.")]
PlotOption = Annotated[Path | None, typer.Option(help="Draw the bond to a .png, .svg or .pdf file.")]

# For reading a table.
Sheet = Annotated[str | None, typer.Option(help="A workbook's sheet, by name or number.")]
TableChoice = Annotated[str | None, typer.Option("--table", help="One of several tables, by number or title.")]
Encoding = Annotated[str | None, typer.Option(help="Such as cp1252.")]
Decimal = Annotated[str | None, typer.Option(help='The decimal mark, "." or ",".')]
DayFirst = Annotated[bool | None, typer.Option("--day-first/--no-day-first", help="How to read 01/02/2024.")]
TenorUnit = Annotated[str | None, typer.Option(help="Of bare maturities: years, months, weeks or days.")]


def parsed(flag: str, parse: Callable[[str], Any], text: str | None) -> Any:
    """The value of a flag, or None if it is not given. An error names the flag."""
    with located(flag):
        return None if text is None else parse(text)

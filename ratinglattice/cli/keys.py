"""`ratinglattice keys`."""

import textwrap
from typing import Annotated

import typer

from lattice.errors import InputError, suggest
from ratinglattice.cli import output


@output.command
def keys(kind: Annotated[str, typer.Argument(help="term-sheet, market, book, scenarios or pool.")]) -> None:
    """List the keys or columns that a kind of file takes, with their meanings."""
    from ratinglattice.files.reference import file_keys

    known = file_keys()
    if kind not in known:
        raise InputError(f"there is no kind of file '{kind}'; {suggest(kind, known)}")
    for table in known[kind]:
        also = f", which also takes keys of {' and '.join(name or 'the top' for name in table.like)}"
        typer.secho(f"{table.name or 'At the top'}{also if table.like else ''}", bold=True)
        for key, meaning in table.keys.items():
            typer.echo(textwrap.fill(meaning, 110, initial_indent=f"  {key:<22} ", subsequent_indent=" " * 25))
        typer.echo()

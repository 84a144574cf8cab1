"""What all commands share: results on stdout, messages on stderr, and exit status 2 for bad input."""

from __future__ import annotations

import functools
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, ParamSpec

import typer

from lattice.errors import InputError, InputNote, ModelWarning, collecting

if TYPE_CHECKING:
    import pandas as pd

P = ParamSpec("P")


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


FormatOption = Annotated[Format, typer.Option("--format", case_sensitive=False, help="A table, or machine output.")]


def command(function: Callable[P, None]) -> Callable[P, None]:
    """Wrap a command so that notes follow its output, and bad input ends it with one message."""

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> None:
        with collecting() as messages:
            try:
                function(*args, **kwargs)
            except InputError as error:
                typer.echo(f"error: {error}", err=True)
                raise typer.Exit(2) from None
            except typer.Exit:
                _print_messages(messages)
                raise
        _print_messages(messages)

    return run


@contextmanager
def about(bond: object, market: object) -> Iterator[None]:
    """Name both files in an error that comes from pricing the one on the other, unless it names one already."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith((str(bond), str(market))):
            error.args = (f"{bond} on {market}: {error}",)
        raise


def _print_messages(messages: list[ModelWarning]) -> None:
    for message in messages:
        typer.echo(f"{'note' if isinstance(message, InputNote) else 'warning'}: {message}", err=True)


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A frame's rows for JSON, at full precision, with missing values as null."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def print_json(document: Mapping[str, Any]) -> None:
    typer.echo(json.dumps(document, indent=2, allow_nan=False, default=_plain))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def print_csv(frame: pd.DataFrame) -> None:
    """Print the columns, not the index."""
    from ratinglattice.files.writing import csv_text

    sys.stdout.write(csv_text(frame))


def print_table(frame: pd.DataFrame, title: str = "", formats: Mapping[str, str] | str = ".4f") -> None:
    """Print the columns, not the index, never cut to the terminal's width. `formats` apply to floats, by column."""
    import pandas as pd
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: Any, column: str) -> Text:
        if pd.isna(value):
            return Text("")
        spec = formats if isinstance(formats, str) else formats.get(column, ".4f")
        return Text(format(value, spec) if isinstance(value, float) else str(value))

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, column in frame.items():
        table.add_column(Text(str(name)), justify="right" if column.dtype.kind in "fiu" else "left", no_wrap=True)
    for row in frame.itertuples(index=False):
        table.add_row(*(cell(value, str(name)) for value, name in zip(row, frame.columns, strict=True)))
    console = Console(width=10_000)
    if title:
        console.print(Text(title, style="bold"))
    console.print(table)
    console.print()

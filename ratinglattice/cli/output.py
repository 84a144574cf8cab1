"""What all commands share: results on stdout, messages on stderr, and exit status 2 for bad input."""

from __future__ import annotations

import errno
import functools
import inspect
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated, Any, NoReturn

import typer

from lattice.deferred import pd
from lattice.display import Columns, text_table
from lattice.errors import InputError, InputNote, ModelWarning, collecting
from ratinglattice.cli.progress import clear_line, showing_progress


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


FormatOption = Annotated[Format, typer.Option("--format", case_sensitive=False, help="A table, or machine output.")]


_Notes = Annotated[
    bool, typer.Option("--notes", envvar="RATINGLATTICE_NOTES", help="Show every routine note, not a summary.")
]


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that it shows progress, its messages follow its output, and a failure is one message."""

    @functools.wraps(function)
    def run(*, notes: bool = False, **arguments: Any) -> None:
        # Beside machine output stderr is a log, which should be whole.
        whole = notes or arguments.get("form", Format.table) is not Format.table
        with collecting() as messages:
            try:
                with showing_progress():
                    function(**arguments)
                    sys.stdout.flush()
            except InputError as error:
                _fail(str(error))
            except BrokenPipeError:
                raise
            except OSError as error:
                _fail(system_fault(error))
            except typer.Exit:
                _print_messages(messages, whole)
                raise
        _print_messages(messages, whole)

    signature = inspect.signature(function, eval_str=True)
    flag = inspect.Parameter("notes", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_Notes)
    run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), flag])  # type: ignore[attr-defined]
    return run


def _fail(message: str) -> NoReturn:
    typer.echo(f"error: {message}", err=True)
    raise typer.Exit(2) from None


def system_fault(error: OSError) -> str:
    """The message for a file that cannot be written. Output that is stuck is dropped, or exiting would fail too."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    remedy = "free some space or write elsewhere" if error.errno == errno.ENOSPC else "check that place"
    return f"{error.filename or 'the output'}: {error.strerror or error}; {remedy}"


@contextmanager
def about(bond: object, market: object) -> Iterator[None]:
    """Name both files in an error that comes from pricing the one on the other, unless it names one already."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith((str(bond), str(market))):
            error.args = (f"{bond} on {market}: {error}",)
        raise


def _print_messages(messages: list[ModelWarning], whole: bool) -> None:
    notes = [message for message in messages if isinstance(message, InputNote)]
    folded = len(notes) > 1 and not whole
    for message in messages:
        if not (folded and message in notes):
            typer.echo(f"{'note' if message in notes else 'warning'}: {message}", err=True)
    if folded:
        typer.echo(f"note: {len(notes)} routine repairs and choices were made; --notes lists them", err=True)


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A frame's rows for JSON, at full precision, with missing values as null."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def print_json(document: Mapping[str, Any]) -> None:
    clear_line()
    typer.echo(json.dumps(document, indent=2, allow_nan=False, default=_plain))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def print_csv(frame: pd.DataFrame) -> None:
    """Print the columns, not the index."""
    from ratinglattice.files.writing import csv_text

    clear_line()
    sys.stdout.write(csv_text(frame))


def print_table(frame: pd.DataFrame, title: str = "", formats: Mapping[str, str] | str = ".4f") -> None:
    """Print the columns, not the index, never cut to the terminal's width. `formats` apply to floats, by column."""
    cells = frame.astype(object).where(frame.notna(), None)
    print_columns([(str(name), column.tolist()) for name, column in cells.items()], title, formats)


def print_columns(columns: Columns, title: str = "", formats: Mapping[str, str] | str = ".4f") -> None:
    """`print_table` for named lists of values, which needs no pandas."""
    clear_line()
    if title:
        typer.secho(title, bold=True)
    typer.echo(text_table(columns, formats) + "\n")

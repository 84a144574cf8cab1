"""The `ratinglattice` command. Each command imports the models only when it runs, so that --help is instant."""

import gc
import importlib
import sys
from collections.abc import Iterable
from typing import Annotated

import typer

from ratinglattice import __version__
from ratinglattice.cli.output import system_fault

# Each module holds the command of its own name. --help lists them in this order.
_MODULES = (
    *(f"bonds.{name}" for name in ("demo", "init", "price", "risk", "book", "horizon", "validate")),
    *(f"inputs.{name}" for name in ("fit", "calibrate", "matrix", "estimate", "curve", "volatility", "joint")),
    *(f"swaps.{name}" for name in ("tranches", "basket", "cds")),
    *("keys", "reproduce", "benchmark"),
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"ratinglattice {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def application(modules: Iterable[str] = _MODULES) -> typer.Typer:
    """The command, with the subcommands of those modules."""
    app = typer.Typer(
        help="Price debt whose cash flows depend on credit ratings.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        callback=_options,
    )
    for module in modules:
        app.command()(getattr(importlib.import_module(f"{__name__}.{module}"), module.rpartition(".")[2]))
    return app


def main() -> None:
    # Imports make many objects and next to no garbage. Looking for it then, and again at exit, is a tenth of a price.
    gc.set_threshold(100_000)
    # Once glibc has freed a block this large, it keeps the memory of smaller arrays and spares their page faults.
    bytes(30_000_000)
    wanted = [module for module in _MODULES if [module.rpartition(".")[2]] == sys.argv[1:2]]
    try:
        application(wanted or _MODULES)(prog_name="ratinglattice")
    except OSError as error:  # outside any command, as when the help is printed
        typer.echo(f"error: {system_fault(error)}", err=True)
        sys.exit(2)
    finally:
        gc.freeze()


def __getattr__(name: str) -> typer.Typer:
    """`app` has every subcommand, and is made only for those who ask."""
    if name != "app":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return application()

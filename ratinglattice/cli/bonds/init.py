"""`ratinglattice init`: files to start from."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from lattice.errors import InputError
from ratinglattice.bundled import STARTER_FILES
from ratinglattice.cli import output


@output.command
def init(folder: Annotated[Path, typer.Argument(help="Where to put them; here by default.")] = Path()) -> None:
    """Copy the demo's term sheet, market and a small book to a folder. Nothing is overwritten."""
    from ratinglattice.files.writing import atomically

    if taken := [file.name for file in STARTER_FILES if (folder / file.name).exists()]:
        raise InputError(f"{folder.resolve()} already has {', '.join(taken)}; name a new folder, as in `init start`")
    folder.mkdir(parents=True, exist_ok=True)
    for file in STARTER_FILES:
        with atomically(folder / file.name) as scratch:
            shutil.copyfile(file, scratch)
    typer.echo(f"Wrote {', '.join(file.name for file in STARTER_FILES)}. Next, try:")
    for command, file_name in (("price", "bond.toml"), ("risk", "bond.toml"), ("book", "book.csv")):
        typer.echo(f"  ratinglattice {command} {folder / file_name} --market {folder / 'market.toml'}")

"""Figures that touch no global state of pyplot, and are saved whole or not at all."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from lattice.errors import InputError
from ratinglattice.files.writing import atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")


def new_figure(width: float = 8.0, height: float = 4.5) -> Figure:
    """An empty figure, sized in inches."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError('plots need matplotlib; in the checkout of this project, run: pip install ".[plot]"') from None
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def check_picture(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work is done, a picture that could not be drawn or saved."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a picture's name must end in {', '.join(SUFFIXES)}")
    if not Path(path).parent.is_dir():
        raise InputError(f"{path}: there is no such folder; choose another path")
    new_figure()


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure in the format of the path's suffix."""
    check_picture(path)
    with atomically(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower())


def literal(text: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")

"""The validation report as one page, which loads nothing and runs nothing. Its template escapes all text."""

from __future__ import annotations

import base64
import io
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import jinja2

from lattice.deferred import pd
from lattice.errors import InputError, InputNote, ModelWarning, collecting, note
from ratinglattice.files.writing import atomically
from ratinglattice.plots.figure import new_figure
from validation.checks.sampling import FALSE_ALARM

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIXELS_AN_INCH = 90  # on the page; the picture itself has more
_FORMATS = {
    **dict.fromkeys(("exact", "simulated", "stderr", "allowance", "value", "less_finest", "market", "engine"), ".6f"),
    **dict.fromkeys(("z", "score"), ".2f"),
    **dict.fromkeys(("error", "largest_error_bp"), ".1e"),
    **dict.fromkeys(("maturity", "steps_per_year", "shortest", "longest"), ".4g"),
}
_TABLES = {
    "simulation": (
        "Exact against simulated values",
        "Values today per 100. z is the difference in standard errors. The score is what is left of it beyond the "
        "allowance for the measured error of the step, for events too rare to be sampled, and for the bias of a "
        f"fitted exercise rule. Its limit gives a right model about one chance in {1 / FALSE_ALARM:,.0f} of failing.",
    ),
    "steps": ("Convergence in steps", "Values today per 100."),
    "paths": ("Convergence in paths", "Independent runs of plain sampling, leaving out any calls and puts."),
    "zeros": ("Zero-coupon bonds", "Per 100."),
    "quotes": ("Input quotes", "Each curve's quotes, recomputed from the curve that was built from them."),
    "first_stage": ("Fit to all ratings", "Model less market zero spreads in bp, before the issuer's own shift."),
    "premia": ("Premia on migration", "The multiple of each rating's intensities, and any bound on which it rests."),
    "martingales": ("Martingale residuals", "The largest relative error over each date's nodes and maturities."),
}


def check_page(path: str | os.PathLike[str], inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, a page that could not or must not be written."""
    check_not_input(path, inputs)
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html")
    if not os.path.isdir(Path(path).parent):
        raise InputError(f"{path}: there is no such folder; choose another path")


def check_not_input(path: str | os.PathLike[str], inputs: Iterable[Path]) -> None:
    for source in inputs:
        if os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
            raise InputError(f"{path}: this is the input {source}, which would be lost; choose another path")


def write_page(path: str | os.PathLike[str], **context: object) -> None:
    """Fill in page.html, and write it whole or not at all."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["cell"] = _cell
    templates.filters["rows"] = lambda name, tables: tables[name].to_dict("records") if name in tables else []
    templates.tests["note"] = lambda message: isinstance(message, InputNote)
    text = templates.get_template("page.html").render(context)
    with atomically(path) as scratch:
        scratch.write_text(text, "utf-8", "backslashreplace")


def _cell(value: object, form: str = "") -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else format(value, form)
    return f"{value:,}" if isinstance(value, int) else value


class Picture(NamedTuple):
    """A figure in base 64 with what was reported in drawing it, or only the reason why there is none."""

    title: str
    remarks: list[str]
    png: str = ""
    width: int = 0


def pictures(drawers: Mapping[str, Callable[[], Figure]], known: Iterable[ModelWarning]) -> list[Picture]:
    """Draw each figure. The `known` messages are elsewhere on the page."""
    try:
        new_figure()
    except InputError as missing:
        note(f"the report has no pictures: {missing}")
        return [Picture("None", [f"There are no pictures, since {missing}"])]
    found, said = [], set(map(str, known))
    for title, draw in drawers.items():
        try:
            with collecting() as messages:
                figure, png = draw(), io.BytesIO()
        except InputError as refusal:
            found.append(Picture(title, [f"This could not be drawn: {refusal}"]))
            continue
        figure.savefig(png, format="png", metadata={"Software": None})
        remarks = [str(message) for message in messages if str(message) not in said]
        width = round(_PIXELS_AN_INCH * figure.get_figwidth())
        found.append(Picture(title, remarks, base64.b64encode(png.getvalue()).decode(), width))
    return found


def evidence(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, str, pd.DataFrame, Mapping[str, str] | str]]:
    """The title, remark, rows and number formats of each table behind the checks."""
    for name, (title, remark) in _TABLES.items():
        if name in tables:
            frame = _by_curve(tables[name]) if name == "quotes" else tables[name]
            yield title, remark, frame, {"first_stage": "z.1f", "martingales": ".2g"}.get(name) or _FORMATS


def _by_curve(quotes: pd.DataFrame) -> pd.DataFrame:
    groups = quotes.assign(size=quotes["error_bp"].abs()).groupby(["curve", "quote"], sort=False)
    columns = {"quotes": ("tenor", "count"), "shortest": ("tenor", "min"), "longest": ("tenor", "max")}
    return groups.agg(**columns, largest_error_bp=("size", "max")).reset_index()

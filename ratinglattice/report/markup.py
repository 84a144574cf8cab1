"""HTML in which text stays text: a plain string is always escaped, and only `tag` makes markup."""

from __future__ import annotations

import base64
import html
import io
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_VOID = ("img", "meta")
_PIXELS_AN_INCH = 90  # on the page; the picture itself has more


class Markup(str):
    """A string that is already HTML."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. Write `class_` for class, and `http_equiv` for http-equiv."""
    named = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value
    )
    inside = "".join(child if isinstance(child, Markup) else html.escape(str(child)) for child in children)
    return Markup(f"<{name}{named}>" if name in _VOID else f"<{name}{named}>{inside}</{name}>")


def number(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def table(frame: pd.DataFrame, formats: Mapping[str, str] | str = ".4f") -> Markup:
    """A frame's columns. `formats` apply to floats, by column."""
    kinds = ["number" if dtype.kind in "fiu" else "" for dtype in frame.dtypes]
    forms = [formats if isinstance(formats, str) else formats.get(name, ".4f") for name in frame.columns]
    head = tag(
        "tr", *(tag("th", str(name).replace("_", " "), class_=kind) for name, kind in zip(frame, kinds, strict=True))
    )
    rows = (
        tag(
            "tr",
            *(tag("td", _cell(value, form), class_=kind) for value, form, kind in zip(row, forms, kinds, strict=True)),
        )
        for row in frame.itertuples(index=False)
    )
    return tag("div", tag("table", tag("thead", head), tag("tbody", *rows)), class_="scroll")


def _cell(value: object, form: str) -> object:
    return number(value, form) if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else value


def facts(values: Mapping[str, str]) -> Markup:
    return tag("table", *(tag("tr", tag("th", key), tag("td", value, class_="wrap")) for key, value in values.items()))


def image(figure: Figure, description: str) -> Markup:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    return tag("img", src=source, alt=description, width=round(_PIXELS_AN_INCH * figure.get_figwidth()))

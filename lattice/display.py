"""How objects show themselves: short text at a prompt, tables in a notebook, and lists in a message."""

from __future__ import annotations

import dataclasses
import functools
import html
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lattice.deferred import pd

Columns = Sequence[tuple[str, Sequence[Any]]]
"""Headings, each with its values. None is a blank."""

_LONGEST = 100  # characters of one fact
_ROWS = 20


class Shown:
    """Gives a class a short repr and an HTML table. A dataclass must also say `repr=False`.

    Both show `_facts`, which by default are the fields that differ from their defaults.
    """

    def _facts(self) -> Mapping[str, Any]:
        """Names with values, text or pandas tables. None is left out."""
        shown = [field for field in dataclasses.fields(self) if field.repr]  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in shown if not _is_default(self, field)}

    def __repr__(self) -> str:
        facts, tables = self._parts()
        lines = [f"{type(self).__name__}({', '.join(f'{name}={text}' for name, text in facts.items())})"]
        for name, table in tables.items():
            lines += [f"{name}:", textwrap.indent(table.to_string(max_rows=_ROWS, max_cols=12, line_width=110), "  ")]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        facts, tables = self._parts()
        rows = "".join(
            f'<tr><th>{html.escape(name)}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in facts.items()
        )
        below = "".join(f"<p>{html.escape(name)}</p>{table.to_html(max_rows=_ROWS)}" for name, table in tables.items())
        return f"<div><strong>{type(self).__name__}</strong><table>{rows}</table>{below}</div>"

    def _parts(self) -> tuple[dict[str, str], dict[str, Any]]:
        facts, tables = {}, {}
        for name, value in self._facts().items():
            if hasattr(value, "to_string"):
                tables[name] = value.to_frame() if value.ndim == 1 else value
            elif value is not None:
                facts[name] = _brief(value)
        return facts, tables


def _is_default(thing: object, field: dataclasses.Field[Any]) -> bool:
    value = getattr(thing, field.name)
    return type(value) is type(field.default) and bool(value == field.default)


def _brief(value: Any) -> str:
    if getattr(value, "size", 1) > 6 and hasattr(value, "shape"):
        return f"<{' x '.join(map(str, value.shape))} array>"
    text = " ".join((f"{value:.6g}" if isinstance(value, float) else str(value)).split())
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def text_table(columns: Columns, formats: Mapping[str, str] | str = ".4f") -> str:
    """Aligned columns under a rule, with numbers to the right. `formats` apply to floats, by heading."""
    laid = []
    for name, values in columns:
        spec = formats if isinstance(formats, str) else formats.get(name, ".4f")
        cells = [_cell(value, spec) for value in (name, *values)]
        width = max(map(len, cells))
        numeric = all(value is None or type(value) in (int, float) for value in values)
        laid.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    lines = ["   ".join(row) for row in zip(*laid, strict=True)] or [""]
    return "\n".join(line.rstrip() for line in (lines[0], "─" * len(lines[0]), *lines[1:]))


def _cell(value: Any, spec: str) -> str:
    if value is None or value != value:
        return ""
    text = format(value, spec) if isinstance(value, float) else str(value)
    return "".join(letter if letter.isprintable() else " " for letter in text)


def first_few(items: Sequence[object], most: int = 8) -> str:
    """A list for a message, cut short with dots."""
    return ", ".join(map(str, items[:most])) + ", ..." * (len(items) > most)


def abridged(words: Sequence[str], most: int = 8) -> str:
    """A list for a message, cut short with a count of the rest."""
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def text_index(labels: Iterable[str], name: str | None = None) -> pd.Index:
    """An index of a few labels. It is kept, since building one is a tenth of the time of a quick price."""
    return _kept_index(tuple(labels), name).view()


@functools.lru_cache(maxsize=64)
def _kept_index(labels: tuple[str, ...], name: str | None) -> pd.Index:
    return pd.Index(labels, name=name)

"""Columns that a book does not have. Leaving out a term would give a wrong price, so a row that fills one fails."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from lattice.errors import warn
from lattice.ratings.issuer import AGENCIES
from products.contracts.catalogue import TERMS
from ratinglattice.files.books.cells import BookCells
from ratinglattice.files.books.columns import IDENTIFIERS, Column, key_of, nearest
from ratinglattice.files.books.holdings import CURRENCIES, is_holdings
from ratinglattice.files.tables import is_missing
from ratinglattice.files.tables.grid import quoted

_TERM = re.compile(
    r"(?<!i)(?<!re)call|(?<!in)(?<!out)(?<!com)(?<!dis)(?<!re)(?<!de)put|sink|step|freq|float|flt|frn|coupon|trigger"
    r"|pernotch|ratchet|amorti|instal|repay|prepay|redempt|redeem|makewhole|^mwc?|reset|refix|margin(?!al)|floor|^cap$"
    r"|perp(etual|$)|convertib|conversion|^pik|inkind|daycount|^(interest|accrual)?basis$|extendi|extension"
    r"|option(?!adj)|changeofcontrol|^coc|(pool|principal|current)factor|^factor$|(reference|base|variable)rate"
    r"|(rate|reference)index|indexlinked|inflation|interest(type|rate|pay)|ratetype|maturitytype|periodicity"
    r"|payments?(per|ayear)|k(ü|ue)nd|kupon|tilgung|strike|exercis|workout|sofr|libor|euribor|sonia"
)
_FIGURE = re.compile(r"^(yield|spread|duration|years|oas)to|^accrued|(income|accrued|currency)$")
_KIND = re.compile(
    r"(?i)(callable|putt?able|sinkable|sinking( fund)?|floating( rate)?|floater|frn|variable|step[ -]?(up|cpn|coupon)"
    r"|perpetual|perp|convertible|amorti[sz]ing|fixed[ -]to[ -]float(ing)?|make[ -]whole|pik|(call|put|sink|perp)/\w+)"
    r"|.{0,12}\b(sofr|libor|euribor|sonia|[e€]str)\b.{0,12}"
)
_PLAIN = re.compile(
    r"(?i)n|no|f|false|0|0\.0+%?|fixed( rate)?|fix|bullet|at maturity|normal|plain|straight|vanilla|zero( coupon)?"
    r"|nc|no[nt][ -]?(call|putt?|sink)able|not applicable"
)
_YES = re.compile(r"(?i)y|yes|t|true|1|callable|putt?able")


def check_unread(
    cells: BookCells, columns: Mapping[str, Column], values: Mapping[str, Sequence[Any]]
) -> dict[str, list[str]]:
    """Refuse the rows that fill a possible term, report the other columns, and return all their text by heading."""
    table, taken = cells.table, {column.at for column in columns.values()}
    others = [at for at, heading in enumerate(table.header) if heading and at not in taken]
    listed, unrated = [], columns.keys().isdisjoint(("rating", *AGENCIES))
    for at in others:
        heading, key = table.header[at], key_of(table.header[at])
        if heading.startswith("_") or key in IDENTIFIERS or (key in CURRENCIES and is_holdings(table)):
            continue
        close = nearest(heading, columns)
        if close == "rating" or ("rating" in key and "operating" not in key and unrated):
            raise table.error(f"the column {quoted(heading)} is not one that a book has; {_remedy('rating')}", row=-1)
        if close in TERMS or close == "terms" or (_TERM.search(key) and not _FIGURE.search(key)):
            filled = {text for text in set(table.text(at)) if not is_missing(text) and not _PLAIN.fullmatch(text)}
        else:
            filled = set(filter(_KIND.fullmatch, set(table.text(at))))
        if filled:
            _refuse(cells, at, filled, values, close)
        elif "tocall" in key and not all(map(is_missing, table.text(at))):
            warn(f"{table.source}: {quoted(heading)} shows that some bonds are callable; check that they have calls")
        listed.append(quoted(heading, 30))
    if listed:
        warn(f"{table.source}: these columns are not read: {', '.join(listed)}")
    return {table.header[at]: table.text(at) for at in others}


def _refuse(
    cells: BookCells, at: int, filled: set[str], values: Mapping[str, Sequence[Any]], close: str | None
) -> None:
    key = key_of(cells.table.header[at])
    for row, text in enumerate(cells.table.text(at)):
        if text in filled and not (_YES.fullmatch(text) and _has_part(values, row, key + text.lower())):
            cells.refuse(row, at, f"{quoted(text)} may be a term of the bond, and is not read; {_remedy(close)}")


def _has_part(values: Mapping[str, Sequence[Any]], row: int, words: str) -> bool:
    """Whether a row gives the terms of what a flag such as Callable only announces."""
    return any(name.partition("_")[0] in words and values[name][row] is not None for name in values if "_" in name)


def _remedy(close: str | None) -> str:
    first = f"did you mean '{close}'? If not," if close else "give it in the book's own columns or in a term sheet, or"
    return f"{first} put _ before the column's name to leave it out"

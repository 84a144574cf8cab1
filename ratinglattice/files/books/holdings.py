"""A fund's list of holdings as it is downloaded: cash among the bonds, names for issuers, and no conventions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from lattice.display import first_few
from lattice.errors import note, warn
from ratinglattice.files.books.columns import column_at
from ratinglattice.files.tables import Table, is_missing
from ratinglattice.files.tables.grid import quoted

NAMES = ("name", "securityname", "holdingname", "holding", "holdings", "securitydescription", "description")
CURRENCIES = ("marketcurrency", "localcurrency", "currency")

_NO_BOND = re.compile(r"(?i)\bcash\b|money market|derivative|^(fx|futures?|forwards?|swaps?|currency|equity)$")
_CASH = re.compile(r"(?i)\b(cash|csh|mmf|liquidity|dollar|net other assets)\b")
_RESETS = re.compile(r"\b(FXD?|FIX(ED)?)[- ](TO[- ])?(FRN|FLT|FLOAT|FXD)|\b(FRN|VAR)\b")
_ISSUE = re.compile(
    rf" ?\(?({_RESETS.pattern}).*| (MTN|144A|REG ?S|SR (UN)?SECURED|COMPANY GUAR|SUBORDINATED)\b.*| \d+([./]\d+|%).*"
)
_SHORT = {"corporation": "corp", "company": "co", "limited": "ltd", "incorporated": "inc", "and": "&", "the": ""}
_CONVENTIONS = {
    "USD": {"frequency": 2, "day_count": "30/360", "calendar": "US"},
    "EUR": {"frequency": 1, "day_count": "ACT/ACT-ICMA", "calendar": "TARGET"},
}


def is_holdings(table: Table) -> bool:
    """Whether the table names its securities and weighs them, as a fund does."""
    weighed = column_at(table, "assetclass", "marketvalue", "weight") is not None
    return weighed and column_at(table, *NAMES) is not None and column_at(table, "terms", "termsheet") is None


def bonds_only(table: Table, maturity: int) -> Table:
    """The table without its rows of cash and derivatives."""
    names, kinds = _text(table, *NAMES), _text(table, "assetclass", "securitytype", "sector")
    aside = np.array(
        [
            bool(_NO_BOND.search(kind) or "money market" in name.lower() or (is_missing(due) and _CASH.search(name)))
            for name, kind, due in zip(names, kinds, table.text(maturity), strict=True)
        ],
        dtype=bool,
    )
    if aside.any():
        shown = first_few([quoted(names[row], 40) for row in np.flatnonzero(aside)[:5]], 4)
        table.note(f"cash and other holdings that are not bonds are set aside, {aside.sum():,} in all: {shown}")
    return table.take(rows=~aside)


def issuers_of(table: Table) -> list[str | None]:
    """The securities' names, less what describes the issue."""
    names = _text(table, *NAMES)
    if resets := [name for name in names if _RESETS.search(name)]:
        warn(
            f"{table.source}: the names of {len(resets):,} bonds, such as {quoted(resets[0])}, show a coupon that "
            "resets, but the file has no such terms; they are taken as fixed to maturity unless --join gives theirs"
        )
    return [_ISSUE.sub("", name) or name or None for name in names]


def issuer_key(name: str) -> str:
    """What the spellings of one issuer's name have in common."""
    words = re.sub(r"[,()/]", " ", name.casefold().replace(".", "")).split()
    return " ".join(filter(None, (_SHORT.get(word, word) for word in words))) or name


def merged_issuers(names: Sequence[str | None], source: str) -> list[str | None]:
    """Each name in the first of its spellings."""
    firsts: dict[str, str] = {}
    merged = {name: firsts.setdefault(issuer_key(name), name) for name in dict.fromkeys(names) if name}
    if changed := [name for name, first in merged.items() if name != first]:
        more = f", and likewise {len(changed) - 1} more" if len(changed) > 1 else ""
        note(f"{source}: {quoted(changed[0])} is taken to be the issuer {quoted(merged[changed[0]])}{more}")
    return [merged.get(name or "") for name in names]


def currencies_of(table: Table) -> list[str]:
    """Each row's currency, blank if unknown. Without a column for it, a CUSIP or an ISIN of the US means dollars."""
    stated = [text.upper() * (not is_missing(text)) for text in _text(table, *CURRENCIES)]
    if len(found := sorted(set(stated) - {""})) > 1:
        warn(f"{table.source}: the positions are in {', '.join(found)}, but all are valued on the one market's curves")
    if found:
        return stated
    codes = zip(_text(table, "cusip"), _text(table, "isin", "identifier", "securityidentifier"), strict=True)
    return ["USD" * bool(not is_missing(cusip) or isin.startswith("US")) for cusip, isin in codes]


def assume_conventions(table: Table, currencies: Sequence[str], values: dict[str, list[Any]]) -> None:
    """Fill in the usual conventions of corporate bonds, in the dated rows that lack them."""
    for currency, conventions in _CONVENTIONS.items():
        rows = [
            row for row, due in enumerate(values["maturity"]) if currencies[row] == currency and hasattr(due, "year")
        ]
        assumed = []
        for name, value in conventions.items() if rows else ():
            cells = values.setdefault(name, [None] * len(table))
            if blank := [row for row in rows if cells[row] is None]:
                assumed.append(f"{name} = {value}")
            for row in blank:
                cells[row] = value
        if assumed:
            table.note(
                f"bonds in {currency} are taken to have {', '.join(assumed)}, and no term that the file does not "
                "give; add columns, or --join a table, to say otherwise"
            )


def _text(table: Table, *keys: str) -> list[str]:
    at = column_at(table, *keys)
    return [""] * len(table) if at is None else table.text(at)

"""A second table that adds ratings, clauses or prices to a book's positions, by identifier or by issuer."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

from lattice.display import first_few
from lattice.errors import warn
from products.books.positions import BESIDE_A_SHEET
from products.contracts.catalogue import TERMS
from ratinglattice.files.books.entries import Entries
from ratinglattice.files.books.holdings import issuer_key
from ratinglattice.files.books.identifiers import codes_of
from ratinglattice.files.tables.grid import quoted

_LEGAL_FORM = re.compile(r"( (&|co|corp|inc|ltd|llc|lp|plc|sa|ag|nv|bv|se))+$")


def join(book: Entries, other: Entries) -> None:
    """Fill the book's blanks from `other`, where a row for an identifier goes before one for its issuer.

    A cell that contradicts the book, or another row of the same kind, is an error of the positions that it bears on.
    """
    codes = codes_of(other.table, other.columns["id"].at if "id" in other.columns else None)
    names = other.values.get("issuer", [None] * len(codes))
    by_code, by_issuer = _places_by_code(book), _places_by_issuer(book)
    matches = [
        sorted({at for code in own for at in by_code.get(_plain(code), ())}) if own else _of_issuer(by_issuer, name)
        for own, name in zip(codes, names, strict=True)
    ]
    _report(book, other, matches, [own[0] if own else name or "" for own, name in zip(codes, names, strict=True)])
    given_by: dict[tuple[str, int], int] = {}
    for row in sorted(range(len(codes)), key=lambda row: not codes[row]):
        given = {name: cells[row] for name, cells in other.values.items() if cells[row] is not None}
        given.pop("issuer" if not codes[row] else "", None)
        for at in matches[row]:
            if row in other.cells.problems:
                book.cells.problems.setdefault(at, other.cells.problems[row])
            for name, value in given.items():
                cells = book.values.setdefault(name, [None] * len(book.table))
                if cells[at] is None or (name == "issuer" and name not in book.columns):
                    cells[at], given_by[name, at] = value, row
                elif cells[at] != value and name != "issuer":
                    earlier = given_by.get((name, at))
                    if earlier is None or bool(codes[earlier]) == bool(codes[row]):
                        place = other.table.place(row, other.columns[name].at)
                        book.cells.refuse(at, None, f"its {name} is given differently in {place}; keep one of them")
    _prefer_term_sheets(book, other, given_by)


def _plain(code: str) -> str:
    """A spreadsheet drops the leading zeros of a CUSIP that is all digits."""
    return code.zfill(9) if code.isdigit() and len(code) >= 6 else code.upper()


def _places_by_code(book: Entries) -> dict[str, list[int]]:
    places = defaultdict(list)
    for at, codes in enumerate(codes_of(book.table, book.columns["id"].at if "id" in book.columns else None)):
        for code in codes:
            places[_plain(code)].append(at)
    return places


def _places_by_issuer(book: Entries) -> dict[str, list[int]]:
    """By whole name, and by the name without Inc or Co where only one issuer has that."""
    places, stems = defaultdict(list), defaultdict(list)
    for at, name in enumerate(book.values.get("issuer", ())):
        if name:
            places[issuer_key(name)].append(at)
    for key in places:
        stems[_LEGAL_FORM.sub("", key)].append(key)
    return {stem: places[keys[0]] for stem, keys in stems.items() if len(keys) == 1} | places


def _of_issuer(places: dict[str, list[int]], name: str | None) -> list[int]:
    key = issuer_key(name or "")
    return places.get(key) or places.get(_LEGAL_FORM.sub("", key), [])


def _report(book: Entries, other: Entries, matches: Sequence[Sequence[int]], names: Sequence[str]) -> None:
    unmatched = [name for name, places in zip(names, matches, strict=True) if not places]
    listed = first_few([quoted(name, 30) for name in unmatched[:5]], 4)
    if len(unmatched) == len(names):
        raise other.table.error(f"none of its ids or issuers ({listed}) is in {book.table.source}; spell them alike")
    if unmatched:
        warn(f"{other.table.source}: no position matches {len(unmatched):,} of its rows, which are unused: {listed}")
    other.table.note(f"joined to {len(set().union(*matches)):,} of the {len(book.table):,} positions")


def _prefer_term_sheets(book: Entries, other: Entries, given_by: dict[tuple[str, int], int]) -> None:
    """A joined term sheet is the whole of a bond's terms. A joined term cannot be added to a term sheet."""
    sheets, replaced = book.values.get("terms", ()), set()
    for name in (name for name in book.values if name in TERMS and name not in BESIDE_A_SHEET):
        for at in (at for at, sheet in enumerate(sheets) if sheet is not None and book.values[name][at] is not None):
            if (name, at) in given_by:
                book.cells.refuse(at, None, f"it has a term sheet, and {other.table.source} adds a {name}; keep one")
            elif ("terms", at) in given_by:
                book.values[name][at] = None
                replaced.add(at)
    if replaced:
        other.table.note(f"its term sheets replace the book's own terms for {len(replaced):,} positions")

"""What the columns of a book hold, by their headings."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from lattice.ratings.issuer import AGENCIES
from products.contracts.catalogue import TERMS
from ratinglattice.files.tables import Table
from ratinglattice.files.tables.grid import quoted

OUTLOOK_COLUMNS = tuple(f"{agency}_outlook" for agency in AGENCIES)
POSITION_COLUMNS = {
    "id": "Text that names the position, kept as written. An ISIN or CUSIP column stands in for it.",
    "terms": "The path of a term sheet, relative to the book, in place of the columns of simple terms.",
    "rating": "The issuer's rating, such as BBB, BB+/Ba1/BB or BBB- *-. If blank, the term sheet's.",
    "face": "The face amount, negative or in brackets for a short position.",
    "issuer": "The issuer's name. In `horizon`, positions of one issuer migrate together.",
    "outlook": "The issuer's outlook or watch: positive, stable, negative, watch-positive or watch-negative.",
    "price": "A clean market price per 100 of face.",
    "yield": "A street yield to maturity, which stands in for a blank price.",
    **dict.fromkeys(AGENCIES, "One agency's rating. These columns stand in for a blank `rating`."),
    **dict.fromkeys(OUTLOOK_COLUMNS, "One agency's outlook. These columns stand in for a blank `outlook`."),
}

_UNIT = re.compile(r"[\s_(\[,]*(?:in )?(%|(?<![a-z])(?:pct|percent|bps?))[)\]]?$", re.IGNORECASE)
_WORD = re.compile(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+(?![a-z])|\d+")
_ABBREVIATIONS = {
    "acc": "accrual", "amt": "amount", "cnt": "count", "cpn": "coupon", "crncy": "currency", "dt": "date",
    "freq": "frequency", "mat": "maturity", "mdy": "moodys", "mkt": "market", "moody": "moodys", "mty": "maturity",
    "nxt": "next", "px": "price", "rtg": "rating", "typ": "type", "val": "value", "yld": "yield",
}  # fmt: skip
_NAMES = {name.replace("_", ""): name for name in (*POSITION_COLUMNS, *TERMS)}
IDENTIFIERS = ("isin", "idisin", "cusip", "idcusip", "identifier", "securityid", "securityidentifier", "sedol", "figi")
# Read only where the book has no column of the proper name; the first one present counts.
_OTHER_NAMES = {
    "id": ("positionid", "position", *IDENTIFIERS, "bondid", "bond"),
    "terms": ("termsheet",),
    "rating": ("issuerrating", "creditrating", "compositerating"),
    "face": (
        *("facevalue", "faceamount", "notional", "nominal", "par", "parvalue", "paramount", "sharesparvalue"),
        *("nominalvalue", "nominalamount", "notionalamount", "principal", "principalamount"),
    ),
    "issuer": ("issuername", "issuerid", "obligor", "borrower", "company"),
    "outlook": ("ratingoutlook", "watch"),
    "price": ("cleanprice", "priceclean", "marketprice", "midprice", "pricemid", "lastprice", "pricelast"),
    "yield": ("ytm", "yieldtomaturity", "marketyield"),
    "sp": ("sprating", "ratingsp", "sandp", "standardpoors"),
    "moodys": ("moodysrating", "ratingmoodys"),
    "fitch": ("fitchrating", "ratingfitch"),
    **{f"{agency}_outlook": (f"rating{agency}outlook", f"outlook{agency}") for agency in AGENCIES},
    "maturity": ("maturitydate", "finalmaturity"),
    "issue": ("accrualdate", "interestaccrualdate", "intaccrualdate", "dateddate", "issuedate"),
    "first_coupon": ("firstcoupondate",),
    "penultimate_coupon": ("penultimatecoupondate",),
    "day_count": ("daycountconvention", "daycountbasis", "daycountdes"),
    "coupon": ("couponrate", "interestrate"),
    "frequency": ("couponfrequency", "paymentfrequency", "payfrequency", "couponsperyear", "paymentsperyear"),
    "step_below": ("steptrigger",),
    "step_add": ("stepsize",),
    "seniority": ("paymentrank", "ranking"),
    "call_make_whole": ("makewhole", "makewholespread", "makewholecallspread"),
    "call_par_call": ("parcall", "parcalldate"),
    "call_from": ("nextcalldate", "firstcalldate"),
    "call_price": ("nextcallprice", "firstcallprice"),
}


class Column(NamedTuple):
    """A column's place, and the unit that its heading gives to bare rates."""

    at: int
    unit: str | None


def key_of(heading: str) -> str:
    """A heading without its case, punctuation and unit, and with a vendor's abbreviations written out."""
    words = _WORD.findall(re.sub("['’]", "", _UNIT.sub("", heading)))
    return "".join(_ABBREVIATIONS.get(word, word) for word in map(str.casefold, words))


def is_header(row: Sequence[str]) -> bool:
    keys = set(map(key_of, row))
    present = {name for name in ("id", "face", "maturity", "coupon") if keys & {name, *_OTHER_NAMES[name]}}
    return present >= {"id", "face"} or present >= {"maturity", "coupon"}


def find_columns(table: Table) -> dict[str, Column]:
    """The columns that are read, by their proper names."""
    keys, found = [key_of(heading) if not heading.startswith("_") else "_" for heading in table.header], {}
    for key, name in _NAMES.items():
        present = next((known for known in (key, *_OTHER_NAMES.get(name, ())) if known in keys), None)
        if present is not None:
            if keys.count(present) > 1:
                raise table.error(f"{keys.count(present)} columns are named '{name}'; keep one", row=-1)
            unit = _UNIT.search(table.header[at := keys.index(present)].casefold())
            found[name] = Column(at, unit and ("bp" if unit[1].startswith("b") else "%"))
    return found


def column_at(table: Table, *keys: str) -> int | None:
    """The first of these columns that the table has."""
    present = [key_of(heading) for heading in table.header]
    return next((present.index(key) for key in keys if key in present), None)


def require(table: Table, found: Collection[str], *names: str) -> None:
    """Refuse a table that has none of these columns."""
    if set(found).isdisjoint(names):
        raise table.error(
            f"there is no column '{names[0]}' among {quoted(', '.join(table.header))}; a book has id, terms, "
            "rating and face, or maturity and coupon in place of terms",
            row=-1,
        )


def nearest(heading: str, found: Collection[str]) -> str | None:
    """The absent column whose name is most like a heading."""
    absent = [key for key, name in _NAMES.items() if name not in found]
    close = difflib.get_close_matches(key_of(heading), absent, n=1, cutoff=0.82)
    return _NAMES[close[0]] if close else None

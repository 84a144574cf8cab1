"""Numbers as people write them: either decimal mark, grouped thousands, units, brackets and missing values."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.arrays import Bools, Floats
from ratinglattice.files.tables.grid import Typed, option, quoted

Cells = NDArray[Any]

UNITS = {"%": 100.0, "bp": 10_000.0}

WITH_ERROR = re.compile(r"(?<=[\d%])\s?(?:[(\[][\d.,% ]{1,20}[)\]]|± ?[\d.,%]{1,20})$")

_MISSING_WORDS = (
    "na",
    "n/a",
    "n.a.",
    "n.a",
    "nan",
    "null",
    "none",
    "nil",
    "nd",
    "n.d.",
    "nc",
    "n/m",
    "missing",
    "k.a.",
)
_MISSING = frozenset(
    ("", ".", "..", "...", "…", "-", "--", "---", "–", "—", "−", "?", "NaN", "NaT", "<NA>", "\\N", "#N/A", "#NV", "#NA")
).union(*((word, word.upper(), word.title()) for word in _MISSING_WORDS))
_NUMBER = re.compile(
    r"'?(?:[TG] ?(?=\+))?(?P<open>\()? ?(?P<sign>[-+])? ?(?:[$€£¥]|USD|EUR|GBP)? ?(?P<inner>-)?"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)(?P<power>e[-+]?\d{1,3})?(?P<after>-)? ?"
    r"(?:(?P<unit>%|pct|percent|bps?)|[$€£¥]|USD|EUR|GBP)? ?(?(open)\)(?P<outer>%)?)"
    r"(?P<flag> ?(?:[*†‡]+|\[\w\]|\([a-z]\)))?",
    re.IGNORECASE | re.ASCII,
)
_DECIMAL = {
    point: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{point}]\d*)?")
    for point, group in (".,", ",.")
}
_FOREIGN = re.compile(r"[^0-9.eE+\n-]")
_CLEAR_POINT = re.compile(r"\.(?!\d{3}$)|^[-+]?0?\.|\d{4}\.", re.MULTILINE)
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?", re.ASCII)
_SIGNS = str.maketrans({**dict.fromkeys("−–—‐‑", "-"), **dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff")})


@dataclass(frozen=True, eq=False)
class Numbers:
    """Cells read as numbers. All arrays have the shape of the cells.

    Attributes
    ----------
    values : as written, so 5 for "5%"; NaN where missing or bad. "(5)" is -5.
    marks : the unit written in the cell: "%", "bp" or "".
    missing : blank, or marked as missing.
    problems : for each bad cell, by its index, what is wrong and the remedy.
    """

    values: Floats
    marks: NDArray[np.str_]
    missing: Bools
    problems: dict[tuple[int, ...], str]

    @property
    def bare(self) -> Bools:
        """The numbers that carry no unit."""
        return np.asarray((self.marks == "") & ~np.isnan(self.values))

    def fractions(self, unit: str | None = None) -> Floats:
        """The values as fractions. A cell's own mark wins; a bare number is in `unit`: "%", "bp" or else a fraction."""
        divisors = np.select([self.marks == mark for mark in UNITS], list(UNITS.values()), UNITS.get(unit or "", 1.0))
        return np.asarray(self.values / divisors)


class _Reading(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; NaN where it cannot be."""

    point: float = np.nan
    comma: float = np.nan
    mark: str = ""
    flagged: bool = False


def is_missing(text: str) -> bool:
    return text in _MISSING or text.startswith("#N/A")


def looks_like_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    if _PLAIN.fullmatch(text):
        return True
    reading = _read(text)
    return reading.point == reading.point or reading.comma == reading.comma


def _read(text: str) -> _Reading:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", re.sub("[¹²³⁰-⁹]+$", "*", text)).translate(_SIGNS).strip()
    found = _NUMBER.fullmatch(text) if len(text) < 60 else None
    if not found:
        return _Reading()
    minuses = bool(found["open"]) + (found["sign"] == "-") + bool(found["inner"]) + bool(found["after"])
    if minuses > 1 or found["digits"].endswith(","):
        return _Reading()
    digits, values = re.sub("[ '’]", "", found["digits"]), []
    for point, group in (".,", ",."):
        valid = _DECIMAL[point].fullmatch(digits) and not (found["power"] and group in digits)
        value = float(digits.replace(group, "").replace(point, ".") + (found["power"] or "")) if valid else np.nan
        values.append(np.nan if value == np.inf else 0.0 - value if minuses else value)
    unit = (found["unit"] or found["outer"] or "").lower()
    return _Reading(values[0], values[1], "bp" if unit.startswith("b") else unit and "%", bool(found["flag"]))


def parse_numbers(
    cells: Cells, decimal: str | None, separator: str, others: Iterable[str], tell: Callable[[str], None]
) -> Numbers:
    """Read `cells`. Where they leave the decimal mark in doubt, the table's `others` cells may settle it."""
    flat = cells.ravel().tolist()
    missing = np.fromiter(map(_MISSING.__contains__, flat), bool, len(flat)).reshape(cells.shape)
    if decimal != "," and (plain := _plain(cells[~missing], doubtful=not decimal)) is not None:
        values = np.full(cells.shape, np.nan)
        values[~missing] = plain
        return Numbers(values, np.zeros(cells.shape, "U2"), missing, {})

    codes = {text: at for at, text in enumerate(dict.fromkeys(flat))}
    index = np.fromiter(map(codes.__getitem__, flat), np.intp, len(flat)).reshape(cells.shape)
    readings = [_read(text) for text in codes]
    point, comma, marks, flagged = (np.array(part)[index] for part in zip(*readings, strict=True))
    missing = np.array([is_missing(text) for text in codes])[index]
    typed = np.array([isinstance(text, Typed) for text in flat]).reshape(cells.shape)
    doubtful = (point != comma) & ~np.isnan(point) & ~np.isnan(comma) & ~typed
    if decimal:
        values = np.where(typed | (decimal == "."), point, comma)
    else:
        values = np.where(np.isnan(point), comma, point)
        shows_point, shows_comma = np.isnan(comma) & ~np.isnan(point) & ~typed, np.isnan(point) & ~np.isnan(comma)
        by_point: Any = shows_point.any()
        by_comma: Any = shows_comma.any()
        if by_comma:
            tell("numbers are read with a decimal comma" + (" or point, as each shows" if by_point else ""))
        if by_point and by_comma:  # columns pasted together from two sources: each answers for itself
            by_point, by_comma = shows_point.any(axis=0), shows_comma.any(axis=0)
        elif doubtful.any() and not (by_point or by_comma):
            mark = _settle(cells, doubtful, point[point == comma], others, separator, tell)
            by_point, by_comma = np.bool_(mark == "."), np.bool_(mark == ",")
        values[doubtful] = np.where(by_point == by_comma, np.nan, np.where(by_point, point, comma))[doubtful]
    if flagged.any():
        tell(f"footnote marks after numbers are ignored, as in {quoted(cells[flagged][0])}")
    problems = {
        at: _problem(cells[at], doubtful[at], decimal)
        for at in map(tuple, np.argwhere(np.isnan(values) & ~missing).tolist())
    }
    return Numbers(values, marks.astype("U2"), missing, problems)


def _plain(cells: Cells, doubtful: bool) -> Floats | None:
    """The fast path: nothing but digits, points, signs and exponents, and not only the likes of 1.234."""
    text = "\n".join(cells.tolist())
    if _FOREIGN.search(text) or (doubtful and "." in text and not _CLEAR_POINT.search(text)):
        return None
    try:
        values = cells.astype(float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _evidence(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell shows beyond doubt."""
    readings = [_read(text) for text in {text for text in cells if not isinstance(text, Typed)}]
    pairs = {(reading.point == reading.point, reading.comma == reading.comma) for reading in readings}
    return {mark for mark, pair in ((".", (True, False)), (",", (False, True))) if pair in pairs}


def _settle(
    cells: Cells,
    doubtful: Bools,
    wholes: Floats,
    others: Iterable[str],
    separator: str,
    tell: Callable[[str], None],
) -> str | None:
    """The decimal mark for cells such as 1,234 when no cell among them shows it, or None if nothing else does."""
    written = {"," if "," in text else "." for text in cells[doubtful]}
    if written == {"."} and separator == ",":
        return "."
    if seen := _evidence(others):
        if seen == {","}:
            tell("numbers are read with a decimal comma")
        return seen.pop() if len(seen) == 1 else None
    if written == {"."} and separator != ";":
        return "."
    # Among whole numbers that run into hundreds, the few cells with a comma are the large ones.
    among_large = len(wholes) >= 2 * doubtful.sum() and wholes.max() >= 100
    if written == {","} and (separator == "," or among_large):
        tell(f"{quoted(cells[doubtful][0])} is read as thousands; if it is a decimal, set {option('decimal', ',')}")
        return "."
    return None


def _problem(text: str, doubtful: bool, decimal: str | None) -> str:
    if doubtful:
        return f"{quoted(text)} may be a decimal or thousands; set {option('decimal', '.')} or {option('decimal', ',')}"
    if decimal and looks_like_number(text):
        return f'{quoted(text)} is not a number with decimal = "{decimal}"; correct the cell or the option'
    if text.startswith("="):
        return f"{quoted(text)} is a formula with no saved value; recalculate and save it, or type the number"
    return f"{quoted(text)} is not a number; correct it"

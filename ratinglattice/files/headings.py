"""What the headings of a table of quotes say: a maturity, a rating, a FRED series, or the risk-free curve."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from lattice.errors import InputError
from lattice.ratings.labels import plain, span_of

TenorUnit = Literal["years", "months", "weeks", "days"]

_UNITS = {
    "years": (1.0, "y|yrs?|years?|j|jahre?|a|ans?|a[nñ]os?|ann[oi]|jaar"),
    "months": (12.0, "m|mos?|mths?|months?|monate?|mois|mes(?:es|e|i)?|maand(?:en)?"),
    "weeks": (365 / 7, "w|wks?|weeks?|wochen?|semaines?"),
    "days": (365.0, "d|days?|tage?|jours?|d[ií]as?"),
}
_WORDS = "|".join(words for _, words in _UNITS.values())
_NUMBER = r"\d+(?:[.,]\d+)?|[.,]\d+"
_PART = re.compile(rf"(?<![\d.,])({_NUMBER})[ _-]?({_WORDS})(?![^\W\d_])\.?", re.IGNORECASE)
_ORDINAL = re.compile(rf"(y|yr|year|m|month)[ _-]?({_NUMBER})", re.IGNORECASE)
_UNIT_NOTE = re.compile(r"(?i)[(\[,]? ?(?:\bin )?(?:%|\bbps?\b|\bbasis points\b|\bper ?cent\b|\bpct\b)[)\]]?")
_FILLER = re.compile(r"(?i)\b(?:spreads?|oas|yields?|rated|rating|corporates?|corp|index|us|usd|ice|bofa)\b")
_RISK_FREE = re.compile(r"(?i)\b(?:gov\w*|treasur\w+|tsy|ust|risk[ -]?(?:free|less)|rf|swaps?|ois|bunds?|gilts?)\b")
_FRED_YIELD = re.compile(r"(?i)[DW]?GS(\d+)(MO?)?")
_FRED_SPREAD = re.compile(r"(?i)BAML(?:C0A[1-4]C|H0A[1-3]HY)(AAA|AA|A|BBB|BB|B|C)(?:EY)?")


class Heading(NamedTuple):
    """A curve's name, or "", and a maturity in years, or None. `bare` marks a number with no unit of time."""

    name: str
    tenor: float | None = None
    bare: bool = False


@lru_cache(maxsize=4096)
def read_heading(written: str) -> Heading:
    """From the likes of "3 Mo", "1y6m", "BBB", "BBB 5Y (bp)", "DGS10" or "0.25"."""
    text = plain(written)[:200]
    if re.fullmatch(rf"(?:{_NUMBER})(?:[eE][+-]?\d\d?)?", text):
        return Heading("", float(text.replace(",", ".")), bare=True)
    if found := _FRED_YIELD.fullmatch(text):
        return Heading("", int(found[1]) / (12 if found[2] else 1))
    if found := _FRED_SPREAD.fullmatch(text):
        return Heading("CCC" if found[1].upper() == "C" else found[1].upper())
    if span_of(text):
        return Heading(text)
    text = " ".join(_UNIT_NOTE.sub(" ", text.replace("_", " ")).split())
    if text.lower() in ("on", "o/n", "overnight"):
        return Heading("", 1 / 365)
    if found := _ORDINAL.fullmatch(text):
        return Heading("", _years(found[2], found[1]))
    parts, rest = _PART.findall(text), _PART.sub(" ", text).strip(" :,/")
    # "1-3 Yr" and "1y-3y" are ranges, "5y5y" is a forward, and "-1y" is a slip: none is a maturity.
    ranged = re.search(r"(?i)(?<![a-z])\d ?(?:-|to) ?\d|^[-<>]", text)
    if not parts or ranged or len({_years("1", unit) for _, unit in parts}) < len(parts) or rest in ("-", "+"):
        return Heading(_rating_in(text) or plain(written))
    return Heading(_rating_in(rest) or rest, sum(_years(number, unit) for number, unit in parts))


def _years(number: str, unit: str) -> float:
    per_year = next(count for count, words in _UNITS.values() if re.fullmatch(words, unit, re.IGNORECASE))
    return float(number.replace(",", ".")) / per_year


def _rating_in(text: str) -> str | None:
    core = " ".join(_FILLER.sub(" ", text).split())
    return core if span_of(core) else None


def parse_tenor(value: object) -> float | str:
    """Check a maturity written in a TOML file: a number of years, or text such as "3m"."""
    if not isinstance(value, bool) and isinstance(value, int | float | str):
        heading = read_heading(str(value))
        if heading.tenor is not None and not heading.name:
            return value
    raise InputError(f'{value!r} is not a maturity; write years as a number, or text such as "3m" or "10y"')


def unit_of_time(heading: str) -> TenorUnit | None:
    """The unit that a heading such as "Maturity (months)" gives to the bare numbers under or beside it."""
    words = [word for word in re.findall(r"[^\W\d_]+", heading) if len(word) > 1 or f"({word})" in heading]
    named = [unit for unit, (_, forms) in _UNITS.items() if any(re.fullmatch(forms, word.lower()) for word in words)]
    return named[0] if len(named) == 1 else None  # type: ignore[return-value]


def in_years(headings: Sequence[Heading], unit: TenorUnit | None) -> list[float]:
    """The maturities. Bare numbers are years, unless `unit` says otherwise or they have the look of months."""
    numbers = {heading.tenor or 0.0 for heading in headings if heading.bare}
    long = [number for number in numbers if number > 12]
    monthly = all(number % 6 == 0 for number in long) and sum(number % 10 != 0 for number in numbers if number > 10) > 1
    if unit is None and (monthly or max(long, default=0) > 150):
        raise InputError(
            f"the maturities up to {max(numbers):g} have no unit, and do not look like years; say which with "
            'tenor_unit = "months", "days" or "years" (--tenor-unit)'
        )
    return [(heading.tenor or 0.0) / (_UNITS[unit or "years"][0] if heading.bare else 1.0) for heading in headings]


def is_risk_free(name: str) -> bool:
    return bool(_RISK_FREE.search(name.replace("_", " ")))


def is_fred_series(heading: str) -> bool:
    """One of FRED's Treasury or ICE BofA series, all of which are published in percent."""
    return bool(_FRED_YIELD.fullmatch(heading) or _FRED_SPREAD.fullmatch(heading))

"""What the headings of a table of quotes say: a maturity, a rating, a FRED series, or the risk-free curve."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from lattice.errors import InputError
from lattice.ratings.labels import plain, span_of
from ratinglattice.files.market.quotes.series import series_of

TenorUnit = Literal["years", "months", "weeks", "days"]

_UNITS = {
    "years": (1.0, "y|yrs?|years?|j|jahre?|a|ans?|a[nñ]os?|ann[oi]|jaar|yt|年|년"),
    "months": (12.0, "m|mos?|mths?|months?|monate?|mois|mes(?:es|e|i)?|maand(?:en)?|[个個ヶか]?月|개월"),
    "weeks": (365 / 7, "w|wks?|weeks?|wochen?|semaines?"),
    "days": (365.0, "d|days?|tage?|jours?|d[ií]as?"),
}
_WORDS = "|".join(words for _, words in _UNITS.values())
_NUMBER = r"\d+(?:[.,]\d+)?|[.,]\d+"
_PART = re.compile(rf"(?<![\d.,])({_NUMBER})[ _-]?({_WORDS})(?![^\W\d_])\.?", re.IGNORECASE)
_SPELLED = {"one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "six": 6, "seven": 7, "eight": 8, "nine": 9}
_SPELLED |= {"ten": 10, "twelve": 12, "fifteen": 15, "twenty": 20, "thirty": 30}
_SHORT_DAYS = {"on": 1, "o/n": 1, "overnight": 1, "tn": 2, "t/n": 2, "sn": 3, "s/n": 3, "sw": 7, "s/w": 7}
_ORDINAL = re.compile(rf"(y|yr|year|m|month)[ _-]?({_NUMBER})(?: ?m(\d\d?))?", re.IGNORECASE)
_PREFIXED = re.compile(r"(?i)^(?:yield|rate|zero|spot|par|swap|cmt|tenor|maturity)[ _]?(?=[\d.]+$)")
_RANGE = re.compile(rf"({_NUMBER}) ?({_WORDS})? ?(?:-|to) ?({_NUMBER}) ?({_WORDS})\.?", re.IGNORECASE)
_UNIT_NOTE = re.compile(r"(?i)[(\[,]? ?(?:\bin )?(?:%|\bbps?\b|\bbasis points\b|\bper ?cent\b|\bpct\b)[)\]]?")
_FILLER = re.compile(r"(?i)\b(?:spreads?|oas|yields?|rated|rating|corporates?|corp|index|us|usd|ice|bofa)\b")
_RISK_FREE = re.compile(r"(?i)\b(?:gov\w*|treasur\w+|tsy|ust|risk[ -]?(?:free|less)|rf|swaps?|ois|bunds?|gilts?)\b")


class Heading(NamedTuple):
    """A curve's name, or "", and a maturity in years, or None. `bare` marks a number with no unit of time."""

    name: str
    tenor: float | None = None
    bare: bool = False


@lru_cache(maxsize=4096)
def read_heading(written: str) -> Heading:
    """From the likes of "3 Mo", "1y6m", "BBB", "BBB 5Y (bp)", "DGS10" or "0.25"."""
    if series := series_of(plain(written)):
        return Heading(series.name, series.tenor)
    text = _with_plain_numbers(written[:300])
    if re.fullmatch(rf"(?:{_NUMBER})(?:[eE][+-]?\d\d?)?", text):
        return Heading("", float(text.replace(",", ".")), bare=True)
    if span_of(text):
        return Heading(text)
    text = " ".join(_UNIT_NOTE.sub(" ", text.replace("_", " ")).split())
    if text.lower() in _SHORT_DAYS:
        return Heading("", _SHORT_DAYS[text.lower()] / 365)
    if found := _ORDINAL.fullmatch(text):
        return Heading("", _years(found[2], found[1]) + int(found[3] or 0) / 12)
    parts, rest = _PART.findall(text), _PART.sub(" ", text).strip(" :,/")
    if len({_years(*part) for part in parts}) == 1 and len(rest.split()) > 2:  # a description that says it twice
        parts = parts[:1]
    # "1-3 Yr" and "1y-3y" are ranges, "5y5y" is a forward, and "-1y" is a slip: none is a maturity.
    ranged = re.search(r"(?i)(?<![a-z])\d ?(?:-|to) ?\d|^[-<>]", text)
    if not parts or ranged or len({_years("1", unit) for _, unit in parts}) < len(parts) or rest in ("-", "+"):
        return Heading(_rating_in(text) or plain(written))
    return Heading(_rating_in(rest) or rest, sum(_years(number, unit) for number, unit in parts))


def _with_plain_numbers(written: str) -> str:
    """With decimals for the likes of "1 1/2", "Two-year", and the X1.5.Month and 1_5_month that programs write."""
    text = plain(re.sub("(?<=\\d)(?=[¼½¾])", " ", written)).replace("\u2044", "/")
    unit = rf"(?=[ ._-]?(?:{_WORDS})(?![^\W\d_]))"
    text = re.sub(r"^X(?=\d[\d.]*(?:[A-Za-z]+)?$)", "", _PREFIXED.sub("", text))
    text = re.sub(rf"(?i)(?<![\w.])((?:[a-z]+_)?\d\d?)_(5|25|75){unit}", r"\1.\2", text)
    text = re.sub(rf"(?i)(?<=[a-z])\.(?=\d)|(?<=\d)\.(?=[a-z]){unit}", " ", text)
    text = re.sub(
        rf"(?i)(?<![\d/])(?:(\d+)[ -])?(\d)/(2|4|12)(?:$|{unit})",
        lambda found: f"{int(found[1] or 0) + int(found[2]) / int(found[3])}",
        text,
    )
    return re.sub(
        rf"(?i)(?<![a-z])(?<!ty[ -])({'|'.join(_SPELLED)})(?=[ _-](?:year|month|week))",
        lambda found: str(_SPELLED[found[1].lower()]),
        text,
    )


def middle_of(text: str) -> str | None:
    """The maturity in the middle of a range: "2y" for "1-3 Yr"."""
    found = _RANGE.fullmatch(plain(text))
    return found and f"{(_years(found[1], found[2] or found[4]) + _years(found[3], found[4])) / 2:.10g}y"


def _years(number: str, unit: str) -> float:
    per_year = next(count for count, words in _UNITS.values() if re.fullmatch(words, unit, re.IGNORECASE))
    return float(number.replace(",", ".")) / per_year


def _rating_in(text: str) -> str | None:
    core = " ".join(_FILLER.sub(" ", re.sub("(?i)-rated", "", text)).split())
    return core if span_of(core) else None


def tenor_of(text: str) -> float | None:
    """The years in text that gives a maturity and nothing else, such as "3 Mo" but not "BBB 5Y"."""
    heading = read_heading(text)
    return None if heading.name else heading.tenor


def parse_years(value: object) -> float:
    """The years of a maturity in a TOML file or a flag: a number, or text such as "3m"."""
    if isinstance(value, int | float | str) and (years := tenor_of(str(value))) is not None:
        return years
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
    # Years all but always include 5 or 10; 3, 6, 12 and 30, 90 are the money market's months and days.
    short = numbers.isdisjoint({5, 10}) and ({3, 6, 12} <= numbers or max(long, default=0) >= 60)
    if unit is None and (monthly or short or max(long, default=0) > 150):
        raise InputError(
            f"the maturities up to {max(numbers):g} have no unit, and do not look like years; say which with "
            'tenor_unit = "months", "days" or "years" (--tenor-unit)'
        )
    return [(heading.tenor or 0.0) / (_UNITS[unit or "years"][0] if heading.bare else 1.0) for heading in headings]


def is_risk_free(name: str) -> bool:
    return bool(_RISK_FREE.search(name.replace("_", " ")))


def ratings_within(names: Sequence[str]) -> dict[str, str]:
    """The ratings in names such as "USD Industrials BBB", where they alone tell the names apart."""
    found = {}
    for name in names:
        words = [word for word in re.split(r"[\s_(),:]+|-(?=\w{4})", name) if span_of(word)]
        if len(words) == 1 and not span_of(name):
            found[name] = words[0]
    ratings = set(found.values())
    # "Fund A" and "Fund B" name no ratings.
    telling = len(ratings) == len(found) > 1 and any(len(rating) > 1 for rating in ratings)
    return found if telling and ratings.isdisjoint(names) else {}

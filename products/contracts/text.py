"""Rates, dates and other values as people write them, in a file or in Python."""

import datetime
import json
import math
import numbers
import re
import unicodedata
from decimal import Decimal

from lattice.errors import InputError

_RATE = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,3})?) ?(%|pct|per ?cent|bps?|basis points?)?")
_TENOR = re.compile(r"(\d+\.?\d*) ?(y|yrs?|years?|m|months?)?")


def parse_rate(value: object) -> float:
    """A finite fraction from a number, or from text such as "5%", "9,35 %" or "25bp"."""
    remedy = 'write a fraction such as 0.05, or "5%" or "500bp" in quotes'
    if isinstance(value, str):
        plain = re.sub("[−–]", "-", " ".join(unicodedata.normalize("NFKC", value).lower().split()))
        found = _RATE.fullmatch(plain)
        if not found:
            raise InputError(f"{shown(value)} is not a rate; {remedy}")
        digits, unit = found[1], found[2] or ""
        if unit.startswith("b") and re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
            raise InputError(f"the comma in {shown(value)} may mark thousands or decimals; drop it, or use a point")
        # Decimal scaling makes "9.35%" the very same float as 0.0935.
        value = Decimal(digits.replace(",", ".")).scaleb(-4 if unit.startswith("b") else -2 if unit else 0)
    elif isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"{shown(value)} is not a rate; {remedy}")
    rate = float(value) if not isinstance(value, int) or abs(value) < 1e300 else math.inf
    if not math.isfinite(rate):
        raise InputError(f"{rate} is not a finite number; {remedy}")
    return rate


def is_bare(rate: object) -> bool:
    """Whether a rate that `parse_rate` takes was written without a unit."""
    return not isinstance(rate, str) or rate.strip()[-1].isdigit()


def parse_date(value: object) -> datetime.date:
    """A date from a TOML date, or from text whose order of day and month is beyond doubt."""
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, datetime.date):
        return value
    readings = set()
    if isinstance(value, str):
        words = " ".join(re.findall(r"[^\W_]+", re.sub(r"[T ]\d\d:\d\d.*", "", value)))
        for form in ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"):
            try:
                readings.add(datetime.datetime.strptime(words, form).date())
            except ValueError:
                continue
    if len(readings) == 1:
        return readings.pop()
    if readings:
        raise InputError(f"{shown(value)} may be {' or '.join(map(str, sorted(readings)))}; write the one you mean")
    raise InputError(f"{shown(value)} is not a date; write year-month-day, as in 2024-03-01")


def parse_tenor(text: str) -> float | None:
    """Years from the likes of "10", "10y" or "18m"; None for other text."""
    tenor = _TENOR.fullmatch(text.strip().lower())
    return float(tenor[1]) / (12 if (tenor[2] or "").startswith("m") else 1) if tenor else None


def parse_settlement(value: object) -> object:
    """Days, as a number or as "T+2", or a date."""
    if isinstance(value, str) and (days := re.fullmatch(r"(?:T ?\+ ?)?(\d{1,3})", value.strip().upper())):
        return int(days[1])
    return parse_date(value) if isinstance(value, str | datetime.date) else value


def parse_word(value: object) -> object:
    """A keyword in any case, with the agencies also as they are usually written."""
    return re.sub(r"[\s_]+", "-", re.sub("[&'’]", "", value.strip().lower())) if isinstance(value, str) else value


def shown(value: object) -> str:
    """A value for a message, much as it is written in TOML."""
    if isinstance(value, float | datetime.date):
        return str(value)
    return clipped(json.dumps(value, default=str, ensure_ascii=False, skipkeys=True))


def clipped(text: str) -> str:
    return text if len(text) <= 70 else f"{text[:67]}..."

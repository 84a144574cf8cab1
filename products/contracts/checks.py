"""Checks shared by the terms of a bond. Each takes a value or its text, and returns the form that is kept.

Messages use the keys of a term sheet, where `start` is `from`.
"""

import datetime
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, TypeVar

import lattice.checks
from lattice.errors import InputError, suggest
from products.contracts.text import parse_date, parse_rate, parse_tenor

MAX_YEARS = 100
FREQUENCIES = (1, 2, 3, 4, 6, 12)

When = float | datetime.date
"""Years from today, or a date."""

Item = TypeVar("Item")
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n", "off", "0"), False)


class FrozenTable(Mapping[str, Item]):
    """A mapping that cannot change, so that the terms holding it can be hashed."""

    def __init__(self, items: Mapping[str, Item]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Item:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


store = object.__setattr__
"""Keep the checked form of a field of a frozen dataclass."""


def parsed(key: str, value: Any, parse: Callable[[str], Any]) -> Any:
    """Text as `parse` reads it, and anything else as it is."""
    try:
        return parse(value) if isinstance(value, str) else value
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def number(key: str, value: Any, example: str) -> float:
    """A finite float, with an example of one in the message."""
    try:
        return lattice.checks.number(key, float(value) if isinstance(value, Decimal) else value)
    except (InputError, OverflowError):
        raise InputError(f"{key} is {value!r:.40}; give a finite number, such as {example}") from None


def rate(key: str, value: Any, limit: float = 1.0) -> float:
    """An annual rate as a fraction. One of `limit` or more is taken to have lost its unit."""
    if type(value) is float and -limit < value < limit:
        return value
    fraction = number(key, parsed(key, value, parse_rate), "0.05 for 5%")
    if abs(fraction) >= limit:
        meant = f'{fraction / 100:g} or "{fraction:g}%"'
        if abs(fraction) >= 100 * limit:
            meant = f'{fraction / 1e4:g} or "{fraction:g}bp"'
        raise InputError(
            f"{key} is {fraction:g}, which means {100 * fraction:g}% a year and must be under {limit:.0%}; "
            f"a bare number is a fraction, so perhaps write {meant}"
        )
    return fraction


def share(key: str, value: Any) -> float:
    """A probability, or a share of a whole."""
    fraction = number(key, parsed(key, value, parse_rate), '0.05 or "5%"')
    if not 0 <= fraction <= 1:
        raise InputError(f'{key} is {fraction:g}; give a fraction from 0 to 1, such as 0.05 or "5%"')
    return fraction


def amount(key: str, value: Any) -> float:
    """Per 100 of face, so that "101%" is 101 and "50bp" is 0.5."""
    if isinstance(value, str):
        return round(parsed(key, value, parse_rate) * (1 if value.strip()[-1:].isdigit() else 100), 12)
    return number(key, value, "100")


def rate_table(key: str, table: Any, limit: float = 1.0) -> FrozenTable[float]:
    """Rates keyed by rating or range of ratings."""
    if not hasattr(table, "items") or not len(table):
        raise InputError(f'{key} is {table!r:.40}; give a rate for each rating, as in {{ A = "5%", BBB = "6%" }}')
    return FrozenTable({label(key, name): rate(f'{key}."{name}"', value, limit) for name, value in table.items()})


def label(key: str, value: Any) -> str:
    """The name of a rating; whether the market knows it is checked when the bond is priced."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f'{key} has {value!r:.40} for a rating; give its name, such as "BBB-"')
    return value


def date(key: str, value: Any) -> datetime.date:
    """A calendar date in the range that schedules cover."""
    if type(value) is datetime.date and 1903 <= value.year <= 2197:
        return value
    day = value.date() if isinstance(value, datetime.datetime) else parsed(key, value, parse_date)
    if type(day).__name__ == "datetime64":
        day = value.astype("datetime64[D]").item()
    if type(day) is not datetime.date or not 1903 <= day.year <= 2197:
        raise InputError(f"{key} is {value!s:.40}; give a date from 1903 to 2197, such as 2030-06-15")
    return day


def when(key: str, value: Any) -> When:
    """A date, or years from today."""
    tenor = parse_tenor(value) if isinstance(value, str) else None
    if tenor is None and (isinstance(value, datetime.date | str) or type(value).__name__ == "datetime64"):
        return date(key, value)
    years = number(key, value if tenor is None else tenor, "5 for years from today, or a date")
    if not 0 <= years <= MAX_YEARS:
        raise InputError(f"{key} is {years:g}; give from 0 to {MAX_YEARS} years from today, or a date like 2030-06-15")
    return years


def whole(key: str, value: Any, most: int) -> int:
    """A count of days."""
    count = parsed(key, value, _count)
    return lattice.checks.whole(key, int(count) if isinstance(count, float) and count.is_integer() else count, 0, most)


def _count(text: str) -> object:
    found = re.fullmatch(r"(\d+)(?:\.0*)? ?(?:d|days?)?", text.strip().lower())
    return int(found[1]) if found else text


def choice(key: str, value: Any, known: Collection[str]) -> None:
    """One of a few words, or None."""
    if value is not None and not (isinstance(value, str) and value in known):
        raise InputError(f"{key} is {value!r:.40}; {suggest(str(value), known)}")


def flag(key: str, value: Any) -> bool:
    """True or false, where the text "false" must not count as true."""
    found = _FLAGS.get(value.strip().lower()) if isinstance(value, str) else value
    if not isinstance(found, Hashable) or found not in (0, 1):
        raise InputError(f"{key} is {value!r:.40}; give true or false")
    return bool(found)


def listed(value: Any) -> tuple[Any, ...]:
    """One value or several, as a tuple. In a book's cell, several are parted by semicolons."""
    if isinstance(value, str):
        return tuple(part.strip() for part in value.split(";"))
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else (value,)


def several(key: str, items: Any, kind: type[Item], most: int) -> tuple[Item, ...]:
    """One clause or several, as a tuple."""
    found = tuple(items) if type(items) is tuple or isinstance(items, Iterable) else (items,)
    for item in found:
        if not isinstance(item, kind):
            raise InputError(f"{key} holds {item!r:.40}; give {kind.__name__} objects")
    if len(found) > most:
        raise InputError(f"{key} has {len(found)} entries; the limit is {most}")
    return found


def written(value: When) -> str:
    """A time as it stands in a term sheet."""
    return str(value) if isinstance(value, datetime.date) else f"{value:g}"

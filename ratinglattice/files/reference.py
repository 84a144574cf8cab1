"""Every key of every kind of file, with its meaning, drawn from the classes that read it."""

import inspect
import re
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

from products.contracts import catalogue
from ratinglattice.files.books.columns import POSITION_COLUMNS
from ratinglattice.files.books.scenarios import ScenarioSection
from ratinglattice.files.market.reading import MarketFile
from ratinglattice.files.pools.models import all_sections
from ratinglattice.files.pools.terms import PoolSection
from ratinglattice.files.toml import Section


class KeyTable(NamedTuple):
    """The `keys` of one table with their meanings. It also takes the keys that an earlier table, `like`, lists."""

    name: str
    keys: dict[str, str]
    like: tuple[str, ...] = ()


def file_keys() -> dict[str, list[KeyTable]]:
    """The tables of each kind of file. The top of a file has the name ""."""
    terms = [
        KeyTable(table, {key: meaning + _default(default) for key, default, meaning in keys})
        for table, keys in catalogue.reference().items()
    ]
    columns = {name: _term_of(column) for name, column in catalogue.TERMS.items()}
    kinds = [
        found
        for kind in all_sections()
        for found in _sections(kind, "model", " or ".join(get_args(kind.model_fields["kind"].annotation)))
    ]
    return {
        "term-sheet": terms,
        "market": _tables(list(_sections(MarketFile, ""))),
        "book": [KeyTable("", dict(POSITION_COLUMNS)), KeyTable("terms", columns)],
        "scenarios": _tables(list(_sections(ScenarioSection, "scenario"))),
        "pool": _tables([*_sections(PoolSection, ""), *kinds]),
    }


def _default(value: str) -> str:
    return " Required." if value == "required" else f" By default {value}." if value not in ("", "false", "0") else ""


def _term_of(column: catalogue.TermColumn) -> str:
    return f"The {column.part}'s {column.key}, as in a term sheet."


def _sections(section: type[Section], name: str, kind: str = "") -> Iterator[tuple[str, type[Section]]]:
    """A section and those within it, each with the name of its table."""
    yield (f"{name}, kind {kind}" if kind else name), section
    for key, field in section.model_fields.items():
        for inner in _within(field.annotation):
            yield from _sections(inner, f"{name}.{field.alias or key}".lstrip("."))


def _within(annotation: Any) -> Iterator[type[Section]]:
    if inspect.isclass(annotation) and not get_args(annotation) and issubclass(annotation, Section):
        yield annotation
    for part in get_args(annotation):
        yield from _within(part)


def _tables(sections: list[tuple[str, type[Section]]]) -> list[KeyTable]:
    """Keys that several tables inherit are listed under the first."""
    listed: dict[tuple[type, str], str] = {}
    tables: dict[str, KeyTable] = {}
    for name, section in sections:
        keys, like = {}, []
        for field, declared in section.model_fields.items():
            owner = next(base for base in section.__mro__ if field in inspect.get_annotations(base))
            first = listed.setdefault((owner, field), name)
            if first != name:
                like.append(first)
            elif field != "kind" or ", kind " not in name:
                key = declared.alias or field
                keys[key] = declared.description or _meaning(section, key) or _meaning(section, field)
        tables.setdefault(name, KeyTable(name, keys, tuple(dict.fromkeys(like))))
    return list(tables.values())


def _meaning(section: type, key: str) -> str:
    """What the nearest class says of a key under "Attributes", as "key : text" or "key, other : text"."""
    for base in section.__mro__:
        entries = inspect.cleandoc(base.__doc__ or "").partition("Attributes\n----------\n")[2]
        for names, text in re.findall(r"^([\w, ]+) : (.*(?:\n    .*)*)", entries, re.MULTILINE):
            if key in names.split(", "):
                return " ".join((text[0].upper() + text[1:]).split())
    return ""

"""Sources that carry their own structure: JSON files and DataFrames."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from lattice.deferred import pd
from lattice.errors import InputError
from ratinglattice.files.tables.grid import Grid, Typed, as_text, check_size, quoted

_NAMING = "label|name|state|rating"
_AXIS = re.compile("(?i)tenor|matur|term|date|index")
_MOST_SAID = 20
_COMMENT = re.compile(r"^[ \t]*//.*", re.MULTILINE)


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(?:\{\s*["}]|\[\s*[\[\]{])', _COMMENT.sub("", text[:10_000])))


def read_json(text: str) -> list[Grid]:
    """The tables in a JSON document, or in a file with one record a line."""
    check_size(text.count(","))
    text = _COMMENT.sub("", text)
    decoder = json.JSONDecoder(parse_float=Typed, parse_int=Typed, parse_constant=str, object_pairs_hook=_object)
    try:
        try:
            document = decoder.decode(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = decoder.decode("[" + re.sub(r"(?<=[}\]])(?=[ \t]*\n\s*[{\[])", ",", text) + "]")
        return list(_grids(document, "", [])) or list(_records_within(document))
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}); correct it"
        ) from None
    except RecursionError:
        raise InputError("is nested too deeply to be a table; give a list of rows or of records") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f"the key {quoted(key)} is given twice in one object; keep one")
            seen.add(key)
    return found


def _is_flat(value: Any, kind: type) -> bool:
    items = value.values() if isinstance(value, dict) else value
    return isinstance(value, kind) and bool(value) and not any(isinstance(item, list | dict) for item in items)


def _grids(value: Any, name: str, labels: list[tuple[str, list[Any]]]) -> Iterator[Grid]:
    """`labels` are the flat lists that stand beside `value`, and may name its rows and columns."""
    if not value or not isinstance(value, list | dict):
        return
    if isinstance(value, list):
        if all(isinstance(item, dict) for item in value):
            yield _exact(_from_records([_flattened(item) for item in value]), name, "record", 0)
        elif all(_is_flat(item, list) for item in value):
            yield _from_lists(value, name, labels)
    elif _is_flat(value, dict):
        if not name:
            yield _exact([list(value), list(value.values())], name, "record", 0)
    else:
        members = {key: item for key, item in value.items() if isinstance(item, list | dict)}
        said = tuple(f"{key}: {item}" for key, item in value.items() if key not in members and item is not None)
        for grid in _from_members(members, name, labels, alone=len(members) == len(value)):
            yield replace(grid, title=(*said[:_MOST_SAID], *grid.title))


def _from_members(value: dict[str, Any], name: str, labels: list[tuple[str, list[Any]]], alone: bool) -> Iterator[Grid]:
    """The lists and objects of one object; `alone` if it has no other members."""
    if len(value) > 1 and alone and all(_is_flat(item, dict) for item in value.values()):
        rows = _from_records(list(value.values()))
        yield _exact([[key, *row] for key, row in zip(["", *value], rows, strict=True)], name, "entry", 0)
    elif len(value) > 1 and all(_is_flat(item, list) for item in value.values()):
        sizes = {len(item) for item in value.values()}
        if len(sizes) > 1:
            if name:
                return
            raise InputError(f"the lists under {quoted(', '.join(value))} differ in length; give each one value a row")
        value = {key: item for key, item in labels if len(item) in sizes and _AXIS.match(key)} | value
        yield _exact([list(value), *map(list, zip(*value.values(), strict=True))], name, "entry", 0)
    else:
        beside = [(key, item) for key, item in value.items() if _is_flat(item, list)]
        for key, item in value.items():
            if key != "schema":
                yield from _grids(item, f"{name}.{key}".lstrip("."), beside or labels)


def _records_within(document: Any) -> Iterator[Grid]:
    """Objects of plain values, which count as tables of one row only where there is no other."""
    for key, item in document.items() if isinstance(document, dict) else ():
        if _is_flat(item, dict):
            yield _exact([list(item), list(item.values())], key, "record", 0)


def _flattened(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in record.items():
        flat.update(_flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value})
    return flat


def _from_records(records: list[dict[str, Any]]) -> list[list[Any]]:
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_size(len(keys) * len(records))
    return [keys, *([record.get(key) for key in keys] for record in records)]


def _from_lists(rows: list[list[Any]], name: str, labels: list[tuple[str, list[Any]]]) -> Grid:
    def fitting(size: int, hint: str) -> list[list[Any]]:
        ranked = sorted(labels, key=lambda pair: [not re.match(words, pair[0].lower()) for words in (hint, _NAMING)])
        return [names for key, names in ranked if len(names) == size]

    across = fitting(len(rows[0]), "col|to|header|field|tenor")
    across = across or [[*names, ""] for names in fitting(len(rows[0]) - 1, _NAMING)]
    if not across:
        return _exact(rows, name, "row", 1)
    down = [
        names for key, names in labels if len(names) == len(rows) and re.match("(?i)index|row|from|date|years", key)
    ]
    down = down or [names for names in fitting(len(rows), _NAMING) if names != across[0][: len(names)]]
    if down:
        return _exact(
            [["", *across[0]], *([label, *row] for label, row in zip(down[0], rows, strict=True))], name, "row", 0
        )
    return _exact([across[0], *rows], name, "row", 0)


def _exact(rows: list[list[Any]], name: str, row_word: str, first: int) -> Grid:
    texts = [[as_text(value) for value in row] for row in rows]
    return Grid(texts, range(first, first + len(rows)), row_word=row_word, name=name, exact=True)


def read_frame(frame: pd.DataFrame) -> Grid:
    """An index that says more than the rows' positions becomes the first column."""
    check_size(frame.size)
    index = frame.index
    parts = [(name, column) for name, column in frame.items()]
    if index.dtype.kind not in "iu" or index.name is not None or _is_labelling(index, frame):
        parts[:0] = [(name, index.get_level_values(level)) for level, name in enumerate(index.names)]
    # Columns named in several levels go by the last, or if that repeats by all: ("BBB", "5y") is "BBB 5y".
    levels = [-1] if frame.columns.get_level_values(-1).is_unique else range(frame.columns.nlevels)
    header = [
        " ".join(as_text(name[at]) for at in levels).strip() or as_text(name[0])
        if isinstance(name, tuple)
        else as_text(name)
        for name, _ in parts
    ]
    header = ["" if re.fullmatch(r"Unnamed: \d+", name) else name for name in header]
    columns = [
        [
            "" if absent else as_text(value)
            for value, absent in zip(values.tolist(), pd.isna(values).tolist(), strict=True)
        ]
        for _, values in parts
    ]
    rows = [header, *map(list, zip(*columns, strict=True))]
    # A sheet read whole, with its title or no names where the header should be, has still to be laid out.
    positional = header == [str(at) for at in range(len(header))]
    if positional and len(rows) > 1 and (rows[1] == header or "O" in {dtype.kind for dtype in frame.dtypes}):
        return Grid(rows[1:], range(1, len(rows)), row_word="row")
    loose = 2 * header.count("") > len(header)
    return Grid(rows, range(len(rows)), row_word="row", exact=not loose)


def _is_labelling(index: pd.Index, frame: pd.DataFrame) -> bool:
    """Whole numbers label the rows (as tenors do) if they do not start at 0 and no column could."""
    return len(index) > 0 and index.min() > 0 and all(dtype.kind in "fiu" for dtype in frame.dtypes)

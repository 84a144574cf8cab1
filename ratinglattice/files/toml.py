"""TOML files as people save them, and the checking of their keys.

`load_toml` turns a file into a mapping, and `validate` turns that into a `Section`. Either raises one `InputError`
that names the file, the place, the value and the remedy.
"""

import datetime
import os
import re
import tomllib
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from lattice.errors import InputError, located, note, suggest
from products.contracts.text import clipped, parse_date, parse_rate, shown
from ratinglattice.files.tables.decoding import decode

MAX_BYTES = 2_000_000

Model = TypeVar("Model", bound=BaseModel)

_FILE_KEY = re.compile(r'(\bfile\s*=\s*)"([^"\n]*\\[^"\n]*)"')
_SYNTAX_REMEDIES = (
    (r"[“”„‘’«»]", 'it has curly quotes; retype them as straight ones (")'),
    (r"^```", "remove the Markdown fences around the text"),
    (r"[−–—]", "it has a typographic dash; retype it as a plain minus (-)"),
    (r"(?i)[=\[,]\s*[+-]?[\d.,]+\s*(%|bp)", 'a number with a unit needs quotes, as in "3%" or "25bp"'),
    (r"=\s*[+-]?\d+,\d+\s*$", "write a decimal point, not a comma"),
    (r"[=\[,]\s*[+-]?\.\d", "write a digit before the decimal point, as in 0.5"),
    (r"=\s*\d{1,4}[/.-]\d{1,2}[/.-]\d{1,4}", "write a date as year-month-day, as in 2024-03-01"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"(^|[{,])\s*\w[\w-]*[+/][\w+/-]*\s*=", 'a key with + or / needs quotes, as in "BBB+" = ...'),
    (r'"[^"]*\\', "write a path with forward slashes, or put it in single quotes"),
    (r"=\s*[A-Za-z]", 'text needs quotes, as in quote = "par"'),
    (r"^[^=]*:", "write key = value, with an equals sign"),
)


def load_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The contents of a TOML file in any usual encoding, with any line ends."""
    with located(path):
        text = _decode(_read_bytes(Path(path)), path)
        # To TOML, "data\new.csv" holds a line break; to its author, a folder.
        text = _FILE_KEY.sub(lambda found: f'{found[1]}"{_forward_slashes(found[2])}"', text)
        try:
            return _parse(text, path)
        except tomllib.TOMLDecodeError as error:
            raise InputError(_syntax_message(str(error), text)) from None
        except (RecursionError, ValueError):
            raise InputError("a value is too long or too deeply nested to read; is this a TOML file?") from None


def load_source(source: object, what: str) -> tuple[Mapping[str, Any], str, Path]:
    """From a path or a mapping: the contents, their name in messages, and the folder that their paths start from."""
    if isinstance(source, Mapping):
        return source, f"the {what}", Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a {what} cannot be read from a {type(source).__name__}; give a path or a mapping")
    return load_toml(source), os.fspath(source), Path(source).parent


def _parse(text: str, path: object) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page or a document often has these, and they cannot be seen.
        data = tomllib.loads(re.sub("[\xa0\u2000-\u200b\u202f\u3000]", " ", text))
    note(f"{path}: non-breaking and invisible spaces are read as plain ones")
    return data


def resolve_path(folder: Path, name: str | os.PathLike[str]) -> Path:
    """A path written in a file that lies in `folder`, with slashes of either kind."""
    if "\0" in str(name):
        raise InputError(f"{shown(name)} is not a path; retype it")
    path = folder / os.path.expanduser(str(name).strip().replace("\\", "/"))
    # Messages read better without "..", which can go unless it leads out of a link.
    short = os.path.normpath(path)
    return Path(short) if os.path.realpath(short) == os.path.realpath(path) else path


def resolve_source(folder: Path, given: Any) -> Any:
    """A path as `resolve_path` finds it, and a DataFrame or other object as it is."""
    return resolve_path(folder, given) if isinstance(given, str | os.PathLike) else given


def named_files(folder: Path, table: "Mapping[str, Any] | Section") -> Iterator[Path]:
    """The files that a table names, at any depth."""
    for key, value in dict(table).items():
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, Mapping | Section):
                yield from named_files(folder, each)
            elif key in ("file", "history", "prices", "join") and isinstance(each, str | os.PathLike):
                yield resolve_path(folder, each)


def _forward_slashes(written: str) -> str:
    return re.sub(r"\\\\|\\(?!u00[0-9a-fA-F]{2})", "/", written)


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError("there is no such file; check the path") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', error)}); give a TOML file") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES // 10**6} MB; move long tables into their own files")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf", b"%PDF", b"\x1f\x8b")):
        raise InputError("is a workbook, document or archive, not TOML; give a plain text file of key = value lines")
    return raw


def _decode(raw: bytes, path: object) -> str:
    guesses: list[str] = []
    try:
        text = decode(raw, None, guesses.append)
    except InputError:
        raise InputError("is not text; give a TOML file, saved as UTF-8") from None
    if guesses and any(not line.partition("#")[0].isascii() for line in text.splitlines()):
        note(f"{path}: {guesses[0].partition(';')[0]}; save it as UTF-8 if a name comes out wrong")
    return text


def _syntax_message(problem: str, text: str) -> str:
    found = re.search(r" \(at line (\d+), column \d+\)", problem)
    if not found:
        return f"is not valid TOML: {problem}; look for an unclosed quote or bracket"
    line = text.split("\n")[int(found[1]) - 1]
    problem = problem[: found.start()]
    if "twice" in problem or "overwrite" in problem or "Duplicate" in problem:
        remedy = "this key or section is given twice; keep one"
    else:
        code = line.partition("#")[0].strip(" \t")
        matches = (remedy for pattern, remedy in _SYNTAX_REMEDIES if re.search(pattern, code[:2000]))
        remedy = next(matches, f"{problem[:1].lower()}{problem[1:]}; write key = value, or [section]")
    return f"line {found[1]} is not valid TOML ({clipped(line.strip())!r}): {remedy}"


Rate = Annotated[float, BeforeValidator(parse_rate)]
Date = Annotated[datetime.date, BeforeValidator(parse_date)]


class Section(BaseModel):
    """A table of a TOML file. It refuses unknown keys, infinities, and true or false in place of a number."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            known = {field.alias or name: field for name, field in cls.model_fields.items()}
            for key, value in data.items():
                field = known.get(key) or cls.model_fields.get(key)
                if field is None and cls.model_config.get("extra") == "forbid":
                    raise InputError(f"unknown key '{clipped(str(key))}'; {suggest(str(key), known)}")
                if field and _holds_boolean(value) and not _admits_boolean(field.annotation):
                    raise InputError(f"{key} = {shown(value)} cannot be true or false; give its value")
            return {
                key: _as_listed(value, known[key].annotation) if key in known else value for key, value in data.items()
            }
        return data


def _as_listed(value: Any, annotation: Any) -> Any:
    """One of a fixed list of words, whatever its letter case."""
    if not isinstance(value, str) or get_origin(annotation) not in (Literal, Union, types.UnionType):
        return value
    for member in get_args(annotation):
        if isinstance(member, str) and member.casefold() == value.strip().casefold():
            return member
        value = _as_listed(value, member)
    return value


def _holds_boolean(value: object) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    return any(map(_holds_boolean, value)) if isinstance(value, list | tuple) else isinstance(value, bool)


def _admits_boolean(annotation: Any) -> bool:
    if annotation in (bool, Any, object) or isinstance(annotation, bool):
        return True
    # A nested section answers for its own keys.
    nested = isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel | dict)
    return nested or any(map(_admits_boolean, get_args(annotation)))


def validate(model: type[Model], data: Mapping[str, Any], source: object) -> Model:
    """Check `data` against `model`; `source` names the file in the message."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        errors = [(_keys(error, data), error) for error in failure.errors(include_url=False)]
    # Each alternative of a union fails in its own way; the one that got furthest is the one that was meant.
    first = errors[0][0]
    rivals = [(keys, error) for keys, error in errors if keys[: len(first)] == first]
    keys, error = max(rivals, key=lambda rival: (len(rival[0]), rival[1]["type"] == "value_error"))
    place = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")
    raise InputError(f"{source}: {_explain(error, place)}")


def _keys(error: ErrorDetails, data: Any) -> list[str | int]:
    """The error's place in the user's own keys, without the names that pydantic gives to the members of a union."""
    keys = []
    for key in error["loc"]:
        places = data if isinstance(data, Mapping) else range(len(data)) if isinstance(data, list | tuple) else ()
        if key in places:
            data = data[key]
            keys.append(key)
    return keys


def _explain(error: ErrorDetails, place: str) -> str:
    kind, context = error["type"], error.get("ctx", {})
    prefix = f"{place}: " if place else ""
    if kind == "value_error":
        return f"{prefix}{context['error']}"
    if kind == "missing":
        key = error["loc"][-1]
        return (
            f"{prefix}too few values; add the rest" if isinstance(key, int) else f"{prefix}'{key}' is missing; add it"
        )
    if kind == "literal_error":
        remedy = suggest(str(error["input"]), [word.strip("'") for word in re.split(", | or ", context["expected"])])
    elif kind in ("model_type", "dict_type", "model_attributes_type"):
        remedy = f"it should be a table: [{place}] followed by key = value lines"
    elif kind in ("list_type", "tuple_type"):
        remedy = "it should be a list in square brackets"
    else:
        remedy = re.sub(r"^(Input|Value|List|Tuple|String|Dictionary)", "it", error["msg"]).split(", unable")[0]
    return f"{place or 'the file'} is {shown(error['input'])}; {remedy}"

"""From a path to bytes, and from bytes to text in any usual encoding."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

from lattice.errors import InputError, suggest
from ratinglattice.files.tables.grid import MAX_BYTES, option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls or a password-protected workbook; save it as .xlsx or CSV",
    b"%PDF": "is a PDF; paste the table into a text file",
    b"{\\rtf": "is rich text; save it as plain text",
    b"\x1f\x8b": "is compressed; unpack it",
    b"PAR1": "is a Parquet file; pass it as a DataFrame, or save it as CSV",
}


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # The size on disk refuses at once; the bounded read covers pipes, which have none.
            raw = None if path.stat().st_size > MAX_BYTES else b"".join(_chunks(file.read))
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob(f"*{path.suffix}")] if path.suffix[1:].isalnum() else []
        hint = suggest(path.name, beside[:1000])
        raise InputError(f"there is no such file; {hint if hint.startswith('did') else 'check the path'}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', error)}); name a file with a table") from None
    if raw is None or len(raw) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES // 10**6} MB; keep only the rows and columns needed")
    for start, problem in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(problem)
    return raw


def _chunks(read: Callable[[int], bytes], size: int = 1 << 18) -> list[bytes]:
    chunks: list[bytes] = []
    while len(chunks) * size <= MAX_BYTES and (chunk := read(size)):
        chunks.append(chunk)
    return chunks


def decode(raw: bytes, encoding: str | None, tell: Callable[[str], None]) -> str:
    """The text, with plain line ends."""
    known = encoding or _marked(raw)
    try:
        text = raw.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"'{encoding}' is not an encoding; set one such as {option('encoding', 'cp1252')}") from None
    except UnicodeError:
        if known:
            raise InputError(f"is not valid {known} text; set another encoding, or save it as UTF-8") from None
        guess = _legacy(raw)
        text = raw.decode(guess, errors="replace")
        tell(f"not UTF-8, so read as {guess}; if a name comes out wrong, set another {option('encoding', guess)}")
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise InputError("is not text; give a CSV, TSV, text, JSON or xlsx file")
    return re.sub(r"\r{1,2}\n|\r", "\n", text) if "\r" in text else text


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy(raw: bytes) -> str:
    """Statistics cannot tell code pages apart by a few accents, so they are asked only about whole foreign words."""
    for encoding in ("cp932", "gbk", "cp950", "cp949"):  # too short for statistics, but a year gives them away
        if not re.search("\ufffd.", text := raw[:4000].decode(encoding, "replace")) and re.search(r"\d[年년]", text):
            return encoding
    foreign = re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw)
    if not foreign:
        return "cp1252"
    from charset_normalizer import from_bytes

    start = raw.rfind(b"\n", 0, foreign.start()) + 1
    best = from_bytes(
        b"\n".join(line for line in raw[start : start + 50_000].split(b"\n") if not line.isascii())
    ).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "cp1252"

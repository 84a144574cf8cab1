"""Text files: cells between commas, semicolons, tabs or bars, as in CSV, TSV, Markdown and LaTeX."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from itertools import islice

from lattice.errors import InputError
from ratinglattice.files.tables.grid import Grid, check_size
from ratinglattice.files.tables.numbers import looks_like_number
from ratinglattice.files.tables.printed import undressed
from ratinglattice.files.tables.spaced import split_spaced

_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 300
_RULE = re.compile(r"^(?=.*(?:---|===|___|───|━━━|:-|-:))[-=_+|: \t─-╿]+$", re.MULTILINE)
_LATEX = re.compile(r"\\(?:begin|end|[a-z]*rule|[hc]line|label|centering).*|\\\\|\\(?:textbf|emph|caption)|[${}\\]")


def split_text(text: str, tell: Callable[[str], None]) -> Grid:
    if re.match(r"(?i)\s*<(?:!doctype|html|table|\?xml)", text):
        raise InputError("is a web page or XML, not a table; save the table as CSV or xlsx")
    declared = re.match(r'(?i)"?sep=([^\n"])"?[^\w\n]*(?=\n)', text)
    text = text[declared.end() :] if declared else text
    if "\\\\" in text and "&" in text and re.search(r"&.*\\\\ *(?:\\\w+)?$", text[:20_000], re.MULTILINE):
        text = _LATEX.sub("", text).replace("&", "|")
    check_size(text.count("\n"))
    text = undressed(text)
    head = text[:100_000]
    if _RULE.search(head):
        text = re.sub("[│┃║]", "|", _RULE.sub("", text))
    separator = declared[1] if declared else _separator(text)
    if separator is None:
        return split_spaced(text)
    check_size(text.count(separator) + text.count("\n"))
    rows, lines = _split(text.replace("**", "") if separator == "|" else text, separator)
    if len(rows) > 2 and _lacks_corner(rows):
        tell("the header is one cell short, so the first column is taken as the rows' names")
        rows[0].insert(0, "")
    return Grid(rows, lines, separator=separator)


def _separator(text: str) -> str | None:
    """The rarer marks win over the comma, which also stands in numbers and titles. None means spaces."""
    sample = list(islice(filter(str.strip, io.StringIO(text[:1_000_000])), _SAMPLE_LINES))
    lines = [re.sub(r'"[^"]*"', "q", line).strip(" \n") for line in sample]
    counts = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    counts["\t"] = sum("\t" in re.sub(r"\t*([,;|])\t*", r"\1", line.strip()) for line in lines)
    tokens = [token for line in lines for token in line.split()]
    spaced = sum(sum(map(looks_like_number, line.split())) * 2 >= len(line.split()) > 1 for line in lines)
    with_comma = [token for token in tokens if "," in token]
    if spaced and sum(map(looks_like_number, with_comma)) >= 0.8 * len(with_comma):
        counts[","] = 0
    best = max(counts.values())
    if best == 0 or (spaced > 2 * best) or (best == 1 and len(lines) > 2):
        return None
    mark = next(mark for mark in _SEPARATORS if counts[mark] >= 0.7 * best)
    # The rarer mark is only part of the cells if commas cut more lines, all alike.
    alike = max(Counter(line.count(",") for line in lines if "," in line).values(), default=0)
    return "," if counts[","] and alike > counts[mark] else mark


def _split(text: str, separator: str) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    lines: list[int] = []
    start, closed = 1, True
    try:
        for row in reader:
            if row:
                rows.append(list(map(str.strip, row)))
                lines.append(start)
            start, closed = reader.line_num + 1, not row
    except csv.Error:
        raise InputError(f"line {start}: a cell is too long; look for a quote that is never closed") from None
    if not closed:
        raise InputError(f'line {lines[-1]}: a quote (") is never closed; close it or remove it')
    if '="' in text:  # how exports keep a spreadsheet from dropping leading zeros
        rows = [[re.sub(r'^="([^"]*)"$', r"\1", cell) for cell in row] for row in rows]
    return rows, lines


def _lacks_corner(rows: list[list[str]]) -> bool:
    """R writes no name above the rows' names."""
    width = len(rows[0]) + 1
    full = all(len(row) == width and looks_like_number(row[-1]) for row in islice(rows, 1, _SAMPLE_LINES))
    return full and width > 2 and all(rows[0]) and all(map(looks_like_number, rows[1][1:]))

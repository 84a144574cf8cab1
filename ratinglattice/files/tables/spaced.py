"""Text whose cells are parted by spaces: fixed-width reports, printed frames and tables pasted from a PDF."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from ratinglattice.files.tables.dates import looks_like_date
from ratinglattice.files.tables.grid import Grid, check_size
from ratinglattice.files.tables.numbers import WITH_ERROR, is_missing, looks_like_number

# Words that belong to the one before them: units, the ends of compound names, and remarks in brackets.
_TAIL = (
    r"(?:%|bps?|mos?|months?|yrs?|years?|wks?|weeks?|days?|off|rated|grade(?! \d\d?(?!\S))|\([a-z%]+\)|\*[-+]?"
    r"|(?:and|or|&) (?:below|lower)|\d\d:\d\d(?::\d\d)?)"
)
_WORD = re.compile(
    r"(?-i:[A-Z]\S{0,3} to [A-Z]\S{0,3}|[A-C][A-Ca]{0,2}[-+123]? [-/] [A-C][A-Ca]{0,2}[-+123]?)(?!\S)|"
    r"(?:grade|class|stage|cqs|table|exhibit|figure|page) \d\d?(?!\S)|"
    rf'"[^"]*"|#N/A N/A|\d\d? [a-z]{{3,9}} \d{{4}}\b|[a-z]{{3,9}}\.? \d\d?, \d{{4}}|\S+(?: {_TAIL}(?!\S))*',
    re.IGNORECASE,
)
_LONGEST_LABEL = 16
_CORNER_WORD = re.compile(r"(?i)[/\\]|to|of|at|[a-z/\\:()%]{4,}")


class _Word(NamedTuple):
    text: str
    start: int
    end: int
    datum: bool


def split_spaced(text: str) -> Grid:
    """Each run of lines of figures fixes the columns for itself and for the lines of text just above it."""
    check_size(sum(1 for _ in re.finditer(r"\S+", text)) if len(text) > 10_000_000 else 0)
    numbered = [(number, line.expandtabs()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    kinds: dict[str, bool] = {}
    lines = [_words(line.replace("\xa0", " "), kinds) for _, line in numbered]
    if reflowed := _reflowed(lines, [number for number, _ in numbered]):
        return reflowed
    figures = [_holds_figures(words) for words in lines]
    rows: list[list[str]] = []
    start = 0
    for end in range(1, len(lines) + 1):
        if end == len(lines) or (figures[end - 1] and not figures[end]):
            rows += _split_run(lines[start:end], figures[start:end])
            start = end
    return Grid(rows, [number for number, _ in numbered], separator=" ")


def _words(line: str, kinds: dict[str, bool]) -> list[_Word]:
    words = []
    for found in _WORD.finditer(line):
        text = found[0].strip('"')
        if text not in kinds:
            kinds[text] = looks_like_number(text) or is_missing(text) or looks_like_date(text)
        words.append(_Word(text, *found.span(), kinds[text]))
    return _with_errors(words) if "(" in line else words


def _with_errors(words: list[_Word]) -> list[_Word]:
    """87.0 (7.1) is one cell, where every figure of the line has its bracket. A lone bracket is a negative number."""
    start = next((at for at, word in enumerate(words) if word.datum), 0)
    pairs = list(zip(words[start::2], words[start + 1 :: 2], strict=False))
    if len(pairs) < 3 or start + 2 * len(pairs) < len(words):
        return words
    joined = [_Word(f"{left.text} {right.text}", left.start, right.end, True) for left, right in pairs]
    return words[:start] + joined if all(WITH_ERROR.search(word.text) for word in joined) else words


def _reflowed(lines: list[list[_Word]], numbers: list[int]) -> Grid | None:
    """A table pasted with a line for each cell, or all on one: k names, then rows of a label and k figures."""
    if len(lines) > 1 and sum(len(words) > 1 for words in lines) > len(lines) / 8:
        return None
    cells = [(word, number) for words, number in zip(lines, numbers, strict=True) for word in words]
    kinds = "".join("9" if word.datum else "a" for word, _ in cells)
    found = re.search(r"a(9{3,})(?:a\1)+(?=a|$)", kinds) if len(kinds) < 20_000 else None
    if not found or "a" + found[1] in kinds[found.end() :]:
        return None
    width, start = len(found[1]) + 1, found.start()
    top = start - width + 1
    if top < 0 or "9" in kinds[top:start] or "999" in kinds[:top] + "a" + kinds[found.end() :]:
        return None
    texts = [word.text for word, _ in cells]
    starts = range(start, found.end(), width)
    rows = [[" ".join(texts[:top]), *texts[top:start]], *(texts[at : at + width] for at in starts)]
    said = " ".join(texts[found.end() :])
    places = [cells[at][1] for at in (top, *starts)]
    return Grid(rows, places, separator=" ", exact=True, title=(said,) if said else ())


def _holds_figures(words: list[_Word]) -> bool:
    cells = _phrases(words)
    count = sum(cell.datum for cell in cells)
    if len(cells) == 1:
        return cells[0].datum
    return count > 0 and (_is_aligned(words) or (cells[-1].datum and (count > 1 or len(words) == 2)))


def _is_aligned(words: list[_Word]) -> bool:
    return any(after.start - before.end > 1 for before, after in itertools.pairwise(words))


def _phrases(words: list[_Word]) -> list[_Word]:
    """Join the words of text that are one space apart."""
    cells = [words[0]]
    for word in words[1:]:
        last = cells[-1]
        if word.start - last.end == 1 and not word.datum and not last.datum:
            cells[-1] = _Word(f"{last.text} {word.text}", last.start, word.end, False)
        else:
            cells.append(word)
    return cells


def _split_run(lines: list[list[_Word]], figures: list[bool]) -> list[list[str]]:
    body = [_phrases(words) for words, figure in zip(lines, figures, strict=True) if figure]
    if not body:
        return [_texts(_phrases(words)) if _is_aligned(words) else [_whole(words)] for words in lines]
    counts = Counter(map(len, body))
    width = max(size for size, count in counts.items() if count >= 0.2 * max(counts.values()))
    full = [cells for cells in body if len(cells) == width][:200]
    spans = [
        (min(cell.start for cell in column), max(cell.end for cell in column)) for column in zip(*full, strict=True)
    ]
    aligned = all(left[1] <= right[0] for left, right in itertools.pairwise(spans))
    aligned = aligned and any(map(_is_aligned, lines[-3:]))
    first = figures.index(True)
    rows = [_heading(words, spans, aligned, nearest=at == first - 1) for at, words in enumerate(lines[:first])]
    for cells in body:
        if len(cells) == width:
            rows.append(_texts(cells))
        elif 2 * len(cells) <= width and len(cells[0].text) > _LONGEST_LABEL and not cells[0].datum:
            rows.append([_whole(cells)])  # the head or foot of a page
        elif aligned:
            rows.append(_by_position(cells, spans))
        else:  # a line of figures alone lacks its label, not its last cell
            unlabelled = len(cells) == width - 1 and cells[0].datum and not full[0][0].datum
            rows.append([""] * unlabelled + _texts(cells))
    return rows


def _heading(words: list[_Word], spans: list[tuple[int, int]], aligned: bool, nearest: bool) -> list[str]:
    """A line above the figures: a header if it can be cut to their width, else a title."""
    width, phrases = len(spans), _phrases(words)
    prose = sum(word.text.islower() and len(word.text) > 3 for word in words) > 1 and not _is_aligned(words)
    if len(phrases) == width and _is_aligned(words):
        return _texts(phrases)
    if aligned and _is_aligned(words):
        return _by_position(words if len(phrases) < width - 1 <= len(words) else phrases, spans)
    if len(words) in (width, width - 1) and (nearest or not prose) and (width > 2 or nearest) and not _is_title(words):
        return [""] * (width - len(words)) + _texts(words)
    # Extra words can be given to the corner only if none of them might head a column.
    surplus = len(words) - width + 1
    if 1 < surplus < 5 and nearest and not prose and all(_CORNER_WORD.fullmatch(w.text) for w in words[1:surplus]):
        return [_whole(words[:surplus]), *_texts(words[surplus:])]
    return [_whole(words)]


def _is_title(words: list[_Word]) -> bool:
    return not _is_aligned(words) and any(word.text in ("in", "of", "by", "for", "the", "per") for word in words[1:])


def _by_position(cells: list[_Word], spans: list[tuple[int, int]]) -> list[str]:
    row = [""] * len(spans)
    for cell in cells:
        at = max(range(len(spans)), key=lambda k: min(cell.end, spans[k][1]) - max(cell.start, spans[k][0]))
        row[at] = f"{row[at]} {cell.text}".lstrip()
    return row


def _texts(cells: list[_Word]) -> list[str]:
    return [cell.text for cell in cells]


def _whole(words: list[_Word]) -> str:
    return " ".join(_texts(words))

"""Agencies' spellings of ratings, placed on one ladder of 21 notches: 0 is AAA or Aaa, and 20 is C."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

SP = (
    *("AAA", "AA+", "AA", "AA-", "A+", "A", "A-", "BBB+", "BBB", "BBB-", "BB+", "BB", "BB-"),
    *("B+", "B", "B-", "CCC+", "CCC", "CCC-", "CC", "C"),
)
MOODYS = (
    *("Aaa", "Aa1", "Aa2", "Aa3", "A1", "A2", "A3", "Baa1", "Baa2", "Baa3", "Ba1", "Ba2", "Ba3"),
    *("B1", "B2", "B3", "Caa1", "Caa2", "Caa3", "Ca", "C"),
)
LADDERS = {"sp": SP, "moodys": MOODYS, "fitch": SP}
FIRST_SPECULATIVE, FIRST_C, LAST = 10, 16, 20
OUTLOOKS = ("positive", "stable", "negative", "watch-positive", "watch-negative")
_MIDDLES = (2, 5, 8, 11, 14, 17)


class Span(NamedTuple):
    """The notches that a label may stand for. `notch` is set for BBB and its like, which name a letter or one notch."""

    first: int
    last: int
    notch: int | None = None


_SPANS = {
    **{name.upper(): Span(at, at) for ladder in (SP, MOODYS) for at, name in enumerate(ladder)},
    **{MOODYS[at][:-1].upper(): Span(at - 1, at + 1) for at in _MIDDLES},
    **{SP[at]: Span(at - 1, at + 1, at) for at in _MIDDLES},
}
_CLASSES = {
    r"IG|INV(ESTMENT|\.)?[ -]?GRADE": Span(0, FIRST_SPECULATIVE - 1),
    r"SG|HY|HIGH[ -]?YIELD|(SPEC(ULATIVE|\.)?|(NON|SUB)[ -]?INV(ESTMENT)?)[ -]?GRADE": Span(FIRST_SPECULATIVE, LAST),
}
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_OUTLOOK = (
    r"(?:(?:credit ?|rating )?watch-?)?(?:(?:neg|pos)(?:ative|itive)?|dev(?:eloping)?)(?:-watch)?|sta(?:ble)?|evolving"
    r"|(?:credit ?|rating )?watch|outlook|cw[npd]?"
    r"|rw[npe]|(?:on|under) review(?: for(?: possible)? (?:up|down)grade)?|rur|sf|exp|prelim|hyb|pi|u"
)
_SUFFIX = re.compile(
    rf"(?i)(?:[ /]*\*+ ?[+-]?|[ /,;:]+(?:- )?(?:{_OUTLOOK})\.?| ?[(\[](?:(?:{_OUTLOOK})[ /,.]*)+[)\]]| ?[↑↓▲▼†‡]"
    rf"|(?<=[abc123+-])(?:sf|pi|u)|/ ?(?:A-[123]\+?|P-[123]|F[123]\+?|--))$"
)
_DEFAULT = re.compile(
    r"(?i)(?:D(?: ?\(?SF\)?)?|DD|DDD|SD|RD|LD|DEF|DFLT|(?:IN |SELECTIVE |RESTRICTED )?DEFAULT(?:S|ED)?)\.?"
)
_WITHDRAWN = re.compile(
    r"n ?r|w ?r|w ?d|w|wo?r other|not rated|unrated|non rated|no rating|(ratings? )?withdra\w+( .*)?"
    r"|paid( off| in full)?|pif|matured|repaid|redeemed|disc(ontinued)?|exit(s|ed)?|censored"
    r"|non not[ée]s?|retir(é|ad[ao])s?|zurückgezogen|(nr|wr|wd) (nr|wr|wd)"
)


def plain(label: object) -> str:
    """A label with ordinary spaces and dashes."""
    text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", str(label)))
    return " ".join(_DASHES.sub("-", text).split()).strip("'‘’\"")


def split_mark(label: str) -> tuple[str, str]:
    """A label without the watch, outlook or other qualifier at its end, and that mark."""
    whole = text = plain(label)
    while (shorter := _SUFFIX.sub("", text)) and shorter != text:
        text = shorter
    return text, whole[len(text) :].strip(" /,;:")


def outlook_named(text: str) -> str | None:
    """One of `OUTLOOKS`, or "developing", from a mark (*-, RWN) or words (Watch Neg). None if it names no outlook."""
    words = plain(text).lower()
    down = re.search(r"\bneg|watchneg|down|\* ?-|\b[cr]wn\b|[↓▼]", words)
    up = re.search(r"\bpos(itive)?\b|watchpos|\bup(grade)?\b|\* ?\+|\b[cr]wp\b|[↑▲]", words)
    watch = re.search(r"watch|review|\brur\b|\*|\b[cr]w[npde]?\b", words)
    if bool(down) != bool(up):
        return ("watch-" if watch else "") + ("negative" if down else "positive")
    if re.search(r"\bsta(ble)?\b", words):
        return "stable"
    return "developing" if watch or re.search(r"\bdev(eloping)?\b|evolving", words) else None


def is_withdrawn(label: str) -> bool:
    """NR, WR, WD, Paid off and their like."""
    return bool(_WITHDRAWN.fullmatch(" ".join(re.findall(r"[^\W_]+", label.casefold()))))


def _bare(label: str) -> str:
    """A label without its watch, outlook and other qualifiers."""
    text = re.sub(r"(?i)^\(P\) ?", "", split_mark(label)[0])
    text = re.sub(r"(?i)[ _]?(?:\((?:high|h)\)|plus)$", "+", re.sub(r"(?i)[ _]?(?:\((?:low|l)\)|minus)$", "-", text))
    return re.sub(r"(?<=[A-Ca-c]) (?=[123+-]$)", "", text)


@lru_cache(maxsize=4096)
def span_of(label: str) -> Span | None:
    """Where a label stands on the ladder, or None if it is no agency's rating."""
    if len(label) > 80:
        return None
    text = _bare(label).upper()
    if text in _SPANS:
        return _SPANS[text]
    for pattern, span in _CLASSES.items():
        if re.fullmatch(pattern, text):
            return span
    open_ended = re.fullmatch(r"(?:<=|≤) ?(\S+)|(\S+) ?(?:AND|OR|&) ?(?:BELOW|LOWER|WORSE|UNDER)", text)
    if open_ended and (start := _SPANS.get(open_ended[1] or open_ended[2])):
        return Span(start.first, LAST)
    parts = re.split(r" ?/ ?| TO | ?\.\. ?| ?\(|(?<=\S) ?- ?(?=[A-C])|_| (?=C+$)", text.removesuffix(")"))
    if len(parts) > 1 and all(part in _SPANS for part in parts):
        return _joined([_SPANS[part] for part in parts])
    return None


def _joined(spans: list[Span]) -> Span:
    """Two names of one rating (Baa2/BBB), or else the bucket from the best to the worst (CCC/C)."""
    if len({span.first + span.last for span in spans}) == 1:
        return min(spans, key=lambda span: (span.last - span.first, span.notch is None))
    if any(span.first == span.last and 0 < span.first < FIRST_C for span in spans):
        spans = [span if span.notch is None else Span(span.notch, span.notch) for span in spans]
    return Span(min(span.first for span in spans), max(span.last for span in spans))


def is_default(label: str) -> bool:
    """D, SD, RD, Default and their like, alone or joined as in SD/D."""
    return all(_DEFAULT.fullmatch(part.strip()) for part in re.split(r"[/&,(]", plain(label).rstrip(")*")))


def default_label(labels: Sequence[str]) -> str:
    """The name of default beside these live ratings."""
    return "Default" if "D" in labels else "D"


def has_live_d(labels: Sequence[str]) -> bool:
    """On a user's own scale A, B, C, D, E, the letter D is a grade like the others."""
    names = {plain(label).upper() for label in labels}
    return {"C", "D"} <= names and ("E" in names or ("DEFAULT" in names and "BB" not in names))


def tidy(labels: Sequence[str]) -> list[str]:
    """Labels in their agency's own case and without qualifiers. Others are kept as they are."""
    bare = [_bare(label) if span_of(label) else plain(label) for label in labels]
    moodys = any(re.fullmatch(r"(?i)[BC]A+(-C)?|[ABC]+[123]", label) for label in bare)
    ladders = (SP, MOODYS) if moodys else (MOODYS, SP)
    cased = {word.upper(): word for ladder in ladders for name in ladder for word in (name.rstrip("123"), name)}

    def recase(label: str) -> str:
        if not span_of(label) or not (label.isupper() or label.islower() or label.upper() in cased):
            return label
        return re.sub(r"\b[A-Ca-c]{1,3}[123]?\b", lambda word: cased.get(word[0].upper(), word[0]), label)

    return [recase(label) for label in bare]


def spell(first: int, last: int, agency: str) -> str:
    """An agency's name for the notches from `first` to `last`."""
    ladder = LADDERS[agency]

    def letter(middle: int) -> str:
        return ladder[middle].removesuffix("2")

    if first == last:
        return ladder[first]
    if last - first == 2 and first + 1 in _MIDDLES:
        return letter(first + 1)
    whole = (first == 0 or first + 1 in _MIDDLES or first > 18) and (last - 1 in _MIDDLES or last > 18)
    best = letter(first + 1) if whole and first + 1 in _MIDDLES else ladder[first]
    worst = letter(last - 1) if whole and last - 1 in _MIDDLES else ladder[last]
    return f"{best}{'-' if agency == 'moodys' else '/'}{worst}"

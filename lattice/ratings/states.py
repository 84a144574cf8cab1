"""From a rating as a user writes it to a state of a chain, for one agency or two."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from lattice.errors import InputError, collecting, note, suggest

if TYPE_CHECKING:
    from lattice.ratings.chain import RatingChain
    from lattice.ratings.scale import Scale

AGENCIES = ("sp", "moodys")
AGENCY_NAMES = {"sp": "S&P", "moodys": "Moody's"}

_ONLY_MOODYS = re.compile(r"(Aaa|Aa|Ca)\b|(?i:baa|ba|caa)\b|(?i:[abc]{1,3})[123]")


def find_state(chain: RatingChain, rating: str | Mapping[str, str]) -> int:
    """The state named by one rating ("A"), by S&P's and Moody's ("A/Baa"), or by {"sp": "A", "moodys": "Baa"}."""
    if isinstance(rating, str) and rating.strip() in chain.labels:
        return chain.labels.index(rating.strip())
    sp, moodys = find_grades(chain.scale, rating)
    if len(chain.agencies) == 1 and sp != moodys:
        raise InputError(
            f"the rating {pair_label(chain.scale, sp, moodys)} is split, but the market has one agency's migration; "
            "give one rating, or a market with [migration.sp] and [migration.moodys]"
        )
    if len(chain.agencies) == 2 and isinstance(rating, Mapping) and len(rating) == 1:
        note(f"the issuer has one agency's rating; the other is taken to agree: {pair_label(chain.scale, sp, moodys)}")
    found = np.flatnonzero((chain.grades[:, 0] == sp) & (chain.grades[:, -1] == moodys))
    if not len(found):
        nearest = int(np.abs(chain.grades - [sp, moodys]).sum(axis=1).argmin())
        raise InputError(
            f"the market's joint migration never reaches {pair_label(chain.scale, sp, moodys)}; use a state that it "
            f"has, such as {chain.labels[nearest]}, or another construction"
        )
    return int(found[0])


def find_grades(scale: Scale, rating: str | Mapping[str, str]) -> tuple[int, int]:
    """S&P's and Moody's positions on the scale. One rating stands for both."""
    if isinstance(rating, Mapping) and rating:
        for agency in rating:
            if agency not in AGENCIES:
                raise InputError(f"the rating names the agency '{agency}'; {suggest(str(agency), AGENCIES)}")
        grades = [scale.index(rating[agency]) for agency in AGENCIES if agency in rating]
        return grades[0], grades[-1]
    if not isinstance(rating, str):
        raise InputError(f'the rating is {rating!r}; write one rating ("A") or S&P\'s and Moody\'s ("A/Baa")')
    text = rating.strip()
    if "/" not in text or scale.find(text) is not None:
        return scale.index(text), scale.index(text)
    return _split(scale, text)


def pair_label(scale: Scale, sp: int, moodys: int) -> str:
    """A joint state's name, each rating in its agency's spelling."""
    return f"{spellings(scale, 'sp')[sp]}/{spellings(scale, 'moodys')[moodys]}"


def spellings(scale: Scale, agency: str) -> tuple[str, ...]:
    """An agency's names for the ratings, then for default."""
    return (*scale.spelled(agency), "Default" if "D" in scale.labels else "D")


def _split(scale: Scale, text: str) -> tuple[int, int]:
    """Try each slash in turn, since a rating such as CCC/C has one of its own."""
    failure = None
    for slash in reversed([found.start() for found in re.finditer("/", text)][:4]):
        left, right = text[:slash].strip(), text[slash + 1 :].strip()
        try:
            with collecting():
                scale.index(left), scale.index(right)
        except InputError as error:
            failure = error
            continue
        first, second = scale.index(left), scale.index(right)  # again, now that their notes apply
        if first != second and _ONLY_MOODYS.match(left) and not _ONLY_MOODYS.match(right):
            note(f"the rating {text} has Moody's first; read as {pair_label(scale, second, first)}")
            return second, first
        return first, second
    try:
        return scale.index(text), scale.index(text)
    except InputError as error:
        raise failure or error from None

"""From a rating as a user writes it to a state of a chain, for one agency or several."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from lattice.errors import InputError, note, warn
from lattice.ratings.chain import RatingChain
from lattice.ratings.issuer import AGENCY_NAMES, UNNAMED, IssuerRating, parse_rating
from lattice.ratings.labels import default_label
from lattice.ratings.scale import Scale

Rating = str | Mapping[str, str] | IssuerRating


def find_state(chain: RatingChain, rating: Rating) -> int:
    """The state named by one rating ("A"), by several agencies' ("A/Baa/A"), or by {"sp": "A", "moodys": "Baa"}."""
    if isinstance(rating, str) and rating.strip() in chain.labels and chain.agencies[-1] != "fitch":
        return chain.labels.index(rating.strip())
    grades = find_grades(chain.scale, rating, chain.agencies)
    state = chain.nearest(grades)
    if not np.array_equal(chain.grades[state], grades):
        raise InputError(
            f"the market's joint migration never reaches {state_label(chain.scale, chain.agencies, grades)}; use a "
            f"state that it has, such as {chain.labels[state]}, or another construction"
        )
    return state


def find_grades(scale: Scale, rating: Rating, agencies: tuple[str, ...]) -> tuple[int, ...]:
    """These agencies' positions on the scale. One rating stands for all, and any that is left over is reported."""
    parsed = parse_rating(rating, scale)
    if parsed is not rating:
        parsed.report_outlooks()
    grades = {agency: scale.index(label) for agency, label in parsed.ratings.items()}
    if not grades:
        raise InputError(f"no agency rates the issuer ({parsed}); give the rating whose spreads it should have")
    if agencies == (UNNAMED,):
        if len(set(grades.values())) > 1:
            raise InputError(
                f"the rating {parsed} is split, but only one agency's migration is in use here; give one rating, or "
                "a market with [migration.sp] and [migration.moodys]"
            )
        return (max(grades.values()),)
    watched = [grades[agency] for agency in agencies if agency in grades]
    found = tuple(grades.get(agency, max(watched or grades.values())) for agency in agencies)
    label = state_label(scale, agencies, found)
    if UNNAMED not in grades and (missing := [AGENCY_NAMES[agency] for agency in agencies if agency not in grades]):
        note(f"the issuer has no rating from {' or '.join(missing)}, which is taken to agree: {label}")
    for agency in parsed.agencies if watched else ():
        if agency not in agencies:
            warn(f"the rating of {AGENCY_NAMES[agency]}, {parsed.ratings[agency]}, is not used: the state is {label}")
    return found


def state_label(scale: Scale, agencies: tuple[str, ...], grades: Iterable[int]) -> str:
    """A state's name, each rating in its agency's spelling. It reads back as the same state."""
    return state_labels(scale, agencies, [list(grades)])[0]


def state_labels(scale: Scale, agencies: tuple[str, ...], states: ArrayLike) -> list[str]:
    """The names of many states. An agency that is left out before Fitch keeps its place: BB+/-/BB."""
    grades = np.transpose(states)
    if agencies == (UNNAMED,):
        return [scale.labels[grade] for grade in grades[0]]
    names = [np.take(spellings(scale, agency), own).tolist() for agency, own in zip(agencies, grades, strict=True)]
    form = "/".join("{}" if agency in agencies else "-" for agency in AGENCY_NAMES).removesuffix("/-")
    return [form.format(*state) for state in zip(*names, strict=True)]


def spellings(scale: Scale, agency: str) -> tuple[str, ...]:
    """An agency's names for the ratings, then for default."""
    return (*scale.spelled(agency), default_label(scale.labels))

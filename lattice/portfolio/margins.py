"""The survival of names one by one, which is all that a CDS or an index depends on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lattice.arrays import Floats, set_fields
from lattice.checks import number, whole
from lattice.curves.curve import Curve
from lattice.errors import InputError
from lattice.portfolio.checks import MOST_NAMES, aligned, brief, labels_of
from lattice.portfolio.distribution import Distribution, no_ratings
from lattice.portfolio.processes import Nth, Process, Total

LARGEST_HAZARD = 1e4


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Hazards:
    """One hazard curve a name; a number is a flat one. A curve's `discount` is the probability of survival."""

    given: tuple[Curve | float, ...]
    labels: tuple[str, ...] | None

    def __init__(self, hazards: Iterable[Curve | float]) -> None:
        if not isinstance(hazards, Iterable):
            raise InputError(f"hazards is {hazards!r}; give a list with one hazard rate or curve for each name")
        labels = labels_of(hazards)
        if hasattr(hazards, "columns"):
            raise InputError("hazards is a DataFrame; give one of its columns, with a rate or curve for each name")
        if isinstance(hazards, Mapping) and labels is None and list(hazards) != list(range(len(hazards))):
            raise InputError("hazards is keyed by neither names nor positions from 0; give a list, one for each name")
        hazards = aligned("hazards", hazards, labels)
        given = tuple(
            each if isinstance(each, Curve) else number(f"hazard {place}", each, 0.0, LARGEST_HAZARD)
            for place, each in enumerate(hazards, 1)
        )
        whole("the number of hazards", len(given), 1, MOST_NAMES)
        set_fields(self, given=given, labels=labels)

    @classmethod
    def of(cls, hazards: Iterable[Curve | float] | Hazards) -> Hazards:
        return hazards if isinstance(hazards, Hazards) else cls(hazards)

    def __len__(self) -> int:
        return len(self.given)

    def __repr__(self) -> str:
        return f"{len(self)} names at {brief(self.at(np.zeros(1)))} today"

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return tuple(each if isinstance(each, Curve) else Curve.flat(each) for each in self.given)

    @cached_property
    def knots(self) -> Floats:
        """The times, from 0, at which any hazard rate may jump."""
        return np.unique(np.concatenate([[0.0], *(each.knots for each in self.given if isinstance(each, Curve))]))

    @cached_property
    def _coefficients(self) -> Floats:
        """(4, m, knots) all curves on the same knots."""
        if not any(isinstance(each, Curve) for each in self.given):
            return np.outer([0.0, 1.0, 0.0, 0.0], np.array(self.given))[:, :, None]
        grid = Curve(self.knots, np.zeros((len(self.knots), 4)))
        aligned = [curve if len(curve.knots) == len(self.knots) else curve + grid for curve in self.curves]
        return np.array([curve.coefficients for curve in aligned]).transpose(2, 0, 1)

    def at(self, times: Floats) -> Floats:
        """(m, T) hazard rates."""
        c, u = self._pieces(times)
        return c[1] + u * (2 * c[2] + 3 * u * c[3])

    def integral(self, times: Floats) -> Floats:
        """(m, T) cumulative hazards."""
        c, u = self._pieces(times)
        total = c[0] + u * (c[1] + u * (c[2] + u * c[3]))
        falling = (np.diff(total[:, times.argsort()], prepend=0.0) < -1e-12).any(axis=1)
        if falling.any():
            raise InputError(f"hazard {falling.argmax() + 1} is negative before {times.max():g} years; correct it")
        return np.maximum(total, 0.0)

    def defaulted(self, times: Floats) -> Floats:
        """(m, T) probabilities of default."""
        return -np.expm1(-self.integral(times))

    def _pieces(self, times: Floats) -> tuple[Floats, Floats]:
        piece = self.knots.searchsorted(times, side="right") - 1
        return self._coefficients[:, :, piece], times - self.knots[piece]


class OnHazards(Distribution):
    """A model that joins names, each of which has its own hazard curve."""

    hazards: Hazards

    @property
    def size(self) -> int:
        return len(self.hazards)

    @property
    def kinks(self) -> Floats:
        return self.hazards.knots

    @property
    def pace(self) -> float:
        return float(self.hazards.at(self.hazards.knots).sum(axis=0).max())

    @property
    def labels(self) -> tuple[str, ...] | None:
        return self.hazards.labels


def marginal_amounts(process: Process) -> Floats | None:
    """(m,) amounts such that the process is their `Total`, if it is one."""
    if isinstance(process, Total):
        return process.amounts
    if isinstance(process, Nth) and process.event != "default":
        raise no_ratings()
    if isinstance(process, Nth) and len(process.members) == 1:
        return process.indicator().amounts * process.amounts
    return None


class Survival(OnHazards):
    """Names of which only the margins are known, from one hazard rate or curve for each."""

    def __init__(self, hazards: Iterable[Curve | float]) -> None:
        self.hazards = Hazards(hazards)

    @property
    def pace(self) -> float:
        return float(self.hazards.at(self.hazards.knots).max())

    def expected(self, processes: Sequence[Process], times: Floats) -> Floats:
        amounts = [marginal_amounts(process) for process in processes]
        if any(each is None for each in amounts):
            raise InputError("survival curves alone price only a CDS or an index; use a copula or contagion model")
        return np.array(amounts) @ (1 - np.exp(-self.hazards.integral(times)))

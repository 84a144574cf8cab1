"""Two or three agencies' ratings of one issuer, as one Markov chain.

The agencies' own chains, the *margins*, are put on one scale and joined by a Markov copula or by an offset. The
issuer defaults when the first agency says so.
"""

from __future__ import annotations

import copy
import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, Ints, frozen
from lattice.checks import whole
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, note, suggest, warn
from lattice.ratings.agencies import statistics
from lattice.ratings.agencies.band import gaps_around
from lattice.ratings.agencies.joining import copula_moves, live_states
from lattice.ratings.agencies.mapping import mapping_table, reconciled
from lattice.ratings.chain import RatingChain
from lattice.ratings.copula import CommonMoves, JointMoves, intensities, solve_margins
from lattice.ratings.issuer import AGENCIES, AGENCY_NAMES
from lattice.ratings.matrices.checks import MAX_INTENSITY
from lattice.ratings.matrices.generators import balanced
from lattice.ratings.matrices.multipliers import multiplied
from lattice.ratings.migration import Migration
from lattice.ratings.offset import OFFSETS, checked_offset, offset_moves
from lattice.ratings.programme import CopulaProgramme, optimal_moves, scaled_moves
from lattice.ratings.scale import Scale
from lattice.ratings.states import spellings, state_labels

MAX_RATINGS = 25
MAX_STATES = 2000
MAX_MEASURE_CHANGE = 5.0
SPLIT_SPREADS = ("average", "worse", "better")
USUAL_GAP = 3  # three agencies' sovereign ratings lie within three notches 99% of the time
_UNBOUNDED_STATES = 400  # three agencies on letter grades need no bound


@dataclass(frozen=True, eq=False, repr=False)
class JointMigration(Shown):
    """The migration of two or three agencies. Give their matrices and `copula`; or `sp` and `offset`.

    Attributes
    ----------
    sp, moodys, fitch : each agency's migration, on its own scale. Any two will do.
    copula : alpha of Bielecki, Crepey and Herbertsson (48), from 0 for independent agencies to 1. Beside a `programme`
        it is the greatest share of each intensity that common moves may take, and 1 if left out.
    programme : chooses two agencies' common moves by linear programming, in place of (48).
    offset : the (3, 3) generator of Moody's distance from S&P: one grade better, level, one grade worse.
    ratings : the common scale; by default the coarsest of the agencies'.
    split_spread : a split rating has the "average", "worse" or "better" of its ratings' spreads.
    measure_change : (a1, a2) of h_ij = exp(a1 i + a2 j), with i and j the agencies' grades, and a3 for a third agency.
        The result is risk-neutral.
    max_gap : the most grades by which the agencies may differ. By default 3 for three agencies on a notched scale, and
        otherwise unbounded.
    start : the grades of an issuer whose ratings are far apart, for whom the gap is widened.
    borrowed : the agencies whose matrix is a copy of another's.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> own = rl.read_matrix("examples/markets/notched-matrix.csv")
    >>> len(rl.JointMigration(own, own, fitch=own, copula=0.8).chain())
    545
    """

    sp: Migration | None = None
    moodys: Migration | None = None
    _: KW_ONLY
    fitch: Migration | None = None
    copula: float | None = None
    programme: CopulaProgramme | None = None
    offset: ArrayLike | None = None
    ratings: Scale | str | Iterable[str] | None = None
    split_spread: str = "average"
    measure_change: tuple[float, ...] | None = None
    max_gap: int | None = None
    start: tuple[int, ...] | None = None
    borrowed: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._check_construction()
        if self.split_spread not in SPLIT_SPREADS:
            raise InputError(f"split_spread is {self.split_spread!r}; {suggest(str(self.split_spread), SPLIT_SPREADS)}")
        if self.ratings is not None:
            object.__setattr__(self, "ratings", Scale.of(self.ratings))
        if len(self.scale) > MAX_RATINGS:
            raise InputError(f"agencies can share up to {MAX_RATINGS} ratings, not {len(self.scale)}; merge some")
        if self.offset is not None:
            object.__setattr__(self, "offset", checked_offset(self.offset, len(self.scale)))
        if len(self._live) > MAX_STATES:
            raise InputError(
                f"the agencies have {len(self._live):,} joint states, past the limit of {MAX_STATES:,}; give a "
                "smaller max_gap, or a coarser scale"
            )
        self._check_moves()
        self.note_first_default()

    def _check_moves(self) -> None:
        if self.measure_change is not None:
            object.__setattr__(self, "measure_change", _checked_change(self.measure_change, len(self.agencies)))
        if (fastest := self._moves.rate.max(initial=0.0)) > MAX_INTENSITY:
            raise InputError(f"the joint chain has a move of {fastest:.3g} a year; give a smaller measure_change")

    def _check_construction(self) -> None:
        if not self._given or not all(isinstance(margin, Migration) for margin in self._given.values()):
            raise InputError("sp, moodys and fitch must each be one agency's Migration, such as read_matrix returns")
        if self.offset is not None:
            others = ("moodys", "fitch", "copula", "programme", "max_gap")
            if extra := [name for name in others if getattr(self, name) is not None]:
                raise InputError(
                    f"offset derives Moody's rating from S&P's; leave out {' and '.join(extra)}, or offset"
                )
        elif len(self._given) == 1:
            raise InputError("one agency's migration stands alone; add another's and copula, or offset")
        elif self.copula is None and self.programme is None:
            raise InputError("nothing joins the agencies; add copula, from 0 (independent) to 1, such as 0.8")
        elif len({margin.measure for margin in self._given.values()}) > 1:
            measures = (f"{AGENCY_NAMES[agency]} {margin.measure}" for agency, margin in self._given.items())
            raise InputError(f"the agencies' migrations differ in kind ({', '.join(measures)}); use one measure")
        if self.copula is not None and not (isinstance(self.copula, numbers.Real) and 0 <= self.copula <= 1):
            raise InputError(f"copula is {self.copula!r}; give alpha from 0 (independent agencies) to 1")
        if not isinstance(self.programme, CopulaProgramme | None):
            raise InputError(f"programme is {self.programme!r}; give a CopulaProgramme")
        if self.programme is not None and (len(self._given) > 2 or self.max_gap is not None):
            raise InputError("a programme joins two agencies, and has its own max_gap; remove it, and give copula")
        if self.max_gap is not None:
            whole("max_gap", self.max_gap, 1)

    def __repr__(self) -> str:
        names = ", ".join(AGENCY_NAMES[agency] for agency in self.agencies)
        return f"<JointMigration of {', '.join(self.scale.labels)} by {names}: {self.measure}, {self.description}>"

    def _facts(self) -> dict[str, object]:
        names = ", ".join(AGENCY_NAMES[agency] for agency in self.agencies)
        return {
            "agencies": names,
            "ratings": ", ".join(self.scale.labels),
            "measure": self.measure,
            "joined by": self.description,
            "states": len(self._live),
        }

    @property
    def _given(self) -> dict[str, Migration]:
        return {agency: getattr(self, agency) for agency in AGENCIES if getattr(self, agency) is not None}

    @property
    def agencies(self) -> tuple[str, ...]:
        """Those of "sp", "moodys" and "fitch" whose ratings the chain follows."""
        return tuple(self._given) if self.offset is None else AGENCIES[:2]

    @cached_property
    def scale(self) -> Scale:
        """The common scale."""
        if self.ratings is not None:
            return Scale.of(self.ratings)
        agency, coarsest = min(self._given.items(), key=lambda given: len(given[1].scale))
        return Scale(coarsest.scale.spelled("sp")) if agency == "moodys" else coarsest.scale

    @property
    def measure(self) -> str:
        """The margins' own measure, or "risk-neutral" after a change of measure."""
        return self.margins[0].measure if self.measure_change is None else "risk-neutral"

    @cached_property
    def margins(self) -> tuple[Migration, ...]:
        """Each agency's migration on the common scale; with an offset, only S&P's."""
        return tuple(reconciled(AGENCY_NAMES[agency], margin, self.scale) for agency, margin in self._given.items())

    @cached_property
    def gaps(self) -> Ints | None:
        """(A, A) the most grades by which one agency may stand below another, or None if the gap is not bounded."""
        size, count = len(self.scale), len(self.agencies)
        gap = self.max_gap or (USUAL_GAP if count > 2 and size**count > _UNBOUNDED_STATES else size)
        return None if gap >= size - 1 else gaps_around(gap, self.start or (0,) * count)

    @cached_property
    def generator(self) -> Floats:
        """(K + 1, K + 1) the mean of the margins; after a change of measure, as they move from agreed ratings."""
        if self.measure_change is None:
            return frozen(np.mean([margin.generator for margin in self.margins], axis=0))
        moves, rates = self._moves, np.zeros((len(self.scale) + 1,) * 2)
        agreed = np.isin(moves.source, self._live[self.chain().agreed])
        for side in range(len(self.margins)):
            grade = moves.grades[:, side]
            np.add.at(rates, (grade[moves.source[agreed]], grade[moves.target[agreed]]), moves.rate[agreed])
        return frozen(balanced(rates / len(self.margins)))

    @property
    def description(self) -> str:
        """The construction, in words."""
        if self.offset is not None:
            joined = "S&P's rating and an independent offset"
        elif self.programme is None:
            joined = f"Markov copula, alpha {self._alpha:.6g}"
        else:
            aim = "own objective" if callable(self.programme.objective) else self.programme.objective
            joined = f"linear programme ({aim}), alpha {self._alpha:.6g}"
        if self.gaps is not None:
            joined += f", agencies at most {self.gaps.max()} grades apart"
        if self.measure_change is None:
            return joined
        change = ", ".join(f"a{number} = {value:.6g}" for number, value in enumerate(self.measure_change, start=1))
        return f"{joined}, measure changed by {change}"

    def chain(
        self,
        premia: ArrayLike | None = None,
        *,
        down: ArrayLike = 1.0,
        up: ArrayLike = 1.0,
        default: ArrayLike = 1.0,
    ) -> RatingChain:
        """The live joint states. Each margin is multiplied as in `Migration.chain` before they are joined.

        A multiplier may also be (A, K), with a row for each agency.
        """
        rates = multiplied(self._rates, self.scale, premia, down, up, default)
        moves = self._moves if np.array_equal(rates, self._rates) else self._join(rates)
        labels, grades, weights = self._states
        defaults = moves.leaving(self._live)  # no move leaves the live states but for a default
        return RatingChain(self.scale, labels, self.agencies, grades, moves.among(self._live), defaults, weights)

    def with_margins(self, margins: Sequence[Migration]) -> JointMigration:
        """The same construction on other migrations, given in the order of `margins`."""
        return replace(self, **dict(zip(self._given, margins, strict=True)), ratings=self.scale)  # type: ignore[arg-type]

    def with_measure_change(self, a1: float, a2: float, a3: float | None = None) -> JointMigration:
        """The same agencies and construction under this change of measure, in place of any other.

        Where a third agency is not given its own `a3`, it has the mean of the other two.
        """
        third = ((a1 + a2) / 2,) * (len(self.agencies) - 2) if a3 is None else (a3,)
        changed = copy.copy(self)  # keeps the reconciled margins and the solved programme
        for stale in ("_moves", "generator"):
            vars(changed).pop(stale, None)
        object.__setattr__(changed, "measure_change", (a1, a2, *third))
        changed._check_moves()
        return changed

    def joint_generator(self) -> pd.DataFrame:
        """Intensities a year between tuples of ratings, in which each agency still defaults by itself."""
        grades = self._moves.grades
        kept = np.arange(len(grades))
        if self.gaps is not None:
            kept = np.union1d(self._live, kept[(grades == len(self.scale)).any(axis=1)])
        names = [np.take(spellings(self.scale, agency), grades[kept, n]) for n, agency in enumerate(self.agencies)]
        states = pd.MultiIndex.from_arrays(names, names=self.agencies)
        return pd.DataFrame(balanced(self._join(self._rates, kept).among(kept)), index=states, columns=states)

    def mapping(self) -> pd.DataFrame:
        """For each rating of the common scale, the ratings of each agency's own scale that it stands for."""
        own = {agency: margin.scale for agency, margin in self._given.items()}
        return mapping_table(self.scale, {agency: own.get(agency, self.scale) for agency in self.agencies})

    def default_curves(self, years: Sequence[float] = (1, 2, 3, 5, 7, 10, 20, 30)) -> pd.DataFrame:
        """The cumulative probability of the first default, by joint state (rows) and horizon in years (columns)."""
        return statistics.default_curves(self.chain(), years)

    def split_shares(self, years: Sequence[float] = (1, 2, 3, 5, 7, 10, 20, 30)) -> pd.DataFrame:
        """The share of surviving issuers with a split rating, by the rating that all agencies give today."""
        return statistics.split_shares(self.chain(), years)

    def margin_errors(self, years: Sequence[float] = (1, 5, 10)) -> pd.DataFrame:
        """What the bound on the gap costs, by agency (rows) and horizon in years (columns).

        Each figure is the largest error, over the ratings on which the agencies may agree today, in the chance that the
        agency's rating is below some grade, with default left aside. Without a bound it is rounding.
        """
        chains = {agency: margin.chain() for agency, margin in zip(self.agencies, self.margins, strict=False)}
        return statistics.margin_errors(self.chain(), chains, years)

    def doubts(self) -> Iterator[str]:
        """What is implausible in each agency's own matrix."""
        for margin in self._given.values():
            yield from margin.doubts()

    def note_borrowing(self) -> None:
        """Say which agencies have another's matrix, if any do."""
        if self.borrowed:
            names = " and ".join(AGENCY_NAMES[agency] for agency in self.borrowed)
            lender = next(AGENCY_NAMES[agency] for agency in self.agencies if agency not in self.borrowed)
            warn(
                f"the market has no separate matrix for {names}, so the one used for {lender} is borrowed, joined to "
                f"it by copula = {self._alpha:g}; give [migration.{self.borrowed[0]}] or copula to change that"
            )

    def note_first_default(self) -> None:
        """Say by how much the first agency's default raises the default rate, if it does."""
        if self._first_default_note:
            note(self._first_default_note)

    @cached_property
    def _first_default_note(self) -> str:
        if self.offset is not None:
            return ""
        moves = self._moves if self.measure_change is None else self._moves.tilted(*-np.array(self.measure_change))
        labels, grades, _ = self._states
        default = moves.leaving(self._live)
        own = np.array([margin.generator[grades[:, side], -1] for side, margin in enumerate(self.margins)])
        excess = default - own.max(axis=0)
        at = int(excess.argmax())
        if excess[at] <= 1e-12:
            return ""
        rates = (f"{rate:.2%} ({AGENCY_NAMES[agency]})" for agency, rate in zip(self.agencies, own[:, at], strict=True))
        return (
            "the issuer defaults when the first agency says so, which is more often than any does alone: in "
            f"{labels[at]} the copula gives {default[at]:.2%} a year, against {' and '.join(rates)}"
        )

    @property
    def _alpha(self) -> float:
        return 1.0 if self.copula is None else float(self.copula)

    @cached_property
    def _rates(self) -> Floats:
        return np.array([intensities(margin.generator) for margin in self.margins])

    @cached_property
    def _optimal(self) -> CommonMoves:
        assert self.programme is not None
        return optimal_moves(self.programme, self.scale, self.agencies, self._rates[0], self._rates[1], self._alpha)

    @cached_property
    def _moves(self) -> JointMoves:
        return self._join(self._rates)

    def _join(self, rates: Floats, sources: Ints | None = None) -> JointMoves:
        """The moves under the margins' intensities `rates`, at least those out of `sources` or the live states."""
        if self.offset is not None:
            moves = offset_moves(rates[0], np.asarray(self.offset))
        elif self.programme is not None:
            moves = solve_margins(rates[0], rates[1], scaled_moves(self._optimal, self._rates, rates))
        else:
            alpha = np.full(len(self.scale) + 1, self._alpha)
            if len(self.borrowed) >= len(rates) - 1:  # copies of one matrix must not add to its default rate
                alpha[-1] = 1.0
            moves = copula_moves(rates, alpha, self.gaps, self._live if sources is None else sources, self.scale)
        return moves if self.measure_change is None else moves.tilted(*self.measure_change)

    @cached_property
    def _live(self) -> Ints:
        """Where the chain's states stand among those of `_moves`."""
        if self.offset is not None:
            return np.flatnonzero(np.arange(3 * (len(self.scale) + 1)) % (len(self.scale) + 1) < len(self.scale))
        return live_states(self._rates, self.gaps, every=len(self.agencies) > 2 or bool(self.borrowed))

    @cached_property
    def _states(self) -> tuple[tuple[str, ...], Ints, Floats]:
        """The labels, grades and curve weights of the chain's states."""
        size, grades = len(self.scale), self._moves.grades[self._live]
        labels = state_labels(self.scale, self.agencies, grades)
        if self.offset is not None:
            for state in size + np.flatnonzero(grades[size:, 0] == grades[size:, 1]):
                labels[state] += f" (offset {OFFSETS[state // size]:+d})"
        columns = {"average": slice(None), "better": slice(1), "worse": slice(-1, None)}[self.split_spread]
        weights = np.eye(size)[np.sort(grades, axis=1)[:, columns]].mean(axis=1)
        return tuple(labels), frozen(grades, np.intp), frozen(weights)


def _checked_change(values: object, count: int) -> tuple[float, ...]:
    try:
        exponents = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        exponents = np.zeros(0)
    if exponents.shape != (count,) or not (np.abs(exponents) <= MAX_MEASURE_CHANGE).all():
        raise InputError(
            f"measure_change is {values!r}; give {'a1 and a2' if count == 2 else 'a1, a2 and a3'}, each within "
            f"{MAX_MEASURE_CHANGE:g} of 0, as in {[0.1] * count}"
        )
    return tuple(exponents.tolist())

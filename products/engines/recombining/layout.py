"""The lattice on which one claim is valued: its levels, the rights at each, and its nodes.

Claims with the same dates, memory and issuer share the steps, as do the same claim's values on bumped curves.
"""

import itertools
import math
from functools import partial

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError
from lattice.hjm.dynamics import decayed
from lattice.hjm.model import CalibratedModel
from lattice.hjm.rollback import PairChain, RiskySteps, Rollback
from lattice.hjm.smoothing import WIDTH
from lattice.hjm.spectral import Axis, SpectralLattice
from lattice.memo import Memo
from products.claims.claim import SAME_TIME, Claim, Exercise
from products.engines.recombining.pairs import DROPPED, pair_chain
from products.engines.recombining.resolution import resolution
from products.engines.recombining.times import is_sharp, is_window, schedule

MAX_VALUES = 25_000_000  # on one level
# Apart from the model's own memo, whose tables a book's many lattices would push out.
_SHARED, _LATEST = Memo(megabytes=64), Memo(megabytes=0)


def pairs_of(claim: Claim, model: CalibratedModel, start: int, steps_per_year: float) -> PairChain:
    """The finer the steps, the fewer pairs are dropped."""
    return pair_chain(claim, model, start, DROPPED / (steps_per_year / 4) ** 2)


class Layout:
    """`every_node` asks for fine nodes along both axes and all the pairs, to show where rights are used.

    `taped` keeps what an adjoint pass will need.

    Attributes
    ----------
    rights : by level, in the order to apply them. Today's are left to the engine, but an event can still come today.
    """

    def __init__(
        self,
        claim: Claim,
        model: CalibratedModel,
        start: int,
        steps_per_year: int,
        *,
        every_node: bool = False,
        taped: bool = False,
    ) -> None:
        process, scale = model.process, steps_per_year / 4
        self.claim, self._dynamics = claim, process.dynamics
        self.chain = chain = pairs_of(claim, model, start, math.inf if every_node else steps_per_year)
        pairs = chain.pairs
        years = min(math.ceil(claim.maturity / 2), 5)
        levels = model.memo.get(("levels", years), lambda: process.mean_spreads([0, years]).mean(axis=0))
        self._spreads = levels * process.exposure[:, start]
        self.nodes = resolution(claim, process.dynamics, self._spreads, len(pairs), scale, 100 * every_node)
        self._check_size(4 * len(pairs), self.nodes.sharp if any(map(is_sharp, claim.exercises)) else self.nodes.blunt)

        moving = len(process.chain) > 1 or bool(process.dynamics.eta.any())
        self.schedule = schedule(claim, steps_per_year, moving=moving, near_money=self.nodes.near_money)
        self.rights: dict[int, list[Exercise]] = {}
        for right in sorted(claim.exercises, key=lambda right: (right.intensity is not None, right.kind)):
            for level in self.schedule.levels(right):
                if level or right.intensity is not None:
                    self.rights.setdefault(level, []).append(right)

        grid, y, thin = self.schedule.grid, self.nodes.y, self.nodes.thin
        today, reach = int(pairs.enter(claim.memory, start)), self._reach()
        arrays = (*grid, pairs.update, pairs.position, y.nodes, thin.nodes)
        key = model.memo.get("lattices", object), start, today, reach, taped, *(part.tobytes() for part in arrays)
        make = partial(RiskySteps, process, model.memo, grid, chain, today, (y, thin), reach, taped)
        # Steps are kept from their second use. Most of a book's serve once, and the next reuse their warm memory.
        latest, used = partial(_LATEST.get, key, make), next(_SHARED.get(("uses", key), itertools.count))
        steps = _SHARED.get(key, latest) if used else latest()
        self.rollback = Rollback(steps, model.market.rates, model.issuer_spread(start))
        self._check_size(len(pairs) * steps.on(self.nodes.sharp).terms, self.nodes.sharp)
        self._shocks = self._shocks_between_rights()
        self._widenings: dict[SpectralLattice, Floats] = {}

    def _reach(self) -> int:
        """The last level at or before the first right at which no coupon is waiting that was set earlier."""
        claim, times = self.claim, self.schedule.grid.times
        first = min(self.rights, default=0)
        period = claim.period(times[first])
        if not 0 <= period < len(claim.fractions):
            return first
        set_at = claim.index.fixed_at[period] if claim.index is not None and claim.index.tenor else math.inf
        return int(times.searchsorted(claim.times[max(min(period, claim.period(set_at)), 0)] - SAME_TIME))

    def _check_size(self, each: int, z: Axis) -> None:
        nodes = len(self.nodes.y.nodes) * len(z.nodes)
        if nodes * each > MAX_VALUES:
            raise InputError(
                f"the lattice would hold {nodes * each:,} values on one level ({nodes:,} nodes, {each:,} at each), "
                f"over the limit of {MAX_VALUES:,}; lower --steps-per-year, or use --engine lattice-mc"
            )

    def _shocks_between_rights(self) -> dict[int, list[float]]:
        """For each level with a right, the factors' moves since the last such level, over their whole deviations."""
        levels = sorted({0, *self.rights})
        times = self.schedule.grid.times[levels]
        both = np.array([times[1:] - times[:-1], times[1:]])
        shares = [np.divide(*decayed(2 * speed, both)) for speed in (self._dynamics.a, self._dynamics.b)]
        return dict(zip(levels, [[0.0, 0.0], *np.sqrt(shares).T.tolist()], strict=True))

    def extrapolates(self, right: Exercise) -> bool:
        """Whether it is a window in which the moment of exercise matters, as it does not far out of the money."""
        if right.make_whole is None or self.nodes.near_money or not is_window(right):
            return is_window(right)
        shift, times = self.rollback.shift, self.rollback.times
        later = (shift[-1] - shift[:-1]) / (times[-1] - times[:-1])  # its mean over the rest of the life
        return bool(right.make_whole.margin - later.min() > 0.3 * self._spreads.sum())

    def lattice(self, *, sharp: bool, kinked: bool) -> SpectralLattice:
        """For options that are `kinked` by a right at or before a level, which may be a `sharp` one."""
        return self.rollback.steps.on((self.nodes.sharp if sharp else self.nodes.blunt) if kinked else self.nodes.thin)

    def widening(self, lattice: SpectralLattice) -> Floats:
        """The matrix that takes values on the thin lattice to another."""
        if lattice not in self._widenings:
            self._widenings[lattice] = np.ascontiguousarray(self.nodes.thin.resampling(lattice.z).T)
        return self._widenings[lattice]

    def widths(self, level: int, lattice: SpectralLattice) -> tuple[float, float]:
        """Of the smoothing along the rate and y: at most half a shock, or its bias would add up over the rights."""
        (z_shock, y_shock), z, y = self._shocks[level], lattice.z.order, lattice.y.order
        y_width = min(WIDTH, y_shock * math.sqrt(y) / math.tau) if y > 24 else 0.0
        return min(WIDTH, z_shock * math.sqrt(z) / math.tau), y_width

    def varies(self, period: int) -> bool:
        """Whether a coupon's index stays as it was set, and is unknown today. A rate in arrears keeps moving."""
        index = self.claim.index_terms
        return bool(index.fixed_at[period] > SAME_TIME and self._dynamics.sigma > 0 and not index.in_arrears)

    def affords(self, amounts: int, lattice: SpectralLattice) -> bool:
        """Whether to carry a table of that many amounts of the running coupon, and not a tangent."""
        each = amounts * len(self.chain.pairs)
        if amounts <= 2 or self.claim.index_terms.tenor:
            self._check_size(2 * each, lattice.z)
            return True
        return each * math.prod(lattice.shape) <= min(self.nodes.table, MAX_VALUES / 2)

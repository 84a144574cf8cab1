"""Where the rating will be, under the issuer's forward measures: all that a bond without options needs.

An amount c(pair at t) paid at T is worth Pi(0, T) times its mean under the issuer's T-forward measure, and Pi(0, T)
is the market's own curve. The rate factor enters only by moving the mean of y, in proportion to the duration
B(a, T - t). One forward pass carries a few durations, interpolates between them, and so serves every payment date.
Its probabilities are kept for an even grid of t and five lags T - t, and interpolated for each bond.
"""

import functools
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from lattice.arrays import Bools, Floats, Ints
from lattice.errors import progress
from lattice.hjm.dynamics import Dynamics, decayed
from lattice.hjm.hermite import HermiteFactor
from lattice.hjm.spread_process import SpreadProcess
from lattice.ratings.chain import MemoryStates

CELLS = 20  # four times by five lags
_LAGS = np.linspace(0.0, 1.0, 5)
_BLOCK = 16  # time steps prepared at once
_TOLERANCE = 1e-8  # of one step's migration
_GATHERED = 100_000  # values of a table that are interpolated at once


def _lagrange(nodes: Floats) -> Floats:
    """The matrix that turns the powers of a point into the weights of the polynomial through `nodes`."""
    return np.asarray(np.linalg.inv(np.vander(nodes, increasing=True)), dtype=float)


def _weights(points: Floats, rows: Floats) -> Floats:
    """(nodes, n) by Horner's rule on (powers, nodes, n or 1) rows. A matrix product would round each differently."""
    weights = rows[-1] * points
    for row in rows[-2:0:-1]:
        weights += row
        weights *= points
    return weights + rows[0]


_LAG_WEIGHTS = _lagrange(_LAGS)[..., None]
# For polynomials through the first two, three or all of four times.
_TIME_WEIGHTS = np.stack([np.pad(_lagrange(np.arange(float(n))), (0, 4 - n)) for n in (2, 3, 4)], axis=-1)


@dataclass(frozen=True)
class ForwardGrid:
    """`rate` steps a year, a multiple of 4, up to `horizon` years; coupon periods run to about `span` years."""

    rate: int
    horizon: int
    span: int = 1

    @classmethod
    def covering(cls, rate: int, times: Floats) -> "ForwardGrid":
        """One of a few standard grids, chosen by one bond's own dates, so that no other bond can move its price."""
        return cls.reaching(rate, float(times[-1]), float((times[1:] - times[:-1]).max()))

    @staticmethod
    def reaching(rate: int, maturity: float, longest_period: float) -> "ForwardGrid":
        """`covering`, from the two figures that decide it."""
        return _standard_grid(rate, math.ceil(maturity), math.ceil(longest_period - 0.05))

    @staticmethod
    def of_many(rate: int, maturities: Floats, longest_periods: Floats) -> dict["ForwardGrid", Bools]:
        """For each grid that some bonds are `reaching`, which bonds."""
        years, spans, found = np.ceil(maturities), np.ceil(longest_periods - 0.05), dict[ForwardGrid, Bools]()
        for life, span in set(zip(years.tolist(), spans.tolist(), strict=True)):
            grid = _standard_grid(rate, int(life), int(span))
            found[grid] = found.get(grid, False) | (years == life) & (spans == span)
        return found

    @property
    def times(self) -> Floats:
        return np.arange(self.rate * self.horizon + 1) / self.rate

    def stencils(self, rows: Ints | int, times: Floats, lags: Floats, edges: Floats) -> tuple[Ints, Floats]:
        """To read those `rows` of a (starts, times, 5) table: (n,) the first of 20 adjacent cells, and their weights.

        They are cubic in time, and quartic in the lag. No polynomial reaches across one of the `edges`, where migration
        changes and the table has a kink.
        """
        count = self.rate * self.horizon + 1
        firsts, coefficients = _stencils(count, tuple((edges * self.rate).tolist()))
        position = times * self.rate
        step = np.minimum(position.astype(np.intp), count - 2)
        first = firsts[step]
        in_time = _weights(position - first, coefficients.take(step, axis=2))
        weights = (in_time[:, None] * _weights(lags / self.span, _LAG_WEIGHTS)).reshape(CELLS, -1)
        return 5 * (rows * count + first), np.ascontiguousarray(weights.T)


def interpolated(table: Floats, firsts: Ints, weights: Floats) -> Floats:
    """(n, N) from a (starts, times, 5, N) table and its `stencils`, each the same to the last bit in any company."""
    size = table.shape[-1]
    cells, flat = firsts[:, None] + np.arange(CELLS), table.reshape(-1, size)
    found, each = np.empty((len(firsts), 1, size)), max(1, _GATHERED // (CELLS * size))
    for low in range(0, len(firsts), each):
        some = slice(low, low + each)
        np.matmul(weights[some, None], flat.take(cells[some], axis=0), out=found[some])
    return found[:, 0]


@functools.lru_cache(maxsize=64)
def _stencils(count: int, edges: tuple[float, ...]) -> tuple[Ints, Floats]:
    """For each step of a grid of `count` times: the first of the four that serve it, and their polynomials."""
    ends = np.unique([0, count - 1, *(round(edge) for edge in edges if edge < count - 4)])
    steps = np.arange(count - 1)
    piece = ends.searchsorted(steps, side="right")
    low, high = ends[piece - 1], ends[piece]
    return np.maximum(np.minimum(steps - 1, high - 3), low), _TIME_WEIGHTS.take(np.minimum(high - low, 3) - 1, axis=2)


@functools.cache
def _standard_grid(rate: int, years: int, span: int) -> ForwardGrid:
    return ForwardGrid(rate, next((limit for limit in (11, 31, 51) if years <= limit), max(101, years)), max(1, span))


def smooth_order(dynamics: Dynamics, years: float) -> int:
    """The nodes along y that give a bond without options to a few millionths, since its curve is matched anyway."""
    reach = float(dynamics.eta.max() * np.sqrt(dynamics.spread_variance(years)))
    return 4 * max(2, math.ceil(1.5 * reach + 1.2 * reach**2))


def _factor(process: SpreadProcess, grid: ForwardGrid) -> HermiteFactor:
    return _factor_on(process.dynamics, grid.rate, grid.horizon + grid.span)


@functools.lru_cache(maxsize=2)
def _factor_on(dynamics: Dynamics, rate: int, years: int) -> HermiteFactor:
    return HermiteFactor(dynamics, ForwardGrid(rate, years).times, smooth_order(dynamics, years))


def lagged_zeros(process: SpreadProcess, grid: ForwardGrid) -> Floats:
    """(times, 5, S, Y) the spreads' discount from t to t + lag, under the forward measure of t + lag.

    One walk back from each payment date passes all the lags.
    """
    count, apart = len(grid.times), grid.rate * grid.span // 4
    zeros = np.empty((count, len(_LAGS), len(process.chain), len(_factor(process, grid).one)))
    for back, values in enumerate(_walk_back(process, grid, 0, count + 4 * apart, 4 * apart, 0.0)):
        if back % apart == 0:
            zeros[:, back // apart] = values[:, :count].transpose(1, 0, 2)
    return zeros


def _indexed_zeros(process: SpreadProcess, grid: ForwardGrid) -> Floats:
    """The same under the measure of an amount 1 / P(t, t + lag) paid at t + lag: the heart of a floating coupon."""
    dynamics, count, found = process.dynamics, len(grid.times), []
    for lag in _LAGS * grid.span:
        steps = round(lag * grid.rate)
        tilt = decayed(dynamics.a, lag) * dynamics.covariance(grid.times) * math.exp(-dynamics.b * lag)
        *_, values = _walk_back(process, grid, steps, steps + count, steps, tilt)
        found.append(values.transpose(1, 0, 2))
    return np.stack(found, axis=1)


def _walk_back(
    process: SpreadProcess, grid: ForwardGrid, first: int, end: int, steps: int, tilt: Floats | float
) -> Iterator[Floats]:
    """(S, dates, Y) the spreads' discounts to the dates `first` to `end` of the grid, from 0 to `steps` steps before.

    A date drops out when its walk has reached today. `tilt` is added to the mean of y at each date, and fades in.
    """
    dynamics, factor, h = process.dynamics, _factor(process, grid), 1 / grid.rate
    t = np.arange(end) / grid.rate
    migration = process.migration.steps(t, columns=steps * len(factor.one), tolerance=100 * _TOLERANCE)
    values, half = np.tile(factor.one, (len(process.chain), end - first, 1)), np.empty(0)
    means = dynamics.forward_mean(t, decayed(dynamics.a, h * np.arange(steps + 1))[:, None])
    for back in range(steps + 1):
        now = slice(max(first - back, 0), end - back)
        if back:
            values = (values * half)[:, now.start - now.stop :]
            values = (values.transpose(1, 0, 2) @ factor.steps[now]).transpose(1, 0, 2)
            values = _migrated(migration[now], values)
        mean = means[back, now] + tilt * math.exp(dynamics.b * back * h)
        spreads = process.short_spreads(t[now, None], mean[:, None] + factor.values[now])
        half = np.exp(spreads.transpose(2, 0, 1) * (-h / 2), order="C")
        values = values * half if back else values
        yield values


def _migrated(steps: list[Any], values: Floats) -> Floats:
    """Values (S, times, Y), each time moved by its own step. Runs of one step take one product."""
    moved, low = np.empty(values.shape), 0
    for _, run in groupby(steps, key=id):
        step, *others = run
        some = slice(low, low + 1 + len(others))
        moved[:, some] = (step @ values[:, some].reshape(len(values), -1)).reshape(len(values), -1, values.shape[2])
        low = some.stop
    return moved


def _forward_pass(
    process: SpreadProcess, grid: ForwardGrid, pairs: MemoryStates, starts: Ints, kept: Ints | None = None
) -> Iterator[tuple[Floats, Floats]]:
    """At each time, the spread-discounted mass (N, starts, U, Y) for U durations, and (5, U) weights for the lags.

    With `kept`, only those pairs are followed, `starts` are places among them, and the mass that leaves them is lost.
    """
    dynamics, factor, t, h = process.dynamics, _factor(process, grid), grid.times, 1 / grid.rate
    longest = decayed(dynamics.a, grid.horizon + grid.span - t)
    tilt = float(np.abs(dynamics.covariance(t) * longest).max() * dynamics.eta.max())
    count = min(12, 2 + math.ceil(8 * tilt)) if tilt else 1
    shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2  # Chebyshev points, as shares of the longest duration
    basis, powers = _lagrange(2 * shares - 1), np.arange(count)

    def weights(durations: Floats) -> Floats:
        return (2 * durations / longest[: len(durations), None] - 1)[..., None] ** powers @ basis

    # A date at duration B from t + h is at B(a, h) + exp(-a h) B from t.
    carried = weights(decayed(dynamics.a, h) + math.exp(-dynamics.a * h) * longest[1:, None] * shares)
    for_lags = weights(np.tile(decayed(dynamics.a, _LAGS * grid.span), (len(t), 1)))
    mean = dynamics.forward_mean(t[:, None], longest[:, None] * shares)

    states, width = pairs.state if kept is None else pairs.state[kept], count * len(factor.one)
    columns = width * len(starts) if kept is None else None
    migration = process.migration.steps(t, pairs, columns=columns, tolerance=_TOLERANCE)
    distinct = {id(step): step for step in migration}
    onward = {key: (step if kept is None else step[np.ix_(kept, kept)]).T for key, step in distinct.items()}
    mass = np.zeros((len(states), len(starts), count, len(factor.one)))
    mass[starts, np.arange(len(starts))] = factor.one
    for first in range(0, len(t), _BLOCK):
        progress("following the rating", first, len(t))
        block = slice(first, min(first + _BLOCK, len(t)))
        spreads = process.short_spreads(t[block, None, None], mean[block, :, None] + factor.values[block, None])
        halves = np.exp(spreads.transpose(0, 3, 1, 2).take(states, axis=1) * (-h / 2))[:, :, None]
        moves = np.einsum("nvu,nzy->nuyvz", carried[block], factor.steps[: len(carried)][block], order="C")
        for i, half in enumerate(halves, first):
            mass *= half if i else 1.0
            yield mass, for_lags[i]
            if i < len(migration):
                mass *= half
                moved = mass.reshape(-1, width).dot(moves[i - first].reshape(width, width))
                mass = (onward[id(migration[i])] @ moved.reshape(len(states), -1)).reshape(mass.shape)


class PairProbabilities:
    """The probability of each pair at t under the forward measure of t + lag. The pass runs only as far as asked.

    `starts` are positions among the pairs, and `zeros` come from `lagged_zeros`. Where there is a `lasting_memory`,
    `states` may be the probabilities of the states alone. That memory then needs no pass: it has what the others leave.
    """

    def __init__(
        self,
        process: SpreadProcess,
        grid: ForwardGrid,
        pairs: MemoryStates,
        starts: Ints,
        zeros: Floats,
        states: "PairProbabilities | None" = None,
    ) -> None:
        self.pairs, self._grid, self._zeros, self._states = pairs, grid, zeros, states
        self._passing = np.ones(len(pairs), dtype=bool) if states is None else pairs.memory != lasting_memory(pairs)
        self._rows, kept = np.flatnonzero(self._passing[starts]), np.flatnonzero(self._passing)
        entered = kept.searchsorted(starts[self._rows])
        self._start = functools.partial(_forward_pass, process, grid, pairs, entered, None if states is None else kept)
        self._steps, self._filled, self._lock = self._start(), 0, threading.Lock()
        self._edges = process.migration.edges
        self._passed = np.zeros((len(starts), len(zeros), len(_LAGS), len(kept)))  # of the pairs that the pass follows
        self._totals = np.empty((*self._passed.shape[:3], 1))
        # With what a halted pass holds, at the usual four durations.
        self.nbytes = self._passed.nbytes + 32 * zeros.shape[3] * len(pairs) * (2 * len(starts) + 2 * _BLOCK)

    def at(self, rows: Ints | int, times: Floats, lags: Floats) -> Floats:
        """(n, N) the probabilities from the starts in those `rows`, at times and lags."""
        self._run(times.max())
        stencils = self._grid.stencils(rows, times, lags, self._edges)
        followed = interpolated(self._passed, *stencils)
        if self._states is None:
            return followed
        left, state, passing = interpolated(self._states._passed, *stencils), self.pairs.state, self._passing
        for place, own in enumerate(state[passing].tolist()):
            left[:, own] -= followed[:, place]
        found = left.take(state, axis=1)
        found[:, passing] = followed
        return found

    def means(self, values: Floats, time: float) -> Floats:
        """(starts, times, 5) the means of (N,) values, far enough to interpolate up to a time, and 0 after it."""
        times, means = slice(self._run(time)), np.zeros(self._passed.shape[:3])
        if self._states is not None:
            state, passing, lasting = self.pairs.state, self._passing, np.zeros(self._zeros.shape[2])
            lasting[state[~passing]] = values[~passing]
            means[:, times] = np.einsum("stlp,p->stl", self._states._passed[:, times], lasting)
            values = values[passing] - lasting[state[passing]]
        means[self._rows, times] += np.einsum("stlp,p->stl", self._passed[self._rows, times], values)
        return means

    def _run(self, time: float) -> int:
        """Take the pass far enough for a time, and say how many of the grid's times that needs."""
        wanted = min(int(time * self._grid.rate) + 4, len(self._zeros))
        with self._lock:
            if self._states is not None:
                self._states._run(time)
            try:
                while self._filled < wanted:
                    self._fill(slice(self._filled, min(self._filled + _BLOCK, wanted)))
            except BaseException:  # an interrupted generator cannot go on
                self._steps, self._filled = self._start(), 0
                raise
        return wanted

    def _fill(self, times: slice) -> None:
        zeros = self._zeros[times].transpose(0, 2, 1, 3).take(self.pairs.state[self._passing], axis=1)[:, :, :, None]
        found = np.empty((*zeros.shape[:3], len(self._rows)))
        for zero, out, (mass, weights) in zip(zeros, found, self._steps, strict=False):
            np.matmul((weights[:, :, None] * zero).reshape(*out.shape[:2], -1), _flat(mass), out=out)
        if self._states is None:
            self._totals[:, times, :, 0] = found.sum(axis=1).transpose(2, 0, 1)
        totals = (self._states or self)._totals[self._rows, times]
        self._passed[self._rows, times] = found.transpose(3, 0, 2, 1) / totals
        self._filled = times.stop


def lasting_memory(pairs: MemoryStates) -> int | None:
    """A memory that is never left and that most of the pairs have, but not all; None if there is none."""
    counts = np.bincount(pairs.memory)
    most = int(counts.argmax())
    return most if len(pairs) / 2 <= counts[most] < len(pairs) and (pairs.update[most] == most).all() else None


def _flat(mass: Floats) -> Floats:
    return mass.reshape(*mass.shape[:2], -1).transpose(0, 2, 1)


def index_convexity(process: SpreadProcess, grid: ForwardGrid, starts: Ints, zeros: Floats) -> Floats:
    """(starts, times, 5, 1) the mean of 1 / P(t, t + lag) under the issuer's measure, over its default-free forward."""
    indexed = _indexed_zeros(process, grid)
    table = np.empty((len(starts), len(zeros), len(_LAGS), 1))
    for i, (mass, weights) in enumerate(
        _forward_pass(process, grid, MemoryStates.memoryless(len(process.chain)), starts)
    ):
        plain = np.einsum("lu,lur->rl", weights, np.einsum("nruy,lny->lur", mass, zeros[i]))
        table[:, i, :, 0] = np.einsum("nry,lny->rl", mass[:, :, 0], indexed[i]) / plain
    return table


def recovery_rates(process: SpreadProcess, grid: ForwardGrid, starts: Ints, recoveries: Floats) -> Floats:
    """(2, starts, times) two terms of the mean rate at which face is recovered, where spreads are default intensities.

    Under the issuer's forward measure of t, that rate is the first times the curve's forward intensity, plus the
    second. The first is the mean of the (S,) `recoveries`. The second holds their covariance with the intensity, and
    the intensity's with the short rate, which is found from how the survivors' mass changes with the duration.
    """
    dynamics, factor, t = process.dynamics, _factor(process, grid), grid.times
    spreads = process.short_spreads(t[:, None], dynamics.forward_mean(t, 0.0)[:, None] + factor.values[: len(t)])
    table, duration = np.empty((2, len(starts), len(t))), decayed(dynamics.a, _LAGS[1] * grid.span)
    for i, (mass, weights) in enumerate(
        _forward_pass(process, grid, MemoryStates.memoryless(len(process.chain)), starts)
    ):
        totals = weights[:2] @ (mass.sum(axis=0) @ factor.one).T
        chances = mass[:, :, 0] * factor.one / totals[0, :, None]
        mean = recoveries @ chances.sum(axis=2)
        covariance = np.einsum("sr,sry,ys->r", recoveries[:, None] - mean, chances, spreads[i])
        table[:, :, i] = mean, covariance + mean * np.log(totals[1] / totals[0]) / duration
    return table


def spread_integral(process: SpreadProcess, grid: ForwardGrid, start: int) -> Floats:
    """(times,) first-stage zero spreads times maturity for one state, extrapolated to a vanishing time step."""

    def on(steps: ForwardGrid) -> Floats:
        one, passes = (
            _factor(process, steps).one,
            _forward_pass(process, steps, MemoryStates.memoryless(len(process.chain)), np.array([start])),
        )
        return -np.log([(mass[:, 0, 0] @ one).sum() for mass, _ in passes])

    return (4 * on(ForwardGrid(2 * grid.rate, grid.horizon))[::2] - on(grid)) / 3

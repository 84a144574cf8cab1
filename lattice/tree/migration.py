"""Risk-neutral migration and default over each step of the paper's tree.

Every state of the market's chain is a rating class of the model. There are S of them, and N nodes in a batch.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lattice.arrays import Floats, Ints
from lattice.deferred import pd
from lattice.display import text_index
from lattice.errors import InputError, note, warn
from lattice.evidence.multipliers import NEUTRAL, Multipliers
from lattice.evidence.timed_chain import TimedChain
from lattice.issuer import implied_premia, timed_chain
from lattice.market import Market
from lattice.ratings.adjustment import implied_recoveries, premia_from_spreads, premium_fault
from lattice.ratings.chain import MemoryStates, RatingChain
from lattice.ratings.matrices.generators import exponential
from lattice.tree.grid import regimes_begun


class GivenMigration:
    """A migration between live states over some steps, before any adjustment.

    Attributes
    ----------
    multipliers : the constant ones of the user's premia and of the evidence; `historical` is the same without them.
    matrix : the given probabilities, if nothing multiplies them and each step is a whole number of their periods.
    """

    def __init__(self, market: Market, steps: Floats, multipliers: Multipliers = NEUTRAL) -> None:
        self.migration, self.multipliers = market.migration, multipliers
        self._chain = market.chain
        matrix, self.period = getattr(self.migration, "matrix", None), getattr(self.migration, "period", 1.0)
        counts = steps / self.period
        whole = multipliers.neutral and np.abs(counts - np.maximum(counts.round(), 1)).max() <= 1e-9
        self.matrix: Floats | None = matrix[:-1, :-1] if matrix is not None and whole else None
        self.historical: GivenMigration = self if multipliers.neutral else GivenMigration(market, steps)
        self._over: dict[tuple[float, MemoryStates], Floats] = {}

    @cached_property
    def generator(self) -> Floats:
        return self.live_generator(self._chain)

    def live_generator(self, chain: RatingChain) -> Floats:
        """(S, S) of a chain under the multipliers."""
        (chain,) = TimedChain(chain, self.multipliers).pieces
        return chain.survival_conditioned - np.diag(chain.default)

    def over(self, step: float, pairs: MemoryStates) -> Floats:
        """Probabilities of moving between live pairs in one step."""
        key, periods = (round(float(step), 12), pairs), round(step / self.period)
        if key not in self._over:
            if self.matrix is None or abs(periods * self.period - step) > 1e-8:
                self._over[key] = exponential(step * pairs.lift(self.generator))
            else:
                self._over[key] = np.linalg.matrix_power(pairs.lift(self.matrix), periods)
        return self._over[key]


class TreeMigration:
    """The market's migration, adjusted as it asks.

    Attributes
    ----------
    method : "none" for a risk-neutral migration, else "paper", "generator" or "default-only".
    at_nodes : whether default probabilities follow each node's spreads.
    varies : whether migration given survival does so too.
    """

    def __init__(self, market: Market, times: Floats, spreads: Floats) -> None:
        """`spreads` is (S,): today's whole spreads over the longest step, which fix the premia."""
        self.market, self.times, self.steps, self.spreads = market, times, np.diff(times), spreads[:, None]
        self.longest = int(self.steps.round(12).argmax())
        shares = market.adjustment.shares(len(market.scale))
        self.shares = None if shares is None else market.chain.curve_weights @ shares[:, None]
        self.recovery = None if market.recovery is None else market.recoveries()[:, None]
        self.historical_default = self.shares is None and market.recovery is None
        self.method, self.at_nodes = self._choose()
        self.varies = self.at_nodes and self.method != "default-only"
        each = np.arange(len(market.chain))
        self.states = MemoryStates(0 * each[None], 0 * each, each, each[None])
        self._in_force = _in_force(market, times)
        self._fixed: dict[tuple[float, GivenMigration], Transition] = {}

    def _choose(self) -> tuple[str, bool]:
        asked = self.market.adjustment
        if self.market.migration.measure == "risk-neutral":
            if asked.method != "auto" or asked.at_nodes or self.shares is not None:
                warn("the migration is already risk-neutral, so the adjustment is not applied")
            return "none", False
        if asked.method in ("fitted", "anchored"):
            raise InputError(
                f'adjustment.method is "{asked.method}", which only the lattice engine offers; use it, or choose '
                '"default-only", "generator" or "paper"'
            )
        if asked.method == "generator" and asked.at_nodes and len(self.market.chain.agencies) > 1:
            raise InputError(
                'with several agencies, "generator" fixes the premia today; set adjustment.at_nodes = false'
            )
        if asked.method in ("paper", "generator"):
            return asked.method, asked.at_nodes
        if self.historical_default:
            note("the market has no recovery or premium share, so default stays historical; no price depends on it")
        return "default-only", (asked.at_nodes or asked.method == "auto") and not self.historical_default

    @property
    def keeps_recovery(self) -> bool:
        """Whether every node has the market's recovery by construction."""
        return self.at_nodes and self.shares is None and self.method != "generator"

    def at(self, level: int, prices: Floats) -> Transition:
        """The step that leaves the nodes with these (1 + S, m, N) zero prices."""
        return Transition(self, level, prices, self._in_force[level]) if self.at_nodes else self.fixed(level)

    def fixed(self, level: int) -> Transition:
        """The step with the premia of today's spreads."""
        key = round(float(self.steps[level]), 12), self._in_force[level]
        if key not in self._fixed:
            self._fixed[key] = Transition(self, level, None, key[1])
        return self._fixed[key]

    @cached_property
    def today(self) -> Transition:
        """A step of the longest length under today's migration, which fixes the premia."""
        if self._in_force[self.longest] is self._in_force[0]:
            return self.fixed(self.longest)
        return Transition(self, self.longest, None, self._in_force[0])

    @cached_property
    def row_premia(self) -> Floats | None:
        """(K,) what scales each rating's intensities, where "generator" fixes the premia today."""
        if self.method != "generator" or self.at_nodes:
            return None
        return implied_premia(self.market, float(self.steps[self.longest]))

    def pairs(self, update: Ints, memory: int, starts: Ints) -> MemoryStates:
        """The pairs of a contract's memory and a state that these steps can reach."""
        if len(update) == 1:
            return self.states
        moves = np.zeros((len(self.states),) * 2)
        for step, given in zip(self.steps, self._in_force, strict=True):
            if self.method == "paper":
                moves += given.over(step, self.states)
            else:
                moves += np.abs(given.generator if given.matrix is None or self.method == "generator" else given.matrix)
        return MemoryStates.reachable(update, moves, memory, starts)

    def describe(self, remembers: bool = False) -> dict[str, str]:
        """The choices made, in words."""
        words = {"adjustment": "none (risk-neutral as given)" if self.method == "none" else self.method}
        if self.method != "none" and not self.historical_default:
            source = "the recovery" if self.shares is None else "the premium share"
            words["premia"] = f"from {source}, {'at each node' if self.at_nodes else 'fixed at the root'}"
        if remembers:
            words["ratings watched"] = "continuously"
            if self.method == "paper":
                words["ratings watched"] = "once a step"
            elif self._in_force[0].matrix is not None and self.method != "generator":
                words["ratings watched"] = f"every {self._in_force[0].period:g} years, the period of the matrix"
        return words

    def by_rating(self) -> pd.DataFrame:
        """Today's figures over one step, the longest. Warns of recoveries outside [0, 1]."""
        today, agreed = self.today, self.market.chain.agreed
        columns = {"spread": self.spreads}
        if self.method != "none":
            columns |= {"historical_default": today.historical, "premium": today.premia}
        recoveries = implied_recoveries(self.spreads, today.default, today.step)
        columns |= {"default_probability": today.default, "implied_recovery": recoveries}
        table, labels = np.hstack(list(columns.values()))[agreed], self.market.scale.labels
        table[~np.isfinite(table)] = np.nan
        _report_today(dict(zip(columns, table.T, strict=True)), np.array(labels))
        return pd.DataFrame(table, text_index(labels, "rating"), text_index(columns))


class Transition:
    """One step of the ratings. An array's node axis has length 1, or is absent, where all nodes are alike."""

    def __init__(self, migration: TreeMigration, level: int, prices: Floats | None, given: GivenMigration) -> None:
        self.migration, self.level, self.prices, self.given = migration, level, prices, given
        self.step = float(migration.steps[level])
        self._survivors: dict[MemoryStates, Floats] = {}

    @cached_property
    def spreads(self) -> Floats:
        """(S, N) the whole spreads that set the premia."""
        if self.prices is None:
            return self.migration.spreads
        return np.log(self.prices[0, 0] / self.prices[1:, 0]) / self.step

    @cached_property
    def historical(self) -> Floats:
        """(S, 1) lambda^P."""
        return _shortfall(self.given.historical.over(self.step, self.migration.states))

    @cached_property
    def premia(self) -> Floats:
        """(S, N) delta of (5.7)."""
        m = self.migration
        if m.method == "none" or (m.method == "default-only" and m.historical_default):
            return np.ones_like(m.spreads)
        if m.row_premia is not None:
            return m.market.chain.curve_weights @ m.row_premia[:, None]
        if m.method == "paper" and self.prices is None and self is not m.today:
            return m.today.premia
        premia = premia_from_spreads(self.spreads, self.historical, self.step, m.recovery, m.shares)
        if m.method != "default-only":
            for state, node in np.argwhere(~(np.isfinite(premia) & (premia >= 0))):
                label, spread = m.market.chain.labels[state], self.spreads[state, node]
                raise premium_fault(label, spread, premia[state, node], *self._span)
        return premia

    @cached_property
    def default(self) -> Floats:
        """(S, N) lambda."""
        m = self.migration
        if m.method != "default-only":
            return _shortfall(self._live)
        if m.shares is not None or m.recovery is None:
            default = self.premia * self.historical
        else:
            default = -np.expm1(-self.spreads * self.step) / (1 - m.recovery)
        if ((default < 0) | (default > 1)).any():
            warn(
                "a spread is negative, or too wide for the recovery, so its default probability is held at 0 or 1; "
                "no price depends on it"
            )
        return default.clip(0, 1)

    def survivors(self, pairs: MemoryStates | None = None) -> Floats:
        """(P, P) or (N, P, P) migration given survival, q_kj / (1 - lambda_k), between `pairs` or else states."""
        m = self.migration
        if self.prices is not None and not m.varies:
            return m.fixed(self.level).survivors(pairs)
        pairs = m.states if pairs is None else pairs
        if pairs not in self._survivors:
            live = self._live if pairs is m.states else self._adjusted(pairs)
            alive = live.sum(axis=-1, keepdims=True)
            for place in np.argwhere(~(alive > 1e-12)):
                raise InputError(
                    f"{self._place(pairs.state[place[-2]])}, default is certain, so there is no migration given "
                    "survival; lower that rating's default probability, or use a shorter step"
                )
            self._survivors[pairs] = live / alive
        return self._survivors[pairs]

    @cached_property
    def inverse(self) -> Floats | None:
        """The inverse of `survivors()`, if it has one. One serves all the nodes that are alike."""
        if self.prices is not None and not self.migration.varies:
            return self.migration.fixed(self.level).inverse
        with suppress(np.linalg.LinAlgError):
            inverse = np.asarray(np.linalg.inv(self.survivors()), dtype=float)
            if np.abs(inverse).max() < 1e12:
                return inverse
        return None

    @cached_property
    def _live(self) -> Floats:
        return self._adjusted(self.migration.states)

    def _adjusted(self, pairs: MemoryStates) -> Floats:
        m = self.migration
        if m.method in ("none", "default-only"):
            return self.given.over(self.step, pairs)
        if m.row_premia is not None:
            return exponential(
                self.step * pairs.lift(self.given.live_generator(self.given.migration.chain(m.row_premia)))
            )
        premia = self.premia[pairs.state].T[:, :, None]
        premia = premia[0] if self.prices is None else premia
        if m.method == "generator":
            return exponential(self.step * premia * pairs.lift(self.given.generator))
        given, identity = self.given.over(self.step, m.states), np.eye(len(pairs))
        staying = 1 + self.premia * (np.diag(given)[:, None] - 1)
        for state, node in np.argwhere(staying < 0):
            raise InputError(
                f"{self._place(state)}, the premium {self.premia[state, node]:.4g} makes (5.6) give the probability "
                f'{staying[state, node]:.4g} of keeping the rating; set adjustment.method = "default-only" or '
                '"generator", or use a shorter step'
            )
        return identity + premia * (pairs.lift(given) - identity)

    @property
    def _span(self) -> tuple[float, float]:
        return float(self.migration.times[self.level]), float(self.migration.times[self.level + 1])

    def _place(self, state: int) -> str:
        start, end = self._span
        return f"at time {start:g}, for maturity {end:g} and rating {self.migration.market.chain.labels[state]}"


def _in_force(market: Market, times: Floats) -> list[GivenMigration]:
    """Each step's migration: its regime's, under the multipliers' mean over the step. Equal ones are one object."""
    later = {regime.start: regime.migration for regime in market.regimes if regime.migration is not None}
    markets = [market, *(replace(market, migration=migration, regimes=()) for migration in later.values())]
    steps, multipliers = np.diff(times), timed_chain(market).multipliers
    if not later and multipliers.neutral:
        return [GivenMigration(market, steps)] * len(steps)
    begun = regimes_begun(list(later), times)
    shares = np.diff(np.append(multipliers.edges, np.inf).clip(times[:-1, None], times[1:, None])) / steps[:, None]
    made: dict[tuple[int, bytes], GivenMigration] = {}
    found = []
    for regime, mean in zip(begun.tolist(), np.tensordot(shares, multipliers.values - 1, 1) + 1, strict=True):
        key = regime, mean.round(12).tobytes()
        if key not in made:
            made[key] = GivenMigration(markets[regime], steps[begun == regime], Multipliers(np.zeros(1), mean[None]))
        found.append(made[key])
    return found


def _shortfall(live: Floats) -> Floats:
    """(S, N) default probabilities, with rounding taken for the 0 that it is."""
    default = np.atleast_2d(1 - live.sum(axis=-1)).T
    return np.where(default > 1e-14, default, 0.0)


def _report_today(figures: dict[str, Floats], labels: NDArray[np.str_]) -> None:
    recovery = figures["implied_recovery"]
    outside = ~(np.abs(recovery - 0.5) <= 0.5 + 1e-9) & (figures["spread"] != 0)
    if outside.any():
        values = (
            f"{name} {'none' if np.isnan(value) else format(value, '.3g')}"
            for name, value in zip(labels[outside], recovery[outside], strict=True)
        )
        warn(
            f"today's implied recoveries leave [0, 1] ({', '.join(values)}): the default probabilities cannot explain "
            "these spreads; prices use the spreads"
        )
    if "premium" in figures and np.isnan(figures["premium"]).any():
        names = ", ".join(labels[np.isnan(figures["premium"])])
        note(f"{names} never defaulted in the matrix, so no premium is shown; default follows from the spread alone")

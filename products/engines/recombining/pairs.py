"""The pairs (memory, state) over which options are rolled back: few, and nearly as good as all."""

import math

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.hjm.model import CalibratedModel
from lattice.hjm.rollback import PairChain
from lattice.ratings.chain import MemoryStates
from products.claims.claim import Claim
from products.engines.recombining.coupons import reachable_pairs

DROPPED = 2e-4  # the probability of the pairs that are left out, at four steps a year
SOME_PAIRS = 30  # up to which all are kept apart
_MOST_MERGED = 600  # beyond, dense steps would cost more than merging saves


def pair_chain(claim: Claim, model: CalibratedModel, start: int, dropped: float) -> PairChain:
    """The pairs within reach, less the least likely, whose greatest probabilities sum to at most `dropped`.

    Where a claim treats the agencies alike, pairs that differ only in which agency gives which rating are merged.
    """
    # Without memory, the few states that cannot be reached cost less than a search for them.
    if len(claim.update) == 1 and len(model.process.chain) <= SOME_PAIRS:
        return PairChain(MemoryStates.memoryless(len(model.process.chain)))
    pairs = reachable_pairs(claim.update, claim.memory, model, np.array([start]))
    if len(pairs) <= SOME_PAIRS or not dropped:
        return PairChain(pairs)
    horizon, twins = math.ceil(claim.maturity), _twins(claim, model)

    def find() -> PairChain:
        kept = _weighty(pairs, model, int(pairs.enter(claim.memory, start)), horizon, dropped)
        return _merged(kept, model, int(kept.enter(claim.memory, start)), horizon, twins)

    key = "weighty", claim.update.tobytes(), claim.memory, start, horizon, dropped, twins.tobytes()
    return model.memo.get(key, find)


def _weighty(pairs: MemoryStates, model: CalibratedModel, today: int, horizon: int, dropped: float) -> MemoryStates:
    most = model.process.migration.distributions(today, np.linspace(0, horizon, 9)[1:], pairs).max(axis=0)
    most[today] = 1.0
    order = np.argsort(most, kind="stable")
    kept = np.sort(order[most[order].cumsum() > dropped])
    position = np.full(pairs.position.shape, -1)
    position[pairs.memory[kept], pairs.state[kept]] = np.arange(len(kept))
    return MemoryStates(pairs.update, pairs.memory[kept], pairs.state[kept], position)


def _twins(claim: Claim, model: CalibratedModel) -> Ints:
    """(S,) the first state with the same ratings in any order; the state itself if the order matters to anything."""
    chain, market = model.process.chain, model.market
    ratings = np.sort(chain.grades, axis=1) @ len(chain.scale) ** np.arange(chain.grades.shape[1])
    _, firsts, kinds = np.unique(ratings, return_index=True, return_inverse=True)
    tables: list[Floats] = [claim.rates, claim.update.astype(float), chain.curve_weights.T]
    tables += [right.allowed.astype(float) for right in claim.exercises if right.allowed is not None]
    tables += [market.recoveries(claim.seniority)] if market.recovers_face else []
    alike = all(np.abs(table[..., firsts[kinds]] - table).max() < 1e-12 for table in tables)
    return firsts[kinds] if alike else np.arange(len(chain))


def _merged(pairs: MemoryStates, model: CalibratedModel, today: int, horizon: int, twins: Ints) -> PairChain:
    """A merged pair moves as its members do on average, each weighted by its probability in that piece of time."""
    _, firsts, kinds = np.unique(pairs.memory * len(twins) + twins[pairs.state], return_index=True, return_inverse=True)
    if len(firsts) == len(pairs) or len(firsts) > _MOST_MERGED:
        return PairChain(pairs)
    timed, members = model.process.migration, np.eye(len(firsts))[kinds]
    ends = np.append(timed.edges[timed.edges < horizon], horizon)
    generators = []
    for piece, chances in enumerate(timed.distributions(today, (ends[:-1] + ends[1:]) / 2, pairs) + 1e-30):
        weights = members.T * chances / (chances @ members)[:, None]
        generators.append(weights @ (timed.generator(piece, pairs) @ members))
    position = np.where(pairs.position < 0, -1, kinds[pairs.position])
    return PairChain(
        MemoryStates(pairs.update, pairs.memory[firsts], pairs.state[firsts], position), np.array(generators)
    )

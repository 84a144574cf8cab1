"""The `markov` engine on 17 x 17 joint ratings, against QuantLib's callable tree."""

from dataclasses import replace

import numpy as np

from lattice.errors import collecting
from lattice.market import Market
from lattice.ratings.joint import JointMigration
from lattice.ratings.matrices.generators import balanced
from lattice.ratings.migration import Migration
from products.claims.bond import Bond
from products.contracts.coupons import Coupon, Step
from products.engines.markov.monte_carlo import MarkovMonteCarlo
from products.measures.prices import price
from validation.benchmarks.quantlib_peer import callable_tree_seconds
from validation.benchmarks.timing import Measurement, best_time

# A step that stays once both agencies have cut below A-, so the bond needs a memory.
BOND = Bond(
    maturity=10,
    frequency=2,
    coupon=Coupon(rate=0.06, steps=(Step(below="A-", add=0.005, agencies="both", step_down=False),)),
    rating={"sp": "A-", "moodys": "Baa1"},
)


def two_agency_market(market: Market) -> Market:
    """A one-agency market with an illustrative second agency, which downgrades 10% more and upgrades 10% less."""
    sp = Migration.from_generator(market.scale, market.migration.generator, measure=market.migration.measure)
    rates = 1.1 * np.triu(sp.generator, 1) + 0.9 * np.tril(sp.generator, -1)
    moodys = Migration.from_generator(market.scale, balanced(rates), measure=sp.measure)
    return replace(market, migration=JointMigration(sp, moodys, copula=0.8))


def run(market: Market) -> list[Measurement]:
    """Time everything from the two margins to the price: the copula, the chain, the clause and the valuation."""
    with collecting():
        plain = replace(market, spreads=None, issuer_spread=None, recovery=market.recovery or 0.4)
        seconds = best_time(lambda: price(BOND, two_agency_market(plain), engine="markov"), 50)
        joint = two_agency_market(plain)
        exact = price(BOND, joint, engine="markov").results.iloc[0]
        sampled = price(BOND, joint, engine=MarkovMonteCarlo()).results.iloc[0]
    peer, size = callable_tree_seconds(), len(market.scale)
    return [
        Measurement(
            name=f"markov: 10-year bond with memory, {size} x {size} ratings",
            baseline="QuantLib callable tree, 200 steps",
            value=seconds / peer,
            unit="x the time",
            target=5.0,
            at_least=False,
            detail=(
                f"{seconds * 1e3:.1f} ms against {peer * 1e3:.1f} ms, chain building included; price "
                f"{exact['dirty']:.4f}, simulated {sampled['dirty']:.4f} +/- {sampled['stderr']:.4f}"
            ),
        )
    ]

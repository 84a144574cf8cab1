"""One step-up clause under each agency rule, on a joint chain fitted to split ratings and to a CDS curve.

The market, the share of split ratings and the spreads are illustrative.
"""

from dataclasses import replace
from pathlib import Path

import ratinglattice as rl

RATING = "A-/Baa1"

market = rl.read_market(Path(__file__).parent / "markets" / "two-agencies.toml")
market = replace(market, migration=rl.fit_copula(market.migration, 0.4, horizon=5))
fit = rl.fit_measure_change(market, rating=RATING, cds={3: 0.0066, 5: 0.0070, 10: 0.0077})
print(f"alpha = {market.migration.copula:.4f}, a1 = a2 = {fit.a1:.4f}")
print(fit.residuals, end="\n\n")


def clean_price(*steps: rl.Step) -> float:
    bond = rl.Bond(maturity=10, frequency=1, coupon=rl.Coupon(rate=0.055, steps=steps), rating=RATING)
    return rl.price(bond, fit.market).results["clean"].iloc[0]


plain = clean_price()
print(f"Without a clause the bond is worth {plain:.3f}. A step of 50 bp below A- adds:")
for agencies in ("both", "either", "each"):
    for step_down in (True, False):
        value = clean_price(rl.Step(below="A-", add=0.005, agencies=agencies, step_down=step_down)) - plain
        print(f"  {agencies:6} {'with' if step_down else 'without':7} step-down  {value:.3f}")

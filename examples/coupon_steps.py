"""What a coupon step is worth on the paper's tree, by rating and by the way it is written. Terms are illustrative."""

from pathlib import Path

import pandas as pd

import ratinglattice as rl

market = rl.read_market(Path(__file__).parent / "markets" / "letter.toml")
structures = {
    "plain": (),
    "steps down again": (rl.Step(below="BBB", add=0.0125),),
    "for good": (rl.Step(below="BBB", add=0.0125, step_down=False),),
    "for each grade": (rl.Step(below="BBB", add=0.0125, per_notch=True),),
}

prices = pd.DataFrame()
for name, steps in structures.items():
    bond = rl.Bond(maturity=3, frequency=2, coupon=rl.Coupon(rate=0.06, steps=steps))
    prices[name] = rl.price(bond, market, engine="tree").results["clean"]

print("A three-year 6% note, per 100, and what 125 bp below BBB adds to it")
plain = prices.pop("plain")
print(pd.concat([plain, prices.sub(plain, axis=0)], axis=1).round(4))

"""The tree's induction against a simulation that draws the factors, the ratings and the defaults."""

from pathlib import Path

import pandas as pd

import ratinglattice as rl

here = Path(__file__).parent
market = rl.read_market(here / "markets" / "letter.toml")
bond = rl.read_bond(here / "bonds" / "sensitive-3y.toml")

tree = rl.price(bond, market, engine="tree").results
simulated = rl.price(bond, market, engine=rl.MonteCarlo(paths=50_000, seed=1)).results

table = pd.DataFrame({"tree": tree["dirty"], "monte_carlo": simulated["dirty"], "stderr": simulated["stderr"]})
table["z_score"] = (table["monte_carlo"] - table["tree"]) / table["stderr"]
print(table.round(4))

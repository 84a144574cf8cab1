"""Senior tranches of a pool with interacting ratings, with and without importance sampling. All is illustrative."""

from dataclasses import replace
from pathlib import Path

import ratinglattice as rl

file = rl.read_pool(Path(__file__).parent / "pools" / "migrations.toml")
result = file.price()
print(result.results[["spread", "spread_stderr", "upfront"]], end="\n\n")

# A default costs 1.5% of this pool, so the 21st is the first to reach a tranche that attaches at 30%.
senior = rl.Tranche(0.30, 0.45)
for tail in (None, 21):
    row = rl.price_swaps(senior, file.pool, replace(result.model, tail=tail), file.rates).iloc[0]
    print(f"{senior.label}, tail={tail}: {1e4 * row.spread:.2f} bp, standard error {1e4 * row.spread_stderr:.2f}")

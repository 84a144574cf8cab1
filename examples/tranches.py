"""Calibrate contagion to iTraxx tranches, then price tranches that are not quoted."""

from pathlib import Path

import ratinglattice as rl

itraxx = rl.read_pool(Path(__file__).parent / "pools" / "itraxx-2004.toml")
result = itraxx.price([rl.Tranche(0.04, 0.05), rl.Tranche(0.05, 0.10), rl.Tranche(0.22, 1.0, amortise=True)])
assert result.fit is not None
print(result.fit.residuals)
print((1e4 * result.results["spread"]).rename("spread (bp)"))
print("Default correlation at five years:", round(result.model.default_correlation(5)[0, 1], 4))

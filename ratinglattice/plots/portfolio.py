"""The loss distribution of a pool, and its correlation skew."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from lattice.portfolio.gauss import BaseCorrelation
from products.portfolio.swaps import Tranche
from ratinglattice.plots.figure import new_figure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ratinglattice.files.pool import PoolResult

_FLOOR = 1e-8
_STYLES: dict[str, dict[str, Any]] = {
    "market": {"color": "black", "markerfacecolor": "none", "markersize": 10},
    "model": {"color": "tab:blue", "markersize": 5},
}


def plot_pool(result: PoolResult, *, correlations: pd.DataFrame | None = None) -> Figure:
    """The loss distribution at maturity, where the model has one, beside the skew of any tranches."""
    tranches = [swap for swap in result.swaps if isinstance(swap, Tranche)]
    has_losses = not isinstance(result.model, BaseCorrelation)
    count = max(has_losses + bool(tranches), 1)
    figure = new_figure(6.0 * count, 4.5)
    panels = figure.subplots(1, count, squeeze=False)[0]
    if has_losses:
        _losses(panels[0], result.loss_distribution(), sorted({each.detach for each in tranches}))
        panels[0].set_title(f"Loss at {result.file.horizon:.3g} years, {result.file.kind}")
    if tranches or not has_losses:
        _skew(panels[-1], result.correlations() if correlations is None else correlations)
    return figure


def _losses(axes: Axes, law: pd.Series, detachments: list[float]) -> None:
    losses = 100 * law.index.to_numpy()
    axes.bar(losses, law.to_numpy(), width=0.8 * losses[1], color="tab:blue", log=True)
    shown = law[law > _FLOOR]
    axes.set_ylim(max(shown.min() / 3, _FLOOR), 1.0)
    axes.set_xlim(-losses[1], 100 * shown.index.max() + losses[1])
    axes.vlines(100 * np.array(detachments), _FLOOR, 1.0, colors="grey", linestyles=":", label="detachments")
    axes.set(xlabel="Loss (% of the pool)", ylabel="Probability")
    if detachments:
        axes.legend(frameon=False, loc="upper right")


def _skew(axes: Axes, correlations: pd.DataFrame) -> None:
    bands = correlations.sort_values(["detach", "attach"]).index.unique()
    for source, rows in correlations.sort_values(["detach", "attach"]).groupby("source", sort=True):
        at, style = bands.get_indexer(rows.index), _STYLES[source]
        axes.plot(at, 100 * rows["base_correlation"], "o-", label=f"base, {source}", **style)
        axes.plot(at, 100 * rows["tranche_correlation"], "s--", label=f"tranche, {source}", **style)
        if rows["second_correlation"].notna().any():
            axes.plot(at, 100 * rows["second_correlation"], "^", label=f"second root, {source}", **style)
    axes.set_xticks(range(len(bands)), list(bands), rotation=45 if len(bands) > 7 else 0)
    axes.set(title="Implied Gauss-copula correlation", xlabel="Tranche", ylabel="Correlation (%)", ylim=(0, 104))
    axes.set_xlim(-0.4, len(bands) - 0.6)
    axes.legend(frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3)

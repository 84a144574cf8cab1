"""The loss distribution of a pool, and its correlation skew."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from lattice.deferred import pd
from lattice.errors import InputError
from lattice.portfolio.copulas.gauss import BaseCorrelation
from products.contracts.swaps import Tranche
from ratinglattice.files.pools.reading import PoolResult
from ratinglattice.plots.style import BLUE, GREY, ORANGE, panels, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLOOR = 1e-8
_STYLES: dict[str, dict[str, Any]] = {
    "market": {"color": ORANGE, "markerfacecolor": "none", "markersize": 10},
    "model": {"color": BLUE, "markersize": 5},
}


def plot_pool(result: PoolResult, *, correlations: pd.DataFrame | None = None) -> Figure:
    """Draw the loss distribution at maturity, where the model has one, beside the skew of any tranches.

    Parameters
    ----------
    result
        From `read_pool(...).price()`.
    correlations
        `result.correlations()`, if they are at hand already.

    Returns
    -------
    matplotlib.figure.Figure
        One or two panels.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> len(rl.plot_pool(rl.read_pool("examples/pools/basket.toml").price()).axes)
    1
    """
    if not isinstance(result, PoolResult):
        raise InputError(f"result is of type {type(result).__name__}; give that of read_pool(...).price()")
    tranches = [swap for swap in result.swaps if isinstance(swap, Tranche)]
    has_losses = not isinstance(result.model, BaseCorrelation)
    count = max(has_losses + bool(tranches), 1)
    figure, axes = panels([6.0] * count, 4.5)
    if has_losses:
        _losses(axes[0], result.loss_distribution(), sorted({each.detach for each in tranches}))
        title = f"Loss at {result.file.horizon:.3g} years, {result.file.kind}"
        tidy(axes[0], title, "Loss (% of the pool)", "Probability")
    if tranches or not has_losses:
        _skew(axes[-1], result.correlations() if correlations is None else correlations)
    return figure


def _losses(axes: Axes, law: pd.Series, detachments: list[float]) -> None:
    losses = 100 * law.index.to_numpy()
    axes.bar(losses, law.to_numpy(), width=0.8 * losses[1], color=BLUE, log=True)
    shown = law[law > _FLOOR]
    axes.set_ylim(max(shown.min() / 3, _FLOOR), 1.0)
    axes.set_xlim(-0.6 * losses[1], 100 * shown.index.max() + 0.6 * losses[1])
    axes.vlines(100 * np.array(detachments), _FLOOR, 1.0, colors=GREY, linestyles=":", label="detachments")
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
    tidy(axes, "Implied Gauss-copula correlation", "Tranche", "Correlation (%)")
    axes.set(xlim=(-0.4, len(bands) - 0.6), ylim=(0, 104))
    axes.legend(frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3)

"""A bond's price by rating, its coupon's distribution, its exercise region and its tree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal, cast

import numpy as np

from lattice.curves.quotes import check_choice
from lattice.errors import InputError, collecting
from lattice.hjm.model import CalibratedModel
from lattice.market import Market
from lattice.tree.grid import tree_times
from products.claims.bond import Bond
from products.engines.base import Engine, model_of
from products.engines.recombining.engine import Lattice
from products.engines.tree.flows import claim_dates
from products.measures.exercise_region import ExerciseRegion, exercise_regions
from products.measures.pricing import Pricing, Rating, prepare
from ratinglattice.plots.figure import new_figure
from ratinglattice.plots.style import BLUE, GREY, ORANGE, panels, rating_ticks, tidy
from ratinglattice.plots.tree import draw_tree

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Picture = Literal["all", "prices", "coupons", "exercise", "tree"]
_MOST_NAMED = 10  # coupon rates in a legend; more take a colour bar
_MOST_TREE_PERIODS = 4  # for a tree that was not asked for by name
_SEEN = 1e-4  # the least probability of a coupon rate that is worth a colour


def plot_bond(
    bond: Bond,
    market: Market | CalibratedModel,
    *,
    picture: Picture = "all",
    engine: str | Engine = "auto",
    rating: Rating = None,
) -> Figure:
    """Draw a bond's price by rating, its coupon over time, where it is called or put, or its tree.

    The coupon's bands are pricing probabilities given survival, without calls and puts; a floater shows its margin.
    The region of exercise is for the first date a year or more away, or else the last. Its shade is the chance of
    exercise over the spread factor, a clause with memory is shown for an issuer that went straight to each rating, and
    a rating out of reach is hatched. The tree shows up to five dates, for as long as a date has at most 16 nodes.

    Parameters
    ----------
    bond : Bond
        The terms.
    market : Market or CalibratedModel
        As for `price`.
    picture : {"all", "prices", "coupons", "exercise", "tree"}
        "all" draws those that apply.
    engine : str or engine
        As for `price`.
    rating : str or dict, optional
        The issuer's. With none, the coupons are those of the middle rating.

    Returns
    -------
    matplotlib.figure.Figure
        Made without pyplot, so it needs no display.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> bond = rl.Bond(maturity=2, coupon=rl.Coupon(rate="6%"))
    >>> figure = rl.plot_bond(bond, rl.read_market("examples/markets/letter.toml"), picture="prices")
    >>> len(figure.axes)
    1
    """
    check_choice("picture", picture, Picture)
    if not isinstance(bond, Bond):
        raise InputError(f"the contract is a {type(bond).__name__}; only a Bond can be drawn")
    new_figure()
    with collecting(forward=True):
        pricing = prepare(
            bond, market, engine="tree" if (picture, engine) == ("tree", "auto") else engine, rating=rating
        )
        return draw_bond(bond.rated(rating), pricing, pictures(picture, pricing))


def pictures(picture: str, pricing: Pricing) -> list[str]:
    """The names that a choice of picture stands for."""
    check_choice("picture", picture, Picture)
    return applicable(pricing) if picture == "all" else [picture]


def draw_bond(bond: Bond, pricing: Pricing, names: list[str]) -> Figure:
    """The named pictures side by side; a tree comes last."""
    drawers = [drawer for name in names for drawer in _drawers(name, bond, pricing)]
    widths = [7.8 if len(drawers) == 1 else 5.0] * len(drawers)
    if "tree" in names:
        widths[-1] = 7.8
    figure, places = panels(widths, 5.4 if "tree" in names else 4.4)
    for axes, draw in zip(places, drawers, strict=True):
        draw(axes)
    return figure


def _drawers(name: str, bond: Bond, pricing: Pricing) -> list[Callable[[Axes], None]]:
    """What fills each of a picture's panels."""
    if name == "exercise":
        return [partial(_exercise, region=region, labels=pricing.market.scale.labels) for region in _regions(pricing)]
    return [partial({"prices": _prices, "coupons": _coupons, "tree": draw_tree}[name], bond=bond, pricing=pricing)]


def applicable(pricing: Pricing) -> list[str]:
    claim, source = pricing.claim, pricing.source
    later = any(right.end > 1e-6 and right.start < claim.maturity - 1e-6 for right in claim.exercises)
    applies = {
        "prices": True,
        "coupons": claim.follows_rating,
        "exercise": later and isinstance(source, CalibratedModel) and source.process.dynamics.sigma >= 1e-6,
        "tree": _small_tree(pricing),
    }
    return [name for name, wanted in applies.items() if wanted]


def _small_tree(pricing: Pricing) -> bool:
    abilities = pricing.engine.abilities
    if not abilities.dates_set_steps or abilities.simulated or len(pricing.market.scale) > 3:
        return False
    times = tree_times(pricing.market, claim_dates(pricing.claim), getattr(pricing.engine, "step", None))
    return len(times) <= _MOST_TREE_PERIODS + 1


def _central(pricing: Pricing) -> int:
    return int(pricing.starts[len(pricing.starts) // 2])


def _prices(axes: Axes, bond: Bond, pricing: Pricing) -> None:
    market, source = pricing.market, pricing.source
    if market.issuer_spread is not None:  # it belongs to today's rating alone
        market = replace(market, issuer_spread=None)
        source = source.recalibrated(market) if isinstance(source, CalibratedModel) else market
    every = Pricing(pricing.claim, pricing.engine, source, market.chain.agreed)
    lines = [("this bond", pricing.claim, BLUE, "o-")]
    if pricing.claim.exercises:
        lines.append(("without calls and puts", replace(pricing.claim, exercises=()), GREY, "^:"))
    if bond.rating_linked:
        plain = bond.without_clause().claim(market.chain, market.date)
        lines.append(("without the rating clause", plain, ORANGE, "s--"))
    for order, (name, claim, colour, style) in enumerate(lines):
        priced = replace(every, claim=claim)
        clean = priced.value().values - priced.accrued()
        axes.plot(clean, style, color=colour, label=name, markersize=4, linewidth=1.4, zorder=5 - order)
    if len(pricing.starts) == 1 and len(market.scale) > 1:
        place, clean = market.chain.grades[pricing.starts[0]].mean(), pricing.value().values - pricing.accrued()
        axes.plot([place], clean, "ko", label="the issuer today", markersize=11, markerfacecolor="none", zorder=6)
    rating_ticks(axes, market.scale.labels)
    axes.legend(frameon=False, fontsize="small")
    tidy(axes, "Price by rating", "Rating today", "Clean price per 100")


def _coupons(axes: Axes, bond: Bond, pricing: Pricing) -> None:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    claim, start = pricing.claim, _central(pricing)
    if not claim.follows_rating:
        raise InputError('no coupon of this bond depends on the rating, so there is no distribution; draw "prices"')
    chances = pricing.coupon_states(len(pricing.starts) // 2)
    rates, which = np.unique(np.round(100 * claim.rates, 8), return_inverse=True)
    which = which.reshape(len(chances), -1)
    law = np.array([np.bincount(own, each.ravel(), len(rates)) for own, each in zip(which, chances, strict=True)]).T
    seen = law.max(axis=1) >= _SEEN
    rates, tops = rates[seen], 100 * law[seen].cumsum(axis=0)
    shades, named = ListedColormap(colormaps["YlGnBu"](np.linspace(0.15, 0.95, 256))), len(rates) <= _MOST_NAMED
    scale, edges = Normalize(rates[0], rates[-1]), np.maximum(claim.times, 0.0)
    colours = shades(np.linspace(0, 1, len(rates)) if named else scale(rates))
    for rate, top, colour in reversed(list(zip(rates, tops, colours, strict=True))):
        axes.stairs(top, edges, fill=True, color=colour, label=f"{rate:g}%", linewidth=0)
    what = "Margin" if claim.floating is not None else "Coupon"
    if named:
        axes.legend(title=what, frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    else:
        axes.figure.colorbar(ScalarMappable(scale, shades), ax=axes, label=f"{what} (%)", fraction=0.05, pad=0.02)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 100))
    title = f"{what} over time, from {pricing.market.chain.labels[start]}"
    tidy(axes, title, "Years", "Pricing probability, given survival (%)", grid=False)


def _regions(pricing: Pricing) -> list[ExerciseRegion]:
    if not pricing.claim.exercises:
        raise InputError('the bond has no call or put, so there is no region of exercise; draw "prices"')
    if not isinstance(pricing.source, CalibratedModel):
        raise InputError(
            f"the region of exercise is found on the lattice, not by {pricing.engine.name}; use --engine lattice"
        )
    engine = cast(Lattice, pricing.engine) if pricing.engine.abilities.refinable else Lattice()
    model = model_of(pricing.own_source(len(pricing.starts) // 2))
    return exercise_regions(pricing.claim, model, _central(pricing), engine)


def _exercise(axes: Axes, region: ExerciseRegion, labels: tuple[str, ...]) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    shades = LinearSegmentedColormap.from_list(region.kind, ["white", BLUE if region.kind == "call" else ORANGE])
    extent = (-0.5, len(labels) - 0.5, 100 * region.rates[0], 100 * region.rates[-1])
    image = axes.imshow(
        100 * region.chances.T,
        shades,
        extent=extent,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        vmin=0,
        vmax=100,
    )
    axes.figure.colorbar(image, ax=axes, label=f"Chance of a {region.kind}, over spreads (%)", fraction=0.05, pad=0.02)
    for rating in np.flatnonzero(np.isnan(region.chances[:, 0])):
        axes.axvspan(rating - 0.5, rating + 0.5, facecolor="none", edgecolor=GREY, hatch="//", linewidth=0)
    axes.axhline(100 * region.rates.mean(), color="black", linewidth=0.8, linestyle="--", label="mean rate")
    axes.legend(fontsize="small", loc="upper right" if region.kind == "call" else "lower left", edgecolor="none")
    rating_ticks(axes, labels)
    title = f"{region.kind.capitalize()} region at year {region.time:.3g}"
    tidy(axes, title, "Rating then", "Default-free short rate (%)", grid=False)

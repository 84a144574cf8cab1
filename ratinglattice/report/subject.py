"""What was validated, as the page shows it: a bond on a market, or a pool."""

from __future__ import annotations

import datetime
import shlex
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lattice.curves.volatility import Volatility
from lattice.deferred import pd
from lattice.ratings.issuer import parse_rating
from products.claims.bond import Bond
from products.claims.claim import SAME_TIME, Claim, Exercise
from products.contracts.wording import assumptions_in_words, terms_in_words
from products.measures.prices import PriceResult
from products.measures.pricing import Pricing, Rating
from products.measures.risk.bounds import describe_bounds
from ratinglattice.plots.bond import applicable, draw_bond
from ratinglattice.plots.market import plot_curves, plot_migration
from ratinglattice.plots.portfolio import plot_pool
from ratinglattice.report.assumptions import assumptions, pool_assumptions
from ratinglattice.report.provenance import Input

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ratinglattice.files.pools.reading import PoolResult

_PRICES = "Prices are per 100 of face, at settlement. Yields and spreads are fractions."
_SWAP_PRICES = "Legs and upfronts are fractions of notional, and spreads are fractions a year."


class Subject(NamedTuple):
    """The parts of the page that depend on what was validated.

    Attributes
    ----------
    roles : the files that it needs; each of them is missing where Python passed an object.
    terms, facts : in words as they were written, and in figures as the engine received them.
    prices : tables by the sentence that introduces each.
    bounds : what the clause's bounds range over.
    drawers : the pictures, by title.
    flags : those that repeat the run, besides the files, the paths and the seed.
    """

    roles: tuple[str, ...]
    date: datetime.date | None
    terms: list[str]
    facts: Mapping[str, str]
    prices: Mapping[str, pd.DataFrame]
    market: Mapping[str, str]
    assumptions: list[str]
    drawers: Mapping[str, Callable[[], Figure]]
    flags: Mapping[str, object]
    bounds: str = ""

    def command(self, inputs: tuple[Input, ...], settings: Mapping[str, str]) -> str | None:
        """The command that repeats the run; None unless everything came from files."""
        files = {each.role: str(each.path) for each in inputs}
        if not set(self.roles) <= files.keys():
            return None
        flags = {"--market": files.get("market"), **self.flags}
        flags |= {"--paths": settings["paths"].replace(",", ""), "--seed": settings["seed"]}
        words = [str(word) for pair in flags.items() if pair[1] is not None for word in pair]
        return shlex.join(["ratinglattice", "validate", files[self.roles[0]], *words])


def bond_subject(bond: Bond, pricing: Pricing, price: PriceResult, checked: list[str], rating: Rating) -> Subject:
    """`rating` is the one that replaced the term sheet's, if any did."""
    claim, clean, engine = pricing.claim, price.results["clean"], pricing.engine
    some = f". These are {len(checked)} of the {len(clean)} ratings priced" if len(checked) < len(clean) else ""
    length = "perpetual, valued for" if claim.perpetual else "in"
    facts = {
        "maturity": f"{length} {claim.maturity:.4g} years, then repaying {claim.redemption:.6g}",
        "coupons": _coupons(claim),
        "calls and puts": "; ".join(filter(None, (_rights(claim, kind) for kind in ("call", "put")))) or "none",
        "clean price checked": ", ".join(f"{clean[label]:.4f} if rated {label}" for label in checked) + some,
    }
    prices = {_PRICES: price.results.drop(columns="stderr").reset_index()}
    if price.by_rating is not None:
        prices["The model's figures by rating."] = price.by_rating.reset_index()
    return Subject(
        roles=("bond", "market"),
        date=pricing.market.date,
        terms=terms_in_words(bond),
        facts=facts,
        prices=prices,
        market=_market_facts(pricing),
        assumptions=[*assumptions_in_words(bond), *assumptions(pricing)],
        drawers=_drawers(bond, pricing),
        flags={
            "--engine": engine.name,
            "--rating": rating if rating is None or isinstance(rating, str) else parse_rating(rating),
            "--steps-per-year": getattr(engine, "steps_per_year", None),
            "--step": getattr(engine, "step", None),
        },
        bounds=describe_bounds(pricing.market, engine.calibrated),
    )


def pool_subject(result: PoolResult) -> Subject:
    file, fitted = result.file, "as given" if result.fit is None else "fitted to the market's quotes"
    swaps = ", ".join(dict.fromkeys(swap.label for swap in result.swaps))
    return Subject(
        roles=("pool",),
        date=file.date,
        terms=[
            f"Swaps on a pool of {len(file.pool):,} names: {swaps}.",
            f"The model is {file.kind}, with its parameters {fitted}.",
        ],
        facts={"longest maturity": f"{file.horizon:.4g} years", "market quotes": str(len(file.quotes))},
        prices={_SWAP_PRICES: result.results.dropna(axis=1, how="all").reset_index()},
        market={"names": str(len(file.pool))},
        assumptions=pool_assumptions(file.kind),
        drawers={"The pool": lambda: plot_pool(result)},
        flags={},
    )


def _coupons(claim: Claim) -> str:
    low, high = (f"{100 * rate:.6g}%" for rate in (claim.rates.min(), claim.rates.max()))
    if claim.floating is None and not claim.rates.any():
        return "none"
    words = f"{np.count_nonzero(claim.fractions)} to come, at {low if low == high else f'{low} to {high}'}"
    if claim.floating is not None:
        words += f", {np.count_nonzero(claim.floating)} of them with the index on top"
    if claim.follows_rating:
        when = "day by day" if claim.immediate else f"at the {'end' if claim.backdated else 'start'} of each period"
        words += f", set by the rating {when}"
    return words + (", with memory of earlier ratings" if len(claim.update) > 1 else "")


def _rights(claim: Claim, kind: str) -> str:
    """Rights of one sort are described together, from the first to the last."""
    sorts: dict[str, list[Exercise]] = {}
    for right in claim.exercises:
        marks = {
            " or the make-whole amount": right.make_whole is not None,
            ", after an event": right.intensity is not None,
            ", after a downgrade": right.allowed is not None,
            ", on a part of the bond": right.share < 1,
        }
        if right.kind == kind:
            sorts.setdefault("".join(mark for mark, present in marks.items() if present), []).append(right)
    found = []
    for sort, rights in sorts.items():
        first, last = min(right.start for right in rights), max(right.end for right in rights)
        when = f"at {first:.4g} years" if last - first < SAME_TIME else f"from {first:.4g} to {last:.4g} years"
        low, high = min(right.price for right in rights), max(right.price for right in rights)
        found.append(f"{kind} {when}, at {low:g}{'' if low == high else f' to {high:g}'}{sort}")
    return "; ".join(found)


def _market_facts(pricing: Pricing) -> dict[str, str]:
    market = pricing.market
    found: dict[str, object] = {"ratings": len(market.scale), "states": len(market.chain)}
    as_used = market if pricing.engine.abilities.curves else replace(market, spreads=None)
    found["recovery"] = as_used.recovery_in_words()
    if pricing.engine.abilities.curves and isinstance(market.volatility, Volatility):
        found |= {f"volatility.{key}": value for key, value in asdict(market.volatility).items()}
    return {key: f"{value:g}" if isinstance(value, float) else str(value) for key, value in found.items()}


def _drawers(bond: Bond, pricing: Pricing) -> dict[str, Callable[[], Figure]]:
    names = applicable(pricing)
    return {
        "The bond": lambda: draw_bond(bond, pricing, [name for name in names if name != "tree"]),
        **({"The tree": lambda: draw_bond(bond, pricing, ["tree"])} if "tree" in names else {}),
        "The market's curves": lambda: plot_curves(pricing.source),
        "The migration, as given": lambda: plot_migration(pricing.market),
    }

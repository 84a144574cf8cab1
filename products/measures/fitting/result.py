"""Fit curves to a list of priced bonds, and lay out the result."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lattice.curves.curve import Curve
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, collecting, note, progress, suggest, warn
from lattice.hjm.calibration import BP
from lattice.market import Market
from products.engines.base import Source, market_of
from products.measures.fitting.issuers import VAGUE, IssuerFit
from products.measures.fitting.valuer import Prepared, QuotedBond, as_priced, prepared
from products.measures.pricing import prepare, running_value
from products.measures.risk.bounds import bounds_of
from products.measures.risk.report import plain_claim

MAX_BONDS = 50_000
UNNAMED = "issuer"
CLAUSE_COLUMNS = ("market_bp", "stderr_bp", "model_bp", "low_bp", "high_bp", "downgrade_multiplier", "reached")
_LISTED = 5
_FEW = 20  # bonds, below which a link between price and miss is not looked for


@dataclass(frozen=True, eq=False, repr=False)
class PriceFit(Shown):
    """Spread curves fitted to bond prices. A miss is the bond's z-spread less the fit's, so a cheap bond's is positive.

    Attributes
    ----------
    results : a row for each bond: id, issuer, rating, years, its clean `price` and `model_price`, `spread_bp`,
        `residual_bp`, `held_out_bp` (the miss when it is fitted from the others), `outlier`, the running value of its
        clause in the model and at the market's quote (`clause_bp`, `market_clause_bp`), and `error`.
    issuers : by issuer: its bonds, its five-year spread, and the root mean squares of both misses.
    clauses : by issuer with plain and rating-linked bonds: the market's mean quote for the clause with its standard
        error, the model's value and bounds, and the `downgrade_multiplier` at which the model gives the quote.
    issuer_curves, rating_curves : spreads over the default-free curve, by name.
    tenors : the maturities at which the curves' zero spreads define them.
    recovery : what the fit assumed. The curves price the bonds only under the same assumption.
    """

    results: pd.DataFrame
    issuers: pd.DataFrame
    clauses: pd.DataFrame
    issuer_curves: Mapping[str, Curve]
    rating_curves: Mapping[str, Curve]
    tenors: tuple[float, ...]
    recovery: str
    date: datetime.date | None = None
    messages: tuple[str, ...] = ()

    def issuer_named(self, name: str) -> str:
        """The issuer whose name is `name`, or is the only one to hold it, in any letter case."""
        word, names = str(name).strip().casefold(), list(self.issuer_curves)
        found = [own for own in names if own.casefold() == word] or [own for own in names if word in own.casefold()]
        if len(found) == 1:
            return found[0]
        remedy = f"choose one of {_listed(found)}" if found else suggest(str(name), names)[:300]
        raise InputError(f"{len(found) or 'no'} issuers are named '{name}'; {remedy}")

    def only(self, issuer: str) -> PriceFit:
        """The part of the fit that concerns one issuer; see `issuer_named`."""
        name = self.issuer_named(issuer)
        return replace(
            self,
            results=self.results[self.results["issuer"] == name],
            issuers=self.issuers.loc[[name]],
            clauses=self.clauses[self.clauses.index == name],
            issuer_curves={name: self.issuer_curves[name]},
        )

    def spreads(self, *, by_rating: bool = False) -> pd.DataFrame:
        """The issuers' or the ratings' zero spreads in bp, by tenor, as a market file reads them."""
        curves = self.rating_curves if by_rating else self.issuer_curves
        rows = [curve.zero_rate(self.tenors) / BP for curve in curves.values()]
        index = pd.Index(list(curves), name="rating" if by_rating else "issuer")
        return pd.DataFrame(rows, index, [f"{tenor:g}y" for tenor in self.tenors])

    def _facts(self) -> dict[str, Any]:
        return {
            "bonds": len(self.results),
            "held-out rms": f"{rms(self.results['held_out_bp']):.1f} bp",
            "recovery": self.recovery,
            "issuers": self.issuers.round(1),
            "clauses": self.clauses.drop(columns="remark").round(2) if len(self.clauses) else None,
        }


def rms(values: pd.Series) -> float:
    return math.sqrt((values**2).mean())


def fit_bonds(
    rows: Sequence[QuotedBond | tuple[str, str | None, str]],
    source: Source,
    *,
    clause_evidence: bool = True,
    bounds: bool = True,
) -> PriceFit:
    """Fit the bonds. A row that could not be read is its id, its issuer and its problem."""
    market = market_of(source)
    with collecting(forward=True) as messages:
        errors = {at: row[2] for at, row in enumerate(rows) if not isinstance(row, QuotedBond)}
        bonds = _prepared({at: row for at, row in enumerate(rows) if isinstance(row, QuotedBond)}, market, errors)
        while True:
            bonds, names, groups = _grouped(bonds, market, errors)
            fitted = IssuerFit(list(bonds.values()), groups, source, clause_evidence)
            errors |= {list(bonds)[at]: problem for at, problem in fitted.valuer.problems.items()}
            if not fitted.valuer.problems:
                break
        results = pd.DataFrame(_columns(fitted, names), list(bonds))
        clauses = [
            _clause(fitted, results, int(group), names[group], bounds) for group in np.flatnonzero(fitted.quoted)
        ]
        results = results.reindex(range(len(rows)))
        results.insert(0, "id", [row[0] for row in rows])
        results["issuer"] = results["issuer"].fillna(pd.Series([row[1] for row in rows]))
        results["outlier"] = results["outlier"].eq(True)
        results["error"] = pd.Series(errors, dtype=object).reindex(results.index)
        ratings = fitted.rating_curves()
        _report(results, fitted)
    curves = {name: fitted.curve(group) for group, name in enumerate(names)}
    squares = results.assign(square=results["residual_bp"] ** 2, held=results["held_out_bp"] ** 2)
    by_issuer = squares.dropna(subset="residual_bp").groupby("issuer", sort=False)
    issuers = pd.DataFrame(
        {
            "bonds": by_issuer.size(),
            "spread_5y_bp": {name: float(curve.zero_rate(5.0)) / BP for name, curve in curves.items()},
            "rms_bp": by_issuer["square"].mean() ** 0.5,
            "held_out_rms_bp": by_issuer["held"].mean() ** 0.5,
            "outliers": by_issuer["outlier"].sum(),
        },
        pd.Index(names, name="issuer"),
    )
    table = pd.DataFrame(clauses, columns=["issuer", "plain", "linked", *CLAUSE_COLUMNS, "remark"]).set_index("issuer")
    recovery = "of market value" if market.recovery is None else market.recovery_in_words()
    tenors = tuple(fitted.valuer.flows.tenors.tolist())
    return PriceFit(results, issuers, table, curves, ratings, tenors, recovery, market.date, tuple(map(str, messages)))


def _prepared(quotes: dict[int, QuotedBond], market: Market, errors: dict[int, str]) -> dict[int, Prepared]:
    bonds, prices = {}, [quote.clean for quote in quotes.values() if quote.clean > 0]
    if prices and (max(prices) < 2 or min(prices) > 400):
        raise InputError(f"the prices run from {min(prices):g} to {max(prices):g}; give them per 100 of face")
    for done, (at, quote) in enumerate(quotes.items()):
        progress("reading terms", done, len(quotes))
        try:
            bonds[at] = prepared(quote, market)
            if not (math.isnan(quote.clean) or (quote.clean > 0 and 0 < quote.clean + bonds[at].accrued < 1e4)):
                raise InputError(f"the price is {quote.clean:g}; give it clean, per 100 of face")
        except InputError as error:
            errors[at] = str(error)
    return bonds


def _grouped(
    bonds: dict[int, Prepared], market: Market, errors: dict[int, str]
) -> tuple[dict[int, Prepared], list[str], Any]:
    """The bonds that can be fitted, the issuers' names, and each bond's issuer. Without issuers, ratings stand in."""
    names = {at: bond.quote.issuer for at, bond in bonds.items() if at not in errors}
    if not any(names.values()):
        names = {at: market.scale.labels[bonds[at].grade] if bonds[at].grade >= 0 else UNNAMED for at in names}
    priced = {name: None for at, name in names.items() if name and not math.isnan(bonds[at].quote.clean)}
    places = {name: group for group, name in enumerate(priced)}
    for at, name in names.items():
        if name not in places:
            errors[at] = f"no bond of {name} has a price; give one" if name else "there is no issuer; give it"
    if not places:
        raise InputError(f"no bond can be fitted: {next(iter(errors.values()), 'there are none')}")
    kept = {at: places[name] for at, name in names.items() if name in places}
    return {at: bonds[at] for at in kept}, list(places), np.array(list(kept.values()))


def _columns(fitted: IssuerFit, names: list[str]) -> dict[str, Any]:
    flows, accrued, priced = fitted.valuer.flows, fitted.valuer.accrued, fitted.priced
    dirty, quoted = fitted.dirty(), np.where(priced, fitted.clean + accrued, 100.0)
    spreads, durations = flows.z_spreads(quoted)
    held_out, outliers = np.full(len(dirty), np.nan), np.zeros(len(dirty), dtype=bool)
    held_out[priced], outliers[priced] = fitted.fit.held_out, fitted.fit.outliers
    unseen = quoted * np.exp((np.nan_to_num(held_out) * durations).clip(-10, 10))
    labels, groups = fitted.market.scale.labels, fitted.groups
    quotes = np.where(fitted.valuer.linked & fitted.quoted[groups], fitted.shares() * fitted.quotes[groups], np.nan)
    return {
        "issuer": [names[group] for group in groups],
        "rating": [labels[bond.grade] if bond.grade >= 0 else None for bond in fitted.bonds],
        "years": flows.maturities,
        "price": fitted.clean,
        "model_price": dirty - accrued,
        "spread_bp": np.where(priced, spreads, np.nan) / BP,
        "residual_bp": np.where(priced, spreads - flows.z_spreads(dirty)[0], np.nan) / BP,
        "held_out_bp": np.where(np.isnan(held_out), np.nan, spreads - flows.z_spreads(unseen)[0]) / BP,
        "outlier": outliers,
        "clause_bp": fitted.valuer.clause_bp.copy(),
        "market_clause_bp": quotes / BP,
    }


def _clause(fitted: IssuerFit, results: pd.DataFrame, group: int, name: str, bounds: bool) -> list[Any]:
    """One issuer's row of `clauses`. In `results`, its clauses get the values that they have before the quote."""
    source, own = fitted.source_of(group), fitted.groups == group
    linked, migration, ranges = own & fitted.valuer.linked, fitted.migrations.get(group), []
    for done, at in enumerate(np.flatnonzero(linked).tolist()):
        progress(f"valuing the clauses of {name}", done, linked.sum())
        with collecting():
            bond = as_priced(fitted.bonds[at].quote.bond, source)
            pricing = prepare(bond, source)
            plain = plain_claim(bond, pricing, None)
            results.loc[results.index[at], "clause_bp"] = running = running_value(pricing, plain)[1][0]
            if bounds and fitted.priced[at]:
                (found,) = bounds_of(pricing, plain, np.array([running]))
                ranges.append((found.low_bp, found.high_bp))
    quote, error = fitted.quotes[group] / BP, fitted.errors[group] / BP
    remark = "the quote is not used as evidence"
    if migration and migration.reached:
        remark = f"the quote needs downgrades at {migration.multiplier:.3g} times their rate"
    elif migration:
        remark = (
            f"no migration reaches the clause's quote of {quote:.1f} bp, since slower or faster downgrades give from "
            f"{migration.lowest_bp:.1f} to {migration.highest_bp:.1f} bp"
        )
        warn(f"{name}: {remark}; its fitted prices hold the rest as a running coupon")
    elif error * BP >= VAGUE:
        warn(f"{name}: its prices tell the value of its clauses only to {error:.0f} bp, so the model's value is used")
    counts = int((own & fitted.priced & ~linked).sum()), int((linked & fitted.priced).sum())
    model = results["clause_bp"][linked & fitted.priced].mean()
    low, high = np.mean(ranges, axis=0) if ranges else (np.nan, np.nan)
    multiplier, reached = (migration.multiplier, migration.reached) if migration else (np.nan, None)
    return [name, *counts, quote, error, model, low, high, multiplier, reached, remark]


def _report(results: pd.DataFrame, fitted: IssuerFit) -> None:
    market, sound = fitted.market, results[results["held_out_bp"].notna() & ~results["outlier"]]
    if len(failed := results[results["error"].notna()]):
        warn(
            f"{len(failed):,} of {len(results):,} bonds are left out; {failed['id'].iloc[0]}: {failed['error'].iloc[0]}"
        )
    if len(odd := results[results["outlier"]].sort_values("held_out_bp", key=abs, ascending=False)):
        named = [f"{row.id} ({row.held_out_bp:+.0f} bp)" for row in odd.itertuples()]
        warn(f"these quotes are out of line with their issuer's others, and count for little: {_listed(named)}")
    if len(far := results[(results["residual_bp"].abs() > 50) & ~results["outlier"]]):
        warn(
            f"no smooth curve comes within 50 bp of {_listed(list(far['id']))}; check their terms, prices and recovery"
        )
    if len(rich := results[results["spread_bp"] < -100]) or results["spread_bp"].median() > 5000:
        example = (rich if len(rich) else results).iloc[0]
        warn(f"the price of {example['id']} gives a spread of {example['spread_bp']:,.0f} bp; check it and the date")
    unrated = [bond for bond in fitted.bonds if bond.grade < 0 and not bond.whole]
    if linked := [bond.quote.id for bond in unrated if bond.quote.bond.rating_linked]:
        warn(f"{_listed(linked)} have clauses but no rating, so the one that their curve implies is used; give it")
    elif unrated:
        note(f"{_listed([bond.quote.id for bond in unrated])} are valued at the rating that their curve implies")
    if fitted.valuer.linked.any() and not market.chain.rates.any():
        warn("the market has no migration, so the model values each clause as if the rating never changed")
    if len(sound) >= _FEW and (market.recovery is None or not market.recovers_face):
        with np.errstate(all="ignore"):
            link = np.corrcoef(
                sound["price"] - sound.groupby("issuer")["price"].transform("mean"), sound["held_out_bp"]
            )
        if link[0, 1] * math.sqrt(len(sound)) > 3 and rms(sound["held_out_bp"]) > 1:
            warn(
                "bonds with high prices have wider spreads than their curves give, as they do when face is recovered; "
                'put recovery_of = "face" and a recovery at the top of the market file'
            )


def _listed(words: Sequence[str]) -> str:
    return ", ".join(words[:_LISTED]) + (f" and {len(words) - _LISTED:,} more" if len(words) > _LISTED else "")

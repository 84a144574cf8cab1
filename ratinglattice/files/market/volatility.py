"""Volatilities estimated from histories of yields and spreads, in files or DataFrames."""

from __future__ import annotations

import datetime
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from lattice.curves import estimation
from lattice.curves.estimation import Changes, Parameter, Sampling
from lattice.curves.volatility import Volatility
from lattice.deferred import pd
from lattice.display import Shown, abridged
from lattice.errors import InputError, located, note, warn
from lattice.ratings.labels import span_of
from ratinglattice.files.market.curve_sections import TableOptions
from ratinglattice.files.market.quotes.day import fractions, label
from ratinglattice.files.market.quotes.headings import is_risk_free
from ratinglattice.files.market.quotes.series import series_of
from ratinglattice.files.market.quotes.statements import contradictions
from ratinglattice.files.tables import Source, unused
from ratinglattice.files.toml import Date, validate

MAX_SERIES = 500
MAX_QUOTES = 10_000_000

_FORMS = {"rates": lambda x: f'"{1e4 * x:.1f}bp"', "spreads": lambda x: f'"{x:.1%}"'}


@dataclass(frozen=True, eq=False, repr=False)
class VolatilityEstimate(Shown):
    """Estimated volatilities, with the evidence.

    Attributes
    ----------
    volatility : for a `Market`. What the histories cannot tell is 0.
    parameters : each one's estimate, standard error and basis.
    series : each series' own annual volatility: absolute for rates, and of the logarithm for spreads. If asked for,
        `inter_rating` is that of the step from the next better rating.
    factor_share : of the variance of the log spreads, the share that one factor explains.
    """

    volatility: Volatility
    parameters: pd.DataFrame
    series: pd.DataFrame
    factor_share: float | None

    def _facts(self) -> dict[str, Any]:
        return {"factor_share": self.factor_share, "parameters": self.parameters}

    def to_toml(self) -> str:
        """A [volatility] section for a market file."""
        lines = ["[volatility]"]
        for name, (estimate, stderr, basis) in self.parameters.iterrows():
            form = _FORMS.get(name, "{:.3f}".format)
            value = form(estimate)
            if name == "spreads" and "inter_rating" in self.series:
                steps = self.series["inter_rating"].dropna().items()
                value = "{ " + ", ".join(f"{_key(rating)} = {form(step)}" for (_, rating), step in steps) + " }"
            error = form(stderr).strip('"')
            lines.append(f"{name} = {value}  # standard error {error}; {basis}")
        return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    return name if name.isascii() and name.isalnum() else json.dumps(name, ensure_ascii=False)


class _Options(TableOptions):
    quote: Literal["par", "zero"] = "par"
    sampling: Sampling = "auto"
    start: Date | None = None
    end: Date | None = None
    by_rating: bool = False
    spread_tenor: float | None = None


def estimate_volatility(
    rates: Source | Sequence[Source] | None = None,
    spreads: Source | Sequence[Source] | None = None,
    *,
    unit: str | None = None,
    quote: Literal["par", "zero"] = "par",
    sampling: Sampling = "auto",
    start: datetime.date | str | None = None,
    end: datetime.date | str | None = None,
    by_rating: bool = False,
    spread_tenor: float | None = None,
    **options: Any,
) -> VolatilityEstimate:
    """Estimate volatilities, mean reversion and correlation from either history or both.

    Parameters
    ----------
    rates : path, DataFrame or list of them, optional
        Dated yields by maturity. Several tables, such as one a year, are joined.
    spreads : path, DataFrame or list of them, optional
        Dated spreads by rating. Several tables, such as one a rating, are joined.
    unit : str, optional
        Of the yields: "%", "bp" or "fraction". Spreads need none.
    quote : str
        The yields are semiannual "par" yields, or continuously compounded "zero" rates.
    sampling : str
        "daily", "weekly" or "monthly"; "auto" is monthly from five years of history and weekly from half a year.
    start, end : date or str, optional
        The first and last dates to use.
    by_rating : bool
        Give each step between ratings a volatility of its own.
    spread_tenor : float, optional
        The maturity in years of spreads that state none. Without it they count as short spreads.
    **options
        tenor_unit, sheet, table, encoding, decimal and day_first.

    Returns
    -------
    VolatilityEstimate
        Its `volatility` goes into a `Market`, and `to_toml()` into a market file.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> estimate = rl.estimate_volatility(spreads="examples/data/spread-history.csv")
    >>> list(estimate.parameters.index)
    ['spreads', 'spreads_mean_reversion']
    """
    named = {"unit": unit, "quote": quote, "sampling": sampling, "start": start, "end": end, "by_rating": by_rating}
    settings = validate(_Options, {**named, "spread_tenor": spread_tenor, **options}, "options")
    if not 0 <= (settings.spread_tenor or 0) <= 30:
        raise InputError(f"spread_tenor is {spread_tenor}; give a maturity from 0 to 30 years")
    histories = {kind: _history(kind, given, settings) for kind, given in (("rates", rates), ("spreads", spreads))}
    found = {kind: history for kind, history in histories.items() if history is not None}
    if not found:
        raise InputError("there is no history; give rates (--rates), spreads (--spreads) or both")
    _report_unused(settings, found)
    parameters: dict[str, Parameter] = {}
    series, share = {}, None
    for kind, (levels, tenors) in found.items():
        with located(kind):
            changes = Changes.sample(levels, settings.sampling)
            series[kind] = pd.DataFrame({"volatility": changes.volatilities}, index=levels.columns)
            if kind == "rates":
                fitted = estimation.fit_rates(changes, tenors, par=settings.quote == "par")
            else:
                fitted, share = estimation.fit_spreads(changes, tenors), changes.factor_share
                if settings.by_rating:
                    series[kind]["inter_rating"] = estimation.inter_rating_volatilities(changes, fitted[0].estimate)
        parameters[kind], parameters[f"{kind}_mean_reversion"] = fitted
    if len(found) == 2:
        parameters |= _correlation(found["rates"][0], found["spreads"][0], settings.sampling)
    _warn_of_doubt(parameters)
    values: dict[str, Any] = {name: parameter.estimate for name, parameter in parameters.items()}
    if settings.by_rating and "spreads" in series:
        values["spreads"] = tuple(series["spreads"]["inter_rating"])
    try:
        volatility = Volatility(**values)
    except InputError as error:
        raise InputError(
            f"the estimate of {str(error).partition(';')[0]}; check the unit, and look for outliers"
        ) from None
    table = pd.DataFrame(map(asdict, parameters.values()), index=pd.Index(parameters, name="parameter"))
    return VolatilityEstimate(volatility, table, pd.concat(series, names=["kind", "series"]), share)


def _report_unused(settings: _Options, found: dict[str, Any]) -> None:
    for key, kind in (("unit", "rates"), ("quote", "rates"), ("by_rating", "spreads"), ("spread_tenor", "spreads")):
        if kind not in found and getattr(settings, key) != _Options.model_fields[key].default:
            unused("options", key, f"it concerns {kind}, and there are none")


def _history(kind: str, given: Any, settings: _Options) -> tuple[pd.DataFrame, Any] | None:
    """Continuously compounded yields or log spreads on their common dates, and each series' maturity."""
    sources = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if not sources:
        return None
    history = _joined([_quotes(kind, source, settings) for source in sources], kind)
    first, last = (day.date() for day in history.index[[0, -1]])
    if (settings.start or last) < first or (settings.end or first) > last:
        note(f"{kind}: the history runs only from {first} to {last}")
    history = history.loc[slice(*(None if day is None else str(day) for day in (settings.start, settings.end)))]
    history = history.dropna(axis="columns", how="all")
    if history.empty:
        raise InputError(f"{kind}: there are no quotes on the dates asked for; check start and end")
    history = _yields(history, settings) if kind == "rates" else _log_spreads(history)
    names = [label(name, tenor or np.nan) for name, tenor in history.columns]
    if kind == "spreads" and settings.by_rating:
        names = [name for name, _ in history.columns]
    if len(set(names)) < len(names):
        raise InputError(f"{kind}: there are several series for {max(names, key=names.count)}; keep one")
    if kind == "spreads" and settings.spread_tenor is not None and all(tenor for _, tenor in history.columns):
        unused(kind, "spread_tenor", "every series states its maturity")
    tenors = {name: key[1] or settings.spread_tenor or 0.0 for name, key in zip(names, history.columns, strict=True)}
    history = estimation.complete_rows(history.set_axis(names, axis="columns"), kind)
    return history, np.array([tenors[name] for name in history.columns])


def _quotes(kind: str, source: Source, settings: _Options) -> pd.DataFrame:
    """One row a quote: date, name, tenor (0 for none) and value."""
    panel = settings.panel(source, rated=kind == "spreads")
    panel = panel.of_kind(settings.quote) if kind == "rates" else panel.rated()
    if kind == "spreads" and any(not series.whole for series in map(series_of, panel.table.header) if series):
        panel = panel.of_kind("zero")
    if panel.dates is None:
        raise panel.table.error("has no column of dates; an estimate needs a history")
    if kind == "rates" and np.isnan(panel.tenors).any():
        raise panel.table.error("gives no maturities; head each column of yields with one, such as 2y or DGS10")
    if kind == "spreads" and not any(panel.curves):
        raise panel.table.error("names no rating; head each column of spreads with one, or give this file as rates")
    if kind == "spreads" and (
        whole := [x for x in panel.table.header if is_risk_free(x) or getattr(series_of(x), "whole", False)]
    ):
        raise panel.table.error(f"'{whole[0]}' is a whole yield; give spreads over the default-free curve")
    read_as = {"quote": settings.quote if kind == "rates" else "zero", "compounding": None, "frequency": None}
    for doubt in (doubt for name in panel.curves for doubt in contradictions(panel, name, read_as, kind == "spreads")):
        if kind == "rates" or "are yields" in doubt:
            warn(doubt.partition("; set")[0])
    values = fractions(panel, settings.unit if kind == "rates" else None, needed=kind == "rates")
    if empty := [name for name, column in zip(panel.table.header, values.T, strict=True) if np.isnan(column).all()]:
        panel.table.note(f"there are no quotes under {abridged(empty)}")
    rows, columns = np.nonzero(~np.isnan(values))
    codes, names = pd.factorize(panel.names.ravel())
    if kind == "rates" and len(names) == 1 and panel.series:  # so that it joins a table with plain headings
        names = np.array([""])
    keys = {"name": codes.reshape(panel.names.shape), "tenor": np.round(np.nan_to_num(panel.tenors), 9)}
    keys = {key: np.broadcast_to(array, values.shape)[rows, columns] for key, array in keys.items()}
    keys["name"] = pd.Categorical.from_codes(keys["name"], names.tolist())
    return pd.DataFrame({"date": panel.dates[rows], **keys, "value": values[rows, columns]})


def _joined(parts: list[pd.DataFrame], kind: str) -> pd.DataFrame:
    """Dates down, and (name, tenor) across in the order first met."""
    quotes = pd.concat(parts, ignore_index=True)
    groups = quotes.groupby(["name", "tenor"], sort=False, observed=True)
    if not 0 < groups.ngroups <= MAX_SERIES:
        raise InputError(f"{kind}: the history has {groups.ngroups:,} series; give from 1 to {MAX_SERIES}")
    columns, series = groups.ngroup().to_numpy(), groups.size().index
    rows, dates = pd.factorize(quotes["date"], sort=True)
    if len(dates) * len(series) > MAX_QUOTES:
        raise InputError(f"{kind}: dates times series is past the limit of {MAX_QUOTES:,}; keep fewer of either")
    table = np.full((len(dates), len(series)), np.nan)
    table[rows, columns] = values = quotes["value"].to_numpy()
    for at in np.flatnonzero(table[rows, columns] != values):
        name, tenor = series[columns[at]]
        raise InputError(
            f"{kind}: {label(name, tenor or np.nan)} has two different quotes on {dates[rows[at]]:%Y-%m-%d}; keep one"
        )
    return pd.DataFrame(table, index=dates, columns=series)


def _yields(history: pd.DataFrame, settings: _Options) -> pd.DataFrame:
    names = list(dict.fromkeys(name for name, _ in history.columns))
    if len(names) > 1:
        raise InputError(f"rates: the history holds several curves ({abridged(names)}); keep the default-free one")
    if not -0.2 < history.min().min() <= history.max().max() < 1.5:
        raise InputError(
            f"rates: the yields run from {history.min().min():.0%} to {history.max().max():.0%}; check the unit"
        )
    if history.abs().max().max() < 0.0015:
        warn(f"rates: no yield is above {history.max().max():.4%}, which is unusual; check the unit")
    history = history[sorted(history.columns)]
    bills = [tenor < 1 for _, tenor in history.columns]
    if any(bills) and not all(bills):
        note("rates: maturities under a year are left out, since they follow policy more than the market's factor")
        history = history.loc[:, ~np.array(bills)]
    return 2 * np.log1p(history / 2) if settings.quote == "par" else history


def _log_spreads(history: pd.DataFrame) -> pd.DataFrame:
    names = list(dict.fromkeys(name for name, _ in history.columns))
    rated = [name for name in names if span_of(name)]
    if rated and len(rated) < len(names):
        warn(f"spreads: left out {abridged([name for name in names if name not in rated])}, which is not a rating")
    order = sorted(rated, key=lambda name: (span_of(name) or ())[:2]) or names
    history = history[
        sorted((key for key in history.columns if key[0] in order), key=lambda k: (order.index(k[0]), k[1]))
    ]
    if count := int((history <= 0).sum().sum()):
        warn(f"spreads: {count} quotes are zero or negative, so have no logarithm, and are left out")
    return np.log(history.where(history > 0))


def _correlation(rates: pd.DataFrame, spreads: pd.DataFrame, sampling: Sampling) -> dict[str, Parameter]:
    both = rates.join(spreads.add_suffix(" spread"), how="inner")
    try:
        return {"correlation": estimation.fit_correlation(Changes.sample(both, sampling), rates.shape[1])}
    except InputError:
        warn(f"the two histories share {len(both)} dates, too few to estimate their correlation; it is left out")
        return {}


def _warn_of_doubt(parameters: dict[str, Parameter]) -> None:
    for name, parameter in parameters.items():
        if name.endswith("reversion") and parameter.estimate < 2 * parameter.stderr:
            warn(
                f"{name} is poorly determined: anything from 0 to {parameter.estimate + 2 * parameter.stderr:.2g} "
                "fits this history; price with both ends"
            )

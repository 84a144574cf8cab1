"""Market files: curves, volatilities and migration as of one date."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import model_validator

from lattice.curves.curve import Curve
from lattice.curves.volatility import Volatility
from lattice.errors import InputError, collecting, located, warn
from lattice.evidence.settings import Evidence
from lattice.market import Market
from lattice.plausibility import check_plausibility
from lattice.ratings.adjustment import Adjustment
from lattice.ratings.joint import JointMigration
from lattice.ratings.migration import Migration
from lattice.ratings.scale import Scale
from ratinglattice.files.market.curve_sections import ProjectionSection, RatesSection
from ratinglattice.files.market.dynamics import AdjustmentSection, EvidenceSection, ForwardsSection, VolatilitySection
from ratinglattice.files.market.migration import MigrationSection
from ratinglattice.files.market.regimes import RegimeSection, build_regimes
from ratinglattice.files.market.spread_sections import IssuerCurveSection, SpreadsSection
from ratinglattice.files.toml import Date, Rate, Section, load_source, load_toml, named_files, validate

ByRating = Rate | list[Rate] | dict[str, Rate]
_BUILT: dict[str, Any] = {
    **dict.fromkeys(("rates", "projection", "issuer"), Curve),
    "migration": (Migration, JointMigration),
    "volatility": Volatility,
    "adjustment": Adjustment,
    "evidence": Evidence,
}


class MarketFile(Section):
    """The whole of a market file.

    Attributes
    ----------
    date : the valuation date. Bonds with dates need it, and it chooses the row of each history.
    ratings : the scale: a list with the best first, or "letters" or "notches"; by default the matrix's own.
    recovery : the share that survives a default: one number, a table by rating, or a table by seniority of either.
    recovery_of : "market-value", the default, or "face", which is paid at default.
    step : the period, in years, of [forwards] and of the tree.
    rates : the default-free curve.
    projection : the curve of a floater's index, where that is not the default-free curve.
    spreads : a spread curve for each rating.
    issuer : the issuer's own spread curve, which is matched in place of its rating's.
    forwards : forward rates and inter-rating spreads by period, in place of [rates] and [spreads].
    volatility : of rates and spreads; none by default.
    migration : the transition matrix of one agency or of several.
    regime : a later migration or correlation, from its own time.
    adjustment : how a historical migration is made risk-neutral.
    evidence : how strongly outlooks, the issuer's own spread and the cycle move migration.
    """

    date: Date | None = None
    ratings: list[str] | str | None = None
    recovery: ByRating | dict[str, ByRating] | None = None
    recovery_of: str | None = None
    step: float | None = None
    rates: RatesSection | None = None
    projection: ProjectionSection | None = None
    spreads: SpreadsSection | None = None
    issuer: IssuerCurveSection | None = None
    forwards: ForwardsSection | None = None
    volatility: VolatilitySection | None = None
    migration: MigrationSection | None = None
    regime: tuple[RegimeSection, ...] = ()
    adjustment: AdjustmentSection | None = None
    evidence: EvidenceSection | None = None

    @model_validator(mode="before")
    @classmethod
    def _check_kind(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        if "maturity" in data and "migration" not in data:
            raise InputError("has a maturity, so it holds a contract's terms; give a market file here")
        for name, section in data.items():
            for key in {"recovery", "recovery_of", "step"} & set(section) if isinstance(section, Mapping) else ():
                raise InputError(f"{key} stands under [{name}]; move it to the top of the file, before any [section]")
        issuer = data.get("issuer")
        for key in {"rating", "outlook", "view"} & set(issuer) if isinstance(issuer, Mapping) else ():
            raise InputError(f"issuer.{key} belongs to the term sheet; move it to the [issuer] there")
        data = dict(data)
        if hasattr(data.get("migration"), "iloc"):
            data["migration"] = {"file": data["migration"]}
        if hasattr(data.get("recovery"), "iloc"):
            data["recovery"] = data["recovery"].to_dict()
        return data

    def _check_form(self, given: Mapping[str, Any]) -> None:
        has = {key for key in type(self).model_fields if key in given or getattr(self, key) is not None}
        if "migration" not in has:
            raise InputError("'migration' is missing; add it")
        if self.forwards and has & {"rates", "spreads"}:
            raise InputError("[forwards] gives every curve, so [rates] and [spreads] cannot; keep one or the other")
        if self.forwards and self.step is None:
            raise InputError("[forwards] needs the length of its periods; add a line such as step = 0.5 at the top")
        if not has & {"forwards", "rates"}:
            raise InputError('there is no default-free curve; add [rates], with a line such as flat = "3%"')
        if "issuer" in has and not has & {"forwards", "spreads"}:
            raise InputError("[issuer] replaces the curve of the issuer's rating, so it needs [spreads]; add them")

    def build(self, folder: Path, source: str = "", given: Mapping[str, Any] | None = None) -> Market:
        """The market. `given` holds the parts that came as objects, in place of their sections."""
        parts = dict(given or {})
        self._check_form(parts)
        with located("ratings"):
            ratings = None if self.ratings is None else Scale.of(self.ratings).labels
        if self.migration:
            parts["migration"] = self.migration.build(folder, ratings)
        elif ratings not in (None, parts["migration"].scale.labels):
            raise InputError("ratings differ from those of the migration; remove them, or use its on_scale")
        scale = parts["migration"].scale
        if self.forwards and self.step is not None:
            parts["rates"], parts["spreads"] = self.forwards.build(self.step, scale)
        for key, section in (("rates", self.rates), ("projection", self.projection)):
            if section:
                with located(key):
                    parts[key] = section.build(folder, self.date)
        priced = [
            key for key in ("spreads", "issuer") if getattr(self, key) and getattr(self, key).holds_prices(folder)
        ]
        if self.spreads and "spreads" not in priced:
            with located("spreads"):
                parts["spreads"] = tuple(self.spreads.build(folder, self.date, parts["rates"], scale).values())
        if self.issuer and "issuer" not in priced:
            with located("issuer"):
                parts["issuer"] = self.issuer.build(folder, self.date, parts["rates"])
        if self.volatility:
            parts["volatility"] = self.volatility.build(scale, len(self.forwards.risk_free) if self.forwards else None)
        if self.adjustment:
            parts["adjustment"] = self.adjustment.build(scale)
        if self.evidence:
            parts["evidence"] = self.evidence.build()
        market = Market(
            issuer_spread=parts.pop("issuer", None),
            regimes=build_regimes(self.regime, folder, self.date, parts["migration"]),
            recovery=self.recovery,
            recovery_of=self.recovery_of or "market-value",
            date=self.date,
            step=self.step,
            source=source,
            **parts,
        )
        for key in priced:
            with located(key):
                market = getattr(self, key).fitted(folder, market)
        for key, reason in self._idle(market):
            warn(f"{source or 'the market'}: {key} has no effect, since {reason}")
        return market

    def _idle(self, market: Market) -> Iterator[tuple[str, str]]:
        """The keys that were given and can change no price, with the reason."""
        if self.recovery_of and market.recovery_of != "face" and market.spreads is None:
            yield "recovery_of", "a market without spreads always recovers face"
        if market.spreads is None and self.migration and "split_spread" in self.migration.model_fields_set:
            yield "migration.split_spread", "the market has no spread curves"
        if isinstance(volatility := market.volatility, Volatility):
            still = [key for key in ("rates", "spreads") if not np.any(getattr(volatility, key))]
            for key in still:
                if getattr(volatility, f"{key}_mean_reversion"):
                    yield f"volatility.{key}_mean_reversion", f"volatility.{key} is 0"
            if still and volatility.correlation:
                yield "volatility.correlation", f"volatility.{still[0]} is 0"


def _is_built(key: str, value: Any) -> bool:
    """Whether a part of a mapping is already an object that a Market takes."""
    if key == "spreads" and (hasattr(value, "items") or isinstance(value, list | tuple)):
        return any(isinstance(x, Curve) for x in (dict(value.items()).values() if hasattr(value, "items") else value))
    return isinstance(value, _BUILT.get(key, ()))


def read_market(source: str | os.PathLike[str] | Mapping[str, Any]) -> Market:
    """Read a market from a TOML file, or from a mapping with the same keys.

    Parameters
    ----------
    source : path or mapping
        Paths inside are relative to the file, or for a mapping to the working folder. A mapping may give a DataFrame
        as any `file`, and a Curve, Migration, Volatility, Adjustment or Evidence in place of its section.

    Returns
    -------
    Market
        With a warning for anything in it that is implausible.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> market = rl.read_market("examples/markets/letter.toml")
    >>> market.scale.labels
    ('AAA', 'AA', 'A', 'BBB', 'BB', 'B', 'CCC')
    """
    return _read(source, {})


def read_partial_market(source: str | os.PathLike[str] | Mapping[str, Any]) -> Market:
    """A market for fitting prices, which may lack a migration: its ratings then never change."""
    with collecting():
        data = load_source(source, "market")[0]
    if "migration" in data:
        return read_market(source)
    scale = Scale.of(data.get("ratings") or "notches")
    with collecting():
        still = Migration.from_generator(scale, np.zeros((len(scale) + 1,) * 2), measure="risk-neutral")
    return _read(source, {"migration": still})


def _read(source: str | os.PathLike[str] | Mapping[str, Any], defaults: dict[str, Any]) -> Market:
    data, name, folder = load_source(source, "market")
    given = defaults | {key: value for key, value in data.items() if _is_built(key, value)}
    file = validate(MarketFile, {key: value for key, value in data.items() if key not in given}, name)
    with collecting(forward=True):  # so that a doubt which a curve has raised is not repeated
        with located(name):
            market = file.build(folder, "" if isinstance(source, Mapping) else name, given)
        check_plausibility(market)
    return market


def market_files(path: str | os.PathLike[str]) -> list[Path]:
    """The market file, then each file that it names, once."""
    return list(dict.fromkeys([Path(path), *named_files(Path(path).parent, load_toml(path))]))

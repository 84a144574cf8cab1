"""Validate a bond's price on a market or a pool's model, and keep the record that a model validator signs."""

from __future__ import annotations

import datetime
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from lattice.checks import whole
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, ModelWarning, collecting, note, warn
from lattice.hjm.model import CalibratedModel
from lattice.market import Market
from products.claims.bond import Bond
from products.contracts.european_options import BondOption
from products.engines.base import Engine, Source, market_of
from products.engines.choice import choose_engine
from products.measures.prices import PriceResult, bond_prices
from products.measures.pricing import Rating, prepare
from ratinglattice.bundled import DEMO_BOND, DEMO_MARKET
from ratinglattice.files.contracts.option import read_contract
from ratinglattice.files.market.reading import read_market
from ratinglattice.files.pools.reading import PoolFile, PoolResult, read_pool
from ratinglattice.plots.convergence import plot_convergence
from ratinglattice.report import page
from ratinglattice.report.clause import clause_tables
from ratinglattice.report.provenance import Input, fingerprints, is_pool_file, versions
from ratinglattice.report.subject import Subject, bond_subject, pool_subject
from validation.checks.case import FAIL, INFO, NOT_APPLICABLE, NOT_RUN, PASS, Case
from validation.checks.pools import POOL_SUITE
from validation.checks.suite import ENGINES, checks_for, run_checks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FilePath = str | os.PathLike[str]
PATHS, FEWEST_PATHS, MOST_PATHS = 100_000, 10_000, 10_000_000
_VERDICTS = {"passed": "PASSED", "partial": "PASSED IN PART", "failed": "FAILED"}


@dataclass(frozen=True, eq=False, repr=False)
class ValidationReport(Shown):
    """The result of `validate`.

    Attributes
    ----------
    checks : indexed by check: group, figure, tolerance, unit, verdict and detail. A verdict is "pass", "FAIL",
        "info" for a figure with no tolerance, "n/a", or "not run" where a limit of size was met.
    tables : the figures behind the checks, by name; for a rating clause also `clause_bounds`, `build_up` and `trigger`.
    price : what `price` returns for the bond, or `PoolFile.price` for the pool.
    settings, versions : what is needed, with the inputs, to repeat the run.
    messages : every warning and note.
    """

    checks: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    price: PriceResult | PoolResult
    settings: Mapping[str, str]
    versions: Mapping[str, str]
    messages: tuple[ModelWarning, ...]
    created: datetime.datetime
    _inputs: tuple[Input, ...]
    _subject: Callable[[], Subject]

    @property
    def status(self) -> str:
        """One word: "failed" if a check failed, else "partial" if one could not be run, else "passed"."""
        verdicts = set(self.checks["verdict"])
        return "failed" if FAIL in verdicts else "partial" if NOT_RUN in verdicts else "passed"

    @property
    def passed(self) -> bool:
        """Whether no check failed. `status` also tells whether all were run."""
        return self.status != "failed"

    @property
    def inputs(self) -> pd.DataFrame:
        """Each file that was read: role, path, bytes and sha256."""
        rows = [(each.role, str(each.path), each.size, each.sha256) for each in self._inputs]
        return pd.DataFrame(rows, columns=["role", "path", "bytes", "sha256"])

    @property
    def summary(self) -> str:
        """The verdict and the counts, in one line."""
        counts = self.checks["verdict"].value_counts()
        words = {FAIL: "failed", PASS: "passed", NOT_RUN: "could not be run", INFO: "for information"}
        parts = [
            f"{counts[key]} {text}"
            for key, text in (words | {NOT_APPLICABLE: "not applicable"}).items()
            if key in counts
        ]
        doubts = int(self.checks["figure"].get("plausibility", 0))
        slips = f"; {doubts} of the inputs look{'s' * (doubts == 1)} implausible" if doubts else ""
        return f"{_VERDICTS[self.status]}: of {len(self.checks)} checks, {', '.join(parts)}{slips}"

    def __repr__(self) -> str:
        return f"<ValidationReport of the {self.settings['engine']} engine. {self.summary}>"

    def _facts(self) -> Mapping[str, object]:
        shown = self.checks[self.checks["verdict"] != NOT_APPLICABLE].drop(columns="detail")
        return {"engine": self.settings["engine"], "summary": self.summary, "checks": shown}

    def plot(self) -> Figure:
        """Convergence in steps and in paths, and the z-scores of the simulations; for a pool, its losses."""
        return next(iter(self._drawers(self._subject()).values()))()

    def write_html(self, path: FilePath) -> None:
        """Write one self-contained page, whole or not at all, and never over an input."""
        page.check_page(path, [each.resolved for each in self._inputs])
        subject = self._subject()
        page.write_page(
            path,
            report=self,
            subject=subject,
            inputs=self._inputs,
            pictures=page.pictures(self._drawers(subject), self.messages),
            evidence=list(page.evidence(self.tables)),
            command=subject.command(self._inputs, self.settings),
        )

    def _drawers(self, subject: Subject) -> dict[str, Callable[[], Figure]]:
        own = {"Convergence and z-scores": partial(plot_convergence, self.tables)} if "bond" in subject.roles else {}
        return {**own, **subject.drawers}


class _Findings(NamedTuple):
    checks: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    price: PriceResult | PoolResult
    settings: Mapping[str, str]
    subject: Callable[[], Subject]


def validate(
    bond: Bond | PoolFile | FilePath | None = None,
    market: Market | CalibratedModel | FilePath | None = None,
    *,
    engine: str | Engine = "auto",
    rating: Rating = None,
    paths: int = PATHS,
    seed: int = 0,
) -> ValidationReport:
    """Check the engine that prices a bond on a market, or the model of a pool; with no inputs, on the bundled ones.

    Parameters
    ----------
    bond : Bond, PoolFile or path, optional
        A bond or its term sheet, or a pool or its file. Only files get a checksum.
    market : Market, CalibratedModel or path, optional
        The bond's market. A pool has its own.
    engine : str or Engine
        "auto", "lattice", "tree" or "markov", or one of them with settings of its own.
    rating : str or mapping, optional
        The issuer's. With none here or in the terms, the best, middle and worst ratings are checked.
    paths : int
        Of each plain simulation, from 10,000 to 10 million.
    seed : int
        Of the simulations. The same seed gives the same figures.

    Returns
    -------
    ValidationReport
        Every check with its verdict, the tables behind them, and `write_html` for the page to sign.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> note = rl.Bond(maturity=1.5, coupon=rl.Coupon(by_rating={"I": 0.0935, "J": 0.1275}))
    >>> rl.validate(note, "examples/markets/paper.toml", paths=10_000).status
    'passed'
    """
    paths, seed = whole("paths", paths, FEWEST_PATHS, MOST_PATHS), whole("seed", seed, 0, 2**63 - 1)
    bond, market = chosen_inputs(bond, market)
    with collecting(forward=True) as messages:
        inputs = fingerprints(bond, market)
        if market is not None:
            found = _bond_findings(_bond(bond).rated(rating), market, engine, rating, paths, seed)
        elif engine != "auto" or rating is not None:
            raise InputError("a pool file names its own model and ratings; leave out the engine and the rating")
        else:
            found = _pool_findings(read_pool(bond) if isinstance(bond, str | os.PathLike) else bond, paths, seed)
    settings = {**found.settings, "paths": f"{paths:,}", "seed": str(seed)}
    now = datetime.datetime.now(datetime.UTC).replace(microsecond=0)
    return ValidationReport(*found[:3], settings, versions(), tuple(messages), now, inputs, found.subject)


def _bond_findings(
    bond: Bond, market: Source | FilePath, engine: str | Engine, rating: Rating, paths: int, seed: int
) -> _Findings:
    source = read_market(market) if isinstance(market, str | os.PathLike) else market
    chosen = choose_engine(engine, market_of(source))
    if not hasattr(chosen, "abilities") or chosen.abilities.simulated:
        raise InputError(
            f"the engine is {getattr(chosen, 'name', chosen)!r}; validate checks {', '.join(ENGINES)}, each "
            "against its own simulation, so choose one of those"
        )
    with collecting(forward=True) as messages:
        pricing = prepare(bond, source, engine=chosen, rating=rating)
        price = bond_prices(bond, pricing).result(messages)
    case = Case(pricing, paths, seed, bond)
    checks = run_checks(case, checks_for(chosen.abilities.exact))
    settings = {"engine": chosen.name, **price.method, "ratings checked": ", ".join(case.labels())}
    subject = partial(bond_subject, bond, pricing, price, case.labels(), rating)
    return _Findings(checks, case.tables | clause_tables(bond, case.checked), price, settings, subject)


def _pool_findings(file: Any, paths: int, seed: int) -> _Findings:
    result = file.price(file.swaps or file.baskets())
    suite = ((group, name, check) for group, checks in POOL_SUITE.items() for name, check in checks.items())
    checks = run_checks(result.case(paths=paths, seed=seed), suite)
    if (paths, seed) != (PATHS, 0) and (checks["verdict"][checks["group"] == "simulation"] == NOT_APPLICABLE).all():
        warn("no check simulates this pool's model, so the paths and the seed are not used")
    return _Findings(checks, {}, result, {"engine": file.kind}, partial(pool_subject, result))


def chosen_inputs(contract: Any, market: Any) -> tuple[Any, Any]:
    """The contract and the market to validate. A pool has no market of this kind."""
    if contract is None and market is None:
        return DEMO_BOND, DEMO_MARKET
    if isinstance(contract, PoolFile) or is_pool_file(contract):
        if market is not None:
            raise InputError("a pool file holds its own curves and quotes; leave out the market")
    elif contract is None or market is None:
        raise InputError(
            f"there is no {'bond' if contract is None else 'market'}; give both, as in: ratinglattice validate "
            "bond.toml --market market.toml, or neither for the bundled ones"
        )
    return contract, market


def _bond(given: object) -> Bond:
    contract = read_contract(given) if isinstance(given, str | os.PathLike) else given
    if isinstance(contract, BondOption):
        note("the option is validated as a right written into its bond")
        return contract.embedded()
    if not isinstance(contract, Bond):
        raise InputError(f"the contract is a {type(contract).__name__}; validate takes a bond or a pool, or its file")
    return contract

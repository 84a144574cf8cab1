"""Every key of a pool file changes the result or the messages."""

import copy
import datetime

import pandas as pd
import pytest

from lattice.errors import InputError, collecting
from ratinglattice.files.pools import models
from ratinglattice.files.pools.factors import FactorKeys
from ratinglattice.files.pools.names import NamesSection
from ratinglattice.files.pools.reading import read_pool
from ratinglattice.files.pools.swaps import KINDS, QuotesSection, SwapSection
from ratinglattice.files.pools.terms import PoolSection, SimulationSection

TODAY, CALM = datetime.date(2024, 3, 21), [[-0.3, 0.2, 0.1], [0.1, -0.4, 0.3]]
MIGRATION = {"ratings": ["A", "B"], "generator": CALM, "measure": "risk-neutral"}
OTHER = {**MIGRATION, "generator": [[-0.5, 0.2, 0.3], [0.1, -0.2, 0.1]]}
LINKS = [{"primary": 1, "secondary": 2, "jump": 0.1}]
MODELS = {
    "homogeneous-contagion": {"base": 0.05, "jumps": 0.1},
    "contagion": {"base": 0.05, "jumps": 0.1},
    "mean-field": {"base": 0.05, "strength": 2, "convexity": 1},
    "gauss-copula": {"correlation": 0.3},
    "base-correlation": {"detachments": [0.1], "correlations": [0.3]},
    "independent-ratings": {"migration": MIGRATION},
    "interacting-migrations": {"migration": MIGRATION, "scales": 1, "paths": 100},
    "markov-copula": {"migration": MIGRATION, "alpha": 0.3},
    "conditionally-independent": {"loadings": 0.05},
    "gumbel-copula": {"theta": 1.5},
    "jarrow-yu": {"base": 0.05, "links": LINKS},
    "kusuoka": {"before": 0.05, "after": 0.2},
    "dependent-migrations": {"scale": ["A", "B"], "generators": [[CALM] * 3] * 2},
}
SECTIONS = dict(zip(MODELS, models.all_sections(), strict=True))

# Another value for each key.
TOP = {"date": TODAY, "names": ["a", "b"], "recovery": 0.2, "notional": [1, 2], "spreads": 0.04, "hazards": 0.04}
TOP |= {"ratings": "B", "maturity": 3, "frequency": 2, "accrued": True, "amortise": True, "schedule": "equal"}
TOP |= {"settlement_days": 1, "tranches": [[0, 0.2]], "equity_running": 0.05, "swap": [{"kind": "cds"}]}
TOP |= {"rates": {"flat": 0.01}, "quotes": {"index": 0.02}, "simulation": {"paths": 50}}
MODEL = dict.fromkeys(FactorKeys.model_fields, 0.07) | {"base": 0.02, "jumps": 3, "partition": [1, 2], "groups": [2]}
MODEL |= {"form": "multiplicative", "correlations": [0.5], "correlation_scale": 0.5, "strength": 3, "convexity": 2}
MODEL |= {"mean_hazard": 0.01, "correlation": 0.5, "detachments": [0.2], "migration": OTHER, "scales": 2, "alpha": 0.6}
MODEL |= {"later": [{"from": 0.5, "migration": OTHER}], "contagion": 0.3, "fit": ["nothing"], "paths": 60, "seed": 1}
MODEL |= {"tail": 2, "idiosyncratic": 0.01, "theta": 2, "links": [], "before": 0.02, "after": 0.3, "scale": ["B", "A"]}
MODEL |= {"generators": [[OTHER["generator"]] * 3] * 2}
SWAP = {"name": 2, "names": [2], "k": 2, "attach": 0.15, "detach": 0.9, "inner": [{"attach": 0.1, "detach": 0.9}]}
SWAP |= {"payment": 0.5, "survival_payment": 1, "premium_on": "notional-less-loss", "maturity": 2, "frequency": 2}
SWAP |= {"running": 0.01, "upfront": 0.1, "notional": 5, "accrued": None, "amortise": True, "schedule": "equal"}
SWAP |= {"settlement_days": 1}
TABLE = pd.DataFrame({"Name": ["a", "b"], "Spread": [100, 200], "Tier": ["SNRFOR", "SUBLT2"], "X": [0.3, 0.4]})
READING = {"file": TABLE.assign(Spread=300), "sheet": 2, "table": 2, "encoding": "cp1252", "decimal": ",", "unit": "%"}
NAMES = READING | dict.fromkeys(("name", "spread", "recovery", "notional", "rating"), "X")
NAMES |= {"select": ["b"], "tier": "SUBLT2", "where": {"Name": "b"}}
QUOTES = READING | {"column": "X", "upfront": {"0-3": 0.05}, "tranches": [0.1], "index": 0.03, "cds": 0.03}
QUOTES |= {"swap": [{"kind": "cds", "running": 0.01}]}


def pool(kind):
    rated = "migration" in MODELS[kind] or "scale" in MODELS[kind]
    credit = {"ratings": ["A", "B"]} if rated else {"hazards": 0.05} if "copula" in kind or "base-" in kind else {}
    priced = {"swap": [{"kind": "index"}]} if kind == "independent-ratings" else {"tranches": [[0.1, 0.35]]}
    return {
        "names": 2,
        "maturity": 1,
        "rates": {"flat": 0.03},
        "model": {"kind": kind, **MODELS[kind]},
        **credit,
        **priced,
    }


def outcome(data):
    with collecting() as messages:
        try:
            result = read_pool(data).price()
        except InputError as error:
            return str(error)
    fit = None if result.fit is None else result.fit.residuals.round(9).to_dict()
    return result.file.pool.names, result.results.round(12).to_dict(), fit, list(map(str, messages))


def idle_keys(data, place, section, values):
    """The keys of a section that change nothing. A key without another value to try is an error."""
    before, idle = outcome(data), []
    assert not isinstance(before, str), before
    for key in sorted(section.model_fields.keys() - {"kind", "model"}):
        part = changed = copy.deepcopy(data)
        for step in place:
            part = part[step]
        part[key] = values[key]
        idle += [key] * (outcome(changed) == before)
    return idle


@pytest.mark.parametrize("kind", MODELS)
def test_the_keys_at_the_top_and_of_the_model(kind):
    assert idle_keys(pool(kind), [], PoolSection, TOP) == []
    data = pool(kind)
    if kind == "base-correlation":
        data["model"] |= {"detachments": [0.1, 0.4], "correlations": [0.2, 0.3]}
    own = {"detachments": [0.05, 0.5], "correlations": [0.3, 0.5]} if kind == "base-correlation" else {}
    assert idle_keys(data, ["model"], SECTIONS[kind], MODEL | own) == []


@pytest.mark.parametrize("dated", [{}, {"date": TODAY}])
@pytest.mark.parametrize("kind", KINDS)
def test_the_keys_of_a_swap(kind, dated):
    terms = {"kind": kind} | ({"attach": 0.1, "detach": 0.5} if kind in ("tranche", "cdo-squared") else {})
    terms |= {"inner": [{"attach": 0.1, "detach": 0.5}]} if kind == "cdo-squared" else {}
    data = pool("markov-copula") | {"ratings": ["A", "B"], "tranches": [], "swap": [terms], **dated}
    assert idle_keys(data, ["swap", 0], SwapSection, SWAP | {"accrued": not KINDS[kind].accrued}) == []


def test_the_keys_of_tables_quotes_and_the_simulation():
    data = pool("gauss-copula")
    assert idle_keys(data | {"simulation": {"paths": 100}}, ["simulation"], SimulationSection, MODEL) == []
    fitted = data | {"model": {"kind": "base-correlation"}, "tranches": [[0, 0.3]], "quotes": {"tranches": [0.09]}}
    assert idle_keys(fitted, ["quotes"], QuotesSection, QUOTES) == []
    del data["hazards"]
    assert idle_keys(data | {"names": {"file": TABLE}}, ["names"], NamesSection, NAMES) == []

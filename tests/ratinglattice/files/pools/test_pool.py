import datetime

import numpy as np
import pandas as pd
import pytest

from lattice.errors import InputError, collecting
from products.contracts.swaps import CDS, KthToDefault
from ratinglattice.files.pools.reading import read_pool

PLAIN = {
    "names": 10,
    "spreads": "100bp",
    "tranches": [[0, 0.1], "10-30%"],
    "rates": {"flat": "3%"},
    "model": {"kind": "gauss-copula", "correlation": 0.3},
}


def pool(**changes):
    return read_pool({key: value for key, value in {**PLAIN, **changes}.items() if value is not None})


def test_bloomberg_names_and_unlabelled_tranche_quotes(shared):
    names = {"file": str(shared / "data/cds/iTRAXX_CDS_26_09_22.csv")}
    quotes = {"file": str(shared / "data/cds/iTRAXX_Tranches_26_09_22.xlsx")}
    dated = {"date": datetime.date(2022, 9, 26), "maturity": "2027-12-20", "spreads": None, "tranches": None}
    with pytest.raises(InputError, match="does not say which quotes are upfront"):
        pool(names=names, quotes=quotes, **dated)
    with collecting() as messages:
        file = pool(names=names, quotes={**quotes, "upfront": {"0-3": "100bp", "3-6%": "100bp"}}, **dated)
    assert len(file.pool) == 124 and any('unit = "bp"' in str(message) for message in messages)
    assert [(quote.label, quote.running, quote.upfront) for quote in file.quotes] == [
        ("0-3%", 0.01, pytest.approx(0.48359)),
        ("3-6%", 0.01, pytest.approx(0.16149)),
        ("6-12%", pytest.approx(0.027253), None),
        ("12-100%", pytest.approx(0.0054445), None),
    ]
    axa = file.price(file.with_terms(CDS, name="AXA SA")).results
    assert axa.spread.iloc[0] == pytest.approx(104.4588e-4, rel=1e-9)


def test_names_with_curves_gaps_and_their_own_recoveries():
    table = pd.DataFrame(
        {"Name": ["a", "b", "c"], "Recovery": [40, 25, 10], "5Y": [90, 3000, 50], "1Y": [50, None, 20], "3M Low": 1}
    )
    file = pool(names={"file": table, "select": ["b", "a"]}, spreads=None)
    assert file.pool.names == ("b", "a") and file.pool.recovery.tolist() == [0.25, 0.4]
    swaps = [CDS("a", maturity=1), CDS("a"), CDS("b")]
    np.testing.assert_allclose(file.price(swaps).results.spread, [0.005, 0.009, 0.3], rtol=1e-9)


def test_an_index_quote_gives_the_names_their_credit():
    file = pool(spreads=None, quotes={"index": "80bp"}, swap=[{"kind": "index"}])
    assert file.price().results.spread["index"] == pytest.approx(0.008, rel=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "gauss-copula"},
        {"kind": "base-correlation"},
        {"kind": "homogeneous-contagion"},
        {"kind": "mean-field", "convexity": 2},
        {"kind": "contagion", "groups": [10]},
    ],
)
def test_calibrated_parameters_can_be_written_back(model):
    terms = {"tranches": [[0, 0.1]], "equity_running": "500bp", "quotes": {"tranches": ["10%"]}}
    fitted = pool(model=model, **terms).price()
    assert fitted.results.upfront.iloc[0] == pytest.approx(0.1, abs=2e-6)
    again = pool(model={**model, **fitted.fit.parameters}, **terms).price()
    assert again.fit is None
    pd.testing.assert_frame_equal(again.results, fitted.results)


def test_every_kind_of_swap():
    inner = [{"attach": 0, "detach": "30%", "names": [1, 2, 3]}, {"attach": 0, "detach": "30%", "names": [3, 4, 5]}]
    swaps = [
        {"kind": "cds", "name": 10, "maturity": "6m", "running": "100bp"},
        {"kind": "kth-to-default", "k": 2, "names": [1, 2, 3]},
        {"kind": "tranche", "attach": 0, "detach": "30%", "names": [1, 2, 3]},
        {"kind": "cdo-squared", "attach": 0, "detach": 1, "inner": inner},
    ]
    file = pool(tranches=None, swap=swaps, accrued=True)
    assert file.swaps[:2] == (CDS("10", maturity=0.5, running=0.01), KthToDefault(2, names=["1", "2", "3"]))
    spreads = file.price().results.spread
    assert spreads["squared 0-100%"] == pytest.approx(spreads["0-30%"], rel=1e-6)


def test_rating_change_from_a_matrix():
    migration = {"ratings": ["A", "B"], "generator": [[-0.11, 0.1, 0.01], [0.2, -0.25, 0.05], [0, 0, 0]]}
    terms = {"names": 2, "ratings": ["A", "B"], "tranches": None, "rates": {"flat": 0}}
    model = {"kind": "independent-ratings", "migration": migration}
    file = pool(swap=[{"kind": "rating-change", "payment": "10%"}], model=model, **terms)
    assert file.price().results.spread.iloc[0] == pytest.approx(0.036, rel=1e-10)


def test_simulation_takes_over_where_the_exact_chain_stops():
    terms = {"names": 25, "model": {"kind": "contagion", "base": [0.02] * 25, "jumps": 0.005}}
    with pytest.raises(InputError, match="price by simulation"):
        pool(**terms).price()
    found = pool(**terms, simulation={"paths": 5000}).price().results
    exact = pool(names=25, model={**terms["model"], "base": 0.02}).price().results
    assert ((found.spread - exact.spread).abs() < 4 * found.spread_stderr).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tranche": []}, "did you mean 'tranches'"),
        ({"tranches": [[3, 6]]}, r"tranches\[1\]: attach, a fraction of notional, is 3"),
        ({"tranches": ["equity"]}, "is no tranche"),
        ({"tranches": None}, "nothing to price"),
        ({"names": 10**12}, "from 1 to 2000"),
        ({"names": ["a", "a"]}, "'a' appears 2 times"),
        ({"names": {"file": "absent.csv"}}, "absent.csv"),
        ({"names": {"file": pd.DataFrame({"Name": ["a", "b"], "Spread": [1.2, 3]})}}, "have no unit"),
        ({"names": {"file": pd.DataFrame({"Name": ["a", "b"], "Spread": [120, None]})}}, "'b' has no spread"),
        ({"spreads": 42}, '"42%"|"42bp"'),
        ({"spreads": ["1%", "2%"]}, "2 entries; give 10"),
        ({"spreads": None}, "needs each name's credit"),
        ({"hazards": 0.01}, "keep one"),
        ({"recovery": 40}, "recovery is 40"),
        ({"maturity": "2030-06-20"}, "add today's"),
        ({"maturity": "soon"}, "is no maturity"),
        ({"model": {}}, "'kind' is missing"),
        ({"model": {"kind": "gaussian-copula"}}, "did you mean 'gauss-copula'"),
        ({"model": {"kind": "gauss-copula", "corelation": 0.3}}, "model: unknown key 'corelation'"),
        ({"model": {"kind": "gauss-copula"}}, "nothing to calibrate to"),
        ({"model": {"kind": "homogeneous-contagion", "base": 0.01}}, "go together"),
        ({"model": {"kind": "contagion", "base": 0.01, "jumps": 0, "groups": [4, 4]}}, "10 names and the model 8"),
        ({"quotes": {"tranches": ["1%"]}}, "1 quotes for 2 tranches"),
        ({"quotes": {"swap": [{"kind": "index"}]}}, "has no price"),
        ({"swap": [{"kind": "cds", "k": 2}]}, r"swap\[1\]: k does not apply"),
        ({"swap": [{"kind": "tranche", "attach": 0}]}, "'detach' is missing"),
        ({"swap": [{"kind": "cds", "name": "AXA"}]}, "no name 'AXA'"),
    ],
)
def test_bad_files_get_one_message(changes, message):
    with pytest.raises(InputError, match=f"^the pool: .*({message})"):
        pool(**changes).price()


NAMES = pd.DataFrame({"Name": ["Alpha", "Beta"], "1Y (bp)": [50, 80], "5Y (bp)": [100, 150]})


def survival(table):
    with collecting() as messages:
        file = pool(names={"file": table}, spreads=None)
    return [file.hazards[file.pool.index(name)].discount([1, 5]).tolist() for name in file.pool.names], str(messages)


@pytest.mark.parametrize(
    "table",
    [
        NAMES[["5Y (bp)", "1Y (bp)", "Name"]],
        NAMES.rename(columns={"1Y (bp)": "1Y\uff08bp\uff09", "5Y (bp)": "5Y spread [in bp]"}),
        pd.concat([NAMES, pd.DataFrame([["Average", 65, 125]], columns=NAMES.columns)], ignore_index=True),
    ],
)
def test_other_layouts_of_names_give_the_same_curves(table):
    assert survival(table)[0] == survival(NAMES)[0]


def test_spreads_that_are_passed_over_are_reported():
    assert "not used: '3Y senior" in survival(NAMES.assign(**{"3Y senior": [70, 110]}))[1]
    assert "that of 'Beta' at 1 years" in survival(NAMES.assign(**{"1Y (bp)": [50, None]}))[1]
    with pytest.raises(InputError, match="no column holds the names"):
        survival(NAMES.drop(columns="Name"))


def test_tranche_quotes_in_any_column_with_gaps():
    table = pd.DataFrame({"5Y": [27.6, None, 70], "Tranche": ["0-3%", "3-6%", "6-9%"]})
    with collecting() as messages:
        quotes = pool(tranches=None, quotes={"file": table, "upfront": {"0-3": "5%"}}).quotes
    assert [(quote.label, quote.running) for quote in quotes] == [("0-3%", 0.05), ("6-9%", pytest.approx(0.007))]
    assert quotes[0].upfront == pytest.approx(0.276) and "no quote: 3-6%" in str(messages)


def test_a_band_in_fractions_is_not_read_as_percent():
    with pytest.raises(InputError, match="is no tranche"):
        pool(tranches=["0.03-0.06"])
    assert pool(tranches=["0-0.5%"]).swaps[0].detach == 0.005


def test_equal_names_under_contagion_are_one_group():
    models = [{"kind": kind, "base": 0.003, "jumps": 0.002} for kind in ("contagion", "homogeneous-contagion")]
    first, second = (pool(names=125, spreads=None, model=model).price().results["spread"] for model in models)
    assert first.to_numpy() == pytest.approx(second.to_numpy(), rel=1e-9)


@pytest.mark.parametrize(("form", "jumps"), [("multiplicative", 0.1), ("additive", 0.001)])
def test_bases_are_matched_on_paths_past_the_exact_chain(form, jumps):
    terms = {"names": 22, "spreads": [0.01] * 11 + [0.03] * 11}
    model = {"kind": "contagion", "form": form, "jumps": jumps}
    exact = pool(**terms, model=model | {"groups": [11, 11]}).price()
    with collecting():
        found = pool(**terms, model=model, simulation={"paths": 20_000}).price()
    bases = np.reshape(found.fit.parameters["base"], (2, 11)).mean(axis=1)
    assert bases == pytest.approx(exact.fit.parameters["base"], rel=0.04)
    assert (abs(found.results["spread"] - exact.results["spread"]) < 4 * found.results["spread_stderr"]).all()
    with pytest.raises(InputError, match=r"a \[simulation\] table"):
        pool(**terms, model=model).price()


def test_a_models_skew_is_that_of_the_market_that_it_reprices():
    terms = {"names": 30, "spreads": None, "model": {"kind": "homogeneous-contagion", "base": 0.004, "jumps": 0.01}}
    result = pool(**terms).price()
    single = pool(**terms).price(CDS()).results["spread"].iloc[0]
    quoted = pool(**terms, quotes={"tranches": result.results["spread"].tolist(), "cds": single})
    with collecting():
        own, market = result.correlations(), quoted.price().correlations().query("source == 'market'")
    assert own["base_correlation"].to_numpy() == pytest.approx(market["base_correlation"].to_numpy(), abs=1e-7)


def test_a_history_is_among_the_files_that_a_pool_names(tmp_path):
    names, history, later = (tmp_path / name for name in ("names.csv", "actions.csv", "later.csv"))
    names.write_text("Name,Rating\nAlder,A\nBirch,BBB\n")
    model = {"kind": "independent-ratings", "migration": {"history": str(history)}}
    model["later"] = [{"from": 1, "migration": {"file": later}}]
    assert pool(names={"file": str(names)}, spreads=None, model=model).inputs == (names, history, later)

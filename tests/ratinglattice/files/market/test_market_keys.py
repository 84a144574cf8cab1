"""Every key of a market file and every flag of `curve` and `volatility` changes the result or the messages."""

import inspect
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ratinglattice as rl
from lattice.errors import collecting
from ratinglattice.cli.inputs.curve import curve
from ratinglattice.cli.inputs.volatility import volatility
from ratinglattice.files.market.reading import MarketFile

EXAMPLES = Path(__file__).resolve().parents[4] / "examples"
MATRIX = [[0.9, 0.09, 0.01], [0.05, 0.9, 0.05], [0, 0, 1]]
BASE = {
    "recovery": 0.4,
    "rates": {"flat": "4%"},
    "spreads": {"flat": {"A": "1%", "BBB": "2%"}},
    "migration": {"matrix": MATRIX, "ratings": ["A", "BBB"]},
}
# A value for each key that is not its default. Most are out of place in the sections below.
OPTIONS = {
    "sheet": "2",
    "table": "2",
    "encoding": "utf-16",
    "decimal": ",",
    "day_first": True,
    "tenor_unit": "months",
    "unit": "bp",
    "date": "2023-10-10",
    "column": "BB",
    "quote": "par",
    "compounding": "annual",
    "frequency": 1,
    "interpolation": "linear-zero",
}
KEYS = OPTIONS | {"file": "other.csv", "tenors": [1, 2], "values": [0.01, 0.02], "flat": "3%"}
KEYS |= {"prices": "bonds.csv", "join": "ratings.csv", "name": "Acme"}
TOP = {
    "date": "2023-10-10",
    "ratings": ["AA", "A", "BBB"],
    "recovery": 0.3,
    "recovery_of": "face",
    "step": 0.5,
    "rates": {"flat": "3%"},
    "projection": {"flat": "3%"},
    "spreads": {"flat": {"A": "1%", "BBB": "3%"}},
    "issuer": {"flat": "3%"},
    "forwards": {"risk_free": [0.03], "inter_rating": {"A": [0.01], "BBB": [0.01]}},
    "volatility": {"rates": "1%"},
    "migration": {"matrix": MATRIX, "ratings": ["BBB", "BB"]},
    "regime": [{"from": 1, "matrix": MATRIX}],
    "adjustment": {"method": "paper"},
    "evidence": {"cycle": False},
}


def outcome(data):
    with collecting() as messages:
        try:
            market = rl.read_market(data)
        except rl.InputError as error:
            return str(error)
    curves = [each for each in (market.rates, market.projection, market.issuer_spread, *market.spreads) if each]
    rest = replace(market, rates=rl.Curve.flat(0), spreads=None, issuer_spread=None, projection=None)
    return [each.integral([0.7, 4, 40]).tolist() for each in curves], pickle.dumps(rest), list(map(str, messages))


@pytest.mark.parametrize("key", MarketFile.model_fields)
def test_each_key_at_the_top_counts(key):
    assert outcome(BASE | {key: TOP[key]}) != outcome(BASE)


@pytest.mark.parametrize("form", ["flat", "values", "file"])
@pytest.mark.parametrize("name", ["rates", "projection", "issuer", "spreads"])
def test_each_key_of_a_curve_counts(name, form, tmp_path):
    rows = {"A": ["1%", "1.1%", "1.3%"], "BBB": ["2%", "2.2%", "2.3%"]}
    (tmp_path / "q.csv").write_text("Tenor,A,BBB\n1y,1%,2%\n3y,1.1%,2.2%\n5y,1.3%,2.3%\n")
    section = {
        "flat": {"flat": {"A": "1%", "BBB": "2%"} if name == "spreads" else "2%"},
        "values": {"tenors": ["1y", "3y", "5y"], "values": rows if name == "spreads" else rows["A"], "quote": "zero"},
        "file": {"file": tmp_path / "q.csv", "quote": "zero"} | ({} if name == "spreads" else {"column": "A"}),
    }[form]
    plain = outcome(BASE | {name: section})
    assert not isinstance(plain, str), plain
    kind = MarketFile.model_fields[name].annotation.__args__[0]
    assert [key for key in kind.model_fields if outcome(BASE | {name: section | {key: KEYS[key]}}) == plain] == []


@pytest.mark.parametrize(
    "change", [{"volatility": {"rates_mean_reversion": 0.1}}, {"volatility": {"rates": "1%", "correlation": 0.3}}]
)
def test_a_key_that_others_make_idle_is_reported(change):
    assert "has no effect" in outcome(BASE | change)[2][-1]


FLAGS = OPTIONS | {"at": "4y", "form": "json", "sampling": "weekly", "start": "2030-01-01", "end": "1990-01-01"}
FLAGS |= {"by_rating": True, "spread_tenor": 5, "quote": "zero", "unit": "fraction"}
FLAGS |= {"rates": EXAMPLES / "data/yield-history.csv", "spreads": EXAMPLES / "data/spread-history.csv"}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (curve, [EXAMPLES / "markets/notched-spreads.csv", "--quote", "par"]),
        (curve, [EXAMPLES / "markets/letter.toml"]),
        (volatility, ["--rates", FLAGS["rates"], "--unit", "%"]),
        (volatility, ["--spreads", FLAGS["spreads"]]),
    ],
)
def test_each_flag_counts(cli, command, words):
    def run(*more):
        result = cli(command.__name__, *words, *more)
        return result.stdout, result.stderr

    plain, idle = run(), []
    for name in inspect.signature(command).parameters.keys() - {"notes", "file", str(words[0])[2:]}:
        flag = "--format" if name == "form" else f"--{name.replace('_', '-')}"
        if run(flag, *([] if FLAGS[name] is True else [FLAGS[name]])) == plain:
            idle.append(name)
    assert idle == []


def test_objects_and_frames_stand_for_sections():
    plain = rl.read_market(BASE)
    spreads = pd.Series(plain.spreads[::-1], ["BBB", "A"])
    market = rl.read_market({"rates": plain.rates, "spreads": spreads, "migration": plain.migration})
    assert (market.rates, market.spreads, market.migration) == (plain.rates, plain.spreads, plain.migration)
    frame = pd.DataFrame(MATRIX, ["A", "BBB", "D"], ["A", "BBB", "D"]).iloc[[1, 0, 2]]
    assert rl.read_market(BASE | {"migration": frame}).migration.matrix == pytest.approx(np.array(MATRIX))
    rates = {"values": pd.Series([0.05, 0.04], ["5y", "1y"]), "quote": "zero", "unit": "fraction"}
    assert rl.read_market(BASE | {"rates": rates}).rates.zero_rate([1, 5]) == pytest.approx([0.04, 0.05])


def test_pandas_labels_are_followed():
    market = rl.read_market(BASE)
    shuffled = pd.Series([0.3, 0.5], ["BBB", "A"])
    assert list(replace(market, recovery=shuffled).recoveries()) == [0.5, 0.3]
    assert replace(market, volatility=rl.Volatility(spreads=shuffled)).volatility.spreads == (0.5, 0.3)
    for tenors, values in [
        ([1, 5], pd.Series([0.05, 0.04], [5, 1])),
        ([1, 5], pd.Series([0.05, 0.04], ["5 Yr", "12m"])),
        (pd.Series([1, 5], ["x", "y"]), pd.Series([0.05, 0.04], ["y", "x"])),
        ([1, 5], pd.Series([0.04, 0.05])),
    ]:
        assert rl.bootstrap(tenors, values, quote="zero").zero_rate([1, 5]) == pytest.approx([0.04, 0.05])
        assert rl.Curve.from_forwards(tenors, values).forward([0.5, 3]) == pytest.approx([0.04, 0.05])

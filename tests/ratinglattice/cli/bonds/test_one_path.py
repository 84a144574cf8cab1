"""The command and the Python functions give the same figures, and account for all that the user gave."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import ratinglattice as rl

EXAMPLES = Path(__file__).resolve().parents[4] / "examples"
BOND, MARKET = EXAMPLES / "bonds/callable-10y.toml", EXAMPLES / "markets/letter.toml"


def priced(cli, *words):
    done = cli("price", *words, "--format", "json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def test_price_has_the_commands_yields_and_spreads(cli):
    (row,) = priced(cli, BOND, "-m", MARKET, "--rating", "BBB")[0]["results"]
    found = rl.price(rl.read_bond(BOND), rl.read_market(MARKET), rating="BBB").results.loc["BBB"]
    assert {"yield", "z_spread", "yield_to_worst", "government_spread"} <= set(found.index)
    assert found.to_dict() == {name: row[name] for name in found.index}


def test_a_quoted_yield_and_a_quoted_price_are_inverse(cli, tmp_path):
    bond = tmp_path / "bond.toml"
    bond.write_text('maturity = 5\ncoupon = { rate = "6%" }\nissuer = { rating = "A" }')
    (at_yield,) = priced(cli, bond, "-m", MARKET, "--yield", "5%")[0]["quoted"]
    assert at_yield["clean"] == pytest.approx(3 * (1 - 1.025**-10) / 0.025 + 100 * 1.025**-10, abs=1e-10)
    (at_price,) = priced(cli, bond, "-m", MARKET, "--price", at_yield["clean"])[0]["quoted"]
    assert at_price["yield"] == pytest.approx(0.05, abs=1e-12)


def test_a_third_rating_is_fitchs(cli):
    words = EXAMPLES / "bonds/us-rate-adjustment.toml", "-m", EXAMPLES / "markets/two-agencies.toml", "--rating"
    found, messages = priced(cli, *words, "BB+/Ba1/BB")
    assert found["results"][0]["rating"].startswith("BB+/Ba1")
    assert "Fitch" in messages


def test_a_mark_on_the_rating_moves_the_price(cli):
    words = EXAMPLES / "tutorial/bond.toml", "-m", EXAMPLES / "tutorial/market.toml", "--rating"
    plain, (watched, messages) = priced(cli, *words, "BBB")[0], priced(cli, *words, "BBB *-")
    assert watched["results"][0]["clause_bp"] > plain["results"][0]["clause_bp"]
    assert watched["build_up"][-1]["name"] == "outlook"
    assert watched["build_up"][-1]["clause_bp"] == watched["results"][0]["clause_bp"]
    assert "not used" not in messages


def test_a_mark_on_a_spread_options_rating_is_reported():
    option = rl.SpreadOption(rating="BBB *-", kind="call", expiry=1, tenor=2, strike=0.01)
    assert any("belongs to the rating" in message for message in rl.price(option, rl.read_market(MARKET)).messages)


def test_a_floaters_expected_rate_is_its_margin_in_every_row():
    coupon = rl.Coupon(rate="1%", floating=True, fixing="5%")
    coupons = rl.clause_report(rl.Bond(maturity=2, coupon=coupon), rl.read_market(MARKET), rating="A").coupons
    assert coupons["expected_rate"].tolist() == pytest.approx([0.01] * 4, abs=1e-15)
    assert coupons["expected_coupon"].iloc[0] == pytest.approx(3.0, abs=1e-12)


@pytest.mark.parametrize(("command", "loaded"), [("price", "[]"), ("risk", "['pandas']")])
def test_a_plain_bond_loads_no_heavy_library_that_it_can_do_without(command, loaded):
    words = [command, str(EXAMPLES / "bonds/step-up-10y.toml"), "-m", str(EXAMPLES / "markets/notched.toml")]
    script = (
        f"import sys; from ratinglattice.cli import app; app({words!r}, standalone_mode=False); "
        "print(sorted({'pandas', 'scipy', 'numba', 'networkx', 'QuantLib', 'matplotlib'} & {*sys.modules}))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines()[-1] == loaded

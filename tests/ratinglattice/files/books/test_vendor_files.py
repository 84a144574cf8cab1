"""Books as vendors and funds write them, and tables joined to them."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ratinglattice as rl
from lattice.errors import collecting
from tests.products.contract_markets import market

PLAIN = {"id": ["a", "b"], "rating": "A", "face": 1, "maturity": 5, "coupon": 0.05}
FUND = """Some Bond ETF
Fund Holdings as of,"Dec 17, 2025"

Name,Asset Class,Market Value,Par Value,CUSIP,Price,Currency,Maturity,Coupon (%),Accrual Date
ACME CO MTN,Fixed Income,"1,000.00","1,000.00",37833100,99.5,USD,"Feb 01, 2046",0.9,"Feb 01, 2019"
USD CASH,Cash,5,5,-,100,USD,-,0,-
Acme Company (The),Fixed Income,"1,000.00","2,000.00",3.45E+71,101,USD,"Mar 01, 2030",5,"Mar 01, 2020"
ZED PLC 144A,Fixed Income,"1,000.00","3,000.00",98765AAB1,101,USD,"Mar 01, 2031",5,"Mar 01, 2020"
"""


def read(source, **options):
    with collecting() as messages:
        return rl.read_book(source, **options), " ".join(map(str, messages))


@pytest.fixture
def fund(tmp_path):
    (tmp_path / "fund.csv").write_text(FUND)
    return tmp_path / "fund.csv"


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("callable", "yes"), ("Call Date", "2027-01-01"), ("IS_CALLABLE", "Y"), ("NXT_PUT_DT", "2027-01-01"),
        ("Putable?", "TRUE"), ("Sinking Fund", "Y"), ("SinkSchedule", "10 a year"), ("Has Step-Up", "x"),
        ("PmtFreq", "4"), ("FLT_SPREAD", "125"), ("Is Floating", "1"), ("CPN_TYP", "FLOATING"), ("MTY_TYP", "CALL"),
        ("Quoted Margin", "1%"), ("Type", "Callable"), ("Embedded Option", "American"), ("step_ad", "0.01"),
        ("Index", "3M Euribor"), ("Spread over SOFR", "1%"), ("Strike", "100"),
    ],
)  # fmt: skip
def test_an_unread_term_fails_the_rows_that_fill_it(heading, cell):
    for other in (None, "N", "-", "Fixed"):
        book, _ = read(pd.DataFrame(PLAIN | {heading: [other, cell]}))
        assert list(book.problems) == [1] and heading in book.problems[1]
    assert not read(pd.DataFrame(PLAIN | {f"_{heading}": cell}))[0].problems


@pytest.mark.parametrize(
    "heading", ["Input by", "Computed", "Market Cap", "Option Adjusted Spread", "Yield to Call", "Accrued Coupon"]
)
def test_other_columns_are_only_reported(heading):
    book, told = read(pd.DataFrame(PLAIN | {heading: "12"}))
    assert not book.problems and heading in told


def test_a_flag_may_announce_terms_that_are_given():
    book, _ = read(pd.DataFrame(PLAIN | {"Callable": "Y", "NXT_CALL_DT": [2, None], "NxtCallPx": [100, None]}))
    assert list(book.problems) == [1] and book.bond(0).calls == (rl.Call(start=2, price=100),)


def test_a_terminals_export():
    cells = {"RTG_SP": "BBB", "RTG_FITCH": ["#N/A N/A", "BB+"], "RTG_SP_OUTLOOK": ["NEG", None], "PX_LAST": 97}
    cells |= {"NXT_CALL_DT": ["#N/A Field Not Applicable", 2], "NXT_CALL_PX": ["#N/A Field Not Applicable", 100]}
    book, _ = read(pd.DataFrame(PLAIN | cells).drop(columns="rating"))
    assert (book.problems, book.ratings) == ({}, [{"sp": "BBB"}, {"sp": "BBB", "fitch": "BB+"}])
    assert (book.bond(0).outlooks, book.bond(0).calls, len(book.bond(1).calls)) == ({"sp": "negative"}, (), 1)


def test_a_column_has_one_unit():
    book, told = read(pd.DataFrame(PLAIN | {"coupon": [4.5, 0.125]}))
    assert book.terms["coupon"] == [0.045, 0.00125] and "read as percent" in told
    assert "read as a fraction, 12.5%" in read(pd.DataFrame(PLAIN | {"coupon": ["4.5%", 0.125]}))[1]
    for cells in ({"coupon": [4.5, 0.045]}, {"step_below": "A", "step_add": [25, 0.5]}):
        assert list(read(pd.DataFrame(PLAIN | cells))[0].problems) == [0, 1]


def test_frequencies_in_words():
    words = {"Semi-annual": 2, "Annual": 1, "6M": 2, "S": 2, "1Y": 1, "Qtrly": 4, "3 months": 4, "M": 12, "5M": None}
    book, _ = read(pd.DataFrame(PLAIN | {"id": list(words), "Cpn Freq": list(words)}))
    assert book.terms["frequency"] == list(words.values()) and "not a frequency" in book.problems[8]


def test_the_faults_have_their_right_values(shared):
    model = rl.calibrate(rl.read_market(Path(__file__).parents[4] / "examples/markets/notched.toml"))
    step = rl.Coupon(rate=0.06, steps=[rl.Step(below="BBB-", add=0.0125)])
    call = rl.Call(start=datetime.date(2026, 6, 15))
    right = {
        "next-call.csv": [rl.Bond(maturity=datetime.date(2033, 6, 15), coupon=rl.Coupon(rate=0.07), calls=[call])],
        "vendor-headings.csv": [rl.Bond(maturity=datetime.date(2031, 6, 15), coupon=rl.Coupon(rate=0.06))],
        "low-coupon.csv": [rl.Bond(maturity=5, coupon=rl.Coupon(rate=rate)) for rate in (0.045, 0.00125, 0.0025)],
        "frequency-words.csv": [rl.Bond(maturity=5, coupon=rl.Coupon(rate=0.06), frequency=n) for n in (2, 1, 2, 2)],
        "merged.xlsx": [rl.Bond(maturity=10, coupon=step)] * 2,
        "blank-formula.xlsx": [rl.Bond(maturity=10, coupon=coupon) for coupon in (step, rl.Coupon(rate=0.06))],
    }
    for name, bonds in right.items():
        for row, bond in zip(rl.price_book(shared / "faults" / name, model).itertuples(), bonds, strict=True):
            alone = rl.price(bond, model, rating=row.rating).results["clean"].iloc[0]
            assert row.clean == pytest.approx(alone, abs=1e-11)
    assert "formula" in rl.price_book(shared / "faults/uncalculated.xlsx", model)["error"][0]


@pytest.mark.parametrize("index", [[7, 3, 5], ["x", "y", "x"], pd.Index(["a", "b", "c"], name="id")])
def test_the_result_keeps_a_frames_index(index):
    frame = pd.DataFrame(PLAIN | {"id": ["a", "b", "c"], "rating": ["BB", "AA", "A"]}, index).sort_values("rating")
    results = rl.price_book(frame, market())
    assert results.index.equals(frame.index) and results["id"].equals(frame["id"].astype(object))


def test_a_funds_holdings(fund):
    book, told = read(fund)
    assert (book.ids, book.faces.tolist()) == (["037833100", "3.45E+71", "98765AAB1"], [1000, 2000, 3000])
    assert (book.issuers, book.date) == (["ACME CO", "ACME CO", "ZED PLC"], datetime.date(2025, 12, 17))
    dates = {"maturity": datetime.date(2046, 2, 1), "issue": datetime.date(2019, 2, 1)}
    assert book.bond(0) == rl.Bond(coupon=rl.Coupon(rate=0.009), day_count="30/360", calendar="US", **dates)
    for words in ("'USD CASH'", "day_count = 30/360", "turned 1 ids into numbers"):
        assert words in told


def test_the_downloaded_file_of_a_large_fund(shared):
    book, _ = read(shared / "data/bonds/LQD_holdings_A-L.csv")
    assert (len(book), book.problems, len(set(book.ids))) == (1763, {}, 1763)
    assert book.issuers.count("BOEING CO") == 17 and np.isfinite(book.prices).all()
    # The file's own market values hold the accrued interest, which the assumed conventions must give back.
    worth = np.array([float(text.replace(",", "")) for text in book.labels["Market Value"]])
    chosen, day = range(0, len(book), 20), market(date=datetime.date(2025, 12, 18))
    accrued = [book.bond(at).claim(day.chain, day.date).accrued(0) for at in chosen]
    misses = 100 * worth[chosen] / book.faces[chosen] - book.prices[chosen] - accrued
    assert np.quantile(np.abs(misses), 0.9) < 0.01


def test_a_join_by_identifier_goes_before_one_by_issuer(fund):
    ratings = pd.DataFrame({"CUSIP": [None, 37833100, None], "issuer": ["Acme", None, "Gone"], "S&P": ["A", "BB", "B"]})
    steps = pd.DataFrame({"isin": ["98765AAB1"], "step_below": "A", "step_add": "25bp", "frequency": "Annual"})
    book, told = read(fund, join=[ratings.astype({"CUSIP": "Int64"}), steps])
    assert book.ratings == [{"sp": "BB"}, {"sp": "A"}, None] and "unused: 'Gone'" in told
    assert (book.bond(2).coupon.steps, book.bond(2).frequency) == ((rl.Step(below="A", add=0.0025),), 1)
    assert not book.bond(0).rating_linked


def test_a_joined_term_sheet_is_the_whole_bond(fund):
    book, _ = read(fund, join=pd.DataFrame({"id": ["98765AAB1"], "terms": [rl.Bond(maturity=3)]}))
    assert (book.problems, book.bond(2)) == ({}, rl.Bond(maturity=3))


def test_a_join_that_contradicts_or_matches_nothing(fund):
    book, _ = read(fund, join=pd.DataFrame({"issuer": ["ZED", "Zed plc"], "rating": ["A", "BB"]}))
    assert list(book.problems) == [2] and "given differently" in book.problems[2]
    with pytest.raises(rl.InputError, match="none of its ids or issuers"):
        read(fund, join=pd.DataFrame({"issuer": ["Nobody"], "rating": ["A"]}))


def test_quotes_need_no_face_and_a_yield_gives_a_price():
    quotes = pd.DataFrame({"issuer": "X", "maturity": 5, "coupon": "6%", "price": [99, None], "YTM (%)": [1, 6]})
    book, _ = read(quotes, quotes=True)
    assert [book.clean_price(at, market()) for at in (0, 1)] == pytest.approx([99, 100], abs=1e-12)

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice.errors import InputError, collecting
from ratinglattice.files.tables import Table


def column(*cells, **fields):
    lines = np.arange(len(cells)) + 2
    cells = np.array(cells, dtype=object)[:, None]
    return Table(source="t", header=("x",), cells=cells, lines=lines, columns=np.array([1]), **fields)


@pytest.mark.parametrize(
    ("text", "fraction"),
    [
        *[("5%", 0.05), ("5,5 %", 0.055), ("25bp", 0.0025), ("25 BPS", 0.0025), ("５．５％", 0.055), ("+.5", 0.5)],
        *[("−1.5", -1.5), ("(7.27)", -7.27), ("(5%)", -0.05), ("1.5-", -1.5), ("1.5E-3", 0.0015), ("1,5e-3", 0.0015)],
        *[("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1\u202f234,5", 1234.5), ("1'234.5", 1234.5), ("0,123", 0.123)],
        *[("1,000,000", 1e6), ("10,00,000", 1e6), ("$1,000.00", 1000), ("-€5", -5), ("1.2*", 1.2), ("1.2²", 1.2)],
    ],
)
def test_numbers(text, fraction):
    assert column(text).numbers(0).fractions()[0] == pytest.approx(fraction, rel=1e-15)


@pytest.mark.parametrize(
    "text", ["inf", "1e999", "1_000", "1.2.3", "--5", "5 6", "#DIV/0!", "<0.01", "1,23,4", "e", "(-5)"]
)
def test_not_numbers(text):
    with pytest.raises(InputError, match=r"t: line 3, column 'x': .* is not a number"):
        column("1.5", text).numbers(0)


def test_missing_marks_and_units():
    numbers = column("", ".", "#N/A N/A", "n.a.", "—", "ND", "2", "50bp").numbers(0)
    assert numbers.missing.tolist() == [True] * 6 + [False] * 2
    assert numbers.bare.tolist() == [False] * 6 + [True, False]
    assert numbers.fractions("%")[-2:].tolist() == [0.02, 0.005]


@pytest.mark.parametrize(
    ("cells", "fields", "first"),
    [
        (("1,234", "0,5"), {}, 1.234),
        (("1,234", "0.5"), {}, 1234),
        (("1.234", "0,5"), {}, 1234),
        (("1.234", "2.345"), {"separator": ","}, 1.234),
        (("1,234", "2,345"), {"separator": ","}, 1234),
        (("1,500", "725", "800"), {"separator": "\t"}, 1500),
        (("1.234", "2", "3", "4.567", "5", "6"), {"separator": "\t"}, 1.234),
        (("1,234",), {"decimal": ","}, 1.234),
        (("1.234",), {"decimal": ".", "separator": ";"}, 1.234),
    ],
)
def test_three_digits_after_a_mark(cells, fields, first):
    assert column(*cells, **fields).numbers(0).values[0] == first


@pytest.mark.parametrize("cells", [("1,234", "2,345"), ("1.234", "2.345"), ("1,234", "0,5", "0.5")])
def test_a_doubtful_mark_is_asked_for(cells):
    with pytest.raises(InputError, match=r'decimal = "," \(--decimal ","\)'):
        column(*cells, separator=";").numbers(0)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_fast_and_slow_paths_are_exact(values):
    texts = [repr(value) for value in values]
    assert column(*texts).numbers(0).values.tolist() == values
    assert column(*(text.replace(".", ",") for text in texts), decimal=",").numbers(0).values.tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        *["2024-03-15", "2024/3/15", "20240315", "15.03.2024", "3/15/2024", "15/03/24", "15-Mar-24", "15MAR2024"],
        *["March 15th, 2024", "Fri, 15 Mar 2024", "15. März 2024", "15 de marzo de 2024", "2024年3月15日", "45366"],
        *["2024-03-15T23:00:00-05:00", "3/15/2024 4:00 PM", "1710460800000", "2024-Mar-15", "2024‑03‑15"],
    ],
)
def test_dates(text):
    assert column(text, "").dates(0).tolist() == [datetime.date(2024, 3, 15), None]


def test_day_or_month_first():
    with pytest.raises(InputError, match=r"line 2.*day_first = true \(--day-first\)"):
        column("01/02/2024", "01/03/2024").dates(0)
    assert str(column("01/02/2024").dates(0, day_first=False)[0]) == "2024-01-02"
    with collecting() as messages:
        assert str(column("01/02/2024", "13/02/2024").dates(0)[0]) == "2024-02-01"
    assert [str(message) for message in messages] == ["t: dates are read with the day first, as in '13/02/2024'"]
    with pytest.raises(InputError, match=r"line 3.*one order"):
        column("13/02/2024", "02/14/2024").dates(0)


@pytest.mark.parametrize("text", ["2023-02-29", "31/04/2024", "soon", "12", "3 Mo"])
def test_not_dates(text):
    with pytest.raises(InputError, match=r"line 3.*is not a date"):
        column("2024-01-01", text).dates(0)

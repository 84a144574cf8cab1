import datetime
from pathlib import Path
from typing import Literal

import pytest

from lattice.errors import InputError, collecting
from ratinglattice.files.toml import MAX_BYTES, Date, Rate, Section, load_toml, parse_rate, resolve_path, validate

TEXT = 'name = "Société"\n\n[rates]\nflat = "3%"\n'
DATA = {"name": "Société", "rates": {"flat": "3%"}}


class Inner(Section):
    rate: Rate | dict[str, Rate]
    on: bool = False


class Outer(Section):
    date: Date | None = None
    kind: Literal["par", "zero"] = "par"
    sizes: tuple[float, ...] = ()
    inner: Inner | None = None


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "file.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_toml(path)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, ending):
    with collecting() as messages:
        assert load(TEXT.replace("\n", ending).encode(encoding)) == DATA
    assert len(messages) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("flat = “3%”", "curly quotes"),
        ("```toml", "Markdown fences"),
        ("flat = −0.01", "plain minus"),
        ("flat = 3%", "needs quotes"),
        ("values = [25bp, 30bp]", "needs quotes"),
        ("flat = 0,03", "decimal point"),
        ("flat = .03", "digit before"),
        ("date = 05/12/2000", "year-month-day"),
        ("on = True", "lower case"),
        ("BBB+ = 0.01", "key with"),
        ("quote = par", "text needs quotes"),
        ("flat: 0.03", "equals sign"),
        ("a = 2", "given twice"),
    ],
)
def test_slips_of_syntax_are_diagnosed(load, line, remedy):
    with pytest.raises(InputError, match=f"file.toml: line 2 .*{remedy}"):
        load(f"a = 1\n{line}\nb = 2\n")


@pytest.mark.parametrize("written", [r'"data\new\rates.csv"', r'"data\\new\\rates.csv"', r"'data\new\rates.csv'"])
def test_windows_paths(load, written):
    assert resolve_path(Path("top"), load(f"file = {written}")["file"]) == Path("top/data/new/rates.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"#" * (MAX_BYTES + 1), "limit of 2 MB"),
        (b"PK\x03\x04", "workbook"),
        (b"a = " + b"[" * 5000, "deeply nested"),
        (b"abcdefgh\0abcdefgh", "not text"),
    ],
    ids=["large", "workbook", "nested", "binary"],
)
def test_other_files_are_refused(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_invisible_spaces_and_letter_case_do_not_matter(load):
    with collecting() as messages:
        assert validate(Outer, load('kind =\xa0"Zero"'), "f").kind == "zero"
    assert "non-breaking" in str(messages[0])


def test_missing_files_and_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load_toml(tmp_path / "none.toml")
    with pytest.raises(InputError, match="cannot be read"):
        load_toml(tmp_path)


@pytest.mark.parametrize("written", [0.0935, "0.0935", "9.35%", "9,35 %", "9.35\xa0%", "935bp", "935 BPS", "+9.35e0%"])
def test_rates_are_exact_however_written(written):
    assert parse_rate(written) == 0.0935


def test_a_typographic_minus_is_a_minus():
    assert parse_rate("−25bp") == -0.0025


@pytest.mark.parametrize(
    "written", [True, float("nan"), float("inf"), "nan", "1e999", 10**400, "", "5%%", "1,500bp", []]
)
def test_bad_rates_are_refused(written):
    with pytest.raises(InputError):
        parse_rate(written)


@pytest.mark.parametrize("written", ["2000-12-25", "25/12/2000", "12/25/2000", "25 Dec 2000", "December 25, 2000"])
def test_dates_beyond_doubt_are_read(written):
    assert validate(Outer, {"date": written}, "f").date == datetime.date(2000, 12, 25)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"dates": 1}, "f: unknown key 'dates'; did you mean 'date'"),
        ({"inner": {"rat": 1}}, "f: inner: unknown key 'rat'; did you mean 'rate'"),
        ({"inner": {}}, "f: inner: 'rate' is missing"),
        ({"inner": {"rate": {"A": "x"}}}, 'f: inner.rate.A: "x" is not a rate'),
        ({"inner": 3}, "f: inner is 3; it should be a table"),
        ({"kind": "zeros"}, "f: kind is \"zeros\"; did you mean 'zero'"),
        ({"sizes": [1, True]}, "cannot be true or false"),
        ({"sizes": [1, float("inf")]}, r"f: sizes\[2\] is inf; it should be a finite number"),
        ({"date": "01/02/2024"}, "2024-01-02 or 2024-02-01"),
        ({"date": 2024}, "not a date"),
    ],
)
def test_messages_name_the_key_the_value_and_the_remedy(data, message):
    with pytest.raises(InputError, match=message):
        validate(Outer, data, "f")

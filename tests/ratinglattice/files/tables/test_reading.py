import datetime
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice.errors import InputError, collecting
from ratinglattice.files.tables import grid, read_table, read_tables

GRID = "Rating,1 Yr,5 Yr\nAAA,0.5,1.25\nBBB,1.5,2\n"
BOOK = "id,terms,rating,face\n"


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(GRID.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(GRID.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n", "\n,,\n")),
        *(GRID.replace(",", mark) for mark in (";", "\t", "|", " , ", ", ", "; ", ",\t", "   ", " ")),
        *(GRID.replace(",", mark).replace(".", ",") for mark in (";", "\t", "   ")),
        "sep=;\n" + GRID.replace(",", ";"),
        "Spreads, by rating, June 2004\n\n" + GRID + "\nSource: illustrative, 2004\n* rounded\n",
        "Écarts à 5 ans\n".encode("cp1252") + GRID.encode(),
        "Source:,illustrative\nAs of:,2004-06-30\nUnit:,percent\n\n" + GRID,
        "Currency,USD\nDate,2004-06-30\n\n" + GRID,
        "# exported 2004-06-30, 3 columns, 2 rows\n" + GRID,
        ",Maturity,\nRating,1 Yr,5 Yr\n,%,%\nAAA,0.5,1.25\nBBB,1.5,2\n",
        ",Rating,,1 Yr,5 Yr\n,AAA,,0.5,1.25\n,BBB,,1.5,2\n",
        "Rating,1 Yr,5 Yr\nAAA,0.5,1.25\nPage 2\nRating,1 Yr,5 Yr\nBBB,1.5,2\n",
        "Rating,1 Yr,5 Yr,,\nAAA,0.5,1.25,,checked on Monday\nBBB,1.5,2,,\n",
        "+---+---+---+\n| Rating | 1 Yr | 5 Yr |\n+---+---+---+\n| AAA | 0.5 | 1.25 |\n|BBB|1.5|2|",
        json.dumps(
            {
                "count": 2,
                "data": [{"Rating": "AAA", "1 Yr": 0.5, "5 Yr": "1.25"}, {"Rating": "BBB", "1 Yr": 1.5, "5 Yr": 2}],
            }
        ),
    ],
)
def test_one_grid_however_it_is_saved(save, content):
    table = read_table(save(content))
    assert table.header == ("Rating", "1 Yr", "5 Yr")
    assert table.text(0) == ["AAA", "BBB"]
    assert table.numbers([1, 2]).values.tolist() == [[0.5, 1.25], [1.5, 2]]


@pytest.mark.parametrize(
    "above",
    ["", "Spreads\n", "Rating,Maturity in years\n", "Spreads, industrials, bp\n\n", ",Years,Years,Years,Years\n"],
)
def test_header_of_numbers(save, above):
    table = read_table(save(above + ",1,2,5,10\nAAA,5,10,15,20\nBBB,50,60,70,80\n"))
    assert table.header[1:] == ("1", "2", "5", "10")
    assert table.text(0) == ["AAA", "BBB"]


def test_whole_numbers_after_commas_and_spaces(save):
    table = read_table(save("Rating, 1 yr, 2 yr\nAAA, 5, 10\nAA, 15, 25\n"))
    assert (table.header, table.cells[0].tolist()) == (("Rating", "1 yr", "2 yr"), ["AAA", "5", "10"])


def test_a_spaced_header_is_never_shifted(save):
    table = read_table(save("Term AAA BBB Govt Bond\n1 2.5 3.5 1.5\n2 2.6 3.6 1.6\n"))
    assert table.find("BBB") in (None, 2)


def test_each_column_may_have_its_own_decimal_mark(save):
    table = read_table(save("Term;A;B\n1;0,5;0.5\n2;1,524;1.524\n"))
    assert table.numbers().values[1].tolist() == [2, 1.524, 1.524]


def test_header_under_rows_of_particulars(save):
    table = read_table(
        save(
            '"Series Description","1-month","1-year"\n"Unit:","Percent:_Per_Year","Percent:_Per_Year"\n'
            '"Multiplier:","1","1"\n"Currency:","NA","NA"\n'
            '"Time Period","M01","Y01"\n2020-01-01,ND,ND\n2020-01-02,1.5,1.6\n'
        )
    )
    assert (table.header, len(table), table.stated_unit(1)) == (("Time Period", "M01", "Y01"), 2, "%")


def test_history_keeps_rows_that_are_blank_or_short(save):
    rows = ["2020-01-01,,,,", "2020-01-02,1,,,", *(f"2020-01-{day:02},1,2,3,4" for day in range(3, 9)), "2020-01-09"]
    table = read_table(save("\n".join(["Date,a,b,c,d", *rows])))
    assert table.header[0] == "Date"
    assert table.lines.tolist() == list(range(2, 11))


def test_history_that_gains_columns_late(save):
    rows = [f"{day},1{',2,3,4,5,6' if at > 40 else ',,,,,'}" for at, day in enumerate(np.arange(60).astype("M8[D]"))]
    for ordered in (rows, rows[::-1]):
        table = read_table(save("\n".join(["Date,a,b,c,d,e,f", *ordered])))
        assert (table.header[1], len(table)) == ("a", 60)


def test_every_position_of_a_book_survives_as_text(save):
    rows = 'x,b.toml,A,abc\n=1+1,b.toml,,5\n007,"b, c.toml",A,1\nlonely\n\n'
    rows += '"two\nlines",b.toml,A,\n# 3,b,A,1,extra\nNote 1,b\nlast\n'
    table = read_table(save(BOOK + rows))
    assert table.text(0) == ["x", "=1+1", "007", "lonely", "two\nlines", "# 3", "Note 1", "last"]
    assert table.lines.tolist() == [2, 3, 4, 5, 7, 9, 10, 11]
    faces = table.numbers(table.column("FACE"), strict=False)
    assert faces.problems == {(0,): "'abc' is not a number; correct it"}
    assert faces.missing.tolist() == [False, False, False, True, True, False, True, True]


def test_book_whose_first_rows_are_broken(save):
    table = read_table(save("My book\n" + BOOK + "a\nb,b.toml\nc,b.toml,A,1\n\nSource: the desk\n"))
    assert (table.text(0), table.title, table.footnotes) == (["a", "b", "c"], ("My book",), ("Source: the desk",))


@pytest.mark.parametrize("ids", [["a|1", "b|2", "c|3"], ["a;1", "b;2", "c"], ["Note: 1", "a:", "Source: x", "z"]])
def test_ids_that_look_like_something_else(save, ids):
    assert read_table(save(BOOK + "".join(f"{name},b.toml,,5\n" for name in ids))).text(0) == ids


def test_sparse_first_rows_are_data(save):
    table = read_table(save("Rating,1y,2y,3y,5y\nAAA,5,,,\nAA,,,,\nA,1,2,3,4\nBBB,1,2,3,4\n"))
    assert table.text(0) == ["AAA", "A", "BBB"]


def test_places_survive_taking_and_turning(save):
    table = read_table(save("Title\n\n,Rating,1 Yr,5 Yr\n,AAA,0.5,1.25\n\n,BBB,oops,2\n"))
    with pytest.raises(InputError, match=r"t.csv: line 6, column '1 Yr': 'oops' is not a number"):
        table.take(rows=[1]).numbers([1, 2])
    with pytest.raises(InputError, match=r"t.csv: line 6, column 3: 'oops'"):
        table.transposed().numbers(2)
    assert table.transposed().transposed().to_frame().equals(table.to_frame())


def test_columns_are_found_by_loose_names(save):
    table = read_table(save("CDS_Ticker,BBB,BBB-,x,X\na,1,2,3,4\n"))
    assert [table.find("cds ticker"), table.find("bbb-"), table.find("no", "bbb"), table.find("no")] == [0, 2, 1, None]
    with pytest.raises(InputError, match="did you mean 'CDS_Ticker'"):
        table.column("CDS Tiker")


def test_several_tables(save):
    path = save(f"Industrials\n{GRID}\nBanks\n{GRID.replace('0.5', '0.75')}\nSwaps\nTerm,Rate\n1,3\n2,4\n")
    assert [len(table) for table in read_tables(path)] == [2, 2, 2]
    with pytest.raises(InputError, match=r"1: 'Industrials', 2 rows from line 3; 2: 'Banks'.*--table 1"):
        read_table(path)
    assert read_table(path, table="banks").cells[0, 1] == read_table(path, table=2).cells[0, 1] == "0.75"
    with pytest.raises(InputError, match="table '4' matches none"):
        read_table(path, table=4)


def test_foreign_encodings(save):
    for name, title in (
        ("cp1251", "Кредитные спреды по рейтингам на конец года"),
        ("shift_jis", "格付け別の信用スプレッドの表です"),
    ):
        with collecting() as messages:
            assert read_table(save(f"{title}\n{GRID}".encode(name))).title == (title,)
        assert "--encoding" in str(messages[0])
    assert read_table(save(f"Größe\n{GRID}".encode("cp850")), encoding="cp850").title == ("Größe",)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in (["Title"], [], ["Date", "Rate", "Id", "Sum"], [datetime.date(2020, 1, 2), 0.0935, 7, "=1+1"]):
        sheet.append(row)
    sheet["B4"].number_format, sheet["C4"].number_format = "0.0%", "000"
    sheet.merge_cells("A1:D1")
    book.save(path := tmp_path / "b.xlsm")
    table = read_table(path)
    assert table.cells.tolist() == [["2020-01-02", "9.35%", "007", "=1+1"]]
    with pytest.raises(InputError, match=r"sheet 'Data': row 4, column 'Sum': .* no saved value"):
        table.numbers(3)
    book.copy_worksheet(sheet).title = "Old"
    book.save(path)
    with pytest.raises(InputError, match=r'sheet = "Data" \(--sheet Data\)'):
        read_table(path)
    assert read_table(path, sheet="old").source == read_table(path, sheet=3).source
    with pytest.raises(InputError, match="did you mean 'Data'"):
        read_table(path, sheet="Dat")


def test_frames_keep_full_precision_and_labels():
    frame = pd.DataFrame({"a": [1 / 3, np.nan], 5: [1.234, 2]}, index=pd.to_datetime(["2020-01-02", "2020-01-03"]))
    table = read_table(frame, decimal=",")
    assert table.header == ("", "a", "5")
    np.testing.assert_array_equal(table.numbers([1, 2]).values, frame.to_numpy())
    assert table.dates(0).tolist() == [datetime.date(2020, 1, 2), datetime.date(2020, 1, 3)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no table"),
        (b"\xd0\xcf\x11\xe0....", "save it as .xlsx"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"\x89PNG\0\0\0\x01", "is not text"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        ('a,b\n1,"2\n3,4\n', "line 2: a quote .* is never closed"),
        ('[{"a": 1},\n{"a": }]', "line 2, column 7 is not valid JSON"),
        ('{"a": [1], "a": [2]}', "given twice"),
        pytest.param("[" * 100_000, "nested too deeply", id="nested"),
    ],
)
def test_refusals(save, content, message):
    with pytest.raises(InputError, match=f"t.csv: .*{message}"):
        read_table(save(content))


def test_missing_file_suggests_its_neighbour(save):
    with pytest.raises(InputError, match=r"no such file; did you mean 't.csv'"):
        read_table(save(GRID).with_name("tt.csv"))


def test_limits(save):
    with save("").open("wb") as file:
        file.truncate(grid.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_table(file.name)
    for text in ("1,2\n" * (grid.MAX_CELLS // 2 + 1), "a,b\n" + "1,2\n" * 3000 + "1," * 3000):
        with pytest.raises(InputError, match="limit of 5,000,000 cells"):
            read_table(save(text))


@given(st.lists(st.sampled_from([*',,;\t|"\n\n\n  {}[]#-%', "1", "2.5", "A", "n/a", "2020-01-02"]), max_size=60))
def test_any_text_is_a_table_or_one_input_error(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("".join(pieces))
    try:
        tables = read_tables(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(table.numbers(strict=False).values.shape == (len(table.lines), table.width) for table in tables)


def test_a_last_row_that_repeats_the_first_label_after_a_break_is_kept(save):
    rows = ["#5,s.toml,,-5", "=1+1,s.toml,A,abc", "P2,s.toml,A,100", "P3,s.toml,,100", "007,s.toml,A,100"]
    table = read_table(save(BOOK + "\n".join([*rows, "P5,s.toml,A,100", ",,,", "#5,s.toml,,100"])))
    assert table.cells[:, 0].tolist() == ["#5", "=1+1", "P2", "P3", "007", "P5", "#5"]

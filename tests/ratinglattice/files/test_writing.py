import csv
import io

import openpyxl
import pandas as pd
import pytest

from lattice.errors import InputError
from ratinglattice.files.writing import atomically, csv_text, write_workbook


def test_text_stays_text_and_numbers_stay_numbers():
    frame = pd.DataFrame({"id": ["=1+1", " @x", "-", "plain"], "=value": [-1.5, 0.1 + 0.2, 2, 3]})
    assert csv_text(frame) == "id,'=value\n'=1+1,-1.5\n' @x,0.30000000000000004\n'-,2.0\nplain,3.0\n"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomically(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert (target.read_text(), list(tmp_path.iterdir())) == ("old", [target])
    with atomically(target) as scratch:
        scratch.write_text("new")
    assert (target.read_text(), list(tmp_path.iterdir())) == ("new", [target])


@pytest.mark.parametrize("name", ["no/folder.csv", "."])
def test_a_path_that_cannot_be_written_is_bad_input(tmp_path, name):
    with pytest.raises(InputError, match=str(tmp_path)), atomically(tmp_path / name):
        pass


def test_a_line_break_of_any_kind_stays_inside_its_cell():
    texts = ["a\r=1+1", "b\nc", 'd"\r\n']
    written = csv_text(pd.DataFrame({"id": texts, "n": 1}))
    assert [row[0] for row in csv.reader(io.StringIO(written, newline=""))] == ["id", *texts]


def test_a_workbook_holds_any_text_as_text(tmp_path):
    texts = ["=1+1", "#N/A", "bell\x07", "_x0041_", "007"]
    write_workbook(pd.DataFrame({"=id": texts, "n": [1.5, None, 2, 3, 4]}), tmp_path / "out.xlsx", "book")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx")["book"]
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    assert [cell.value for cell in sheet["A"]] == ["=id", "=1+1", "#N/A", "bell_x0007_", "_x005F_x0041_", "007"]
    assert [cell.value for cell in sheet["B"]] == ["n", 1.5, None, 2, 3, 4]

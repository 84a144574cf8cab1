import pandas as pd
import pytest

from lattice.errors import InputError
from ratinglattice.files.writing import atomically, csv_text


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

import pytest

from validation.papers import bch


@pytest.fixture(scope="module")
def cells():
    return bch.reproduce()


@pytest.mark.parametrize(("table", "count"), [("2", 21), ("4", 18)])
def test_printed_tables_follow_from_the_printed_parameters(cells, table, count):
    rows = cells[cells.table == table]
    assert len(rows) == count
    assert (rows.difference / rows.printed).abs().max() < 0.0012


def test_a_cold_start_fits_better_than_the_paper(cells):
    summed = cells[cells.row == "summed error (bp)"]
    assert (summed.value.to_numpy() <= [0.039, 1.5, 13.79]).all()

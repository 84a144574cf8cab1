import numpy as np
import pytest

from validation.papers import bvv


@pytest.fixture(scope="module")
def cells():
    return bvv.reproduce(paths=15_000)


@pytest.mark.parametrize("number", bvv.QUOTED)
def test_each_quote_is_met_more_closely_than_by_their_model(cells, number):
    table, rows = bvv.QUOTED[number], cells[cells["table"] == number]
    ours = rows[rows["column"] == "market"]["difference"].abs()
    assert (ours < 0.01 * np.abs(np.subtract(table.model, table.market))).all()
    simulated = rows[rows["column"] == "market, simulated"]
    assert (simulated["difference"].abs() < 4 * simulated["remark"].str.split().str[-1].astype(float)).all()


def test_the_custom_tranches_are_consistent_with_the_quoted_ones(cells):
    values = cells[cells["table"] == "4"]["value"].tolist()
    assert values[0] == pytest.approx(24.9) and values[1] == pytest.approx((71.5 + 24) / 2, rel=0.005)
    assert 11.5 > values[2] > 6.65 > values[3] > values[4] > 0


def test_the_basket_names_are_at_their_mids_and_the_swap_below_their_sum(cells):
    *names, share = cells[cells["table"] == "5"]["value"]
    assert names == pytest.approx([45, 26.5, 19, 25, 43, 64], rel=0.08)
    assert 88 < share < 96

import numpy as np
import pytest

from lattice.errors import InputError
from lattice.ratings.margins import check_margins
from tests.lattice.ratings.agencies import copula_by_loops, random_margin

A, B = random_margin(1).generator, random_margin(2).generator


def test_a_copula_passes_and_gives_back_its_margins():
    check = check_margins(copula_by_loops(A, B, 0.6))
    assert check.holds
    assert check.sp.to_numpy() == pytest.approx(A, abs=1e-15)
    assert check.moodys.to_numpy() == pytest.approx(B, abs=1e-15)


def test_the_move_that_breaks_the_condition_is_named():
    rates = copula_by_loops(A, B, 0.6).reshape((5,) * 4)
    rates[0, 2, 0, 1] += 0.25  # Moody's follows S&P upward
    rates[0, 2, 0, 2] -= 0.25
    check = check_margins(rates)
    assert not check.holds
    assert check.by_agency.to_dict("list") == {
        "holds": [True, False],
        "error": pytest.approx([0, 0.25]),
        "move": ["", "2 to 1"],
    }


def test_agencies_may_have_different_numbers_of_grades():
    short = random_margin(3, ("A", "BBB")).generator
    independent = np.kron(A, np.eye(3)) + np.kron(np.eye(5), short)
    assert check_margins(independent.reshape(5, 3, 5, 3)).moodys.to_numpy() == pytest.approx(short, abs=1e-15)


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        (np.zeros((5, 5)), "shape"),
        ([], "shape"),
        (np.eye(4), "row 0/0"),
        (np.full((4, 4), np.nan), "row 0/0"),
        ("AAA", "not a table"),
    ],
)
def test_what_is_no_joint_generator_is_refused(generator, message):
    with pytest.raises(InputError, match=message):
        check_margins(generator)

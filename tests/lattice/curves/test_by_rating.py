import numpy as np
import pytest

from lattice.curves.bootstrap import bootstrap
from lattice.curves.by_rating import report_crossings, spreads_on_scale
from lattice.curves.curve import Curve
from lattice.errors import InputError, collecting
from lattice.ratings.scale import Scale


def placed(quoted, ratings):
    """The five-year spreads in bp on the scale, and what was reported."""
    curves = {label: bootstrap([1, 5], [bp / 2e4, bp / 1e4], quote="zero") for label, bp in quoted.items()}
    with collecting() as messages:
        result = spreads_on_scale(curves, Scale.of(ratings))
    return [1e4 * float(curve.zero_rate(5)) for curve in result], "\n".join(map(str, messages))


def test_ratings_are_matched_by_name_not_by_order():
    assert placed({"bbb": 120, "A2/A": 60}, ["A", "BBB"]) == (pytest.approx([60, 120]), "")


def test_another_agency_is_read_and_reported():
    spreads, said = placed({"A": 60, "Baa": 120, "Caa-C": 900}, ["A", "BBB", "CCC"])
    assert spreads == pytest.approx([60, 120, 900])
    assert "Baa as BBB, Caa-C as CCC" in said


def test_letters_fill_notches_geometrically():
    spreads, said = placed({"A": 50, "BBB": 400}, ["A", "A-", "BBB+", "BBB"])
    assert spreads == pytest.approx([50, 100, 200, 400])
    assert "A-, BBB+, so they are interpolated" in said


def test_a_letter_takes_its_middle_notch():
    spreads, said = placed({"A1": 40, "A2": 50, "A3": 70, "Baa1": 100, "Baa3": 400}, ["A", "BBB"])
    assert spreads == pytest.approx([50, 200])
    assert "A1, A3, Baa1, Baa3 serve only to fill" in said


def test_extra_ratings_and_other_series_are_reported():
    spreads, said = placed({"AA": 30, "A": 60, "BBB": 120, "HY": 500}, ["A", "BBB"])
    assert spreads == pytest.approx([60, 120])
    assert "AA are left out" in said
    assert "left out HY" in said


def test_the_ends_are_extrapolated_with_a_warning():
    spreads, said = placed({"A": 60, "BBB": 120}, ["AA", "A", "BBB", "BB"])
    assert spreads == pytest.approx([30, 60, 120, 240])
    assert "AA, BB, so they are extrapolated" in said


def test_own_labels_and_negative_spreads_are_filled_linearly():
    assert placed({"good": -10, "poor": 50}, ["good", "fair", "poor"])[0] == pytest.approx([-10, 20, 50])


def test_flat_curves_stay_flat():
    curves = spreads_on_scale({"A": Curve.flat(0.01), "BB": Curve.flat(0.04)}, Scale(("A", "BBB", "BB")))
    assert curves[1].forward(np.array([0, 50])) == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("quoted", "message"),
    [
        ({"A": 60, "BBBB": 120, "BB": 300}, "'BBBB' is not a rating.*did you mean 'BBB'"),
        ({"A": 60, "BBB": 120, "Baa2": 125}, "the same rating"),
        ({"BBB": 120}, "too few to fill A, BB"),
    ],
)
def test_a_mistyped_or_lone_rating_is_refused(quoted, message):
    with pytest.raises(InputError, match=message):
        placed(quoted, ["A", "BBB", "BB"])


def test_crossings_take_one_line():
    rows = {"A": [0.01, 0.02], "BBB": [0.015, 0.018], "BB": [0.014, 0.03]}
    with collecting() as messages:
        report_crossings({label: bootstrap([1, 5], row, quote="zero") for label, row in rows.items()})
    assert len(messages) == 1
    assert str(messages[0]).endswith("BBB is 20 bp below A at 5y, BB is 10 bp below BBB at 1y")

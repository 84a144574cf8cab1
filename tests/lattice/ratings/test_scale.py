import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice.errors import InputError, collecting
from lattice.ratings.labels import MOODYS, SP, tidy
from lattice.ratings.scale import Scale

LETTERS, NOTCHES, ALL = Scale.of("letters"), Scale.of("notches"), Scale(MOODYS)


@pytest.mark.parametrize(
    "label",
    [
        *["BBB-", "bbb−", "Baa3", "BAA3", "Baa3/BBB-", "BBB- / Baa3", "Baa3 (BBB-)", "BBB- *-", "BBB-*+", "BBB -"],
        *["BBB-/Negative", "BBB-/Watch Neg/A-3", "BBB- (stable)", "Baa3 on review for downgrade", "BBB- RWN"],
        *["(P)Baa3", "BBB-u", "BBB-sf", "Baa3 (sf)", "BBB (low)", "BBB- Outlook Negative", "BBB minus"],
    ],
)
def test_spellings(label):
    assert NOTCHES.index(label) == ALL.index(label) == 9


def test_a_watch_sign_is_not_a_notch():
    assert [NOTCHES.index(label) for label in ("BBB *-", "BBB*+", "Baa2/BBB")] == [8, 8, 8]


@pytest.mark.parametrize("bottom", ["CCC", "CCC/C", "Caa-C", "Caa", "CCC to C", "C", "Caa/CCC", "CCC and below"])
def test_the_bottom_bucket(bottom):
    scale = Scale(("BB", "B", bottom))
    assert scale.spans == ((10, 12), (13, 15), (16, 20))
    assert scale.find("CCC") == scale.find("Caa-C") == scale.index("Ca") == 2


def test_a_notch_on_a_letter_scale_is_reported():
    with collecting() as messages:
        assert (LETTERS.find("A-"), LETTERS.index("A-")) == (None, 2)
    assert "A- is taken as A" in str(messages[0])


@pytest.mark.parametrize(
    ("label", "message"),
    [("BBBB", "did you mean 'BBB"), ("Baa", r"covers BBB\+, BBB, BBB-"), ("Baa1/BBB", "covers"), ("D", "is default")],
)
def test_unknown_ratings(label, message):
    with pytest.raises(InputError, match=message):
        NOTCHES.index(label)


def test_select():
    assert NOTCHES.select("BB") == [11]
    assert NOTCHES.select("BB", letters=True) == NOTCHES.select("Ba") == NOTCHES.select("Ba1..BB-") == [10, 11, 12]
    assert LETTERS.select("B+..CCC") == [5, 6]
    assert LETTERS.select("investment grade") == [0, 1, 2, 3]
    assert ALL.select("CCC/C") == [16, 17, 18, 19, 20]
    assert Scale(("I", "J", "K")).select("j..K") == [1, 2]
    for key, message in (("BB+", "split the grade BB"), ("B..A", "worse to better"), ("A..", "not a range")):
        with pytest.raises(InputError, match=message):
            LETTERS.select(key)


def test_triggers():
    assert NOTCHES.notches_below("A3").tolist() == [0] * 7 + list(range(1, 11))
    assert NOTCHES.notches_below("Baa").tolist() == NOTCHES.notches_below("BBB-").tolist()
    with collecting() as messages:
        assert LETTERS.notches_below("A3").tolist() == [0, 0, 0, 1, 2, 3, 4]
    assert "means BBB or worse" in str(messages[0])
    with pytest.raises(InputError, match="would split the grade A "):
        LETTERS.notches_below("A2")


def test_other_agencies():
    assert LETTERS.spelled("moodys") == ("Aaa", "Aa", "A", "Baa", "Ba", "B", "Caa")
    assert Scale(("B", "Caa-C")).spelled("S&P") == ("B", "CCC/C")
    assert (ALL.spelled("fitch"), Scale(SP).spelled("Moody's")) == (SP, MOODYS)
    assert Scale(("I", "J")).spelled("sp") == ("I", "J")
    assert tidy(["AAA", "aa", "BAA", "CAA-C"]) == ["Aaa", "Aa", "Baa", "Caa-C"]


@given(st.sampled_from([SP, MOODYS, LETTERS.labels, NOTCHES.labels]), st.randoms())
def test_any_order_sorts_by_quality(labels, random):
    assert Scale.ordered(random.sample(labels, len(labels))).labels == labels


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (("BBB", "A"), "best first"),
        (("A", "A"), "twice"),
        (("BBB+", "Baa1"), "overlap"),
        (("A", "BBB", "D"), "is default"),
        ((), "from 1 to 100"),
        ("AAA", "give a list"),
    ],
)
def test_bad_scales(labels, message):
    with pytest.raises(InputError, match=message):
        Scale(labels)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice.errors import InputError
from lattice.ratings.joint import JointMigration
from lattice.ratings.margins import check_margins
from lattice.ratings.matrices.generators import balanced
from lattice.ratings.programme import CopulaProgramme, MoveLimit
from tests.lattice.ratings.agencies import copula_by_loops, random_margin

SP, MOODYS = random_margin(1), random_margin(2)


def joined(copula=None, **programme):
    return JointMigration(SP, MOODYS, copula=copula, programme=CopulaProgramme(**programme))


def comonotone(a, b, i, h):
    """The coupling by quantiles, which minimises any convex function of the gap (Hoeffding, Frechet)."""
    laws = [margin[grade] + 10 * np.eye(len(a))[grade] for margin, grade in ((a, i), (b, h))]
    upper = [law.cumsum() for law in laws]
    lower = [top - law for top, law in zip(upper, laws, strict=True)]
    rates = np.maximum(np.minimum.outer(*upper) - np.maximum.outer(*lower), 0)
    rates[i, h] -= 10
    return rates


@given(st.integers(0, 10_000), st.sampled_from([0.0, 0.4, 1.0]))
def test_narrow_finds_the_comonotone_coupling(seed, sparsity):
    sp, moodys = random_margin(seed, sparsity=sparsity), random_margin(seed + 1, sparsity=sparsity)
    generator = JointMigration(sp, moodys, programme=CopulaProgramme(objective="narrow")).joint_generator().to_numpy()
    expected = [comonotone(sp.generator, moodys.generator, i, h).ravel() for i in range(5) for h in range(5)]
    assert generator == pytest.approx(np.array(expected), abs=1e-11)


def test_equation_48_is_the_programme_with_no_gap():
    generator = joined(0.7, max_gap=0).joint_generator().to_numpy()
    assert generator == pytest.approx(copula_by_loops(SP.generator, MOODYS.generator, 0.7), abs=1e-12)


@pytest.mark.parametrize("objective", ["converge", "narrow", lambda i, h, j, k: -abs(j - k)])
def test_margins_hold_on_notches(objective):
    sp, moodys = random_margin(3, "notches", sparsity=0.5), random_margin(4, "notches", sparsity=0.5)
    check = check_margins(JointMigration(sp, moodys, programme=CopulaProgramme(objective=objective)).joint_generator())
    assert check.holds
    assert np.abs(check.sp - sp.generator).max(axis=None) < 1e-12
    assert np.abs(check.moodys - moodys.generator).max(axis=None) < 1e-12


def test_the_programme_pulls_split_ratings_together():
    def widening(joint):
        gap = np.subtract.outer(np.arange(5), np.arange(5)).ravel() ** 2
        return joint.joint_generator().to_numpy() @ gap

    best, paper = widening(joined(objective="narrow")), widening(JointMigration(SP, MOODYS, copula=1))
    assert (best <= paper + 1e-12).all() and (best < paper - 0.01).any()
    shares = [joint.split_shares([10]).mean(axis=None) for joint in (joined(), JointMigration(SP, MOODYS, copula=1))]
    assert shares[0] < shares[1]


def test_margins_hold_under_premia():
    joint, premia = joined(), np.array([0.5, 3.0, 1.0, 2.0])
    check = check_margins(balanced(joint._join(joint._rates * np.append(premia, 1)[:, None]).among(np.arange(25))))
    assert check.holds
    assert check.sp.to_numpy()[:-1] == pytest.approx(premia[:, None] * SP.generator[:-1], abs=1e-14)


@pytest.mark.parametrize(
    ("source", "target", "bound"),
    [
        (("A", "A"), ("BBB", "Baa"), {"at_most": 0.01}),
        (("A", "A"), ("BBB", "Ba"), {"at_least": 0.05}),
        (("A", "Baa"), ("BBB", "Baa"), {"at_least": SP.generator[0, 1]}),
        (("BBB", "A"), ("BBB", "Baa"), {"at_least": MOODYS.generator[0, 1]}),
        (("B", "B"), ("D", "D"), {"at_most": 0.0}),
        (("B", "B"), ("D", "Ba"), {"at_least": 0.01}),
    ],
)
def test_limits_bind(source, target, bound):
    limits = [MoveLimit("/".join(source), "/".join(target), **bound)]
    generator = joined(objective="narrow", limits=limits).joint_generator()
    (level,) = bound.values()
    assert joined(objective="narrow").joint_generator().loc[source, target] != pytest.approx(level)
    assert generator.loc[source, target] == pytest.approx(level, abs=1e-11)
    assert check_margins(generator).holds


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: joined(limits=[MoveLimit("A/Baa", "BB/Ba", at_least=5)]), "limits on moves from A/Baa"),
        (lambda: joined(max_gap=0, limits=[MoveLimit("A/A", "BBB/Ba", at_least=0.001)]), "moves from A/A"),
        (lambda: joined(limits=[MoveLimit("A/A", "A")]), "not a move"),
        (lambda: joined(limits=[MoveLimit("A/A", "AAA/Aaa")]), "the limit from A/A to AAA/Aaa"),
        (lambda: MoveLimit("A", "BBB", at_least=0.2, at_most=0.1), "at_least <= at_most"),
        (lambda: joined(objective="converges"), "did you mean 'converge'"),
        (lambda: joined(objective=lambda i, h, j, k: np.inf), "not a finite number"),
        (lambda: joined(max_gap=-1), "max_gap is -1"),
    ],
)
def test_bad_programmes_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()

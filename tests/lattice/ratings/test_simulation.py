import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import chisquare

from lattice.errors import InputError
from lattice.ratings import simulation
from lattice.ratings.joint import JointMigration
from lattice.ratings.migration import Migration
from lattice.ratings.simulation import RatingPaths, RatingSampler
from tests.lattice.ratings.agencies import live_generator, random_margin

CHAIN = JointMigration(random_margin(1), random_margin(2), copula=0.6).chain()


def state_at(paths, times):
    return np.take_along_axis(paths.states, paths.stay_at(times), axis=1)


@pytest.mark.parametrize("defaults", [True, False])
def test_states_and_defaults_follow_the_matrix_exponential(defaults):
    paths = RatingSampler([CHAIN], defaults=defaults).draw(6, 8.0, 100_000, np.random.default_rng(0))
    generator = live_generator(CHAIN) if defaults else CHAIN.survival_conditioned
    for time, states in zip((1.0, 8.0), state_at(paths, [1.0, 8.0]).T, strict=True):
        law = expm(time * generator)[6]
        counts = np.bincount(np.where(paths.default_time <= time, len(CHAIN), states))
        assert chisquare(counts, len(paths) * (np.append(law, 1 - law.sum()) if defaults else law)).pvalue > 1e-3


def test_the_same_seed_gives_the_same_paths_from_many_starts():
    first, second = (RatingSampler([CHAIN]).draw(np.arange(16), 5.0, 16, np.random.default_rng(3)) for _ in range(2))
    assert np.array_equal(first.entered, second.entered) and np.array_equal(first.states, second.states)
    assert first.states[:, 0].tolist() == list(range(16))


def test_a_chain_that_never_moves():
    chain = Migration.from_generator(["A"], [[0, 0]]).chain()
    paths = RatingSampler([chain]).draw(0, 5.0, 3, np.random.default_rng(0))
    assert not state_at(paths, [0, 5]).any() and np.isinf(paths.default_time).all()


def test_reading_a_written_out_path():
    paths = RatingPaths(np.array([[0, 1, 2.5, np.inf]]), np.array([[0, 1, 0, 0]]), np.array([np.inf]))
    assert state_at(paths, [-1, 0, 1, 2, 3]).tolist() == [[0, 0, 1, 1, 0]]
    assert paths.memories(np.array([[0, 1], [1, 1]]), 0).tolist() == [[0, 1, 1, 1]]


def test_too_many_jumps_are_refused(monkeypatch):
    monkeypatch.setattr(simulation, "MAX_JUMPS", 2000)
    with pytest.raises(InputError, match="too often"):
        RatingSampler([CHAIN]).draw(0, 30.0, 1000, np.random.default_rng(0))

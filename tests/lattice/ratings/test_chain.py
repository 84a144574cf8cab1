import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from lattice.ratings.chain import MemoryStates


@given(seed=st.integers(0, 10_000), start=st.integers(0, 4))
def test_a_ratchets_pairs_are_those_a_graph_reaches_and_keep_the_margin(seed, start):
    moves = np.random.default_rng(seed).uniform(-0.5, 0.5, (5, 5)).clip(0) * (1 - np.eye(5))
    update = np.maximum(np.arange(5)[:, None], np.arange(5))  # the worst rating so far
    pairs = MemoryStates.reachable(update, moves, 0, np.array([start]))

    graph = nx.DiGraph([((m, i), (max(m, j), j)) for m in range(5) for i, j in np.argwhere(moves).tolist()])
    graph.add_node((start, start))
    assert set(zip(pairs.memory, pairs.state, strict=True)) == {(start, start)} | nx.descendants(graph, (start, start))

    generator = moves - np.diag(moves.sum(axis=1))
    lifted = expm(3 * pairs.lift(generator))[pairs.enter(0, start)]
    np.testing.assert_allclose(np.bincount(pairs.state, lifted, 5), expm(3 * generator)[start], atol=1e-14)

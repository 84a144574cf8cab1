"""Two agencies' migrations for tests, and dense references that share no code with the library."""

import itertools

import numpy as np

from lattice.ratings.migration import Migration
from lattice.ratings.scale import Scale

OFFSET = [[-1.0, 0.9, 0.1], [0.2, -0.5, 0.3], [0.0, 0.8, -0.8]]


def random_margin(seed, ratings=("A", "BBB", "BB", "B"), *, sparsity=0.0, measure="risk-neutral"):
    scale, rng = Scale.of(ratings), np.random.default_rng(seed)
    size = len(scale)
    distance = np.abs(np.arange(size)[:, None] - np.arange(size + 1))
    rates = rng.uniform(0.05, 0.25, distance.shape) * 0.3 ** (distance - 1.0) * (distance > 0)
    rates *= rng.random(distance.shape) >= sparsity
    rates[np.arange(size), np.arange(size)] = -rates.sum(axis=1)
    return Migration.from_generator(scale, rates, measure=measure)


def copula_by_loops(a, b, alpha):
    """(46)-(48) entry by entry, as an (n * n, n * n) generator."""
    n = len(a)
    rates = np.zeros((n, n, n, n))
    for i, h, j in itertools.product(range(n), repeat=3):
        common = alpha * min(a[i, j], b[h, j]) if j not in (i, h) else 0.0
        rates[i, h, j, j] += common
        if j != i:
            rates[i, h, j, h] += a[i, j] - common
        if j != h:
            rates[i, h, i, j] += b[h, j] - common
    matrix = rates.reshape(n * n, n * n)
    return matrix - np.diag(matrix.sum(axis=1))


def live_generator(chain):
    return chain.survival_conditioned - np.diag(chain.default)

"""Small invented markets for the tests of contracts."""

import functools
from pathlib import Path

import numpy as np

from lattice.curves.curve import Curve
from lattice.curves.volatility import Volatility
from lattice.market import Market
from lattice.ratings.joint import JointMigration
from lattice.ratings.migration import Migration
from lattice.ratings.scale import Scale

BONDS = Path(__file__).resolve().parents[2] / "examples" / "bonds"
GRADES = ("AA", "A", "BBB", "BB")


def generator(size, down, up):
    """Brisk moves to the neighbouring ratings, so that every clause is often triggered and removed."""
    rates = np.zeros((size + 1, size + 1))
    rates[:size, :size] = down * np.eye(size, k=1) + up * np.eye(size, k=-1)
    rates[:size, size] = np.linspace(0.002, 0.03, size)
    return rates - np.diag(rates.sum(axis=1))


@functools.cache
def migration(ratings=GRADES, agencies=1):
    scale = Scale.of(ratings)
    sp, moodys = (
        Migration.from_generator(scale, generator(len(scale), *moves), measure="risk-neutral")
        for moves in ((0.25, 0.15), (0.2, 0.2))
    )
    return sp if agencies == 1 else JointMigration(sp, moodys, copula=0.6)


@functools.cache
def chain(ratings=GRADES, agencies=1):
    return migration(ratings, agencies).chain()


@functools.cache
def market(agencies=1, *, spreads=False, date=None):
    return Market(
        rates=Curve.flat(0.03),
        migration=migration(GRADES, agencies),
        spreads=tuple(map(Curve.flat, (0.008, 0.011, 0.015, 0.02))) if spreads else None,
        volatility=Volatility(rates=0.009, rates_mean_reversion=0.03, spreads=0.3, correlation=-0.25),
        recovery=0.4,
        date=date,
    )

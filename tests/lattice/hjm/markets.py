"""Small markets that the recombining model fits exactly, because their curves come from it."""

import numpy as np

from lattice.curves.curve import Curve
from lattice.curves.volatility import Volatility
from lattice.hjm.calibration import KNOTS, model_spreads
from lattice.hjm.dynamics import Dynamics
from lattice.hjm.spread_process import SpreadProcess
from lattice.market import Market
from lattice.ratings.migration import Migration

RATINGS = ["A", "BBB", "BB"]
GENERATOR = np.array(
    [[-0.1, 0.085, 0.012, 0.003], [0.05, -0.14, 0.08, 0.01], [0.005, 0.08, -0.125, 0.04], [0, 0, 0, 0]]
)
LEVELS = np.array([0.005, 0.008, 0.02])
LIVE = Volatility(0.009, 0.03, 0.35, 0.1, -0.25)
SLOPED = Curve(np.zeros(1), np.array([[0.0, 0.03, 0.0008, -0.00001]]))


def consistent_market(volatility=LIVE, *, premia=None, rates=SLOPED, levels=LEVELS):
    from scipy.interpolate import CubicSpline

    migration = Migration.from_generator(RATINGS, GENERATOR, measure="risk-neutral" if premia is None else "historical")
    process = SpreadProcess(
        Dynamics.of(volatility, 3), migration.chain(premia), KNOTS, np.tile(levels, (len(KNOTS), 1))
    )
    times = np.arange(0, 30.1, 0.5)
    integrals = np.vstack([np.zeros(3), model_spreads(process, times[1:]) * times[1:, None]])
    spreads = [Curve(times[:-1], CubicSpline(times, column).c[::-1].T) for column in integrals.T]
    return Market(rates=rates, spreads=spreads, migration=migration, volatility=volatility, recovery=0.4)


def one_rating(volatility, rate=0.03, spread=0.01):
    migration = Migration.from_generator(["A"], [[-0.02, 0.02], [0, 0]], measure="risk-neutral")
    curves = {"rates": Curve.flat(rate), "spreads": [Curve.flat(spread)]}
    return Market(**curves, migration=migration, volatility=volatility, recovery=0.4)

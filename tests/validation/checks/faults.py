"""Faults to plant in the engines. Each takes pytest's `monkeypatch`."""

import inspect
from dataclasses import replace

import numpy as np

from lattice.curves import bootstrap
from lattice.evidence.timed_chain import TimedChain
from lattice.hjm import rollback, stepping
from lattice.hjm.dynamics import Dynamics
from lattice.hjm.model import CalibratedModel
from lattice.hjm.spectral import FactorSteps
from lattice.numerics.uniformisation import Uniformised
from lattice.tree.model import TreeModel
from products.engines.markov import engine as markov
from products.engines.recombining import coupons as lattice_coupons
from products.engines.recombining import engine as lattice
from products.engines.recombining import induction as lattice_induction
from products.engines.recombining.simulation.engine import LatticeMonteCarlo
from products.engines.tree import flows as tree_flows


def wrapping(owner, name, change):
    """A fault that replaces a function by change(original, *arguments)."""

    def plant(monkeypatch):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, **named: change(original, *given, **named))

    return plant


def factor_steps(**scales):
    """The pricing nodes' moments, with each named one multiplied by its scale."""

    def build(original, steps, *given):
        original(steps, *given)
        vars(steps).update({name: scale * getattr(steps, name) for name, scale in scales.items()})

    return wrapping(FactorSteps, "__init__", build)


def migrating(speed):
    """The lattice's ratings move too fast. The simulations draw theirs, or are given the right steps."""

    def steps(original, timed, times, *given, **named):
        if "paths" not in inspect.stack(0)[2].filename:
            timed = replace(timed, chain=replace(timed.chain, rates=speed * timed.chain.rates))
        return original(timed, times, *given, **named)

    return wrapping(TimedChain, "steps", steps)


def straight_error(error):
    """An error in the value of a bond without options, as a function of the steps a year."""
    return wrapping(lattice, "straight_value", lambda value, *given: value(*given) + error(given[-1]))


def option_value(change):
    return wrapping(lattice_induction.Induction, "option_values", lambda value, *a, **k: change(value(*a, **k)))


def simulation(change):
    return wrapping(LatticeMonteCarlo, "value", lambda value, engine, *given: change(engine, value(engine, *given)))


# The drift of the expectations hypothesis: forward rates are martingales, and so prices are not.
tree_drift = wrapping(
    TreeModel, "expected_prices", lambda means, model, prices, move, shocks: means(model, prices, move, shocks) * shocks
)
tree_drift_without_migration = wrapping(TreeModel, "expected_prices", lambda _, model, prices, *rest: prices)
tree_volatility = wrapping(TreeModel, "loadings", lambda loadings, *given: 1.001 * loadings(*given))
tree_coupons = wrapping(tree_flows, "coupon_amounts", lambda amounts, *given: 1.00001 * amounts(*given))

lattice_drift = factor_steps(y_kept=0.99)
lattice_mean_reversion = factor_steps(u_kept=0.995)
lattice_volatility = factor_steps(u_scale=1.01)
even_nodes_without_migration = wrapping(stepping, "_migrated", lambda _, values, *rest: values)
lattice_without_migration = wrapping(rollback, "_migrated", lambda _, migration, values: values)
lattice_misfit = wrapping(rollback.RiskySteps, "_log_zeros", lambda zeros, *given: 1.000001 * zeros(*given))
lost_recovery = wrapping(lattice_coupons, "recovered_by", lambda leg, *given: 0.999 * leg(*given))
reversed_forward_measure = wrapping(Dynamics, "forward_mean", lambda mean, *given: -mean(*given))
wrong_shift = wrapping(
    CalibratedModel, "shift_integral", lambda shift, model, state, times: shift(model, state, times) + 0.002 * times
)
biased_simulation = simulation(lambda engine, found: replace(found, values=found.values + 0.5))
stuck_error = simulation(lambda engine, found: replace(found, stderr=found.stderr * engine.paths**0.25))


def _short_quadrature(quadrature, *given):
    nodes, weights = quadrature(*given)
    return nodes, 0.9999 * weights


leaking_probability = wrapping(lattice_coupons.PairProbabilities, "at", lambda law, *given: 0.99999 * law(*given))
short_quadrature = wrapping(Uniformised, "quadrature", _short_quadrature)
slow_clock = wrapping(
    Uniformised, "total", lambda total, own, vectors, times: total(own, vectors, 0.99 * np.asarray(times))
)
leaking_chain = wrapping(Uniformised, "total", lambda total, *given: 0.999999 * total(*given))
no_recovery = wrapping(markov, "checked_recovery", lambda *given: 0.0)
bent_curve = wrapping(bootstrap, "curve_through", lambda curve, tenors, sums, how: curve(tenors, 1.00001 * sums, how))

"""Prices debt whose cash flows depend on credit ratings.

The names here are the public API. Each is imported on first use, so that the command starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from lattice.curves.bootstrap import bootstrap as bootstrap
    from lattice.curves.bootstrap import bootstrap_spread as bootstrap_spread
    from lattice.curves.curve import Curve as Curve
    from lattice.curves.table import curve_table as curve_table
    from lattice.curves.volatility import Volatility as Volatility
    from lattice.errors import InputError as InputError
    from lattice.errors import InputNote as InputNote
    from lattice.errors import ModelWarning as ModelWarning
    from lattice.hjm.forward_volatility import GridVolatility as GridVolatility
    from lattice.hjm.forward_volatility import VolatilityFunction as VolatilityFunction
    from lattice.hjm.model import CalibratedModel as CalibratedModel
    from lattice.hjm.model import calibrate as calibrate
    from lattice.market import Market as Market
    from lattice.portfolio.conditional import ConditionallyIndependent as ConditionallyIndependent
    from lattice.portfolio.contagion import Contagion as Contagion
    from lattice.portfolio.contagion import GeneralContagion as GeneralContagion
    from lattice.portfolio.counterparty import jarrow_yu as jarrow_yu
    from lattice.portfolio.counterparty import kusuoka as kusuoka
    from lattice.portfolio.dependent_migrations import DependentMigrations as DependentMigrations
    from lattice.portfolio.first_change import IndependentRatings as IndependentRatings
    from lattice.portfolio.gauss import BaseCorrelation as BaseCorrelation
    from lattice.portfolio.gauss import GaussCopula as GaussCopula
    from lattice.portfolio.gumbel import GumbelCopula as GumbelCopula
    from lattice.portfolio.homogeneous import HomogeneousContagion as HomogeneousContagion
    from lattice.portfolio.jump_diffusion import JumpDiffusion as JumpDiffusion
    from lattice.portfolio.mean_field import MeanFieldContagion as MeanFieldContagion
    from lattice.portfolio.migrations import InteractingMigrations as InteractingMigrations
    from lattice.portfolio.observed import conditional_survival as conditional_survival
    from lattice.portfolio.observed import survival_intensities as survival_intensities
    from lattice.portfolio.pool import Pool as Pool
    from lattice.portfolio.simulation import Simulation as Simulation
    from lattice.ratings.adjustment import Adjustment as Adjustment
    from lattice.ratings.joint import JointMigration as JointMigration
    from lattice.ratings.joint_statistics import fit_copula as fit_copula
    from lattice.ratings.margins import check_margins as check_margins
    from lattice.ratings.migration import Migration as Migration
    from lattice.ratings.programme import CopulaProgramme as CopulaProgramme
    from lattice.ratings.programme import MoveLimit as MoveLimit
    from lattice.ratings.scale import Scale as Scale
    from products.bond import Bond as Bond
    from products.books.scenarios import Scenario as Scenario
    from products.clause_value import clause_report as clause_report
    from products.coupons import Coupon as Coupon
    from products.coupons import Step as Step
    from products.engines.lattice import Lattice as Lattice
    from products.engines.lattice_monte_carlo import LatticeMonteCarlo as LatticeMonteCarlo
    from products.engines.markov import Markov as Markov
    from products.engines.markov_monte_carlo import MarkovMonteCarlo as MarkovMonteCarlo
    from products.engines.monte_carlo import MonteCarlo as MonteCarlo
    from products.engines.tree import Tree as Tree
    from products.measure_change import fit_measure_change as fit_measure_change
    from products.model_risk import clause_by_adjustment as clause_by_adjustment
    from products.options import BondOption as BondOption
    from products.options import SpreadOption as SpreadOption
    from products.portfolio.bootstrap import bootstrap_hazards as bootstrap_hazards
    from products.portfolio.correlation import calibrate_base_correlation as calibrate_base_correlation
    from products.portfolio.correlation import calibrate_gauss as calibrate_gauss
    from products.portfolio.correlation import implied_correlations as implied_correlations
    from products.portfolio.fits import calibrate_contagion as calibrate_contagion
    from products.portfolio.fits import calibrate_homogeneous as calibrate_homogeneous
    from products.portfolio.fits import calibrate_mean_field as calibrate_mean_field
    from products.portfolio.simulated_fits import calibrate_simulation as calibrate_simulation
    from products.portfolio.simulated_fits import match_names as match_names
    from products.portfolio.single import price_cds as price_cds
    from products.portfolio.swaps import CDS as CDS
    from products.portfolio.swaps import CDOSquared as CDOSquared
    from products.portfolio.swaps import IndexSwap as IndexSwap
    from products.portfolio.swaps import KthToDefault as KthToDefault
    from products.portfolio.swaps import RatingChangeSwap as RatingChangeSwap
    from products.portfolio.swaps import Tranche as Tranche
    from products.portfolio.valuation import price_swaps as price_swaps
    from products.pricing import PriceResult as PriceResult
    from products.pricing import price as price
    from products.rating_path import coupons_along as coupons_along
    from products.rating_tree import build_tree as build_tree
    from products.rights import Call as Call
    from products.rights import Put as Put
    from products.risk import risk as risk
    from products.solvers import option_adjusted_spread as option_adjusted_spread
    from products.solvers import par_coupon as par_coupon
    from products.solvers import step_size as step_size
    from ratinglattice.books import price_book as price_book
    from ratinglattice.files.bond import bond_from_terms as bond_from_terms
    from ratinglattice.files.bond import read_bond as read_bond
    from ratinglattice.files.book import read_book as read_book
    from ratinglattice.files.curves import read_curve as read_curve
    from ratinglattice.files.curves import read_curves as read_curves
    from ratinglattice.files.curves import read_spreads as read_spreads
    from ratinglattice.files.history import estimate_volatility as estimate_volatility
    from ratinglattice.files.market import read_market as read_market
    from ratinglattice.files.matrix import read_matrix as read_matrix
    from ratinglattice.files.option import read_contract as read_contract
    from ratinglattice.files.pool import read_pool as read_pool
    from ratinglattice.files.scenarios import read_scenarios as read_scenarios
    from ratinglattice.files.tables import read_table as read_table
    from ratinglattice.plots.bond import plot_bond as plot_bond
    from ratinglattice.plots.market import plot_curves as plot_curves
    from ratinglattice.plots.market import plot_migration as plot_migration
    from ratinglattice.plots.portfolio import plot_pool as plot_pool
    from ratinglattice.report.validation import validate as validate
    from validation.papers.reproduction import reproduce as reproduce

_EXPORTS = {
    "lattice.curves.bootstrap": ("bootstrap", "bootstrap_spread"),
    "lattice.curves.curve": ("Curve",),
    "lattice.curves.table": ("curve_table",),
    "lattice.curves.volatility": ("Volatility",),
    "lattice.errors": ("InputError", "InputNote", "ModelWarning"),
    "lattice.hjm.forward_volatility": ("GridVolatility", "VolatilityFunction"),
    "lattice.hjm.model": ("CalibratedModel", "calibrate"),
    "lattice.market": ("Market",),
    "lattice.portfolio.conditional": ("ConditionallyIndependent",),
    "lattice.portfolio.contagion": ("Contagion", "GeneralContagion"),
    "lattice.portfolio.counterparty": ("jarrow_yu", "kusuoka"),
    "lattice.portfolio.dependent_migrations": ("DependentMigrations",),
    "lattice.portfolio.first_change": ("IndependentRatings",),
    "lattice.portfolio.gauss": ("BaseCorrelation", "GaussCopula"),
    "lattice.portfolio.gumbel": ("GumbelCopula",),
    "lattice.portfolio.homogeneous": ("HomogeneousContagion",),
    "lattice.portfolio.jump_diffusion": ("JumpDiffusion",),
    "lattice.portfolio.mean_field": ("MeanFieldContagion",),
    "lattice.portfolio.migrations": ("InteractingMigrations",),
    "lattice.portfolio.observed": ("conditional_survival", "survival_intensities"),
    "lattice.portfolio.pool": ("Pool",),
    "lattice.portfolio.simulation": ("Simulation",),
    "lattice.ratings.adjustment": ("Adjustment",),
    "lattice.ratings.joint": ("JointMigration",),
    "lattice.ratings.joint_statistics": ("fit_copula",),
    "lattice.ratings.margins": ("check_margins",),
    "lattice.ratings.migration": ("Migration",),
    "lattice.ratings.programme": ("CopulaProgramme", "MoveLimit"),
    "lattice.ratings.scale": ("Scale",),
    "products.bond": ("Bond",),
    "products.books.scenarios": ("Scenario",),
    "products.clause_value": ("clause_report",),
    "products.coupons": ("Coupon", "Step"),
    "products.engines.lattice": ("Lattice",),
    "products.engines.lattice_monte_carlo": ("LatticeMonteCarlo",),
    "products.engines.markov": ("Markov",),
    "products.engines.markov_monte_carlo": ("MarkovMonteCarlo",),
    "products.engines.monte_carlo": ("MonteCarlo",),
    "products.engines.tree": ("Tree",),
    "products.measure_change": ("fit_measure_change",),
    "products.model_risk": ("clause_by_adjustment",),
    "products.options": ("BondOption", "SpreadOption"),
    "products.portfolio.bootstrap": ("bootstrap_hazards",),
    "products.portfolio.correlation": ("calibrate_base_correlation", "calibrate_gauss", "implied_correlations"),
    "products.portfolio.fits": ("calibrate_contagion", "calibrate_homogeneous", "calibrate_mean_field"),
    "products.portfolio.simulated_fits": ("calibrate_simulation", "match_names"),
    "products.portfolio.single": ("price_cds",),
    "products.portfolio.swaps": ("CDOSquared", "CDS", "IndexSwap", "KthToDefault", "RatingChangeSwap", "Tranche"),
    "products.portfolio.valuation": ("price_swaps",),
    "products.pricing": ("PriceResult", "price"),
    "products.rating_path": ("coupons_along",),
    "products.rating_tree": ("build_tree",),
    "products.rights": ("Call", "Put"),
    "products.risk": ("risk",),
    "products.solvers": ("option_adjusted_spread", "par_coupon", "step_size"),
    "ratinglattice.books": ("price_book",),
    "ratinglattice.files.bond": ("bond_from_terms", "read_bond"),
    "ratinglattice.files.book": ("read_book",),
    "ratinglattice.files.curves": ("read_curve", "read_curves", "read_spreads"),
    "ratinglattice.files.history": ("estimate_volatility",),
    "ratinglattice.files.market": ("read_market",),
    "ratinglattice.files.matrix": ("read_matrix",),
    "ratinglattice.files.option": ("read_contract",),
    "ratinglattice.files.pool": ("read_pool",),
    "ratinglattice.files.scenarios": ("read_scenarios",),
    "ratinglattice.files.tables": ("read_table",),
    "ratinglattice.plots.bond": ("plot_bond",),
    "ratinglattice.plots.market": ("plot_curves", "plot_migration"),
    "ratinglattice.plots.portfolio": ("plot_pool",),
    "ratinglattice.report.validation": ("validate",),
    "validation.papers.reproduction": ("reproduce",),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'ratinglattice' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__

"""Prices debt whose cash flows depend on credit ratings.

The names here are the public API. Each is imported on first use, so that the command starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from lattice.curves.curve import Curve as Curve
    from lattice.curves.volatility import Volatility as Volatility
    from lattice.errors import InputError as InputError
    from lattice.errors import InputNote as InputNote
    from lattice.errors import ModelWarning as ModelWarning
    from lattice.hjm.model import CalibratedModel as CalibratedModel
    from lattice.hjm.model import calibrate as calibrate
    from lattice.market import Market as Market
    from lattice.ratings.joint import JointMigration as JointMigration
    from lattice.ratings.joint_statistics import fit_copula as fit_copula
    from lattice.ratings.margins import MarginCheck as MarginCheck
    from lattice.ratings.margins import check_margins as check_margins
    from lattice.ratings.programme import CopulaProgramme as CopulaProgramme
    from lattice.ratings.programme import MoveLimit as MoveLimit
    from products.bond import Bond as Bond
    from products.clause_value import ClauseReport as ClauseReport
    from products.clause_value import clause_report as clause_report
    from products.coupons import Coupon as Coupon
    from products.coupons import Step as Step
    from products.engines.lattice import Lattice as Lattice
    from products.engines.markov import Markov as Markov
    from products.engines.markov_monte_carlo import MarkovMonteCarlo as MarkovMonteCarlo
    from products.measure_change import MeasureFit as MeasureFit
    from products.measure_change import fit_measure_change as fit_measure_change
    from products.options import BondOption as BondOption
    from products.options import SpreadOption as SpreadOption
    from products.pricing import PriceResult as PriceResult
    from products.pricing import price as price
    from products.rating_path import coupons_along as coupons_along
    from products.rights import Call as Call
    from products.rights import Put as Put
    from ratinglattice.files.bond import bond_from_terms as bond_from_terms
    from ratinglattice.files.bond import read_bond as read_bond
    from ratinglattice.files.option import read_contract as read_contract

_EXPORTS = {
    "lattice.curves.curve": ("Curve",),
    "lattice.curves.volatility": ("Volatility",),
    "lattice.errors": ("InputError", "InputNote", "ModelWarning"),
    "lattice.hjm.model": ("CalibratedModel", "calibrate"),
    "lattice.market": ("Market",),
    "lattice.ratings.joint": ("JointMigration",),
    "lattice.ratings.joint_statistics": ("fit_copula",),
    "lattice.ratings.margins": ("MarginCheck", "check_margins"),
    "lattice.ratings.programme": ("CopulaProgramme", "MoveLimit"),
    "products.bond": ("Bond",),
    "products.clause_value": ("ClauseReport", "clause_report"),
    "products.coupons": ("Coupon", "Step"),
    "products.engines.lattice": ("Lattice",),
    "products.engines.markov": ("Markov",),
    "products.engines.markov_monte_carlo": ("MarkovMonteCarlo",),
    "products.measure_change": ("MeasureFit", "fit_measure_change"),
    "products.options": ("BondOption", "SpreadOption"),
    "products.pricing": ("PriceResult", "price"),
    "products.rating_path": ("coupons_along",),
    "products.rights": ("Call", "Put"),
    "ratinglattice.files.bond": ("bond_from_terms", "read_bond"),
    "ratinglattice.files.option": ("read_contract",),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'ratinglattice' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__

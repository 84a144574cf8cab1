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
    from products.bond import Bond as Bond
    from products.coupons import Coupon as Coupon
    from products.coupons import Step as Step
    from products.engines.lattice import Lattice as Lattice
    from products.pricing import PriceResult as PriceResult
    from products.pricing import price as price
    from products.rights import Call as Call
    from products.rights import Put as Put
    from ratinglattice.files.bond import bond_from_terms as bond_from_terms
    from ratinglattice.files.bond import read_bond as read_bond

_EXPORTS = {
    "lattice.curves.curve": ("Curve",),
    "lattice.curves.volatility": ("Volatility",),
    "lattice.errors": ("InputError", "InputNote", "ModelWarning"),
    "lattice.hjm.model": ("CalibratedModel", "calibrate"),
    "lattice.market": ("Market",),
    "products.bond": ("Bond",),
    "products.coupons": ("Coupon", "Step"),
    "products.engines.lattice": ("Lattice",),
    "products.pricing": ("PriceResult", "price"),
    "products.rights": ("Call", "Put"),
    "ratinglattice.files.bond": ("bond_from_terms", "read_bond"),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'ratinglattice' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__

"""Calibrated models that answer a bump with less than a whole refit."""

from __future__ import annotations

from dataclasses import replace

from lattice.errors import InputError
from lattice.hjm.model import CalibratedModel
from products.engines.base import Source
from products.measures.pricing import Pricing


def holding_premia(pricing: Pricing) -> Pricing:
    """The same pricing, in which bumps refit the spreads' levels but leave the risk-neutral migration as it is."""
    if not isinstance(pricing.source, CalibratedModel):
        raise InputError(
            f"only the lattice can hold its premia, not the {pricing.engine.name} engine; leave out --hold-premia"
        )
    return replace(pricing, source=replace(pricing.source, held=pricing.market))


def curves_only(pricing: Pricing) -> Source:
    """A source for bumps of the curves.

    Known cash flows need only the issuer's zero prices, and so no refit. One starting state needs only its own passes.
    """
    claim, source = pricing.claim, pricing.source
    if not isinstance(source, CalibratedModel):
        return source
    known = not (claim.follows_rating or claim.exercises or claim.floating is not None or pricing.market.features)
    return replace(source, refit="never" if known else source.refit, lone=len(pricing.starts) == 1)

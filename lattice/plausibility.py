"""The one check of inputs that are valid, and yet are unlikely to be what was meant.

Terms, curves, matrices and markets take part by having a method `doubts`, which yields one line for each. A doubt is
a warning: the input is still priced as written.
"""

from collections.abc import Iterator
from typing import Literal

from lattice.errors import warn

Kind = Literal["rate", "coupon", "step", "margin", "spread", "fee", "recovery"]

# The least and greatest usual size. Zero is never doubted.
USUAL: dict[Kind, tuple[float, float]] = {
    "rate": (0.0, 0.195),
    "coupon": (0.0005, 0.20),
    "step": (0.0001, 0.06),
    "margin": (0.0001, 0.12),
    "spread": (0.00005, 0.60),
    "fee": (0.00005, 0.05),
    "recovery": (0.01, 1.0),
}


def check_plausibility(*inputs: object) -> list[str]:
    """Warn of whatever in the inputs is likely to be a slip, such as a lost unit or a quote out of line.

    Reading a file, pricing and validating all run this check.

    Parameters
    ----------
    *inputs : Bond, Market, Curve or Migration
        Any number of them. Anything else is passed over.

    Returns
    -------
    list of str
        The warnings, each of which names its key or cell.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> rl.check_plausibility(rl.read_market("examples/markets/letter.toml"))
    []
    """
    markets = (getattr(given, "market", given) for given in inputs)
    doubts = list(dict.fromkeys(doubt for given in markets if hasattr(given, "doubts") for doubt in given.doubts()))
    for doubt in doubts:
        warn(doubt)
    return doubts


def lost_unit(key: str, value: float, kind: Kind) -> Iterator[str]:
    """A doubt, if the fraction `value` is so large or small for its kind that its unit was probably lost."""
    least, most = USUAL[kind]
    if abs(value) > most:
        yield (
            f"{key} is {100 * value:.6g}%, which is unusually high; a bare number is a fraction, so write "
            f'"{value:.6g}%" if that is meant'
        )
    elif 0 < abs(value) < least:
        yield f'{key} is {100 * value:.6g}%, which is unusually low; write "{1e4 * value:.6g}%" if that is meant'

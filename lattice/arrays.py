"""Array types shared by the models, and what keeps an object immutable."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def frozen(values: ArrayLike, dtype: Any = float) -> NDArray[Any]:
    """A read-only copy, so that an immutable object cannot be changed through its caller's array."""
    array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


def set_fields(instance: object, **values: object) -> None:
    """Fill in a frozen dataclass while it is being made."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)

"""Names that a process cannot tell apart form a class; a cell is one count of defaults for each class."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.errors import InputError
from lattice.portfolio.checks import SIMULATE

MOST_CELLS = 2**22


def outer_sum(terms: Iterable[np.ndarray]) -> np.ndarray:
    """Every sum of one entry from each term, with the last term varying fastest."""
    return reduce(lambda left, right: np.add.outer(left, right).ravel(), terms)


def log_binomial(size: int) -> Floats:
    """(size + 1,) the logarithms of the binomial coefficients."""
    return np.append(0.0, np.log(np.arange(size, 0, -1) / np.arange(1, size + 1)).cumsum())


@dataclass(frozen=True, eq=False)
class Cells:
    """C classes, in the order of their groups.

    Attributes
    ----------
    sizes, groups : (C,) how many names each class holds, and the group that they share.
    loadings : (J, C) what one default in each class adds to each of J sums.
    classes : (m,) the class of each name.
    """

    sizes: Ints
    groups: Ints
    loadings: Floats
    classes: Ints

    @classmethod
    def of(cls, loadings: Floats, groups: Ints) -> Cells:
        """The classes of names that share a group and a column of the (J, m) loadings."""
        distinct, classes = np.unique(np.vstack([groups, loadings]), axis=1, return_inverse=True)
        sizes = np.bincount(classes.ravel())
        if math.prod((sizes + 1).tolist()) > MOST_CELLS:
            raise InputError(
                f"the contract tells {len(sizes)} kinds of name apart, by pool, notional and recovery, and their "
                f"defaults combine in more than the {MOST_CELLS:,} ways that can be summed exactly; {SIMULATE}"
            )
        return cls(sizes, distinct[0].astype(np.intp), distinct[1:], classes.ravel())

    def total(self, amounts: np.ndarray) -> np.ndarray:
        """In each cell, the sum of the (C,) amounts over defaulted names."""
        return outer_sum(amount * np.arange(size + 1) for amount, size in zip(amounts, self.sizes, strict=True))

    def sums(self) -> Floats:
        """(J, cells) the value of each sum."""
        return np.array([self.total(row) for row in self.loadings])

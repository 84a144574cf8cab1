"""Counterparty risk after Jarrow and Yu, and after Kusuoka (Rutkowski 2002, 4 and 5), as cases of `Contagion`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from lattice.checks import number, numbers, whole
from lattice.deferred import nx
from lattice.errors import InputError
from lattice.portfolio.checks import MOST_NAMES, aligned, labels_of
from lattice.portfolio.contagion.unequal import LARGEST_RATE, Contagion


def jarrow_yu(graph: nx.DiGraph) -> Contagion:
    """Build Jarrow and Yu's model of primary firms, and secondary firms that suffer from their defaults.

    Parameters
    ----------
    graph
        Every node has an `intensity`. An edge runs from a primary firm to a secondary one, and its `jump` is added to
        the secondary firm's intensity when the primary firm defaults.

    Returns
    -------
    Contagion
        With the firms in the order of the nodes. `StochasticIntensities` makes its intensities random.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> import networkx as nx
    >>> graph = nx.DiGraph()
    >>> graph.add_nodes_from([("Carmaker", {"intensity": 0.04}), ("Supplier", {"intensity": 0.07})])
    >>> graph.add_edge("Carmaker", "Supplier", jump=0.18)
    >>> rl.jarrow_yu(graph).default_probabilities([5]).round(3)
    array([[0.181, 0.34 ]])
    """
    if not isinstance(graph, nx.DiGraph) or graph.is_multigraph():
        raise InputError(f"graph is a {type(graph).__name__}; give a networkx DiGraph, from primary to secondary firms")
    size = whole("the number of firms", len(graph), 1, MOST_NAMES)
    position, base, jumps = {firm: place for place, firm in enumerate(graph)}, [], np.zeros((size, size))
    for firm, data in graph.nodes(data=True):
        base.append(_attribute(f"the firm '{firm}'", data, "intensity", 0.0))
        if graph.in_degree(firm) and graph.out_degree(firm):
            raise InputError(
                f"the firm '{firm}' suffers from '{next(graph.predecessors(firm))}' and harms "
                f"'{next(graph.successors(firm))}', so is neither primary nor secondary; use the general contagion "
                "model, which allows chains and loops"
            )
    for source, target, data in graph.edges(data=True):
        link = f"the link from '{source}' to '{target}'"
        jumps[position[target], position[source]] = _attribute(link, data, "jump", -LARGEST_RATE)
    return Contagion(
        dict(zip(graph, base, strict=True)) if all(isinstance(firm, str) for firm in graph) else base, jumps
    )


def kusuoka(before: ArrayLike, after: ArrayLike) -> Contagion:
    """Build Kusuoka's model of two firms that each suffer from the other's default.

    Parameters
    ----------
    before, after
        The two intensities until the other firm defaults, and from then on.

    Returns
    -------
    Contagion
        In its additive form.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> rl.kusuoka([0.04, 0.07], [0.15, 0.25]).default_probabilities([5]).round(3)
    array([[0.24, 0.34]])
    """
    labels = labels_of(before, after)
    first = numbers("before", aligned("before", before, labels), 0.0, LARGEST_RATE, (2,))
    rise = numbers("after", aligned("after", after, labels), 0.0, LARGEST_RATE, (2,)) - first
    return Contagion(dict(zip(labels or range(2), first, strict=True)), [[0.0, rise[0]], [rise[1], 0.0]])


def _attribute(owner: str, data: Mapping[str, object], key: str, low: float) -> float:
    if key not in data:
        raise InputError(f"{owner} has no {key}; give it one, as a rate a year")
    return number(f"the {key} of {owner}", data[key], low, LARGEST_RATE)

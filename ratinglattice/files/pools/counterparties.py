"""The kinds of [model] in a pool file that join a few firms one by one (Rutkowski 2002, sections 4 to 6)."""

from typing import Literal

from lattice.checks import numbers
from lattice.deferred import nx
from lattice.errors import InputError, located
from lattice.portfolio.contagion.counterparty import jarrow_yu, kusuoka
from lattice.portfolio.distribution import Distribution
from lattice.portfolio.migration.dependent import DependentMigrations
from ratinglattice.files.pools.context import ModelSection, PoolContext
from ratinglattice.files.pools.factors import FactorKeys
from ratinglattice.files.toml import Rate, Section


class Link(Section):
    """What the default of a primary firm adds to the intensity of a secondary one.

    Attributes
    ----------
    primary : The firm that defaults.
    secondary : The firm that suffers.
    jump : The rise in its intensity.
    """

    primary: str | int
    secondary: str | int
    jump: Rate


class JarrowYuSection(ModelSection, FactorKeys):
    """Primary firms, and secondary firms that suffer from their defaults.

    Attributes
    ----------
    kind : Chooses this model.
    base : The intensities before any default: one, or one a name.
    links : Which firm suffers from which.
    """

    kind: Literal["jarrow-yu"]
    base: Rate | list[Rate]
    links: list[Link]

    def build(self, context: PoolContext) -> Distribution:
        pool, graph = context.pool, nx.DiGraph()
        for name, base in zip(pool.names, numbers("base", self.base, shape=(len(pool),)), strict=True):
            graph.add_node(name, intensity=base)
        for place, link in enumerate(self.links, 1):
            with located(f"links[{place}]"):
                source, target = (pool.names[pool.index(str(name))] for name in (link.primary, link.secondary))
                if graph.has_edge(source, target):
                    raise InputError(f"'{source}' is linked to '{target}' twice; keep one link")
            graph.add_edge(source, target, jump=link.jump)
        return self.stochastic(jarrow_yu(graph))


class KusuokaSection(ModelSection, FactorKeys):
    """Two firms that each suffer from the other's default.

    Attributes
    ----------
    kind : Chooses this model.
    before : Their intensities until the other defaults.
    after : Their intensities from then on.
    """

    kind: Literal["kusuoka"]
    before: Rate | list[Rate]
    after: Rate | list[Rate]

    def build(self, context: PoolContext) -> Distribution:
        return self.stochastic(kusuoka(self.before, self.after))


class DependentSection(ModelSection):
    """Two firms, each with a generator for every state of the other.

    Attributes
    ----------
    kind : Chooses this model.
    scale : The live ratings, best first.
    generators : For each firm, its generator while the other is in each rating, and then in default.
    """

    kind: Literal["dependent-migrations"]
    scale: list[str]
    generators: list[list[list[list[Rate]]]]

    def build(self, context: PoolContext) -> Distribution:
        return DependentMigrations.two_firms(self.scale, context.rated, self.generators)


SECTIONS = (JarrowYuSection, KusuokaSection, DependentSection)

"""A gene model with its study."""

from collections.abc import Collection
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from numpyro import handlers
from numpyro.infer import init_to_uniform

from ...data import DataError
from ..core.binding import ZooProblem
from ..core.problem import Axes, Dims, Values, run_declaration
from ..core.running import trace_somewhere
from ..core.tracing import Traced
from ..math import Array
from ..priors.stated import PriorsByName
from .base import OF_GENES, ExpressionModel, GeneValues
from .bnp import choose_atoms
from .components import Components
from .mixture import components_of
from .statistics import GeneStatistics
from .sticks import sticks_left

FEWEST_GENES = 3
LEAST_NOISE = 1e-20
"""A residual sum of squares below this share of the greatest squared value is only rounding."""


class Inputs(NamedTuple):
    observed: GeneValues
    priors: PriorsByName
    base: Any


class GeneProblem(ZooProblem[ExpressionModel]):
    has_atoms: ClassVar[bool]
    """Whether genes take their values from shared atoms, or else from normal components."""
    population_dims: ClassVar[dict[str, Dims]]
    """The variables that describe the population."""
    unreported_dims: ClassVar[dict[str, Dims]]
    """Those of the stock declaration from which an atom's or a component's own are made."""

    @property
    def size(self) -> int:
        """The number of atoms or components."""
        return self.model.mixture_size(len(self.data.genes))

    @cached_property
    def base(self) -> Any:
        """The constants of the base measure, which are set from the least-squares estimates."""
        return self.model.base_for(self.data)

    @cached_property
    def observed(self) -> GeneValues:
        return GeneValues.of(self.data)

    @cached_property
    def inputs(self) -> Inputs:
        data = self.data
        has_noise = GeneStatistics.of(data).squares.max() > LEAST_NOISE * np.abs(data.values).max() ** 2
        if len(data.genes) < FEWEST_GENES or not has_noise:
            raise DataError(
                f"{self.model.call()} learns from the genes, and needs at least {FEWEST_GENES} with some "
                "noise in them."
            )
        return Inputs(self.observed, self.priors, self.base)

    def population_of(self, values: Values) -> Any:
        """The population that these values of the `population_dims` describe."""
        return values

    @property
    def mirror(self) -> np.ndarray | None:
        """If the population is symmetric, the matrix that reverses a gene's contrasts."""
        return None

    @property
    def auxiliary_dims(self) -> dict[str, Dims]:
        if self.is_variant:  # Its engines keep all that it declares.
            return {}
        return self.unreported_dims | ({"stick_left": ("stick",)} if self.size > 1 else {})

    def auxiliary_draws(self, reported: Values) -> dict[str, np.ndarray]:
        return {"stick_left": sticks_left(reported["log_weight"])}

    def require_posterior(self) -> None:
        _ = self.inputs  # The genes may be too few.
        super().require_posterior()

    def ending(self, inputs: Inputs, values: Values) -> None:
        self.model.numpyro_genes(inputs.observed, inputs.base, values)

    def _stock_axes(self) -> Axes:
        dims = dict.fromkeys(self.model.parameters, ()) | OF_GENES | self.population_dims
        coords = {"gene": self.data.genes, "coefficient": self.data.coefficients, **self._labels()}
        return Axes(dims, coords | ({"stick": range(self.size - 1)} if self.size > 1 else {}))

    def _labels(self) -> dict[str, range]:
        """Of the population's dimensions."""
        raise NotImplementedError


class AtomProblem(GeneProblem):
    """A gene's `coef` and `sigma` are its atom's, and are not in the declaration."""

    has_atoms = True
    population_dims = {"atom_coef": ("atom", "coefficient"), "atom_sigma": ("atom",), "log_weight": ("atom",)}
    unreported_dims = {"atom_variance": ("atom",)}

    @property
    def dims(self) -> dict[str, Dims]:
        return self.axes.dims | OF_GENES

    def auxiliary_draws(self, reported: Values) -> dict[str, np.ndarray]:
        return super().auxiliary_draws(reported) | {"atom_variance": reported["atom_sigma"] ** 2}

    def draw_prior(self, size: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
        drawn = super().draw_prior(size, rng)
        member = np.empty((*size, len(self.data.genes)), dtype=int)
        for draw in np.ndindex(size):
            member[draw] = choose_atoms(drawn["log_weight"][draw], len(self.data.genes), rng)
        return drawn | genes_at(drawn, member)

    def require_posterior(self) -> None:
        super().require_posterior()
        if self.is_variant and self.axes.dims.keys() & OF_GENES:
            raise ValueError(
                f"{self.model.call()} gives each gene its atom's coef and sigma. Use other names for yours."
            )

    def _required(self, stock: Axes) -> Collection[str]:
        return self.population_dims

    def _labels(self) -> dict[str, range]:
        return {"atom": range(self.size)}


def genes_at(atoms: Values, member: np.ndarray) -> dict[str, np.ndarray]:
    """The `coef` and `sigma` of genes that take the atoms `member`."""
    return {
        "coef": np.take_along_axis(atoms["atom_coef"], member[..., None], axis=-2),
        "sigma": np.take_along_axis(atoms["atom_sigma"], member, axis=-1),
    }


class ComponentProblem(GeneProblem):
    has_atoms = False
    population_dims = {
        "component_mean": ("component", "term"),
        "component_root": ("component", "term", "axis"),
        "log_weight": ("component",),
    }
    unreported_dims = {"component_squares": ("component", "term"), "component_below": ("component", "pair")}

    def population_of(self, values: Values) -> Components:
        return components_of(self.base, values)

    @property
    def mirror(self) -> np.ndarray | None:
        if getattr(self.model, "components", None) != "symmetric":
            return None
        signs = np.where(self.base.blocks.is_contrast[:-1], -1.0, 1.0)
        return np.linalg.solve(self.base.basis, signs[:, None] * self.base.basis)

    def auxiliary_draws(self, reported: Values) -> dict[str, np.ndarray]:
        bartlett = reported["component_root"] * self.base.width[:, None]
        return super().auxiliary_draws(reported) | {
            "component_squares": bartlett.diagonal(axis1=-2, axis2=-1) ** 2,
            "component_below": bartlett[..., *self.base.blocks.pairs],
        }

    def require_posterior(self) -> None:
        super().require_posterior()
        if not self.is_variant:
            return
        with jax.enable_x64(True):
            root = np.asarray(Traced.of(self._some_root, self.inputs)())
        if np.triu(root, 1).any() or not (np.isfinite(root).all() and (root.diagonal(0, 1, 2) > 0).all()):
            raise ValueError(
                f"In {self.model.call()}, component_root must be the lower Cholesky factor of each "
                "precision: finite, positive on the diagonal and 0 above it. Give a spike a small width, and "
                "not 0."
            )

    def _some_root(self, inputs: Inputs) -> Array:
        genes = {name: np.ones([len(self.coords[dim]) for dim in dims]) for name, dims in OF_GENES.items()}
        declaration = handlers.substitute(partial(run_declaration, self.model, *inputs), genes)
        sites = trace_somewhere(handlers.block(declaration, hide=list(genes)), init_to_uniform)
        return sites["component_root"]["value"]

    def _required(self, stock: Axes) -> Collection[str]:
        return [*self.population_dims, *OF_GENES]

    def _labels(self) -> dict[str, range]:
        terms, pairs = range(len(self.base.centre)), range(len(self.base.blocks.pairs[0]))
        return {"component": range(self.size), "term": terms, "axis": terms, "pair": pairs}

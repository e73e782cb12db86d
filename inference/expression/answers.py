"""Each gene's mean effects and probabilities, from stored or fresh draws, and remembered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from ..engines.threads import side_by_side
from . import shared_noise
from .hypotheses import Hypothesis

TILE = 128
DrawsOfGenes = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""For some genes, coefficients by draws by genes; and sigma, draws by genes."""


@dataclass(eq=False)
class Answers:
    """`names` are those of the coefficients and then of sigma. Fresh draws are dear, so ask all at once."""

    draws_of: DrawsOfGenes
    genes: int
    names: list[str]
    allowance: np.ndarray
    _means: np.ndarray | None = field(default=None, init=False)
    _shares: dict[str, np.ndarray] = field(default_factory=dict, init=False)

    def means(self) -> np.ndarray:
        """Genes by coefficients."""
        if self._means is None:
            self._means = self._work_out([])
        return self._means.copy()

    def probabilities(self, texts: Sequence[str]) -> list[np.ndarray]:
        hypotheses = [Hypothesis(text, self.names) for text in texts]
        if new := [each for each in hypotheses if each.text not in self._shares]:
            self._means = self._work_out(new)
        return [self._shares[text].copy() for text in texts]

    def _work_out(self, hypotheses: list[Hypothesis]) -> np.ndarray:
        """Remembers the shares, and returns the means."""
        tile = min(TILE, self.genes)

        # Only each gene's own law is asked about, so all genes may share their further errors.
        errors = cache(partial(shared_noise.errors, self.allowance))

        def of_tile(first: int) -> np.ndarray:
            coef, sigma = self.draws_of(np.minimum(np.arange(first, first + tile), self.genes - 1))
            means = coef.mean(axis=1, dtype=float)
            wider = coef + errors(len(sigma))[..., None]
            effects = dict(zip(self.names, [*wider, sigma], strict=True))
            shares = [np.broadcast_to(each.holds(effects), sigma.shape).mean(axis=0) for each in hypotheses]
            return np.vstack([means, *shares])

        first, *rest = range(0, self.genes, tile)
        found = np.hstack([of_tile(first), *side_by_side(of_tile, rest)])[:, : self.genes]
        means, shares = np.split(found, [len(self.names) - 1])
        self._shares |= {each.text: share for each, share in zip(hypotheses, shares, strict=True)}
        return means.T

"""Each gene's mean effects and probabilities, from stored or fresh draws, and remembered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..engines.threads import return_freed_memory, side_by_side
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
    _moments: np.ndarray | None = field(default=None, init=False)
    _shares: dict[str, np.ndarray] = field(default_factory=dict, init=False)

    def means(self) -> np.ndarray:
        """Genes by coefficients."""
        return self._moment(0)

    def false_sign_rates(self) -> np.ndarray:
        """Genes by coefficients: the probability of the less likely sign."""
        positive = self._moment(1)
        return np.minimum(positive, 1 - positive)

    def _moment(self, which: int) -> np.ndarray:
        if self._moments is None:
            self._moments = self._work_out([])
        return np.split(self._moments, 2)[which].T.copy()

    def probabilities(self, texts: Sequence[str]) -> list[np.ndarray]:
        hypotheses = [Hypothesis(text, self.names) for text in texts]
        if new := [each for each in hypotheses if each.text not in self._shares]:
            self._moments = self._work_out(new)
        return [self._shares[text].copy() for text in texts]

    def _work_out(self, hypotheses: list[Hypothesis]) -> np.ndarray:
        """Remembers the shares. Returns the coefficients' means, then their chances of being positive."""
        tile = min(TILE, self.genes)

        def of_tile(first: int) -> np.ndarray:
            coef, sigma = self.draws_of(np.minimum(np.arange(first, first + tile), self.genes - 1))
            moments = coef.mean(axis=1, dtype=float), (coef > 0).mean(axis=1)
            effects = dict(zip(self.names, [*coef, sigma], strict=True))
            shares = [np.broadcast_to(each.holds(effects), sigma.shape).mean(axis=0) for each in hypotheses]
            return np.vstack([*moments, *shares])

        first, *rest = range(0, self.genes, tile)
        compiled = of_tile(first)
        return_freed_memory()
        found = np.hstack([compiled, *side_by_side(of_tile, rest)])[:, : self.genes]
        return_freed_memory()
        moments, shares = np.split(found, [2 * (len(self.names) - 1)])
        self._shares |= {each.text: share for each, share in zip(hypotheses, shares, strict=True)}
        return moments

"""The maize experiment, and a simulated one for use without a network."""

import numpy as np
import pandas as pd

from ..download import Download
from .containers import Counts

PASCHOLD = Download(
    "https://raw.githubusercontent.com/jarad/Paschold2012/9d6f0b8dcf5170656c0e00df02f8ae78412c2032/data/Paschold2012.rda",
    "386030eb3b6d15035aee3ddf8dbdcfffba647855a1d6b7ffbb0c18a502c71d7d",
)
GENOTYPES = {"B73": (1, 0, 0), "B73xMo17": (0, 1, 1), "Mo17": (-1, 0, 0), "Mo17xB73": (0, 1, -1)}
EFFECT_SDS = (0.2, 0.06, 0.03, 0.1)
"""Of the simulated coefficients after the intercept, on the log2 scale."""
LARGE_SHARE, LARGE_FACTOR = 0.1, 7


def _heterosis_design() -> pd.DataFrame:
    """Two parents and their two crosses. The last two of four replicates are on a second flow cell."""
    rows = {
        f"{name}_{replicate}": (1, *codes, replicate > 2)
        for name, codes in GENOTYPES.items()
        for replicate in (1, 2, 3, 4)
    }
    coefficients = ["intercept", "parental_hd", "hybrid", "hybrid_hd", "flow_cell"]
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float, columns=coefficients)


def maize() -> Counts:
    """36,821 genes with any read in 16 samples of maize root, with the design of Mittman (2017).

    The data are from Paschold et al. (2012), packaged by Niemi. They are downloaded once. `parental_hd` is
    half the difference between the two parents, `hybrid_hd` the same for their two hybrids, and `hybrid` the
    hybrids' mean less the parents'.

    Returns:
        The counts.

    Examples:
        >>> data.maize().values.shape
        (36821, 16)
    """
    return Counts(PASCHOLD.table(_totals), _heterosis_design())


def _totals(content: dict[str, pd.DataFrame]) -> pd.DataFrame:
    long = content["Paschold2012"]
    long["sample"] = long["genotype"] + "_" + long["replicate"]
    table = long.pivot(index="GeneID", columns="sample", values="total")
    table = table.loc[long["GeneID"].unique()].astype(float)
    return table.loc[table.any(axis=1), _heterosis_design().index]


def simulated_hybrids(genes: int = 2000, seed: int = 0) -> Counts:
    """Made-up counts with the design of `maize`. Most effects are small, and a tenth are large.

    Args:
        genes: How many genes.
        seed: The same seed gives the same counts.

    Returns:
        The counts.

    Examples:
        >>> data.simulated_hybrids(200).values.shape
        (200, 16)
    """
    rng = np.random.default_rng(seed)
    design = _heterosis_design()
    effects = rng.normal(size=(genes, len(EFFECT_SDS))) * EFFECT_SDS
    is_large = rng.random(effects.shape) < LARGE_SHARE
    effects[is_large] *= LARGE_FACTOR
    intercepts = rng.normal(7, 2, genes)
    means = 2 ** (np.column_stack([intercepts, effects]) @ design.to_numpy().T)
    dispersion = rng.lognormal(np.log(0.03), 0.6, (genes, 1))
    size = 1 / dispersion
    reads = rng.poisson(means * rng.gamma(size, 1 / size, means.shape))
    names = [f"simulated{number + 1}" for number in range(genes)]
    return Counts(pd.DataFrame(reads, names, design.index), design)

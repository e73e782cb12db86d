"""A simulated study of two groups, whose genes may share their noise."""

import numpy as np

from priorzoo import data

DESIGN = np.column_stack([np.ones(6), np.repeat([0.0, 1.0], 3)])


def study(genes=300, shared=0.0, seed=0, design=DESIGN):
    """With its true effects. The share `shared` of each gene's noise follows one of four common factors."""
    rng, samples = np.random.default_rng(seed), len(design)
    effect = rng.normal(size=genes) * np.where(rng.random(genes) < 0.3, 1.0, 0.1)
    common = rng.normal(size=(4, samples))[rng.integers(4, size=genes)] * rng.choice([-1, 1], (genes, 1))
    noise = np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.normal(size=(genes, samples))
    weights = rng.uniform(0.5, 2, (genes, samples)) * np.linspace(0.5, 2, samples)
    values = rng.normal(6, 2, (genes, 1)) + np.outer(effect, design[:, 1]) + 0.35 * noise / np.sqrt(weights)
    return data.Expression(values, design, weights), effect

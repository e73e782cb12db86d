"""Regressions of gene expression that share information between genes."""

"""Fitting and questioning models of gene expression."""

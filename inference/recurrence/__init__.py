"""Fitting and questioning models of repairable systems."""

"""Poisson-process models of repairable systems."""

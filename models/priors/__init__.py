"""Priors are NumPyro distributions. This package states, checks, prints and translates them."""

"""Formulas of covariates, and how their effects move each row's parameters."""

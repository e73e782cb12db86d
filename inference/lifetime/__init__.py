"""Fitting and questioning lifetime models."""

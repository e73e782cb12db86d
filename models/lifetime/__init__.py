"""Lifetime models, whose parameters may vary by group."""

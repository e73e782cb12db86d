"""Paths of wear."""

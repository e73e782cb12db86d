"""Fits of paths of wear."""

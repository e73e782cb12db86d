"""Repeated measurements of wear."""

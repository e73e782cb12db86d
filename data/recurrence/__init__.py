"""Failure histories of repairable systems."""

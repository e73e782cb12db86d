"""Families that serve lives and repairs alike."""

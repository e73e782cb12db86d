"""Genes by samples."""

"""The plots, by subject."""

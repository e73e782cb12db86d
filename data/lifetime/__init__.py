"""One life per unit."""

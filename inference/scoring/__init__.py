"""LOO, and the comparison of fits."""

"""Plain NumPyro functions and PyMC models, fitted and scored beside the zoo."""

"""What every model shares: the base class, priors, and the bridges to NumPyro and PyMC."""

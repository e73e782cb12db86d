"""The handbook methods that a Bayesian answer is checked against."""

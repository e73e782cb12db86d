"""The samplers, and the driver that runs the JAX ones."""

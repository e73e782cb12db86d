"""The importance engine: a proposal fitted to the posterior, and chains drawn through it."""

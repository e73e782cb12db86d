"""The commands: which models each tries, and its answer in plain words."""

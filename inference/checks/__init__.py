"""Whether a model describes its data, and how much its prior matters."""

"""Plants from partial differential equations."""

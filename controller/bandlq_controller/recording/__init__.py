"""Record what the core is given, and replay it."""

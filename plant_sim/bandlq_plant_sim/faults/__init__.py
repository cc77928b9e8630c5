"""The faults of a test: what they are, reading them, and what they do to the plant."""

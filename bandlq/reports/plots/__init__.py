"""Pictures of designs and runs. Loading matplotlib is slow, so callers import these late."""

"""Plants, the files that they come from, and the problem file."""

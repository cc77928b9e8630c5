"""The control problem, and reading it from a problem file."""

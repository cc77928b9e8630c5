"""Solvers for the quadratic programme of the steady state."""

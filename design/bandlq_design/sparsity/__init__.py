"""Sparsity patterns, and the order and scale of the states that the solvers work in."""

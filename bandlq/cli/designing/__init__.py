"""The commands that lead from a model to a design."""

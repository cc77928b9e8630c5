"""Make a model from the matrices or the mesh that were read."""

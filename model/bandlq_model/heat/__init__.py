"""Heat models that bandlq builds from a mesh, its materials and its boundaries."""

"""The plant E x' = A x + B u, y = C x, and what belongs to it."""

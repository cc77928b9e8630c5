"""A fleet's folder: each gateway's share of a design, and the history of changes."""

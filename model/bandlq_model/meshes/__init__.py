"""Mesh files, and the heat model on them."""

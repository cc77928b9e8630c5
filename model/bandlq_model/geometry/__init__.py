"""Plates that bandlq meshes, and pads on any surface."""

"""Bundles: all that one board needs, and no other's keys. See docs/reference/deployment.md."""

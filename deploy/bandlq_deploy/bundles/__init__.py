"""Bundles: all that one board needs, and nothing of the others'. See docs/deploy.md."""

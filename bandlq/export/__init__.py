"""Runs and designs in the formats of other tools."""

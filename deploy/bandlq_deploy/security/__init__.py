"""A fleet's keys and certificates."""

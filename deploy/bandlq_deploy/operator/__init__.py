"""The operator's side of a running fleet: asking for status, and ordering changes."""

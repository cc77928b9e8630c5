"""The state gain F, from the Riccati equation."""

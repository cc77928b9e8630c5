"""The steady state nearest a set point, which is a quadratic programme."""

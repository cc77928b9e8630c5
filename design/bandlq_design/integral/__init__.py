"""Integral action: u = u_ss − K e − ∫ Ki e dt, with Ki on the pattern of K."""

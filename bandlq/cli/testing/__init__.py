"""The commands that test a design against the simulated plant, and export the results."""

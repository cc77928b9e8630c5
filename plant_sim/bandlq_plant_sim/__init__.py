"""The simulated plant, and the runner that tests gateways against it."""

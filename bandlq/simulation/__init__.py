"""The loop within this process: the gateways' cores against a plant, and its linear model."""

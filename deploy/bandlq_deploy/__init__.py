"""From a design to the configuration of each gateway."""

"""The commands that take a design to the gateways."""

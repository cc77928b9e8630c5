"""From a design to the configuration and keys of each gateway, and the operator's side of both."""

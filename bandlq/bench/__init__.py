"""What `bandlq hil` sets up around the simulator, and does while it runs."""

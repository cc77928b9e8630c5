"""What a test needs around the simulator: processes, ports, a broker, folders and a verdict."""

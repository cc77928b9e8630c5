"""The simulated plant, with its actuators and sensors."""

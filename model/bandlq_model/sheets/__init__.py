"""Tables of actuators and sensors, in CSV or xlsx."""

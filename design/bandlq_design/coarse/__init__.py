"""Small dense models of parts of a plant, at the scale of its actuators and sensors."""

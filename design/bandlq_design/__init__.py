"""From a plant to a checked gain, and the design folder that stores it."""

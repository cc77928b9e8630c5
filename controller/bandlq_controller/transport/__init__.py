"""How frames travel between gateways: over ZeroMQ, or through an MQTT broker."""

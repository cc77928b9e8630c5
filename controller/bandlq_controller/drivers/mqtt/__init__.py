"""Devices that publish and take plain MQTT messages."""

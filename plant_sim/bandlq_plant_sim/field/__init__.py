"""The simulator as the devices of a field configuration: Modbus TCP servers and MQTT topics."""

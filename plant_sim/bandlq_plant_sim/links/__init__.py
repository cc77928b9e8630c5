"""How the simulator reaches the gateways: by frames, or as their Modbus and MQTT devices."""

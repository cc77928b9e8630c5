"""The gateway daemon. It needs numpy, pyzmq, msgpack and aiomqtt only, to fit a small board."""

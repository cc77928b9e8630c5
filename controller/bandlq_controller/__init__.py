"""The gateway daemon. It needs numpy, pyzmq and msgpack only, so that it fits a small board."""

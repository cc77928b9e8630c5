"""The peer of `benchmarks.rates`: it answers each reading with zeros.

Arguments: ADDRESS DESIGN FIRST COUNT, for the sensors and actuators that it takes.
"""

import struct
import sys

import msgpack
import zmq


def main(address, design, first, count):
    numbers = struct.pack(f"<{count}I", *range(int(first), int(first) + int(count)))
    sender, zeros = (design, f"echo{first}", 1), bytes(8 * int(count))
    socket = zmq.Context().socket(zmq.DEALER)
    socket.rcvtimeo, socket.linger = 60_000, 0
    socket.connect(address)
    socket.send(msgpack.packb((1, 2, *sender, 0, b"", {"sensors": numbers, "actuators": numbers})))
    while (frame := msgpack.unpackb(socket.recv()))[1] == 3:
        socket.send(msgpack.packb((1, 4, *sender, frame[5], zeros, {})))


if __name__ == "__main__":
    main(*sys.argv[1:])

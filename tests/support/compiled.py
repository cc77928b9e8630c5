"""Generated C, built as a library and called through ctypes."""

import ctypes
import re
import subprocess

import numpy as np
import tomli_w

from tests.support.sites import require

STRICT = "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"
SANITIZERS = "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g"
_SHIM = """#include "bandlq.h"
long state_size(void) { return sizeof(bandlq_state); }
long targets_size(void) { return sizeof(bandlq_targets); }
long number(int actuator, int place) {
    return actuator ? bandlq_actuators[place].number : bandlq_sensors[place].number;
}
const char *peer_name(int peer) { return bandlq_peers[peer].name; }
int mode(const bandlq_state *state, int place) { return state->actuators[place].mode; }
"""


def build(out, *arguments, compiler="gcc"):
    require(compiler)
    done = subprocess.run(
        [compiler, *map(str, arguments), "-o", out], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stderr[:2000]
    return out


def checked(folder, *flags, compiler="gcc"):
    """The finished process of the folder's own checker."""
    sources = *folder.glob("*.c"), folder / "check/check.c"
    program = build(
        folder / "check/check", *STRICT, *flags, "-I", folder, *sources, compiler=compiler
    )
    return subprocess.run([program], capture_output=True, text=True, check=False)


class Law:
    """One folder. Its methods are the C's functions, without their state."""

    def __init__(self, folder):
        (folder / "check/shim.c").write_text(_SHIM)
        sources = *folder.glob("*.c"), folder / "check/shim.c"
        flags = "-std=c99", "-O2", "-shared", "-fPIC", "-I", folder
        self.library = c = ctypes.CDLL(build(folder / "check/law.so", *flags, *sources))
        header = (folder / "bandlq.h").read_text(encoding="utf-8")
        self.sizes = {k: int(n) for k, n in re.findall(r"#define BANDLQ_(\w+) (\d+)\s", header)}
        self.real = np.float32 if "typedef float" in header else np.float64
        c.peer_name.restype = ctypes.c_char_p
        self.sensors = [c.number(0, place) for place in range(self.sizes["SENSORS"])]
        self.heard = [c.number(0, place) for place in range(self.sizes["HEARD"])]
        self.actuators = [c.number(1, place) for place in range(self.sizes["ACTUATORS"])]
        self.peers = [c.peer_name(peer).decode() for peer in range(self.sizes["PEERS"])]
        self.state = ctypes.create_string_buffer(b"\xa5" * c.state_size())
        self.targets = np.zeros(c.targets_size() // self.real().nbytes, self.real)
        some = {name: max(size, 1) for name, size in self.sizes.items()}
        self.message = np.dtype(
            [
                ("count", "i"),
                ("values", self.real, (some["MOST_VALUES"],)),
                ("side", "b", (some["MOST_READINGS"],)),
                ("bound", self.real, (some["MOST_READINGS"],)),
                ("trips", "i"),
                ("tripped", "l", (some["MOST_TRIPS"],)),
                ("serial", "Q"),
                ("stopped", "i"),
            ],
            align=True,
        )
        self.call("init")

    def call(self, name, *arguments):
        given = (each.ctypes if isinstance(each, np.ndarray) else each for each in arguments)
        return getattr(self.library, f"bandlq_{name}")(self.state, *given)

    def reals(self, values):
        with np.errstate(over="ignore"):
            return np.array(values, self.real)

    def step(self, y):
        u = np.zeros(len(self.actuators), self.real)
        self.mode = self.call("step", self.reals(y), u)
        return u.astype(float)

    @property
    def modes(self):
        return [self.library.mode(self.state, place) for place in range(len(self.actuators))]

    def find_targets(self, setpoint):
        """How many actuators are at a limit, and y_ss, u_ss and z_ss."""
        limited = self.library.bandlq_find_targets(self.targets.ctypes, self.reals(setpoint).ctypes)
        ends = np.cumsum([max(self.sizes[n], 1) for n in ("HEARD", "ACTUATORS", "STATES")])
        y, u, z, _ = np.split(self.targets, ends)
        return limited, y, u, z[: self.sizes["STATES"]]

    def aim(self):
        return self.call("aim", self.targets)


class Fleet:
    """A folder for each gateway, with their messages passed in memory. `away` ones are dead."""

    def __init__(self, folders):
        self.laws, self.away = {name: Law(each) for name, each in folders.items()}, set()

    def all(self, name):
        for each in self.laws.values():
            each.call(name)

    def exchange(self, values=True, lost=()):
        """`lost` has pairs of a sender and a receiver."""
        living = {name: law for name, law in self.laws.items() if name not in self.away}
        sent = []
        for name, law in living.items():
            for place, peer in enumerate(law.peers):
                law.call("send", place, message := np.zeros(1, law.message))
                message["count"] *= values
                sent += [(name, peer, message)] * (peer in living and (name, peer) not in lost)
        for sender, name, message in sent:
            law = living[name]
            taken = np.zeros(1, law.message)
            for field in message.dtype.names:
                to, given = taken[field].reshape(-1), message[field].reshape(-1)
                to[: given.size] = given[: to.size]
            assert law.call("receive", law.peers.index(sender), taken, ctypes.c_long(0))

    def step(self, y, actuators, lost=()):
        """The commands and the modes."""
        living = [law for name, law in self.laws.items() if name not in self.away]
        u, modes = np.zeros((2, actuators))
        for law in living:
            law.call("sample", law.reals(y[law.sensors]))
        self.exchange(lost=lost)
        for law in living:
            law.call("command", own := np.zeros(len(law.actuators), law.real))
            law.call("advance", own)
            u[law.actuators], modes[law.actuators] = own, law.modes
        return u, modes


# For a hot plate at 180 °C. One sensor dies, one leaves its range, and at last one trips.
SAFETY = {"rate_limit": 40, "sensor_low": 0, "sensor_high": 215, "trip_high": 230}
TROUBLE = {
    "safety": SAFETY,
    "sensor": [
        {"kind": "nan", "sensors": [5], "start": 60, "end": 200},
        {"kind": "stuck", "sensors": [10], "value": 220, "start": 210, "end": 230},
        {"kind": "stuck", "sensors": [0], "value": 240, "start": 260, "end": 265},
    ],
}


def toml_file(path, document):
    path.write_text(tomli_w.dumps(document), encoding="utf-8")
    return path

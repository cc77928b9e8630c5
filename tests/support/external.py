"""The generated MQTT example, built and run."""

import functools
import subprocess

from tests.support.compiled import SANITIZERS, STRICT, build
from tests.support.sites import require, unavailable


@functools.cache
def _has_libmosquitto():
    require("gcc")
    probe = ["gcc", "-E", "-include", "mosquitto.h", "-x", "c", "/dev/null"]
    return not subprocess.run(probe, capture_output=True, check=False).returncode


def gateway_program(folder, flags=SANITIZERS, compiler="gcc"):
    if not _has_libmosquitto():
        unavailable("libmosquitto-dev is not installed")
    sources = *folder.glob("*.c"), *folder.glob("mqtt/*.c")
    arguments = *STRICT, *flags, "-I", folder, *sources, "-lmosquitto"
    return build(folder / "gateway", *arguments, compiler=compiler)

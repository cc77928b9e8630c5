"""Wheels made of the libraries that are installed here, so that pip needs no network."""

import platform
import sys
from importlib.metadata import distribution
from zipfile import ZipFile

LIBRARIES = ("aiomqtt", "msgpack", "numpy", "paho-mqtt", "pymodbus", "pyzmq")
PYTHON = "{}.{}".format(*sys.version_info)
HERE = {"wheels": platform.machine(), "python": PYTHON}
_UNWANTED = {"..", "tests", "testing", "f2py", "include", "distutils", "polynomial", "fft"}


def repack(name, folder):
    library = distribution(name)
    tag = f"py3-none-linux_{platform.machine()}"
    path = folder / f"{name.replace('-', '_')}-{library.version}-{tag}.whl"
    with ZipFile(path, "w") as wheel:
        for file in library.files:
            if _UNWANTED & set(file.parts) or file.suffix == ".pyi" or not file.locate().exists():
                continue
            content = file.read_binary()
            if file.suffix == ".pyc":  # as "unchecked" (PEP 552), so that no test compiles numpy
                content = content[:4] + b"\1\0\0\0" + content[8:]
            wheel.writestr(file.as_posix(), content)


def small_wheel(folder, name, tag="py3-none-any", version="1.0", files=None):
    info = f"{name}-{version}.dist-info"
    path = folder / f"{name}-{version}-{tag}.whl"
    with ZipFile(path, "w") as wheel:
        metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
        wheel.writestr(f"{info}/METADATA", metadata)
        wheel.writestr(f"{info}/WHEEL", f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n")
        wheel.writestr(f"{info}/RECORD", "")
        for file, text in (files or {}).items():
            wheel.writestr(file.replace("INFO", info), text)
    return path


def offline(patch, folder):
    """From now on, pip finds the wheels in `folder` and nothing else."""
    patch.setenv("PIP_NO_INDEX", "1")
    patch.setenv("PIP_FIND_LINKS", str(folder))
    patch.setenv("PIP_DISABLE_PIP_VERSION_CHECK", "1")

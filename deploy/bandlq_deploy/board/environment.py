"""The Python environment of a release. Releases with the same requirements share one."""

import hashlib
import os
import platform
import shutil
import sys
import sysconfig
import venv
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from .bundle import Manifest, is_wheel
from .errors import InstallError
from .system.programs import run

REQUIREMENTS, PACKAGES = "requirements.txt", "packages"


def provide_environment(
    bundle: Path, manifest: Manifest, digests: dict[str, str], environments: Path
) -> Path:
    _check_platform(manifest)
    inputs = [
        digest
        for name, digest in digests.items()
        if name == REQUIREMENTS or is_wheel(name) or name.startswith(f"{PACKAGES}/")
    ]
    key = " ".join([*inputs, _python(), sys.base_prefix])
    folder = environments / hashlib.sha256(key.encode()).hexdigest()[:12]
    if folder.exists():
        return folder
    draft = folder.with_suffix(".new")
    shutil.rmtree(draft, ignore_errors=True)
    try:
        venv.EnvBuilder(symlinks=True).create(draft)
        if manifest.machine:
            library = Path(sysconfig.get_path("purelib", "venv", {"base": str(draft)}))
            for name in filter(is_wheel, digests):
                _unpack(bundle / name, library)
        else:
            _download(bundle, draft / "bin/python")
        os.sync()  # its name says that it is complete
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return folder


def _python() -> str:
    return ".".join(platform.python_version_tuple()[:2])


def _check_platform(manifest: Manifest) -> None:
    machine = platform.machine() if sys.maxsize > 2**32 else f"32-bit {platform.machine()}"
    if manifest.machine and (manifest.machine, manifest.python) != (machine, _python()):
        raise InstallError(
            f"The bundle's wheels are for Python {manifest.python} on {manifest.machine}, and this "
            f"is Python {_python()} on {machine}. Deploy again with other --wheels or --python."
        )


def _unpack(wheel: Path, library: Path) -> None:
    """A board without a network may have no pip, and no way to get it."""
    try:
        with ZipFile(wheel) as archive:
            for member in archive.infolist():
                top, _, rest = member.filename.partition("/")
                if top.endswith(".data"):
                    scheme, _, member.filename = rest.partition("/")
                    if scheme not in ("purelib", "platlib") or not member.filename:
                        continue
                archive.extract(member, library)
    except BadZipFile as error:
        raise InstallError(f"{wheel} is not a wheel: {error}.") from None


def _download(bundle: Path, python: Path) -> None:
    wheels = "For a board without a network, deploy with --wheels."
    no_pip = f"This Python has no pip. On Debian: apt-get install python3-venv. {wheels}"
    run(python, "-Im", "ensurepip", failure=no_pip)
    options = "--quiet", "--no-input", "--no-cache-dir", "--no-compile", "--prefer-binary"
    failure = f"pip could not install {REQUIREMENTS}. {wheels}"
    run(python, "-Im", "pip", "install", *options, "-r", REQUIREMENTS, cwd=bundle, failure=failure)

"""The user that a service runs as."""

import os
from pathlib import Path

from ..bundle import Manifest
from ..errors import InstallError
from .programs import run


def provide_user(root: Path, manifest: Manifest) -> tuple[int, int]:
    """Its user and group ids. Anyone but root, trying it under a folder, stays the owner."""
    if os.geteuid():
        return os.geteuid(), os.getegid()
    for group in manifest.groups:
        if group not in _entries(root / "etc/group"):
            raise InstallError(f"This board has no group {group}, which the site file names.")
    if manifest.service not in _entries(root / "etc/passwd"):
        (root / "etc").mkdir(parents=True, exist_ok=True)
        line = f'u {manifest.service} - "bandlq {manifest.role}"'
        failure = f"Cannot add the user {manifest.service}."
        run("systemd-sysusers", f"--root={root}", "--inline", line, failure=failure)
    if (entry := _entries(root / "etc/passwd").get(manifest.service)) is None:
        raise InstallError(f"The user {manifest.service} must be a local one, in /etc/passwd.")
    return int(entry[2]), int(entry[3])


def _entries(path: Path) -> dict[str, list[str]]:
    lines = path.read_text("utf-8", "replace").splitlines() if path.exists() else []
    return {fields[0]: fields for fields in (line.split(":") for line in lines)}

"""Put files into a bundle, and close it with its manifest and checksums."""

import json
import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from string import Template

from bandlq_deploy.board.bundle import (
    CHECKSUMS,
    FORMAT,
    MANIFEST,
    VERSION,
    Manifest,
    digest_of,
    is_secret,
    read_checksums,
)
from bandlq_deploy.board.errors import InstallError
from bandlq_deploy.board.system.files import put

Contents = dict[str, bytes | Path]  # by the path in the bundle


def template(file: str, **values: object) -> bytes:
    text = (files("bandlq_deploy.bundles") / "templates" / file).read_text("utf-8")
    return (Template(text).substitute(values).rstrip() + "\n" if values else text).encode()


def package(name: str, renamed: str | None = None) -> Contents:
    """The files of one of bandlq's packages."""
    folder = Path(str(files(name)))
    return {
        f"{renamed or name}/{path.relative_to(folder).as_posix()}": path.read_bytes()
        for path in folder.rglob("*.py")
    }


def installer() -> Contents:
    return package("bandlq_deploy.board", "bandlq_board") | {"install.sh": template("install.sh")}


def seal(
    folder: Path, manifest: Manifest, contents: Mapping[str, bytes | Path], present: Iterable[str]
) -> None:
    """Write `contents` beside the files that are `present`, and take out what no longer belongs.

    A Path is linked where it can be, since every bundle has the same large wheels.
    """
    names = sorted({*contents, *present})
    with suppress(InstallError):
        for name in set(read_checksums(folder)).difference(names):
            if not is_secret(name) or name.startswith("keys/devices/"):  # those are copies
                (folder / name).unlink(missing_ok=True)
                with suppress(OSError):
                    (folder / name).parent.rmdir()
    for name, content in contents.items():
        if isinstance(content, Path):
            _share(content, folder / name)
        else:
            put(folder / name, content, _mode(name))
    for name in filter(is_secret, names):
        (folder / name).chmod(0o600)
    document = {"format": FORMAT, "version": VERSION} | asdict(manifest)
    put(folder / MANIFEST, f"{json.dumps(document, indent=2)}\n".encode())
    lines = (f"{digest_of(folder / name)}  {name}\n" for name in [*names, MANIFEST])
    put(folder / CHECKSUMS, "".join(lines).encode())


def _mode(name: str) -> int:
    return 0o600 if is_secret(name) else 0o755 if name.endswith(".sh") else 0o644


def _share(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)

"""What a bundle's `install.sh` runs."""

import argparse
import fcntl
import math
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from .bundle import read_manifest
from .errors import InstallError
from .installer import Installer, Trial
from .layout import Layout
from .system.service import Service

_SETTLE_S = 10.0  # twice the unit's watchdog, so that a loop that hangs is found out


def main() -> int:
    arguments = _parser().parse_args()
    os.umask(0o022)
    signal.signal(
        signal.SIGHUP, signal.SIG_IGN
    )  # a broken ssh connection must not leave it halfway
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        message, status = _act(arguments), 0
    except InstallError as error:
        message, status = f"error: {error}", error.exit_status
    except OSError as error:
        message, status = f"error: {error.filename or 'The disk'}: {error.strerror}.", 2
    except KeyboardInterrupt:
        message, status = "error: Interrupted. It is safe to run this again.", 130
    with suppress(OSError):
        print(message.rstrip(), file=sys.stderr if status else sys.stdout, flush=True)
    return status


def _act(arguments: argparse.Namespace) -> str:
    bundle, root = Path(__file__).resolve().parents[1], arguments.root.resolve()
    manifest, systemctl = read_manifest(bundle), arguments.systemctl
    if root == Path("/"):
        _check_board()
        systemctl = systemctl or "systemctl"
    layout = Layout(root, manifest)
    trial = Trial(arguments.settle, arguments.patience, arguments.together, arguments.lenient)
    installer = Installer(layout, systemctl and Service(systemctl, manifest.unit), trial)
    layout.home.mkdir(parents=True, exist_ok=True)
    with (layout.home / "lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InstallError(f"Another installer is at work on {manifest.name}.") from None
        if arguments.rollback:
            return installer.roll_back()
        if arguments.uninstall:
            return installer.uninstall()
        return installer.install(bundle, arguments.prepare)


def _check_board() -> None:
    if os.geteuid():
        raise InstallError("Run it as root. To try it out under a folder, give --root FOLDER.")
    if not Path("/run/systemd/system").is_dir():
        raise InstallError("systemd is not running here. Use the Containerfile, or --root FOLDER.")
    if Path(sys.base_prefix).parts[1:2] in (("home",), ("root",)):
        raise InstallError(
            f"The service cannot see into home folders, where {sys.base_prefix} is. Use the "
            "system's Python: PYTHON=/usr/bin/python3 sh install.sh"
        )


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "install.sh",
        description="Install this bundle as a systemd service, and keep it only if it is healthy.",
        allow_abbrev=False,
    )
    action, add = parser.add_mutually_exclusive_group().add_argument, parser.add_argument
    action("--prepare", action="store_true", help="lay it out and check it, but do not switch")
    action("--rollback", action="store_true", help="return to the release before")
    action("--uninstall", action="store_true", help="stop the service and remove it")
    add("--together", action="store_true", help="its neighbours are being switched now too")
    add("--lenient", action="store_true", help="ask no more than that it stays up")
    add("--settle", type=_seconds, default=_SETTLE_S, help="how many seconds it must stay up")
    add("--patience", type=_seconds, help="how many more it may take to be healthy")
    add("--root", type=Path, default=Path("/"), help="install under this folder, and start nothing")
    add("--systemctl", metavar="PROGRAM", help="start it with this, even under --root")
    return parser


if __name__ == "__main__":
    sys.exit(main())

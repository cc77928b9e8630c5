"""Take a deployment's bundles to their boards over ssh, and back if one fails."""

import io
import shlex
import subprocess
import tarfile
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from bandlq_controller.errors import ConfigError
from bandlq_deploy.board.bundle import CHECKSUMS, is_secret, verify
from bandlq_deploy.board.errors import InstallError
from bandlq_deploy.board.installer import REPLACED
from bandlq_deploy.board.layout import board_home
from bandlq_deploy.bundles.record import Target, load_record
from bandlq_deploy.fleet_file import BROKER

_COPIES_AT_ONCE = 8
# Nobody could answer several prompts at once, and a board that dies must not hang the rest.
_SSH_OPTIONS = "-oBatchMode=yes", "-oConnectTimeout=10", "-oServerAliveInterval=10"
_SSH_FAILED = 255
_AS_ROOT = '$([ "$(id -u)" = 0 ] || echo sudo -n)'


@dataclass(frozen=True)
class Outcome:
    status: int  # the installer's, or ssh's
    message: str


@dataclass
class Rollout:
    """`outcomes` holds the last word of each board."""

    folder: Path
    ssh: Sequence[str] = ("ssh",)
    options: Sequence[str] = ()  # for the installer
    progress: Callable[[str], None] = lambda _message: None
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    def install(self, only: Collection[str] = ()) -> str | None:
        """Gives what went wrong, if anything did."""
        targets = self._targets(only)
        try:
            for target in targets:
                verify(self.folder / target.name)
        except InstallError as error:
            raise ConfigError(str(error)) from None
        try:
            self.progress("Copying and checking the bundles")
            if failed := self._each(targets, self._prepare, _COPIES_AT_ONCE):
                return f"No board was switched, since {_names(failed)} could not be prepared."
            return self._switch(targets, together=not only)
        finally:  # the copies hold keys
            reached = [t for t in targets if self._last(t).status != _SSH_FAILED]
            with ThreadPoolExecutor(_COPIES_AT_ONCE) as pool:
                pool.map(lambda target: self._run(target, f"rm -rf {_inbox(target)}"), reached)

    def roll_back(self, only: Collection[str] = ()) -> str | None:
        """Without `only`, the broker stays: its earlier release could let a revoked key in."""
        targets = [each for each in self._targets(only) if only or each.name != BROKER]
        self.progress("Returning to the earlier release")
        failed = self._each(targets, self._back)
        return f"Not rolled back: {_names(failed)}." if failed else None

    def _switch(self, targets: list[Target], together: bool) -> str | None:
        """Gateways of two designs ignore each other, so all switch at the same moment."""

        def switch(target: Target) -> Outcome:
            return self._installer(target, _inbox(target), *["--together"] * together)

        self.progress("Switching, and waiting for each to prove healthy")
        gateways = [target for target in targets if target.name != BROKER]
        if self._each([target for target in targets if target.name == BROKER], switch):
            return "No gateway was switched, since the broker failed."
        if not (failed := self._each(gateways, switch)):
            return None
        self.progress("Taking back those that were switched")
        said = {target: self._last(target).message for target in gateways if target not in failed}
        switched = [target for target, words in said.items() if REPLACED in words]
        stuck = self._each(switched, self._back)
        lost = [target for target in failed if self._last(target).status == _SSH_FAILED]
        fates = {
            "The switch failed on": failed,
            "Taken back:": [target for target in switched if target not in stuck],
            "Left as they are now:": [target for target in said if target not in switched],
            "Check by hand:": [*stuck, *lost],
        }
        return " ".join(f"{fate} {_names(these)}." for fate, these in fates.items() if these)

    def _targets(self, only: Collection[str]) -> list[Target]:
        known = load_record(self.folder).bundles
        for name in sorted(set(only).difference(target.name for target in known)):
            raise ConfigError(f"There is no bundle {name!r}. There are {_names(known)}.")
        targets = [target for target in known if not only or target.name in only]
        if unreachable := [target for target in targets if not target.ssh]:
            raise ConfigError(
                f'The site file gives no ssh = "USER@HOST" for {_names(unreachable)}. Add it and '
                "deploy again, or name the others with --only."
            )
        return targets

    def _each(
        self, targets: Sequence[Target], act: Callable[[Target], Outcome], at_once: int = 0
    ) -> list[Target]:
        """Gives those on which it failed."""
        with ThreadPoolExecutor(at_once or len(targets) or 1) as pool:
            self.outcomes |= zip((t.name for t in targets), pool.map(act, targets), strict=True)
        return [target for target in targets if self._last(target).status]

    def _last(self, target: Target) -> Outcome:
        return self.outcomes.get(target.name, Outcome(0, ""))

    def _prepare(self, target: Target) -> Outcome:
        inbox = _inbox(target)
        unpack = f"umask 077 && rm -rf {inbox} && mkdir {inbox} && tar -xmf - -C {inbox}"
        copied = self._run(target, unpack, _archive(self.folder / target.name))
        return copied if copied.status else self._installer(target, inbox, "--prepare")

    def _back(self, target: Target) -> Outcome:
        return self._installer(target, f"{board_home(target.name)}/current", "--rollback")

    def _installer(self, target: Target, folder: str, *options: str) -> Outcome:
        arguments = shlex.join([*options, *self.options])
        return self._run(target, f"{_AS_ROOT} sh {folder}/install.sh {arguments}")

    def _run(self, target: Target, script: str, given: bytes = b"") -> Outcome:
        # The login shell may be any, so it gets one quoted word for sh.
        command = [*self.ssh, *_SSH_OPTIONS, str(target.ssh), f"sh -c {shlex.quote(script)}"]
        try:
            done = subprocess.run(
                command, input=given, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
            )
        except OSError as error:
            return Outcome(_SSH_FAILED, f"Cannot run {self.ssh[0]}: {error.strerror}.")
        text = done.stdout.decode(errors="replace").strip().removeprefix("error: ")
        return Outcome(done.returncode, "".join(c for c in text if c.isprintable() or c == "\n"))


def _inbox(target: Target) -> str:
    """In the home folder of the user that logs in."""
    return f".bandlq-{target.name}"


def _archive(bundle: Path) -> bytes:
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w", format=tarfile.GNU_FORMAT) as archive:
        for name in [*verify(bundle), CHECKSUMS]:
            content, member = (bundle / name).read_bytes(), tarfile.TarInfo(name)
            member.size, member.mode = len(content), 0o600 if is_secret(name) else 0o644
            archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


def _names(targets: Collection[Target]) -> str:
    return ", ".join(sorted(target.name for target in targets))

"""Find the fleet in a folder. A test keeps its own in a scratch folder until it has ended."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISREG

from bandlq_controller.errors import ConfigError
from bandlq_deploy.fleet_file import FLEET_FILE

_RECORD, _UNFINISHED = "run.json", "unfinished-run"
_RUNS = ".", _UNFINISHED, ".staging-*"


@dataclass(frozen=True)
class Found:
    path: Path
    identity: tuple[int, int]  # when it was written, and its inode: a move changes neither

    @property
    def under_test(self) -> bool:
        """Whether `bandlq hil` has yet to put it away."""
        return self.path.parent.parent.name.startswith(".staging-")

    @property
    def record(self) -> Path | None:
        """The record of the run that it belongs to, once that is over."""
        record = (
            self.path.parent.with_name(_RECORD) if self.path.parent.name == "gateways" else None
        )
        return record if record and record.is_file() else None

    @property
    def broken_off(self) -> bool:
        return self.path.parent.parent.name == _UNFINISHED


class Finder:
    def __init__(self, folder: Path, next_run: bool = False) -> None:
        self.folder, self._tests_only = folder, next_run
        self._skipped = {found.identity for found in self._all()} if next_run else set()

    def newest(self) -> Found | None:
        fleets = (found for found in self._all() if found.identity not in self._skipped)
        return max(fleets, key=lambda found: found.identity, default=None)

    def require(self) -> Found:
        if found := self.newest():
            return found
        what = f"It holds no {FLEET_FILE}"
        try:
            os.scandir(self.folder).close()
        except FileNotFoundError:
            what = "There is no such folder"
        except OSError as error:
            what = str(error.strerror)
        raise ConfigError(
            f"{self.folder}: {what}. Give the folder that bandlq deploy wrote, or the run folder "
            "of a test. For a test that has yet to start, add --wait."
        )

    def _all(self) -> list[Found]:
        """A fleet comes before any test that was run into its folder."""
        paths: list[Path] = []
        for run in (self.folder, self.folder / "run"):  # the latter is a design folder's
            for pattern in _RUNS:
                with suppress(OSError):
                    paths += run.glob(f"{pattern}/gateways/{FLEET_FILE}")
        own = [] if self._tests_only else _present([self.folder, self.folder / FLEET_FILE])
        return own or _present(paths)


def _present(paths: list[Path]) -> list[Found]:
    fleets = []
    for path in paths:
        with suppress(OSError):
            if S_ISREG((facts := path.stat()).st_mode):
                fleets.append(Found(path, (facts.st_mtime_ns, facts.st_ino)))
    return fleets

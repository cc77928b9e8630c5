"""What the operator has ordered: the revision, and the designs that a rollback returns to."""

import fcntl
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bandlq_controller.config.schema import check_format, from_table, read_bytes, to_table
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats
from bandlq_controller.system.durable import write_durably

FORMAT, VERSION, HISTORY_FILE = "bandlq-history", 1, "history.json"


@dataclass(frozen=True, eq=False)
class Stage:
    design: str  # its id
    copy: str  # the folder that it is kept in
    setpoint: Floats | None = None  # if the operator has moved it from the design's

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w-]*", self.copy):
            raise ConfigError(f"{self.copy!r} is not the name of a kept design.")

    def folder(self, operator: Path) -> Path:
        return operator / "designs" / self.copy


@dataclass(frozen=True, eq=False)
class History:
    revision: int
    stages: tuple[Stage, ...]  # the last one runs
    order: str = ""  # the id of the last change

    def __post_init__(self) -> None:
        if not self.stages:
            raise ConfigError("It names no design.")


def load_history(operator: Path) -> History:
    path = operator / HISTORY_FILE
    try:
        document = json.loads(read_bytes(path))
        check_format(document, FORMAT, VERSION, "a fleet's history")
        return from_table(History, document)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    except (AttributeError, TypeError, ValueError):
        raise ConfigError(f"{path} is damaged. Restore it from a copy.") from None


def save_history(operator: Path, history: History) -> None:
    document = {"format": FORMAT, "version": VERSION} | to_table(history)
    write_durably(operator / HISTORY_FILE, f"{json.dumps(document, indent=2)}\n".encode())


@contextmanager
def one_change_at_a_time(operator: Path) -> Iterator[None]:
    with (operator / "lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ConfigError("Another command is changing this fleet. Wait for it.") from None
        yield

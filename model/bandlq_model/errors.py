"""The errors that a user can cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher


class BandlqError(Exception):
    """Base of every error that a user can cause. The message names the cause."""


class InputError(BandlqError):
    """A file or an argument is wrong. The command line exits with status 2."""


class DesignError(BandlqError):
    """The input was valid, but no checked gain came of it. The command line exits with 1."""


class RunError(BandlqError):
    """A simulation started and then failed. The command line exits with 1."""


class ConvergenceWarning(UserWarning):
    """An iteration was ended by its limit, not by its tolerance."""


class InputWarning(UserWarning):
    """A file was read, but something in it may be wrong."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


@contextmanager
def writing(path: object) -> Iterator[None]:
    """Report a failure of the file system inside as an InputError about `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word that `word` most likely misspells."""
    return max(known, key=lambda other: SequenceMatcher(None, word.lower(), other.lower()).ratio())

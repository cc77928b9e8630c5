"""What meshio needs to be safe with a file that is cut short: some of its readers wait for ever."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from bandlq_model.errors import InputError, located
from bandlq_model.readers.source import Data, read_source
from bandlq_model.readers.text import line_at

_WAITING = {"ansys": "rb", "ply": "rb", "mdpa": "rb", "off": "r", "tecplot": "r"}
# Without these, meshio gives the part that it has read.
_ENDS = {"gmsh": (b"$EndNodes", b"$EndElements"), "permas": (b"$FIN",)}
_WKT_TRIANGLE = rb"\(\s*\((?:(?:\s*[-+]?[\d.]++){3,4}\s*,?){4}\)\s*\)"
_PATIENCE = 100


def check_whole(text: Data, form: str, path: Path) -> None:
    ends = (b"endsolid",) if form == "stl" and re.match(rb"solid.*\s+facet", text) else ()
    for end in _ENDS.get(form, ends):
        if text.rfind(end) < 0:
            raise InputError(
                f"Line {line_at(text, len(text) - 1)} ends it with no {end.decode()}: this {form} "
                "file is damaged or cut short."
            )
    if form == "wkt" and not re.fullmatch(
        rb"\s*TIN\s*\([\s,]*\)\s*", re.sub(_WKT_TRIANGLE, b"", text)
    ):
        raise InputError("This wkt file is damaged or cut short: it is not a list of triangles.")
    for suffix in (".node", ".ele") if form == "tetgen" else ():
        with located(path.with_suffix(suffix).name):
            if not re.search(rb"(?m)^\s*\d", read_source(path.with_suffix(suffix)).data):
                raise InputError("This tetgen file is damaged or cut short: it has no counts.")


@contextmanager
def guarded(path: Path, form: str) -> Iterator[str | IO[Any]]:
    """The path, or for a reader that would wait at the end of the file, a stream that does not."""
    if form not in _WAITING:
        yield str(path)
        return
    with io.BufferedReader(_Impatient(path)) as file:
        yield file if _WAITING[form] == "rb" else io.TextIOWrapper(file, "latin-1")


class _Impatient(io.FileIO):
    _empty_reads = 0

    def readinto(self, buffer: Any) -> int:
        size = super().readinto(buffer) or 0
        self._empty_reads += not size
        if self._empty_reads > _PATIENCE:
            raise EOFError("it ends too soon.")
        return size

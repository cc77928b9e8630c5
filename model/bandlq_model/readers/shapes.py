"""The shape of a line of numbers: the line with each run of digits as one 0.

A file of millions of lines has a handful of shapes, so checking those checks every line.
"""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

_AFTER_DIGIT = 128
_NEWLINE = ord("\n")
_WORD = 8
_SPELLED = [b"0" * (code >= _AFTER_DIGIT) + bytes([code % _AFTER_DIGIT]) for code in range(256)]


def shapes(block: bytes) -> Counter[bytes]:
    """How often each shape occurs in whole lines.

    >>> shapes(b"12 3 -4.5e10\\n6 78 -9.0e1\\n\\n")
    Counter({b'0 0 -0.0e0': 2, b'': 1})
    """
    if not block.isascii():
        block = block.decode("ascii", "replace").encode("ascii", "replace")
    codes = np.frombuffer(block, np.uint8)
    digit = codes - np.uint8(ord("0")) < 10
    marked = codes.copy()
    marked[1:] |= digit[:-1].view(np.uint8) * np.uint8(_AFTER_DIGIT)
    marks = marked.compress(~digit)
    ends = np.flatnonzero(marks & np.uint8(_AFTER_DIGIT - 1) == _NEWLINE) + 1
    lengths = np.diff(ends, prepend=0)
    if lengths.max() > 2 * _WORD:
        found = Counter(marks.tobytes().replace(b"\x8a", b"0\n").split(b"\n")[:-1])
    else:
        # One or two integers hold a short line, and numpy counts those far faster than Python.
        padded = np.concatenate([marks, np.zeros(2 * _WORD, np.uint8)])
        words = np.ndarray(marks.size + _WORD, "<u8", padded, strides=(1,))
        found, starts = Counter(), ends - lengths
        spare = (8 * (_WORD - lengths).clip(0)).astype(np.uint64)
        first = words[starts] << spare >> spare
        for word in np.unique(first[lengths > _WORD], return_counts=True)[0]:
            long = (first == word) & (lengths > _WORD)
            rest = (8 * (2 * _WORD - lengths[long])).astype(np.uint64)
            _count(found, word.tobytes(), words[starts[long] + _WORD] << rest >> rest)
        _count(found, b"", first[lengths <= _WORD])
    spelled: Counter[bytes] = Counter()
    for shape, times in found.items():
        spelled[b"".join(map(_SPELLED.__getitem__, shape)).removesuffix(b"\n")] += times
    return spelled


def _count(found: Counter[bytes], before: bytes, words: NDArray[np.uint64]) -> None:
    for word, times in zip(*np.unique(words, return_counts=True), strict=True):
        found[before + word.tobytes().rstrip(b"\0")] += int(times)

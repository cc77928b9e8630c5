"""Check and convert millions of lines of indices and a value in one compiled pass.

Checking the lines and then handing them to scipy takes three times as long as scipy alone. The
conversion is exact: Lemire, "Number parsing at a gigabyte per second" (2021), which never needs
more than its 128 bits for up to 19 digits (Mushtak and Lemire, 2023). Anything unusual, sound or
not, is left to the general reader.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros
from numpy.typing import NDArray

from bandlq_model.files.limits import check_shape

U = np.uint64  # numba would make a float of a sum of signed and unsigned integers
_LEAST_POWER, _MOST_POWER = -342, 308
_END, _TAB, _RETURN, _BLANK, _PLUS, _MINUS, _POINT, _ZERO = b"\n\t\r +-.0"
_E, _D, _LOWER_CASE = b"ed "
_FULL = U(10**18)  # another digit could overflow


def scan(
    blocks: list[NDArray[np.uint8]], indices: int, separator: int, fortran: bool
) -> tuple[list[NDArray[Any]], int] | None:
    """The columns of whole lines, and how many of the values are written as integers."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        starts = np.cumsum([0, *pool.map(_count_lines, blocks)])
        check_shape(0, 0, int(starts[-1]))
        if 2 * (indices + 1) * starts[-1] > sum(map(len, blocks)):  # mostly empty lines
            return None
        places, bits = np.empty((indices, starts[-1]), np.int32), np.empty(starts[-1], U)

        def run(block: NDArray[np.uint8], row: int) -> int:
            return _scan(block, separator, fortran, places, bits, row, _POWERS)

        integers = list(pool.map(run, blocks, starts.tolist()))
    return None if min(integers) < 0 else ([*places, bits.view(np.float64)], sum(integers))


def _powers_of_five() -> NDArray[np.uint64]:
    """The leading 128 bits of each, rounded up for the small negative powers."""
    rows = []
    for power in range(_LEAST_POWER, _MOST_POWER + 1):
        value = 5 ** abs(power)
        length = value.bit_length()
        if power < 0:
            value = 2 ** (length + 127 if power >= -27 else 2 * length + 128) // value + 1
        rows.append(divmod((value << 128) >> value.bit_length(), 2**64))
    return np.array(rows, U)


_POWERS = _powers_of_five()


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # there is nowhere to write the cache
        return numba.njit(nogil=True)(function)


@_compiled
def _count_lines(text: Any) -> int:
    lines = np.uint32(0)
    for at in range(text.size):
        lines = np.uint32(lines + (text[at] == _END))
    return int(lines)


@_compiled
def _product(a: Any, b: Any) -> tuple[Any, Any]:
    """The high and the low half of a · b."""
    half, mask = U(32), U(0xFFFFFFFF)
    a1, a0, b1, b0 = a >> half, a & mask, b >> half, b & mask
    middle = a1 * b0 + (a0 * b0 >> half)
    return a1 * b1 + (middle >> half) + ((a0 * b1 + (middle & mask)) >> half), a * b


@_compiled
def _double(digits: Any, power: int, leading: Any, trailing: Any) -> Any:
    """The bits of the double nearest digits · 10^power, or 0 if that is not a normal number."""
    shift = leading_zeros(digits)
    high, low = _product(digits << shift, leading)
    if high & U(0x1FF) == U(0x1FF):
        more = _product(digits << shift, trailing)[0]
        low += more
        high += U(more > low)
    top = high >> U(63)
    mantissa = high >> (top + U(9))
    halfway = low <= U(1) and -4 <= power <= 23 and mantissa << (top + U(9)) == high
    if halfway and mantissa & U(3) == U(1):  # to the even neighbour
        mantissa -= U(1)
    mantissa = (mantissa + U(1)) >> U(1)
    exponent = (217706 * power >> 16) + 63 + np.int64(top) - np.int64(shift) + 1023
    if not 0 < exponent < 2046:
        return U(0)
    return (U(exponent - 1) << U(52)) + mantissa  # the mantissa's leading bit carries into it


@_compiled
def _whole(text: Any, start: Any) -> tuple[int, Any]:
    """The number of 1 to 9 digits at `start`, or −1, and where it ends."""
    at, value = start, 0
    while U(text[at]) - U(_ZERO) < U(10):
        value = 10 * value + (text[at] - _ZERO)
        at += U(1)
    return value if U(0) < at - start < U(10) else -1, at


@_compiled
def _scan(
    text: Any, separator: int, fortran: bool, places: Any, bits: Any, row: int, powers: Any
) -> int:
    """The count of integer values, or −1. The text ends with a line end, which stops every loop."""
    at, one, ten, integers = U(0), U(1), U(10), 0
    while at < U(text.size):
        for column in range(places.shape[0]):
            while text[at] == _BLANK or text[at] == _TAB:
                at += one
            negative = text[at] == _MINUS
            at += U(negative)
            index, at = _whole(text, at)
            if index < 0:
                return -1
            places[column, row] = -index if negative else index
            while separator != _BLANK and text[at] == _BLANK:
                at += one
            if text[at] != separator and not (separator == _BLANK and text[at] == _TAB):
                return -1
            at += one
        while text[at] == _BLANK or text[at] == _TAB:
            at += one
        negative = text[at] == _MINUS
        at += U(negative | (text[at] == _PLUS))
        first, point, digits = at, U(0), U(0)
        for _ in range(2):  # before the point, and after it
            while U(text[at]) - U(_ZERO) < ten and digits < _FULL:
                digits = ten * digits + (U(text[at]) - U(_ZERO))
                at += one
            if point or text[at] != _POINT:
                break
            at += one
            point = at
        if at - first == U(point > U(0)):
            return -1
        power = -np.int64(at - point) if point else 0
        letter = text[at] | _LOWER_CASE
        if letter == _E or (fortran and letter == _D):
            downward = text[at + one] == _MINUS
            at += one + U(downward | (text[at + one] == _PLUS))
            exponent, at = _whole(text, at)
            if exponent < 0:
                return -1
            power += -exponent if downward else exponent
        elif not point:
            integers += 1
        while text[at] == _BLANK or text[at] == _RETURN or text[at] == _TAB:
            at += one
        if text[at] != _END:
            return -1
        at += one
        value = U(0)
        if digits:
            if _LEAST_POWER <= power <= _MOST_POWER:
                five = power - _LEAST_POWER
                value = _double(digits, power, powers[five, 0], powers[five, 1])
            if not value:
                return -1
        bits[row] = value | U(negative) << U(63)
        row += 1
    return integers

"""How large a file may be. Each limit is checked before anything of that size is made."""

from bandlq_model.errors import InputError

MOST_ROWS = 20_000_000
MOST_ENTRIES = 1_000_000_000
MOST_BYTES = 16 * 2**30
# Real matrices shrink by a factor of 2 to 20, and only a run of one value by more than this.
MOST_RATIO = 100
_ANY_RATIO_BYTES = 2**30


def check_shape(rows: int, columns: int, entries: int = 0) -> None:
    """Refuse a matrix that claims to be past the limits."""
    if min(rows, columns, entries) < 0:
        raise ValueError("a size is negative.")
    if max(rows, columns) > MOST_ROWS:
        raise InputError(
            f"It claims a matrix of {rows:,} × {columns:,}, past the limit of {MOST_ROWS:,} rows "
            "or columns."
        )
    if entries > MOST_ENTRIES:
        raise InputError(f"It claims {entries:,} entries, past the limit of {MOST_ENTRIES:,}.")


def check_unpacked(unpacked: int, packed: int, any_ratio: int = _ANY_RATIO_BYTES) -> None:
    """Refuse `packed` bytes that would unpack past the limits."""
    if unpacked > MOST_BYTES:
        raise InputError(
            f"It unpacks to {_size(unpacked)} or more, past the limit of {_size(MOST_BYTES)}."
        )
    if unpacked > max(any_ratio, MOST_RATIO * packed):
        raise InputError(
            f"It unpacks from {_size(packed)} to {_size(unpacked)} or more, past the limit of "
            f"{MOST_RATIO} times its size. If it is sound, save it sparse or without compression."
        )


def _size(size: int) -> str:
    for unit, bits in (("GiB", 30), ("MiB", 20), ("KiB", 10)):
        if size >> bits:
            return f"{size / 2**bits:,.0f} {unit}"
    return f"{size} bytes"

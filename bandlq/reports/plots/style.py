"""The colours that the pictures share, and saving a picture."""

import warnings
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, GREY, RED = "#1f6fb4", "#777777", "#c0392b"


def save_png(figure: "Figure", target: Path | IO[bytes]) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a name in another script
        figure.savefig(target, format="png", dpi=110, metadata={"Software": None})

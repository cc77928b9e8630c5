"""The run folder. A run replaces an earlier one only if it reaches its end."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bandlq_model.errors import RunError, writing
from bandlq_model.files.output_folder import check_output_folder, staging
from bandlq_plant_sim.experiment import FORMAT, RECORD, TRACE

PICTURE, FAULT_PICTURE, UNFINISHED = "hil.png", "faults.png", "unfinished-run"
# The record comes last: it vouches for the rest.
_RESULTS = (TRACE, PICTURE, FAULT_PICTURE, "logs", "gateways", RECORD)


@contextmanager
def recording(folder: Path) -> Iterator[Path]:
    """A folder to write a run into. Its files move to `folder`, or on failure to a subfolder."""
    check_output_folder(folder, RECORD, FORMAT, *_RESULTS)
    with writing(folder), staging(folder) as stage:
        try:
            yield stage
        except (RunError, KeyboardInterrupt) as error:
            if not any(stage.iterdir()):
                raise
            (folder / UNFINISHED).mkdir(exist_ok=True)
            _move_results(stage, folder / UNFINISHED)
            kept = f"What was recorded is in {folder / UNFINISHED}."
            raise type(error)(f"{error} {kept}".strip()) from None
        _move_results(stage, folder)


def _move_results(stage: Path, folder: Path) -> None:
    for name in _RESULTS:
        old, new = folder / name, stage / name
        # `bandlq plant` writes no configurations, and may be running against the ones there.
        if name == "gateways" and not new.exists():
            continue
        if old.is_dir():
            shutil.rmtree(old)
        if new.exists():
            new.replace(old)
        else:
            old.unlink(missing_ok=True)
